//! The reverse products of a stack of problems.

use std::ops::ControlFlow;
use std::sync::{Mutex, OnceLock, PoisonError};

use super::many::{front, helping};
use super::pool::BatchPool;
use crate::driver::sensitivity::{Answer, Sensitivity};
use crate::driver::workspace_bytes;
use crate::linalg::threads::{affordable, thread_count};
use crate::model::error::invalid;
use crate::model::vector::all_finite;
use crate::{Control, Error, ProblemBuilder, Solutions, Stack, Status};

impl<F: Fn(usize, ProblemBuilder) -> Result<ProblemBuilder, Error> + Sync> Stack<'_, F> {
    /// [`Derivative::vjp`](crate::Derivative::vjp) for every variant, in place. `progress` is as
    /// for [`Self::solve_with`], and the result is false if it broke off.
    ///
    /// `vectors` holds `2n + m` entries for each variant. On entry they are a loss's gradient in
    /// `x`, `z` and `y`. On exit they are its gradient in `g`, and in the active bound of each
    /// variable and each row; or NaN if the variant was not solved, unless they were all zero.
    /// The map is symmetric, so it is the forward product too.
    pub fn vjp(
        &self,
        solutions: &Solutions,
        vectors: &mut [f64],
        control: &Control,
        workers: usize,
        progress: impl FnMut(usize) -> ControlFlow<()>,
    ) -> Result<bool, Error> {
        control.validate()?;
        let n = self.problem.n();
        let m = self.problem.m();
        let count = self.count;
        let Solutions { x, y, z, x_stat, c_stat, status, residuals, .. } = solutions;
        let lengths =
            [status.len(), x.len(), z.len(), x_stat.len(), y.len(), c_stat.len(), vectors.len()];
        if lengths != [1, n, n, n, m, m, 2 * n + m].map(|each| each.saturating_mul(count)) {
            invalid!(
                "the solutions and the vectors must be those of {count} problems with {n} \
                 variables and {m} rows"
            );
        }
        let control = &Control { threads: control.threads.max(1), ..control.clone() };
        let workers =
            affordable(thread_count(workers).min(count), workspace_bytes(self.problem, control));
        let rest = Mutex::new((0, vectors));
        let failure = OnceLock::new();
        let next = || {
            let (first, vectors) = &mut *rest.lock().unwrap_or_else(PoisonError::into_inner);
            let start = *first;
            let taken = helping(count - *first, workers);
            *first += taken;
            (taken > 0).then(|| (start, front(vectors, taken, count - start)))
        };
        let work = |pool: &BatchPool| {
            let mut sensitivity = Sensitivity::default();
            let mut spare = None;
            let observer = &mut pool.watch(());
            while let Some((first, vectors)) = next().filter(|_| !pool.is_abandoned()) {
                for (k, vector) in (first..).zip(vectors.chunks_exact_mut(2 * n + m)) {
                    pool.count(1);
                    if vector.iter().all(|&entry| entry == 0.0) {
                        continue;
                    }
                    if status[k] != Status::Success || !all_finite(vector) {
                        vector.fill(f64::NAN);
                        continue;
                    }
                    let (variables, rows) = (|| k * n..(k + 1) * n, || k * m..(k + 1) * m);
                    let answer = Answer {
                        x: &x[variables()],
                        y: &y[rows()],
                        z: &z[variables()],
                        x_stat: &x_stat[variables()],
                        c_stat: &c_stat[rows()],
                        residuals: residuals.get(k).copied().unwrap_or_default(),
                        penalties: solutions.unusual.get(&k).map_or(&[], |whole| &whole.penalties),
                    };
                    let problem = self.variant(k, spare.take())?;
                    sensitivity.factor(&problem, answer, control, observer)?;
                    let no_targets = vec![0.0; problem.d().map_or(0, <[f64]>::len)];
                    let (change, _) = sensitivity.apply(
                        [&vector[..n], &no_targets, &vector[n..]],
                        control,
                        observer,
                    )?;
                    vector[..n].copy_from_slice(&change.x);
                    vector[n..].copy_from_slice(&change.w);
                    spare = Some(problem);
                }
            }
            Ok(())
        };
        let finished = BatchPool::run(
            workers,
            |pool| work(pool).unwrap_or_else(|error: Error| _ = failure.set(error)),
            progress,
        );
        failure.into_inner().filter(|_| finished.is_some()).map_or(Ok(finished.is_some()), Err)
    }
}
