//! Shares the columns of an elimination tree between threads, each of which takes whole subtrees.

use super::schedule::least;
use crate::linalg::symbolic::{NONE, Tree};

/// The subtrees that are tried have at most this fraction of the work, then half that and so on,
/// down to this fraction of a thread's share.
const LARGEST: f64 = 0.55;
const SMALLEST: f64 = 0.1;
/// Sharing must cut the time to this fraction.
const WORTHWHILE: f64 = 0.8;

/// Columns in rising order: each thread's, and those above them all.
pub(super) struct Shares {
    pub own: Vec<Vec<u32>>,
    pub top: Vec<u32>,
}

/// Everything is in the top if sharing does not pay.
pub(super) fn share(tree: &Tree, threads: usize) -> Shares {
    let size = tree.parent.len();
    let mut best = (f64::INFINITY, Vec::new());
    if threads > 1 {
        let (below, total) = tree.subtree_work();
        let fractions = std::iter::successors(Some(LARGEST), |fraction| Some(0.5 * fraction))
            .take_while(|fraction| fraction * threads as f64 > SMALLEST);
        let trials = fractions.map(|fraction| assign(tree, &below, fraction * total, threads));
        best = trials
            .filter(|trial| trial.0 < WORTHWHILE * total)
            .min_by(|a, b| a.0.total_cmp(&b.0))
            .unwrap_or(best);
    }
    let mut shares = Shares { own: vec![Vec::new(); threads], top: Vec::new() };
    for j in 0..size {
        let owner = best.1.get(j).and_then(|&owner| shares.own.get_mut(owner as usize));
        owner.unwrap_or(&mut shares.top).push(j as u32);
    }
    shares.own.retain(|own| !own.is_empty());
    shares
}

/// The time that is predicted, and each column's thread or [`NONE`], for subtrees of up to `limit`
/// work.
fn assign(tree: &Tree, below: &[f64], limit: f64, threads: usize) -> (f64, Vec<u32>) {
    let size = below.len();
    let mut loads = vec![0.0f64; threads];
    let mut serial = 0.0;
    let is_root = |j: usize| below.get(tree.parent[j] as usize).is_none_or(|&above| above > limit);
    let mut owner = vec![NONE; size];
    let mut roots = Vec::new();
    for (j, &work) in below.iter().enumerate() {
        if work > limit {
            // Each thread's copy of the column is added to it.
            serial += tree.work(j) + (2 * threads) as f64 * f64::from(tree.counts[j]);
        } else if is_root(j) {
            roots.push(j);
        }
    }
    roots.sort_by(|&a, &b| below[b].total_cmp(&below[a]));
    for root in roots {
        let thread = least(&loads);
        (owner[root], loads[thread]) = (thread as u32, loads[thread] + below[root]);
    }
    for j in (0..size).rev().filter(|&j| !is_root(j)) {
        owner[j] = owner[tree.parent[j] as usize];
    }
    (serial + loads.into_iter().fold(0.0, f64::max), owner)
}
