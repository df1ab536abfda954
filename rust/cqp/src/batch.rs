//! Many independent problems on several threads.

use std::borrow::Borrow;
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use crate::driver::workspace_bytes;
use crate::linalg::threads::{affordable, thread_count};
use crate::{Control, Iteration, Observer, Problem, Solution, Start};

/// How often the calling thread reports progress.
const PROGRESS_PERIOD: Duration = Duration::from_millis(50);

/// Solves every problem, on `workers` threads (0 means one for each core), or on fewer if
/// memory is short. The solutions come in order.
///
/// Each solve uses one thread unless `control.threads` asks for more. One problem's failure is only its
/// own status.
pub fn solve_batch<P: Borrow<Problem> + Sync>(
    problems: &[P],
    control: &Control,
    workers: usize,
) -> Vec<Solution> {
    solve_batch_with(problems, control, workers, |_| (), |_| ControlFlow::Continue(())).unwrap_or_default()
}

/// [`solve_batch`] with an observer for each problem, by its index, and with reports of progress.
///
/// `progress` runs on the calling thread, about 20 times a second and at the end, with the number of
/// problems done. If it breaks, the solves stop at once and the result is `None`.
pub fn solve_batch_with<P: Borrow<Problem> + Sync, O: Observer>(
    problems: &[P],
    control: &Control,
    workers: usize,
    observer: impl Fn(usize) -> O + Sync,
    mut progress: impl FnMut(usize) -> ControlFlow<()>,
) -> Option<Vec<Solution>> {
    let control = Control { threads: control.threads.max(1), ..control.clone() };
    let largest =
        problems.iter().map(|problem| workspace_bytes(problem.borrow(), &control)).max().unwrap_or(0);
    let workers = affordable(thread_count(workers).min(problems.len()), largest);
    let (next, done, abandoned) = (AtomicUsize::new(0), AtomicUsize::new(0), AtomicBool::new(false));
    let work = || {
        let mut solved = Vec::new();
        loop {
            let index = next.fetch_add(1, Relaxed);
            let Some(problem) = problems.get(index).filter(|_| !abandoned.load(Relaxed)) else {
                return solved;
            };
            let mut observer = Abandonable { inner: observer(index), abandoned: &abandoned };
            solved.push((index, problem.borrow().solve_with(&control, Start::Cold, &mut observer)));
            done.fetch_add(1, Relaxed);
        }
    };
    let mut solutions: Vec<Option<Solution>> = problems.iter().map(|_| None).collect();
    let mut place = |solved: Vec<(usize, Solution)>| {
        solved.into_iter().for_each(|(k, solution)| solutions[k] = Some(solution))
    };
    let mut report = || {
        if !abandoned.load(Relaxed) && progress(done.load(Relaxed)).is_break() {
            abandoned.store(true, Relaxed);
        }
    };
    std::thread::scope(|scope| {
        let (sender, receiver) = mpsc::channel();
        let spawn = |_| {
            let (sender, work) = (sender.clone(), &work);
            std::thread::Builder::new().spawn_scoped(scope, move || sender.send(work())).ok()
        };
        let handles: Vec<_> = (0..workers).map_while(spawn).collect();
        drop(sender);
        loop {
            match receiver.recv_timeout(PROGRESS_PERIOD) {
                Ok(solved) => place(solved),
                Err(RecvTimeoutError::Timeout) => report(),
                Err(RecvTimeoutError::Disconnected) => break,
            }
        }
        // The scope alone waits for the work, but not for the threads to end.
        handles.into_iter().for_each(|handle| _ = handle.join());
    });
    // Anything is left only if the system gave no threads.
    place(work());
    report();
    solutions.into_iter().collect::<Option<_>>().filter(|_| !abandoned.load(Relaxed))
}

struct Abandonable<'a, O> {
    inner: O,
    abandoned: &'a AtomicBool,
}

impl<O: Observer> Observer for Abandonable<'_, O> {
    fn iteration(&mut self, iteration: &Iteration) -> ControlFlow<()> {
        if self.abandoned.load(Relaxed) { ControlFlow::Break(()) } else { self.inner.iteration(iteration) }
    }

    fn poll(&mut self) -> ControlFlow<()> {
        if self.abandoned.load(Relaxed) { ControlFlow::Break(()) } else { self.inner.poll() }
    }

    fn log(&mut self, line: &str) {
        self.inner.log(line);
    }
}
