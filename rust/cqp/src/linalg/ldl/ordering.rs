//! The elimination order: a dense core found from the degrees, minimum degree, or nested dissection.
//!
//! P. Amestoy, T. Davis and I. Duff, "An approximate minimum degree ordering algorithm", SIAM J. Matrix
//! Anal. Appl. 17 (1996). G. Karypis and V. Kumar, "A fast and high quality multilevel scheme for
//! partitioning irregular graphs", SIAM J. Sci. Comput. 20 (1998).

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::linalg::amd;

use super::Failure;
use super::symbolic::{Tree, pattern};
use crate::Matrix;

/// Up to this order, ordering a matrix takes longer than any fill.
const TINY: u32 = 20;
/// A smaller matrix gains nothing from the dense kernels.
const LEAST_DENSE_ORDER: usize = 24;
/// A matrix with this fraction of its triangle filled is treated as full.
const DENSE_FILL: f64 = 0.5;
/// A core node has at least this many neighbours.
const LEAST_CORE_DEGREE: usize = 40;
/// A core node has at least this multiple of the other nodes' mean degree.
const CORE_DEGREE_RATIO: usize = 3;
/// The core has at most this multiple of its least degree in nodes, so that it would fill in anyway.
const CORE_SIZE: usize = 4;
/// A node whose squared degree is this multiple of the order slows minimum degree, whatever the others have.
const DENSE_ROW_RATIO: usize = 16;
/// Dissection is tried above this many multiplications for each node and edge: it must repay its own time.
const DISSECTION_WORK: f64 = 6000.0;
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

pub(super) struct Ordering {
    pub order: Vec<u32>,
    /// If set, this many nodes come first and hardly touch each other, and the rest is a dense core.
    pub leaves: Option<usize>,
    pub method: &'static str,
}

pub(super) fn is_dense(lower: &Matrix) -> bool {
    let size = lower.ncols();
    size >= LEAST_DENSE_ORDER && 2.0 * lower.nnz() as f64 >= DENSE_FILL * (size as f64).powi(2)
}

pub(super) fn choose(lower: &Matrix, strategy: Strategy) -> Result<Ordering, Failure> {
    let size = lower.ncols() as u32;
    let strategy = if size <= TINY && matches!(strategy, Strategy::Automatic | Strategy::Once) {
        Strategy::Given
    } else {
        strategy
    };
    let (sparse, core) = match strategy {
        Strategy::Automatic | Strategy::Once => split_off_core(lower),
        Strategy::MinimumDegree => {
            return Ok(Ordering { order: minimum_degree(lower)?.0, leaves: None, method: "minimum degree" });
        }
        Strategy::Given => return Ok(Ordering { order: (0..size).collect(), leaves: None, method: "given" }),
        Strategy::Leading(count) => {
            let rest = minimum_degree(lower)?.0.into_iter().filter(|&k| k as usize >= count);
            let order = (0..count as u32).chain(rest).collect();
            return Ok(Ordering { order, leaves: None, method: "Schur complement" });
        }
    };
    if core.is_empty() {
        let (order, method) = sparse_order(lower, strategy)?;
        return Ok(Ordering { order, leaves: None, method });
    }
    let rest = lower.principal(&sparse);
    let (inner, method) = if rest.nnz() == 0 {
        ((0..sparse.len() as u32).collect(), "")
    } else {
        sparse_order(&rest, strategy)?
    };
    let order = inner.iter().map(|&k| sparse[k as usize]).chain(core).collect();
    let is_schur = rest.nnz() < sparse.len();
    Ok(Ordering {
        order,
        leaves: is_schur.then_some(sparse.len()),
        method: if is_schur { "Schur complement" } else { method },
    })
}

/// Parts the nodes into the sparse ones and a few of much higher degree.
///
/// Dense rows and columns make minimum degree slow and belong at the end of the order anyway.
fn split_off_core(lower: &Matrix) -> (Vec<u32>, Vec<u32>) {
    let size = lower.ncols();
    let mut degree: Vec<u32> = lower.ptr.windows(2).map(|span| span[1] - span[0]).collect();
    for &i in &lower.row {
        degree[i as usize] += 1;
    }
    let mut high: Vec<usize> =
        degree.iter().map(|&d| d as usize).filter(|&d| d >= LEAST_CORE_DEGREE).collect();
    high.sort_unstable_by(|a, b| b.cmp(a));
    let (mut rest_total, mut threshold) = (2 * lower.nnz(), u32::MAX);
    for (k, &least) in high.iter().enumerate() {
        rest_total -= least;
        let (count, next) = (k + 1, high.get(k + 1).copied().unwrap_or(0));
        let stands_out = least * (size - count) >= CORE_DEGREE_RATIO * rest_total && least > next;
        let apart = least >= 2 * next.max(LEAST_CORE_DEGREE / 2) || least * least >= DENSE_ROW_RATIO * size;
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
fn sparse_order(lower: &Matrix, strategy: Strategy) -> Result<(Vec<u32>, &'static str), Failure> {
    let (order, flops) = minimum_degree(lower)?;
    let uses = if strategy == Strategy::Once { 1.0 } else { USUAL_FACTORISATIONS };
    if uses * flops > USUAL_FACTORISATIONS * DISSECTION_WORK * (lower.ncols() + lower.nnz()) as f64
        && let Some(dissected) = nested_dissection(lower)
    {
        let tree = Tree::new(lower, dissected);
        if tree.cost().flops < flops {
            return Ok((tree.order, "nested dissection"));
        }
    }
    Ok((order, "minimum degree"))
}

/// The order, and the multiplications that it predicts.
fn minimum_degree(lower: &Matrix) -> Result<(Vec<u32>, f64), Failure> {
    let size = lower.ncols();
    let (mut order, mut place) = (vec![0; size], vec![0; size]);
    let mut scratch = MemBuffer::new(amd::order_scratch::<u32>(size, lower.nnz()));
    let stack = MemStack::new(&mut scratch);
    let count = amd::order(&mut order, &mut place, pattern(lower), amd::Control::default(), stack)?;
    Ok((order, count.n_mult_subs_ldl))
}

fn nested_dissection(lower: &Matrix) -> Option<Vec<u32>> {
    let (size, upper) = (lower.ncols(), lower.transpose());
    let (mut ptr, mut neighbours) = (vec![0], Vec::with_capacity(2 * lower.nnz()));
    for j in 0..size {
        neighbours.extend(upper.col(j).row.iter().chain(lower.col(j).row).map(|&i| i as i32));
        ptr.push(i32::try_from(neighbours.len()).ok()?);
    }
    let graph = feral_metis::CscPattern::new(size, &ptr, &neighbours)?;
    let order = feral_metis::metis_order(&graph).ok()?;
    Some(order.into_iter().map(|k| k as u32).collect())
}
