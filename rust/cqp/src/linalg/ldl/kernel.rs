//! What a numeric kernel does, and the rule for a bad pivot that all of ours share.

use std::any::Any;
use std::fmt::Display;

use crate::linalg::threads::{Interrupt, ThreadPool};
use crate::{Error, Matrix};

/// A pivot below this fraction of its shift is an artefact of rounding: in exact arithmetic none is
/// below 1.
pub(super) const LEAST_PIVOT: f64 = 0.1;
/// A regularised pivot is this multiple of the size of the bad one.
pub(super) const PIVOT_INFLATION: f64 = 100.0;
/// No regularised pivot is smaller than this, which limits the growth of later entries.
const LEAST_REGULARIZED_PIVOT: f64 = 1e-8;

/// A shift of this size takes its row and column out of the matrix. Their work is skipped where
/// that is easy.
pub(crate) const DECOUPLED: f64 = 1e100;

/// The numeric LDLᵀ factorisation of one analysed pattern.
pub(super) trait Kernel: Any + Send + Sync {
    /// How it works, for the log.
    fn name(&self) -> &'static str;

    /// The integers and reals stored for the factors.
    fn storage(&self) -> (usize, usize);

    /// How many times as fast as the others it factorises, for the same solves.
    fn speed(&self) -> f64 {
        1.0
    }

    /// The order in which it eliminates the columns, if that is not the matrix's.
    fn own_order(&self) -> Option<Vec<u32>> {
        None
    }

    /// The stage of each column, if the matrix is a chain of several. They run back in time.
    fn stages(&self) -> Option<&[u32]> {
        None
    }

    /// Takes note of new values on the analysed pattern.
    fn reload(&mut self, _: &Matrix) {}

    /// Grows the pool towards `threads` if the work is worth it, and shares the work out. It is
    /// called before the first factorisation.
    fn share(
        &mut self,
        _: &Matrix,
        _: &mut ThreadPool,
        _threads: usize,
    ) -> Result<Shared<'_>, Error> {
        Ok(Shared::default())
    }

    /// Returns how many pivots were regularised, or `None` if the factors overflowed or were
    /// abandoned.
    fn factor(
        &mut self,
        input: Input<'_>,
        pool: &ThreadPool,
        interrupt: &mut Interrupt<'_>,
    ) -> Option<usize>;

    /// Overwrites a right-hand side with the solution.
    fn solve(&mut self, rhs: Rhs<'_>, pool: &ThreadPool);

    /// Whether it does better than the two in turn at [`Self::factor_carrying`].
    fn carries(&self) -> bool {
        false
    }

    /// Factorises, and solves for one right-hand side.
    fn factor_carrying(
        &mut self,
        input: Input<'_>,
        rhs: Rhs<'_>,
        pool: &ThreadPool,
        interrupt: &mut Interrupt<'_>,
    ) -> Option<usize> {
        self.factor(input, pool, interrupt).inspect(|_| self.solve(rhs, pool))
    }

    /// Solves for several right-hand sides, each `len` long. `rhs.work` has room for all.
    fn solve_several(&mut self, rhs: Rhs<'_>, len: usize, pool: &ThreadPool) {
        rhs.each(len, |one| self.solve(one, pool));
    }
}

/// What came of sharing the work between threads.
#[derive(Default)]
pub(crate) struct Shared<'a> {
    /// Whether the factors were dropped.
    pub lost_factors: bool,
    /// The task graph, for the log.
    pub schedule: Option<&'a dyn Display>,
}

/// The permuted matrix that a kernel factorises.
#[derive(Clone, Copy)]
pub(super) struct Input<'a> {
    /// The strict lower triangle.
    pub lower: &'a Matrix,
    /// The diagonal without the shift.
    pub base: &'a [f64],
    /// The definite part of the diagonal. It has the sign of the pivot, and bounds its size from
    /// below.
    pub shift: &'a [f64],
}

impl Input<'_> {
    #[inline(always)]
    pub fn diagonal(&self, j: usize) -> f64 {
        self.base[j] + self.shift[j]
    }
}

/// A right-hand side in which entry `order[j]` is that of column `j`.
pub(super) struct Rhs<'a> {
    pub values: &'a mut [f64],
    pub order: &'a [u32],
    pub work: &'a mut [f64],
}

impl Rhs<'_> {
    /// Has `solve` overwrite it in the order of the columns.
    #[inline(always)]
    pub fn in_order(self, solve: impl FnOnce(&mut [f64])) {
        let len = self.values.len();
        self.all_in_order(len, solve);
    }

    /// The same if it is several that are each `len` long.
    #[inline(always)]
    pub fn all_in_order(self, len: usize, solve: impl FnOnce(&mut [f64])) {
        let size = self.order.len();
        if size == 0 {
            return;
        }
        let work = &mut self.work[..self.values.len() / len * size];
        for (work, values) in work.chunks_exact_mut(size).zip(self.values.chunks_exact(len)) {
            work.iter_mut().zip(self.order).for_each(|(work, &k)| *work = values[k as usize]);
        }
        solve(work);
        for (work, values) in work.chunks_exact(size).zip(self.values.chunks_exact_mut(len)) {
            work.iter().zip(self.order).for_each(|(&work, &k)| values[k as usize] = work);
        }
    }

    /// Has `solve` take those one by one.
    pub fn each(self, len: usize, mut solve: impl FnMut(Rhs<'_>)) {
        for values in self.values.chunks_exact_mut(len) {
            solve(Rhs { values, order: self.order, work: self.work });
        }
    }
}

/// The pivot to use in place of a computed one, and its reciprocal. A regularised pivot is counted.
///
/// A pivot that rounding has pushed to the wrong side shows how large the rounding is, so it is
/// replaced by a safe multiple of its own size.
#[inline(always)]
pub(super) fn regularize_pivot(pivot: f64, shift: f64, regularized: &mut usize) -> (f64, f64) {
    if shift.abs() >= DECOUPLED {
        return (DECOUPLED, 0.0);
    }
    if pivot * 1.0f64.copysign(shift) < LEAST_PIVOT * shift.abs() {
        *regularized += 1;
        let safe = (PIVOT_INFLATION * pivot.abs())
            .max(shift.abs())
            .max(LEAST_REGULARIZED_PIVOT)
            .copysign(shift);
        return (safe, 1.0 / safe);
    }
    (pivot, 1.0 / pivot)
}
