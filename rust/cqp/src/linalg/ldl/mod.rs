//! The LDLᵀ factorisation of a symmetric quasi-definite matrix, analysed once and refactorised
//! often.
//!
//! A quasi-definite matrix can be factorised in any order with no pivoting, and the sign of each
//! pivot is known beforehand. faer supplies the dense products.
//! The numeric loops are ours: they keep their schedule between calls, treat one-column supernodes
//! as sparse, share the elimination tree between threads, and regularise each bad pivot on its own
//! scale.

mod blocks;
mod condensation;
mod extended;
mod factors;
mod levels;
mod panel;
mod root;
mod schedule;
mod simplicial;
mod substitute;
mod subtrees;
mod supernodal;
mod tiled;
mod tiles;
mod tiling;
mod update;

use std::fmt::Display;

use extended::Extended;
pub(crate) use factors::Factors;
pub(crate) use root::Root;
use simplicial::Simplicial;
use supernodal::Supernodal;
use tiled::Tiled;
use tiling::Tiling;

use super::ordering::{self, Resources, Strategy};
use super::symbolic::{self, Cost, Permuted, Tree};
use super::threads::{Interrupt, Interrupted, ThreadPool, thread_count};
use crate::model::Monitor;
use crate::model::vector::all_finite;
use crate::{Error, Matrix, Status};

/// Above this many multiplications for each entry of L, supernodes repay their overhead.
const SUPERNODAL_INTENSITY: f64 = 27.0;
/// With a dense core they repay it from this many on.
const SUPERNODAL_CORE_INTENSITY: f64 = 7.0;
/// Tiles pay from this many multiplications for each entry of L, and up to that many.
const MIN_TILED_INTENSITY: f64 = 3.5;
const MAX_TILED_INTENSITY: f64 = 65.0;
/// From this many multiplications on supernodes gain from threads, and tiles pay only up to a lower
/// intensity.
const TILED_PARALLEL_WORK: f64 = 2e7;
const MAX_LARGE_TILED_INTENSITY: f64 = 40.0;
/// Tiles need this many entries in the mean column of L, and this many of their own sixteen in use.
const MIN_TILED_COLUMN: f64 = 6.0;
const MIN_TILE_ENTRIES: f64 = 4.7;
/// With fewer entries in L there will be one thread, and no need for a tree with branches.
const MIN_ROTATED_ENTRIES: f64 = 6e4;
/// From this many entries on, the first order of a matrix is seldom its last.
const MIN_REORDERED_ENTRIES: usize = 40_000;
/// Below this many multiplications, starting threads costs more than they save.
const PARALLEL_WORK: f64 = 1e7;
/// Scattering and the solves take as long for each entry of L as this many multiplications.
const WORK_PER_ENTRY: f64 = 40.0;
/// A fresh analysis without the decoupled entities pays from this many multiplications for each
/// entry of the matrix.
const RESTRICTION_INTENSITY: f64 = 40.0;
/// It pays only if at most this fraction of the entities is left.
const RESTRICTION_FRACTION: f64 = 0.7;
/// Or if decoupled columns that were condensed have left at most this fraction of the entries.
const RESTRICTION_ENTRIES: f64 = 0.5;
/// A pivot below this fraction of its shift is an artefact of rounding: in exact arithmetic none is
/// below 1.
const LEAST_PIVOT: f64 = 0.1;
/// A regularised pivot is this multiple of the size of the bad one.
const PIVOT_INFLATION: f64 = 100.0;
/// No regularised pivot is smaller than this, which limits the growth of later entries.
const LEAST_REGULARIZED_PIVOT: f64 = 1e-8;

/// The name of the order of a matrix that is treated as full.
const DENSE: &str = "dense";

/// A shift of this size takes its row and column out of the matrix. Their work is skipped where
/// that is easy.
pub(crate) const DECOUPLED: f64 = 1e100;

/// Why an analysis failed.
pub(crate) enum Failure {
    Memory(Error),
    /// The factor has more entries than its indices can count.
    TooLarge,
    /// It takes more multiplications than were allowed: about this many, or more.
    TooHeavy(f64),
    /// [`Interrupt::guard`] gives the status.
    Interrupted,
}

impl Failure {
    /// Records the failure, and returns the status that ends the solve.
    pub fn report(self, monitor: &mut dyn Monitor) -> Status {
        let status = match self {
            Self::Memory(error) => monitor.fail(&error),
            Self::TooLarge | Self::TooHeavy(_) | Self::Interrupted => Status::AnalysisFailed,
        };
        monitor.inform().factorization_status = status.code();
        status
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Memory(error)
    }
}

impl From<Interrupted> for Failure {
    fn from(_: Interrupted) -> Self {
        Self::Interrupted
    }
}

/// The permuted matrix that a numeric kernel factorises.
#[derive(Clone, Copy)]
struct Input<'a> {
    /// The strict lower triangle.
    lower: &'a Matrix,
    /// The diagonal, shift included.
    diagonal: &'a [f64],
    /// The definite part of the diagonal. It has the sign of the pivot, and bounds its size from
    /// below.
    shift: &'a [f64],
}

/// The pivot to use in place of a computed one, and its reciprocal. A regularised pivot is counted.
///
/// A pivot that rounding has pushed to the wrong side shows how large the rounding is, so it is
/// replaced by a safe multiple of its own size.
#[inline(always)]
fn regularize_pivot(pivot: f64, shift: f64, regularized: &mut usize) -> (f64, f64) {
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

#[expect(clippy::large_enum_variant, reason = "there is one for each analysis")]
enum Kernel {
    Simplicial(Simplicial),
    Tiled(Tiled),
    Supernodal(Supernodal),
    Extended(Extended),
}

/// How many of the threads that a setting allows are worth starting for supernodes.
fn sharers(cost: Cost, threads: usize) -> usize {
    let work = cost.flops + WORK_PER_ENTRY * cost.nnz;
    if work < PARALLEL_WORK {
        1
    } else {
        thread_count(threads).min((2.0 * work / PARALLEL_WORK) as usize)
    }
}

/// The tiling of a factor, if that promises the fastest kernel.
fn tiling(tree: &Tree, lower: &Matrix, cost: Cost) -> Option<Tiling> {
    let most = if cost.flops < TILED_PARALLEL_WORK {
        MAX_TILED_INTENSITY
    } else {
        MAX_LARGE_TILED_INTENSITY
    };
    let may_pay = (MIN_TILED_INTENSITY..most).contains(&(cost.flops / cost.nnz))
        && cost.nnz >= MIN_TILED_COLUMN * lower.ncols() as f64;
    may_pay
        .then(|| Tiling::new(tree, lower))
        .filter(|tiling| cost.nnz >= MIN_TILE_ENTRIES * tiling.tree.cost().nnz)
}

/// The arithmetic of the factors.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Precision {
    Double,
    Extended,
}

/// The analysis of a pattern, and the factors of the latest values on it.
pub(crate) struct Ldl {
    /// The original index at each place of the elimination order.
    order: Vec<u32>,
    lower: Matrix,
    diagonal: Vec<f64>,
    shift: Vec<f64>,
    work: Vec<f64>,
    kernel: Kernel,
    /// The multiplications in one factorisation.
    pub flops: f64,
    /// The entries of L.
    pub nnz: f64,
    /// The ordering that was chosen.
    pub method: &'static str,
}

impl Ldl {
    /// Orders and analyses the matrix with the strict lower triangle `lower`, and takes its values.
    pub fn analyse(
        lower: Matrix,
        strategy: Strategy,
        resources: &mut Resources<'_, '_>,
    ) -> Result<Self, Failure> {
        let size = lower.ncols();
        if matches!(strategy, Strategy::Automatic | Strategy::Once | Strategy::Given)
            && ordering::is_dense(&lower)
        {
            let order = (0..size as u32).collect();
            let n = size as f64;
            let cost = Cost { flops: n * n * n / 6.0, nnz: n * n / 2.0 };
            let blocks = blocks::Blocks::dense(size, sharers(cost, resources.threads))?;
            return Ok(Self::new(
                order,
                lower,
                Kernel::Supernodal(Supernodal::new(blocks, 0)?),
                cost,
                DENSE,
            ));
        }
        let ordering = ordering::choose(&lower, strategy, resources)?;
        resources.interrupt.poll()?;
        // A large tree is nearly always reordered, so its matrix is permuted only afterwards.
        let mut permuted = (lower.nnz() < MIN_REORDERED_ENTRIES || ordering.leaves.is_some())
            .then(|| Permuted::new(&lower, &ordering.order));
        let mut tree = match &permuted {
            Some(permuted) => Tree::of(permuted, ordering.order),
            None => Tree::new(&lower, ordering.order),
        };
        let cost = tree.cost();
        if cost.flops > resources.max_flops {
            return Err(Failure::TooHeavy(cost.flops));
        }
        resources.interrupt.poll()?;
        let may_share = resources.threads != 1
            && cost.nnz >= MIN_ROTATED_ENTRIES
            && cost.flops >= MIN_TILED_INTENSITY * cost.nnz;
        if may_share
            && ordering.leaves.is_none()
            && strategy == Strategy::Automatic
            && let Some(order) = tree.rotation(&lower)
        {
            tree = Tree::of(permuted.insert(Permuted::new(&lower, &order)), order);
        }
        let threshold = if ordering.leaves.is_some() {
            SUPERNODAL_CORE_INTENSITY
        } else {
            SUPERNODAL_INTENSITY
        };
        let is_supernodal = cost.flops >= threshold * cost.nnz;
        let early_tiling = permuted.as_ref().map(|permuted| tiling(&tree, &permuted.lower, cost));
        if is_supernodal && ordering.leaves.is_none() && !matches!(early_tiling, Some(Some(_))) {
            (tree, permuted) = (tree.postordered(), None);
        }
        let Permuted { upper, lower } =
            permuted.unwrap_or_else(|| Permuted::new(&lower, &tree.order));
        let kernel =
            if let Some(tiling) = early_tiling.unwrap_or_else(|| tiling(&tree, &lower, cost)) {
                Kernel::Tiled(Tiled::new(tiling))
            } else if is_supernodal {
                let blocks = blocks::Blocks::sparse(
                    &tree,
                    &upper,
                    sharers(cost, resources.threads),
                    resources.interrupt,
                )?;
                Kernel::Supernodal(Supernodal::new(blocks, ordering.leaves.unwrap_or(size))?)
            } else {
                Kernel::Simplicial(Simplicial::new(&tree, &upper, &lower, resources.interrupt)?)
            };
        Ok(Self::new(tree.order, lower, kernel, cost, ordering.method))
    }

    fn new(
        order: Vec<u32>,
        lower: Matrix,
        kernel: Kernel,
        Cost { flops, nnz }: Cost,
        method: &'static str,
    ) -> Self {
        let [diagonal, shift, work] = [(); 3].map(|()| vec![0.0; order.len()]);
        Self { order, lower, diagonal, shift, work, kernel, flops, nnz, method }
    }

    /// The analysis of what `shift` leaves coupled, in the same order, if that saves more than it
    /// costs.
    ///
    /// Its solves leave the other entries of the right-hand side alone.
    pub fn restricted(&self, shift: &[f64], resources: &mut Resources<'_, '_>) -> Option<Self> {
        if self.precision() == Precision::Extended
            || self.flops < RESTRICTION_INTENSITY * (self.lower.nnz() + self.order.len()) as f64
        {
            return None;
        }
        let is_coupled =
            |&place: &u32| shift[self.order[place as usize] as usize].abs() < DECOUPLED;
        let kept = (0..self.order.len() as u32).filter(is_coupled);
        let count = kept.clone().count();
        let entries = self.lower.val.iter().filter(|&&value| value != 0.0).count();
        let is_small = |part: usize, whole: usize, most: f64| (part as f64) < most * whole as f64;
        if count == 0
            || !(is_small(count, self.order.len(), RESTRICTION_FRACTION)
                || is_small(entries, self.lower.nnz(), RESTRICTION_ENTRIES))
        {
            return None;
        }
        let kept: Vec<u32> = kept.collect();
        let mut part =
            Self::analyse(self.lower.principal(&kept).canonical(), Strategy::Given, resources)
                .ok()?;
        part.order.iter_mut().for_each(|index| *index = self.order[kept[*index as usize] as usize]);
        Some(part)
    }

    /// Changes to the kernel in twice the working precision, in the same order.
    pub fn extend_precision(&mut self) -> Result<(), Error> {
        let tree = Tree::new(&self.lower, (0..self.order.len() as u32).collect());
        self.kernel = Kernel::Extended(Extended::new(&tree, self.lower.transpose())?);
        Ok(())
    }

    /// The analysis of `lower` in a given order, for that kernel.
    fn extended(lower: &Matrix, order: Vec<u32>, method: &'static str) -> Result<Self, Error> {
        let tree = Tree::new(lower, order);
        let lower = Permuted::new(lower, &tree.order).lower;
        let cost = tree.cost();
        let kernel = Kernel::Extended(Extended::new(&tree, lower.transpose())?);
        Ok(Self::new(tree.order, lower, kernel, cost, method))
    }

    pub fn kernel_name(&self) -> &'static str {
        match self.kernel {
            Kernel::Simplicial(_) | Kernel::Extended(_) => "by columns",
            Kernel::Tiled(_) => "in tiles",
            Kernel::Supernodal(_) => "in supernodes",
        }
    }

    pub fn precision(&self) -> Precision {
        if matches!(self.kernel, Kernel::Extended(_)) {
            Precision::Extended
        } else {
            Precision::Double
        }
    }

    /// Takes new values, if their pattern lies within the analysed one.
    pub fn reload(&mut self, lower: &Matrix) -> bool {
        if lower.ncols() != self.order.len() || self.precision() == Precision::Extended {
            return false;
        }
        let place = symbolic::inverse(&self.order);
        let permuted = |(i, j, value): (usize, usize, f64)| {
            (place[i].max(place[j]) as usize, place[i].min(place[j]) as usize, value)
        };
        self.lower.assign_entries(lower.entries().map(permuted))
    }

    /// The integers and reals stored for the factors.
    pub fn storage(&self) -> (usize, usize) {
        match &self.kernel {
            Kernel::Simplicial(kernel) => kernel.storage(),
            Kernel::Tiled(kernel) => kernel.storage(),
            Kernel::Supernodal(kernel) => kernel.storage(),
            Kernel::Extended(kernel) => kernel.storage(),
        }
    }

    /// Describes the task graph for the log, if there is one. The model runs only if the text is
    /// wanted.
    pub fn schedule(&self) -> Option<impl Display + '_> {
        if let Kernel::Supernodal(kernel) = &self.kernel {
            kernel.is_shared().then_some(kernel)
        } else {
            None
        }
    }

    /// Whether [`Self::share`] has dropped the factors.
    pub fn has_lost_factors(&self) -> bool {
        matches!(&self.kernel, Kernel::Tiled(kernel) if !kernel.has_factors())
    }

    /// Grows the pool if the work is worth it, and shares the work out. Call this before
    /// factorising.
    pub fn share(&mut self, pool: &mut ThreadPool, threads: usize) -> Result<(), Error> {
        let kernel = match &mut self.kernel {
            Kernel::Supernodal(kernel) => kernel,
            Kernel::Tiled(kernel) => {
                let wanted =
                    if kernel.worth() > 1 { thread_count(threads).min(kernel.worth()) } else { 1 };
                pool.grow(kernel.share_between(wanted, &self.lower)?, 0);
                return Ok(());
            }
            _ => return Ok(()),
        };
        let wanted = sharers(Cost { flops: self.flops, nnz: self.nnz }, threads);
        pool.grow(wanted, kernel.workspace_bytes());
        let mut sharers = pool.size().min(wanted);
        loop {
            match kernel.share_between(sharers) {
                Err(_) if sharers > 1 => sharers /= 2,
                outcome => return outcome,
            }
        }
    }

    /// Factorises the matrix whose diagonal is `base`, padded with zeros, plus `shift`.
    ///
    /// Returns how many pivots were regularised, or `None` if the factors overflowed or were
    /// abandoned.
    pub fn factor(
        &mut self,
        base: &[f64],
        shift: &[f64],
        pool: &ThreadPool,
        interrupt: &mut Interrupt<'_>,
    ) -> Option<usize> {
        for ((&k, diagonal), own_shift) in
            self.order.iter().zip(&mut self.diagonal).zip(&mut self.shift)
        {
            *own_shift = shift[k as usize];
            *diagonal = *own_shift + base.get(k as usize).unwrap_or(&0.0);
        }
        let input = Input { lower: &self.lower, diagonal: &self.diagonal, shift: &self.shift };
        let regularized = match &mut self.kernel {
            Kernel::Simplicial(kernel) => kernel.factor(input, &mut self.work, interrupt).ok()?,
            Kernel::Tiled(kernel) => return kernel.factor(input, pool, interrupt).ok()?,
            Kernel::Supernodal(kernel) => {
                kernel.factor(input, &mut self.work, pool, interrupt).ok()?
            }
            Kernel::Extended(kernel) => {
                let base = self.order.iter().map(|&k| *base.get(k as usize).unwrap_or(&0.0));
                kernel.factor(base, &self.shift, &mut self.work)
            }
        };
        all_finite(&self.work).then_some(regularized)
    }

    /// Overwrites a right-hand side with the solution.
    pub fn solve(&mut self, rhs: &mut [f64], pool: &ThreadPool) {
        if let Kernel::Tiled(kernel) = &mut self.kernel {
            return kernel.solve(rhs, &self.order, pool);
        }
        for (work, &k) in self.work.iter_mut().zip(&self.order) {
            *work = rhs[k as usize];
        }
        match &mut self.kernel {
            Kernel::Simplicial(kernel) => kernel.solve(&mut self.work),
            Kernel::Tiled(_) => {}
            Kernel::Supernodal(kernel) => kernel.solve(&mut self.work, pool),
            Kernel::Extended(kernel) => kernel.solve(&mut self.work),
        }
        for (&work, &k) in self.work.iter().zip(&self.order) {
            rhs[k as usize] = work;
        }
    }
}
