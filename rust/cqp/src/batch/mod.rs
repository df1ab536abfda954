//! Many independent problems on several threads.

mod many;
mod pool;
mod reverse;

use std::borrow::Borrow;
use std::ops::ControlFlow;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

pub use many::{Solutions, Stack};
use pool::BatchPool;

use crate::driver::workspace_bytes;
use crate::linalg::threads::{affordable, thread_count};
use crate::{Control, Observer, Problem, Solution, Start};

/// Solves every problem, on `workers` threads (0 means one for each core), or on fewer if
/// memory is short. The solutions come in order.
///
/// Each solve uses one thread unless `control.threads` asks for more. One problem's failure is only
/// its own status.
pub fn solve_batch<P: Borrow<Problem> + Sync>(
    problems: &[P],
    control: &Control,
    workers: usize,
) -> Vec<Solution> {
    solve_batch_with(problems, control, workers, |_| (), |_| ControlFlow::Continue(()))
        .unwrap_or_default()
}

/// [`solve_batch`] with an observer for each problem, by its index, and with reports of progress.
///
/// `progress` runs on the calling thread, about 20 times a second and at the end, with the number
/// of problems done. If it breaks, the solves stop at once and the result is `None`.
pub fn solve_batch_with<P: Borrow<Problem> + Sync, O: Observer>(
    problems: &[P],
    control: &Control,
    workers: usize,
    observer: impl Fn(usize) -> O + Sync,
    progress: impl FnMut(usize) -> ControlFlow<()>,
) -> Option<Vec<Solution>> {
    let control = Control { threads: control.threads.max(1), ..control.clone() };
    let largest = problems
        .iter()
        .map(|problem| workspace_bytes(problem.borrow(), &control))
        .max()
        .unwrap_or(0);
    let workers = affordable(thread_count(workers).min(problems.len()), largest);
    let solutions = problems.iter().map(|_| OnceLock::new()).collect::<Vec<_>>();
    let next = AtomicUsize::new(0);
    let work = |pool: &BatchPool| {
        while !pool.is_abandoned() {
            let index = next.fetch_add(1, Relaxed);
            let Some(problem) = problems.get(index) else { return };
            _ = solutions[index].set(problem.borrow().solve_with(
                &control,
                Start::Cold,
                &mut pool.watch(observer(index)),
            ));
            pool.count(1);
        }
    };
    BatchPool::run(workers, work, progress)?;
    solutions.into_iter().map(OnceLock::into_inner).collect()
}
