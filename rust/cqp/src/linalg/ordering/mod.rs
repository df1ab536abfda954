//! The elimination order: a dense core found from the degrees, minimum degree, or nested
//! dissection.

mod coarsening;
mod dissection;
mod graph;
mod minimum_degree;
mod separator;

use graph::Graph;
use minimum_degree::Order;

use super::resources::{Failure, Resources};
use super::symbolic::Tree;
use super::threads::thread_count;
use crate::Matrix;

/// A smaller matrix gains nothing from the dense kernels.
const LEAST_DENSE_ORDER: usize = 24;
/// A matrix with this fraction of its triangle filled is treated as full.
const DENSE_FILL: f64 = 0.5;
/// A core node has at least this many neighbours.
const LEAST_CORE_DEGREE: usize = 40;
/// A core node has at least this multiple of the other nodes' mean degree.
const CORE_DEGREE_RATIO: usize = 3;
/// The core has at most this multiple of its least degree in nodes, so that it would fill in
/// anyway.
const CORE_SIZE: usize = 4;
/// A node whose squared degree is this multiple of the order slows minimum degree, whatever the
/// others have.
const DENSE_ROW_RATIO: usize = 16;

/// Dissection is tried above this many multiplications for each node and edge: it must repay its
/// own time.
const DISSECTION_WORK: f64 = 3000.0;
/// Dissection seldom needs less than one part in this many of what minimum degree predicts.
const DISSECTION_GAIN: f64 = 30.0;
/// From this many edges on, a second thread seeks the first separator while minimum degree runs.
const LEAST_AHEAD: usize = 15_000;
/// With fewer edges for each node, dissection is too seldom wanted for that.
const LEAST_AHEAD_COLUMN: usize = 2;
/// The bytes that a thread of dissection takes for each node and edge.
const DISSECTION_BYTES: usize = 100;
/// How often the matrix of a solve is usually factorised.
const USUAL_FACTORISATIONS: f64 = 15.0;

/// How to order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Strategy {
    /// Whatever the structure suggests.
    Automatic,
    /// The same for a matrix that is factorised only once, so that a better order is worth less.
    Once,
    /// This many leading nodes, no two of them adjacent, and then their Schur complement.
    Leading(usize),
    /// Minimum degree on the whole matrix.
    MinimumDegree,
    /// The order that the matrix is in.
    Given,
}

impl Strategy {
    pub(super) fn is_automatic(self) -> bool {
        matches!(self, Self::Automatic | Self::Once)
    }

    /// Whether a matrix that is nearly full may stay as it is.
    pub(super) fn allows_dense(self) -> bool {
        self.is_automatic() || self == Self::Given
    }
}

pub(super) struct Ordering {
    pub order: Vec<u32>,
    /// If set, this many nodes come first and hardly touch each other, and the rest is a dense
    /// core.
    pub leaves: Option<usize>,
    pub method: &'static str,
}

pub(super) fn is_dense(lower: &Matrix) -> bool {
    let size = lower.ncols();
    size >= LEAST_DENSE_ORDER && 2.0 * lower.nnz() as f64 >= DENSE_FILL * (size as f64).powi(2)
}

pub(super) fn choose(
    lower: &Matrix,
    strategy: Strategy,
    resources: &mut Resources<'_, '_>,
) -> Result<Ordering, Failure> {
    let size = lower.ncols() as u32;
    let degree = match strategy {
        Strategy::Automatic | Strategy::Once => lower.degrees(),
        Strategy::MinimumDegree => {
            return Ok(Ordering {
                order: minimum_degree(lower, resources)?,
                leaves: None,
                method: "minimum degree",
            });
        }
        Strategy::Given => {
            return Ok(Ordering { order: (0..size).collect(), leaves: None, method: "given" });
        }
        Strategy::Leading(count) => {
            let rest =
                minimum_degree(lower, resources)?.into_iter().filter(|&k| k as usize >= count);
            let order = (0..count as u32).chain(rest).collect();
            return Ok(Ordering { order, leaves: None, method: "Schur complement" });
        }
    };
    let (sparse, core) = split_off_core(&degree, lower.nnz());
    if core.is_empty() {
        let (order, method) = sparse_order(lower, strategy, resources)?;
        return Ok(Ordering { order, leaves: None, method });
    }
    let rest = lower.principal(&sparse);
    let is_schur = rest.nnz() < sparse.len();
    let (places, method) = sparse_order(&rest, strategy, resources)?;
    Ok(Ordering {
        order: places.iter().map(|&k| sparse[k as usize]).chain(core).collect(),
        leaves: is_schur.then_some(sparse.len()),
        method: if is_schur { "Schur complement" } else { method },
    })
}

/// Parts the nodes into the sparse ones and a few of much higher degree.
///
/// Dense rows and columns make minimum degree slow and belong at the end of the order anyway.
fn split_off_core(degree: &[u32], entries: usize) -> (Vec<u32>, Vec<u32>) {
    let size = degree.len();
    let mut high: Vec<usize> =
        degree.iter().map(|&d| d as usize).filter(|&d| d >= LEAST_CORE_DEGREE).collect();
    high.sort_unstable_by(|a, b| b.cmp(a));
    let mut rest_total = 2 * entries;
    let mut threshold = u32::MAX;
    for (k, &least) in high.iter().enumerate() {
        rest_total -= least;
        let count = k + 1;
        let next = high.get(k + 1).copied().unwrap_or(0);
        let stands_out = least * (size - count) >= CORE_DEGREE_RATIO * rest_total && least > next;
        let apart =
            least >= 2 * next.max(LEAST_CORE_DEGREE / 2) || least * least >= DENSE_ROW_RATIO * size;
        if stands_out && apart && count < size && count <= CORE_SIZE * least {
            threshold = least as u32;
        }
    }
    if threshold == u32::MAX {
        return (Vec::new(), Vec::new());
    }
    let (sparse, mut core): (Vec<u32>, Vec<u32>) =
        (0..size as u32).partition(|&k| degree[k as usize] < threshold);
    core.sort_by_key(|&k| degree[k as usize].ilog2());
    (sparse, core)
}

/// Minimum degree or, where that predicts heavy work and dissection predicts less, dissection.
fn sparse_order(
    lower: &Matrix,
    strategy: Strategy,
    resources: &mut Resources<'_, '_>,
) -> Result<(Vec<u32>, &'static str), Failure> {
    if lower.nnz() == 0 {
        return Ok(((0..lower.ncols() as u32).collect(), "given"));
    }
    let graph = Graph::new(lower);
    let limit = DISSECTION_GAIN * resources.max_flops;
    let items = lower.ncols() + lower.nnz();
    let uses = if strategy == Strategy::Once { 1.0 } else { USUAL_FACTORISATIONS };
    let is_heavy =
        |first: &Order| uses * first.flops > USUAL_FACTORISATIONS * DISSECTION_WORK * items as f64;
    let grow = |resources: &mut Resources<'_, '_>| {
        resources.pool.grow(thread_count(resources.settings.threads), DISSECTION_BYTES * items);
    };
    let looks_ahead = strategy == Strategy::Automatic
        && lower.nnz() >= LEAST_AHEAD
        && lower.nnz() >= LEAST_AHEAD_COLUMN * lower.ncols()
        && graph.len() > dissection::LEAF;
    if looks_ahead {
        grow(resources);
    }
    let (first, labels) = resources.pool.run_ahead(
        resources.interrupt,
        |interrupt| minimum_degree::order(&graph, graph.len(), limit, interrupt),
        |first| matches!(first, Ok(Some(first)) if is_heavy(first)),
        |interrupt| looks_ahead.then(|| separator::find(&graph, interrupt).ok())?,
    );
    let first = first?.ok_or(Failure::TooHeavy(limit))?;
    if is_heavy(&first) {
        grow(resources);
        let order = dissection::order(&graph, labels, resources.pool, resources.interrupt)?;
        let tree = Tree::new(lower, order);
        if tree.cost().flops < first.flops {
            return Ok((tree.order, "nested dissection"));
        }
    }
    Ok((first.nodes, "minimum degree"))
}

fn minimum_degree(lower: &Matrix, resources: &mut Resources<'_, '_>) -> Result<Vec<u32>, Failure> {
    let order = minimum_degree::order(
        &Graph::new(lower),
        lower.ncols(),
        resources.max_flops,
        resources.interrupt,
    )?;
    Ok(order.ok_or(Failure::TooHeavy(resources.max_flops))?.nodes)
}
