//! A matrix in its order of elimination, and the choice of the kernel that factorises it.

use super::blocks::Blocks;
use super::chain::Chain;
use super::extended::Extended;
use super::faer_ldlt::FaerLdlt;
use super::kernel::{DECOUPLED, Input, Kernel, Rhs};
use super::stages::Stages;
use super::supernodal::{Supernodal, sharers};
use super::tiled::Tiled;
use super::tiling::Tiling;
use crate::linalg::ordering::{self, Strategy};
use crate::linalg::resources::{Failure, Resources};
use crate::linalg::symbolic::{self, Cost, Permuted};
use crate::linalg::threads::ThreadPool;
use crate::{Error, LinearSolver, Matrix};

/// Above this many multiplications for each entry of L, supernodes repay their overhead.
const SUPERNODAL_INTENSITY: f64 = 27.0;
/// With a dense core they repay it from this many on.
const SUPERNODAL_CORE_INTENSITY: f64 = 7.0;
/// Below this many multiplications for each entry of L, tiles are mostly padding.
const MIN_TILED_INTENSITY: f64 = 3.5;
/// Above this many, matrix products are faster than tiles.
const MAX_TILED_INTENSITY: f64 = 65.0;
/// From this many multiplications on, supernodes gain from threads.
const TILED_PARALLEL_WORK: f64 = 2e7;
/// Tiles then pay only up to this intensity.
const MAX_LARGE_TILED_INTENSITY: f64 = 40.0;
/// With shorter columns of L on average, looking for tiles is a waste.
const MIN_TILED_COLUMN: f64 = 6.0;
/// With fewer of a tile's sixteen entries in use, single columns are faster.
const MIN_TILE_ENTRIES: f64 = 4.7;
/// With fewer entries in L there will be one thread, and no need for a tree with branches.
const MIN_ROTATED_ENTRIES: f64 = 6e4;
/// A dense matrix is copied without its decoupled entities if at most this fraction is left.
const RESTRICTION_FRACTION: f64 = 0.7;
/// A smaller one is factorised sooner than it is copied.
const LEAST_RESTRICTED: usize = 120;

/// Up to this order, a full matrix is factorised sooner on packed panels than in supernodes.
const MAX_PACKED: usize = 256;
/// Up to this order any matrix is treated as full, since ordering it takes longer than its fill.
const ALWAYS_DENSE: usize = 32;

/// The most right-hand sides that are solved together. More would push the factor out of the cache.
const TOGETHER: usize = 8;
/// The name of the order of a matrix that is treated as full.
pub(super) const DENSE: &str = "dense";

/// The analysis of a pattern, and the factors of the latest values on it.
pub(super) struct Ordered {
    /// The original index at each place of the elimination order.
    pub order: Vec<u32>,
    pub lower: Matrix,
    pub kernel: Box<dyn Kernel>,
    pub cost: Cost,
    /// The ordering that was chosen.
    pub method: &'static str,
    base: Vec<f64>,
    shift: Vec<f64>,
    work: Vec<f64>,
}

/// The tiling of a factor, if that promises the fastest kernel.
fn tiling(Permuted { tree, lower, .. }: &Permuted, cost: Cost) -> Option<Tiling> {
    let is_large = cost.flops >= TILED_PARALLEL_WORK;
    let most = if is_large { MAX_LARGE_TILED_INTENSITY } else { MAX_TILED_INTENSITY };
    let may_pay = (MIN_TILED_INTENSITY..most).contains(&(cost.flops / cost.nnz))
        && cost.nnz >= MIN_TILED_COLUMN * lower.ncols() as f64;
    let tiling = may_pay.then(|| Tiling::new(tree, lower));
    tiling.filter(|tiling| cost.nnz >= MIN_TILE_ENTRIES * tiling.tree.cost().nnz)
}

impl Ordered {
    /// Orders and analyses the matrix with the strict lower triangle `lower`, and takes its values.
    pub fn analyse(
        lower: Matrix,
        strategy: Strategy,
        resources: &mut Resources<'_, '_>,
    ) -> Result<Self, Failure> {
        let size = lower.ncols();
        let threads = resources.settings.threads;
        let is_faer = resources.settings.solver == LinearSolver::Faer;
        if strategy.allows_dense() && (size <= ALWAYS_DENSE || ordering::is_dense(&lower)) {
            if size <= MAX_PACKED && !is_faer {
                return Ok(Self { method: DENSE, ..Self::staged(lower, Stages::single(size))? });
            }
            let n = size as f64;
            let cost = Cost { flops: n * n * n / 6.0, nnz: n * n / 2.0 };
            let kernel: Box<dyn Kernel> = if is_faer {
                Box::new(FaerLdlt::new(&lower)?)
            } else {
                Box::new(Supernodal::new(Blocks::dense(size, sharers(cost, threads))?, 0, cost)?)
            };
            return Ok(Self::new((0..size as u32).collect(), lower, kernel, cost, DENSE));
        }
        let ordering = ordering::choose(&lower, strategy, resources)?;
        resources.interrupt.poll()?;
        let mut permuted = Permuted::new(&lower, ordering.order);
        let cost = permuted.tree.cost();
        if cost.flops > resources.max_flops {
            return Err(Failure::TooHeavy(cost.flops));
        }
        resources.interrupt.poll()?;
        let has_core = ordering.leaves.is_some();
        let may_share = threads != 1
            && cost.nnz >= MIN_ROTATED_ENTRIES
            && cost.flops >= MIN_TILED_INTENSITY * cost.nnz;
        if may_share
            && !has_core
            && strategy == Strategy::Automatic
            && let Some(order) = permuted.tree.rotation(&lower)
        {
            permuted = Permuted::new(&lower, order);
        }
        let threshold = if has_core { SUPERNODAL_CORE_INTENSITY } else { SUPERNODAL_INTENSITY };
        let kernel: Box<dyn Kernel> = if is_faer {
            permuted = permuted.postordered(&lower);
            Box::new(FaerLdlt::new(&permuted.lower)?)
        } else if let Some(tiling) = tiling(&permuted, cost) {
            Box::new(Tiled::new(tiling))
        } else if cost.flops >= threshold * cost.nnz {
            if !has_core {
                permuted = permuted.postordered(&lower);
            }
            let blocks = Blocks::sparse(&permuted, sharers(cost, threads), resources.interrupt)?;
            Box::new(Supernodal::new(blocks, ordering.leaves.unwrap_or(size), cost)?)
        } else {
            Box::new(FaerLdlt::new(&permuted.lower)?)
        };
        Ok(Self::new(permuted.tree.order, permuted.lower, kernel, cost, ordering.method))
    }

    /// The analysis of a matrix that is a chain of stages.
    pub fn staged(lower: Matrix, stages: Stages) -> Result<Self, Error> {
        let method = if stages.counts.len() > 1 { "stages" } else { "Schur complement" };
        let chain = Chain::new(stages, &lower)?;
        let cost = chain.cost();
        Ok(Self::new((0..lower.ncols() as u32).collect(), lower, Box::new(chain), cost, method))
    }

    /// The analysis of `lower` in a given order, for the kernel in twice the working precision.
    pub fn extended(lower: &Matrix, order: Vec<u32>, method: &'static str) -> Result<Self, Error> {
        let Permuted { tree, upper, lower } = Permuted::new(lower, order);
        let cost = tree.cost();
        let kernel = Box::new(Extended::new(&tree, upper)?);
        Ok(Self::new(tree.order, lower, kernel, cost, method))
    }

    fn new(
        order: Vec<u32>,
        lower: Matrix,
        kernel: Box<dyn Kernel>,
        cost: Cost,
        method: &'static str,
    ) -> Self {
        let [base, shift, work] = [(); 3].map(|()| vec![0.0; order.len()]);
        Self { order, lower, kernel, cost, method, base, shift, work }
    }

    /// Says that what it took for index `k` is `indices[k]`.
    pub fn renumbered(mut self, indices: &[u32]) -> Self {
        self.order.iter_mut().for_each(|index| *index = indices[*index as usize]);
        self
    }

    /// For a dense matrix, the analysis of what `shift` leaves coupled, if that saves more than it
    /// costs. Its solves leave the other entries of the right-hand side alone.
    pub fn restricted(&self, shift: &[f64], resources: &mut Resources<'_, '_>) -> Option<Self> {
        let size = self.order.len();
        (self.method == DENSE && size >= LEAST_RESTRICTED).then_some(())?;
        let is_coupled =
            |&place: &u32| shift[self.order[place as usize] as usize].abs() < DECOUPLED;
        let kept = (0..size as u32).filter(is_coupled);
        (1..(RESTRICTION_FRACTION * size as f64) as usize)
            .contains(&kept.clone().count())
            .then_some(())?;
        let kept: Vec<u32> = kept.collect();
        let part =
            Self::analyse(self.lower.principal(&kept).canonical(), Strategy::Given, resources);
        Some(part.ok()?.renumbered(&kept).renumbered(&self.order))
    }

    /// Takes new values, if their pattern lies within the analysed one.
    pub fn reload(&mut self, lower: &Matrix) -> bool {
        let place = symbolic::inverse(&self.order);
        let permuted = |(i, j, value): (usize, usize, f64)| {
            (place[i].max(place[j]) as usize, place[i].min(place[j]) as usize, value)
        };
        let fits = lower.ncols() == place.len()
            && self.lower.assign_entries(lower.entries().map(permuted));
        self.kernel.reload(&self.lower);
        fits
    }

    /// Factorises the matrix whose diagonal is `base`, padded with zeros, plus `shift`. See
    /// [`Kernel::factor`]. It also solves for `carried`, if that is given.
    pub fn factor(
        &mut self,
        base: &[f64],
        shift: &[f64],
        carried: Option<&mut [f64]>,
        resources: &mut Resources<'_, '_>,
    ) -> Option<usize> {
        for ((&k, own_base), own_shift) in
            self.order.iter().zip(&mut self.base).zip(&mut self.shift)
        {
            *own_base = *base.get(k as usize).unwrap_or(&0.0);
            *own_shift = shift[k as usize];
        }
        let input = Input { lower: &self.lower, base: &self.base, shift: &self.shift };
        let Some(values) = carried else {
            return self.kernel.factor(input, resources.pool, resources.interrupt);
        };
        let rhs = Rhs { values, order: &self.order, work: &mut self.work };
        self.kernel.factor_carrying(input, rhs, resources.pool, resources.interrupt)
    }

    /// Solves for one or more right-hand sides, each `len` long.
    pub fn solve(&mut self, values: &mut [f64], len: usize, pool: &ThreadPool) {
        let order = &self.order;
        if values.len() == len {
            return self.kernel.solve(Rhs { values, order, work: &mut self.work }, pool);
        }
        self.work.resize(TOGETHER * order.len(), 0.0);
        for values in values.chunks_mut(TOGETHER * len) {
            self.kernel.solve_several(Rhs { values, order, work: &mut self.work }, len, pool);
        }
    }
}
