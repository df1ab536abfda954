//! Many variants of one problem, with stacked answers.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::sync::{Mutex, OnceLock, PoisonError};

use super::pool::BatchPool;
use crate::driver::{PASSED, Workspace, solve, workspace_bytes};
use crate::linalg::threads::{affordable, thread_count};
use crate::model::memory;
use crate::{Control, Error, Observer, Problem, ProblemBuilder, Solution, Start, Status};

/// A worker takes one part in this many of its share of what is left, so that all finish together.
const HELPINGS: usize = 8;
/// The most problems that it takes at once, which keeps the reports of progress fine.
const LARGEST_HELPING: usize = 64;

/// The bytes that must be free before a whole solution is kept. Its many small allocations, and
/// those of the other workers, cannot report a failure.
const UNUSUAL_MARGIN: usize = 4 << 20;
/// What such a solution takes for each variable and row.
const BYTES_PER_ENTITY: usize = 32;

/// `count` variants of one problem.
///
/// Each worker keeps one analysis and workspace. Every solve is cold, so no answer depends on the
/// number of workers or on which of them found it.
///
/// ```
/// use cqp::{Control, Problem, Stack};
///
/// let problem = Problem::builder(2, 0).h_diagonal(&[1.0, 1.0]).x_l(&[0.0, 0.0]).build()?;
/// let g = [[-1.0, 1.0], [2.0, -3.0]];
/// let stack = Stack::new(&problem, g.len(), |k, variant| Ok(variant.g(&g[k])));
/// assert_eq!(stack.solve(&Control::default(), 0)?.x, [1.0, 0.0, 0.0, 3.0]);
/// # Ok::<(), cqp::Error>(())
/// ```
#[derive(Debug)]
pub struct Stack<'a, F> {
    pub(super) problem: &'a Problem,
    pub(super) count: usize,
    change: F,
}

/// The answers to a [`Stack`]. Each vector holds one problem's entries after another's.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Solutions {
    /// How each solve ended.
    pub status: Vec<Status>,
    /// The objectives.
    pub obj: Vec<f64>,
    /// The variables. These and the next three are NaN for a solve that could not begin.
    pub x: Vec<f64>,
    /// `Ax`.
    pub c: Vec<f64>,
    /// The multipliers of the rows.
    pub y: Vec<f64>,
    /// The multipliers of the bounds on `x`.
    pub z: Vec<f64>,
    /// As [`Solution::x_stat`].
    pub x_stat: Vec<i32>,
    /// As [`Solution::c_stat`].
    pub c_stat: Vec<i32>,
    /// The iterations.
    pub iter: Vec<usize>,
    /// The primal residual, the dual residual and the gap.
    pub residuals: Vec<[f64; 3]>,
    /// The whole solution, by its index, of each solve that failed, whose success has a caveat, or
    /// that has penalties.
    pub unusual: BTreeMap<usize, Solution>,
}

/// The places for the answers to some consecutive problems.
struct Places<'a> {
    first: usize,
    status: &'a mut [Status],
    obj: &'a mut [f64],
    iter: &'a mut [usize],
    residuals: &'a mut [[f64; 3]],
    /// `x`, `c`, `y` and `z`.
    reals: [&'a mut [f64]; 4],
    /// `x_stat` and `c_stat`.
    stats: [&'a mut [i32]; 2],
}

/// Splits off the first `count` of the `total` equal parts of a slice.
pub(super) fn front<'a, T>(slice: &mut &'a mut [T], count: usize, total: usize) -> &'a mut [T] {
    let len = slice.len() / total * count;
    slice.split_off_mut(..len).unwrap_or_default()
}

/// How many of the problems that are `left` a worker takes next.
pub(super) fn helping(left: usize, workers: usize) -> usize {
    left.div_ceil(HELPINGS * workers.max(1)).min(LARGEST_HELPING)
}

impl Places<'_> {
    fn take(&mut self, workers: usize) -> Option<Self> {
        let total = self.status.len();
        let first = self.first;
        let count = helping(total, workers);
        self.first += count;
        (count > 0).then(|| Self {
            first,
            status: front(&mut self.status, count, total),
            obj: front(&mut self.obj, count, total),
            iter: front(&mut self.iter, count, total),
            residuals: front(&mut self.residuals, count, total),
            reals: self.reals.each_mut().map(|slice| front(slice, count, total)),
            stats: self.stats.each_mut().map(|slice| front(slice, count, total)),
        })
    }

    fn write(&mut self, k: usize, solution: &Solution) {
        let Solution { x, c, y, z, x_stat, c_stat, inform, .. } = solution;
        let total = self.status.len();
        (self.status[k], self.obj[k], self.iter[k]) = (solution.status, solution.obj, inform.iter);
        self.residuals[k] = [
            inform.primal_infeasibility,
            inform.dual_infeasibility,
            inform.complementary_slackness,
        ];
        for (place, values) in self.reals.iter_mut().zip([x, c, y, z]) {
            if x.is_empty() {
                let len = place.len() / total;
                place[k * len..][..len].fill(f64::NAN);
            }
            place[k * values.len()..][..values.len()].copy_from_slice(values);
        }
        for (place, values) in self.stats.iter_mut().zip([x_stat, c_stat]) {
            place[k * values.len()..][..values.len()].copy_from_slice(values);
        }
    }
}

impl<'a, F: Fn(usize, ProblemBuilder) -> Result<ProblemBuilder, Error> + Sync> Stack<'a, F> {
    /// Variant `k` is what `change(k, problem)` builds. It must have the sizes of `problem`.
    pub fn new(problem: &'a Problem, count: usize, change: F) -> Self {
        Self { problem, count, change }
    }

    /// Builds variant `k` in the storage of `spare`.
    pub(super) fn variant(&self, k: usize, spare: Option<Problem>) -> Result<Problem, Error> {
        let variant = (self.change)(k, self.problem.to_builder_in(spare))?.build()?;
        if (variant.n(), variant.m()) != (self.problem.n(), self.problem.m()) {
            return Err(Error::InvalidProblem(
                "the variant has other sizes than the problem".into(),
            ));
        }
        Ok(variant)
    }

    /// Solves every variant, on `workers` threads (0 means one for each core), or on fewer if
    /// memory is short.
    ///
    /// One variant's failure is only its own status. The error is a lack of memory for the answers.
    pub fn solve(&self, control: &Control, workers: usize) -> Result<Solutions, Error> {
        self.solve_with(control, workers, |_| (), |_| ControlFlow::Continue(()))
            .map(Option::unwrap_or_default)
    }

    /// The same with the observers and the reports of
    /// [`solve_batch_with`](crate::solve_batch_with).
    pub fn solve_with<O: Observer>(
        &self,
        control: &Control,
        workers: usize,
        observer: impl Fn(usize) -> O + Sync,
        progress: impl FnMut(usize) -> ControlFlow<()>,
    ) -> Result<Option<Solutions>, Error> {
        let control = Control { threads: control.threads.max(1), ..control.clone() };
        let workers = affordable(
            thread_count(workers).min(self.count),
            workspace_bytes(self.problem, &control),
        );
        let mut all = Solutions::zeros(self.count, self.problem.n(), self.problem.m())?;
        let Solutions { status, obj, x, c, y, z, x_stat, c_stat, iter, residuals, unusual } =
            &mut all;
        let places = Places {
            first: 0,
            status,
            obj,
            iter,
            residuals,
            reals: [x, c, y, z],
            stats: [x_stat, c_stat],
        };
        let (places, unusual) = (Mutex::new(places), Mutex::new(unusual));
        let next = || places.lock().unwrap_or_else(PoisonError::into_inner).take(workers);
        let shortage = OnceLock::new();
        let work = |pool: &BatchPool| {
            let mut workspace = Workspace::repeatable();
            let mut solution = Solution::default();
            let mut spare = None;
            while let Some(mut places) =
                next().filter(|_| !pool.is_abandoned() && shortage.get().is_none())
            {
                for (k, index) in (places.first..).take(places.status.len()).enumerate() {
                    match self.variant(index, spare.take()) {
                        Ok(problem) => {
                            let observer = &mut pool.watch(observer(index));
                            solve(
                                &problem,
                                &control,
                                Start::Cold,
                                None,
                                &mut workspace,
                                observer,
                                &mut solution,
                            );
                            spare = Some(problem);
                        }
                        Err(error) => solution = (&error).into(),
                    }
                    places.write(k, &solution);
                    if solution.inform.message != PASSED || !solution.penalties.is_empty() {
                        let rows: usize =
                            solution.penalties.iter().map(|own| own.value.len()).sum();
                        let bytes =
                            UNUSUAL_MARGIN + BYTES_PER_ENTITY * (self.problem.lower.len() + rows);
                        if let Err(error) = memory::require(bytes, "the results") {
                            _ = shortage.set(error);
                            break;
                        }
                        unusual
                            .lock()
                            .unwrap_or_else(PoisonError::into_inner)
                            .insert(index, solution.clone());
                    }
                }
                pool.count(places.status.len());
            }
        };
        let finished = BatchPool::run(workers, work, progress);
        shortage.into_inner().filter(|_| finished.is_some()).map_or(Ok(finished.map(|()| all)), Err)
    }
}

impl Solutions {
    /// The message of every solve that is not among the unusual ones.
    pub const MESSAGE: &str = PASSED;

    fn zeros(count: usize, n: usize, m: usize) -> Result<Self, Error> {
        const NAME: &str = "the results";
        let (variables, rows) = (count.saturating_mul(n), count.saturating_mul(m));
        Ok(Self {
            status: memory::filled(count, Status::Success, NAME)?,
            obj: memory::zeros(count, NAME)?,
            x: memory::zeros(variables, NAME)?,
            c: memory::zeros(rows, NAME)?,
            y: memory::zeros(rows, NAME)?,
            z: memory::zeros(variables, NAME)?,
            x_stat: memory::zeros(variables, NAME)?,
            c_stat: memory::zeros(rows, NAME)?,
            iter: memory::zeros(count, NAME)?,
            residuals: memory::zeros(count, NAME)?,
            unusual: BTreeMap::new(),
        })
    }
}
