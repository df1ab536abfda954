//! How the blocks of a factor are shared between threads.
//!
//! Each thread takes whole subtrees, which depend on nothing outside themselves. The blocks above
//! them come afterwards, one at a time. The shares are fixed, so results repeat to the bit.

use std::ops::Range;

use super::blocks::Blocks;

/// The subtrees are small enough that each thread gets about this many: more balance better, but leave
/// more above.
const PIECES_PER_THREAD: f64 = 4.0;
/// A block above the subtrees is split between the threads from this much work on.
const SPLIT_WORK: f64 = 1.5e6;

pub(super) struct Schedule {
    /// Runs of blocks that make up whole subtrees, in order, each with its thread.
    pub pieces: Vec<(Range<usize>, usize)>,
    /// The remaining blocks in order, each with whether the threads split it.
    pub top: Vec<(usize, bool)>,
}

impl Schedule {
    /// Blocks that reach column `core` are never part of a subtree.
    pub fn new(layout: &Blocks, threads: usize, core: usize) -> Self {
        let count = layout.blocks.len();
        if threads == 1 {
            return Self { pieces: vec![(0..count, 0)], top: Vec::new() };
        }
        let work: Vec<f64> = (0..count).map(|b| layout.work(b)).collect();
        let limit = work.iter().sum::<f64>() / (PIECES_PER_THREAD * threads as f64);
        let mut subtree = work.clone();
        for b in 0..count {
            if let Some(parent) = layout.parent(b) {
                subtree[parent] += subtree[b];
            }
        }
        let is_top = |b: usize| subtree[b] > limit || layout.blocks[b].columns().end > core;
        let below: f64 = (0..count).filter(|&b| !is_top(b)).map(|b| work[b]).sum();
        let piece_work = below / (2.0 * PIECES_PER_THREAD * threads as f64);

        let (mut pieces, mut top) = (Vec::new(), Vec::new());
        let (mut start, mut load, mut reach) = (0, 0.0, 0);
        for (b, &own) in work.iter().enumerate() {
            if is_top(b) && start < b {
                // A subtree is not in one piece, as can happen only in an order that is no postorder.
                return Self {
                    pieces: Vec::new(),
                    top: (0..count).map(|b| (b, work[b] >= SPLIT_WORK)).collect(),
                };
            }
            if is_top(b) {
                top.push((b, own >= SPLIT_WORK));
                start = b + 1;
                continue;
            }
            load += own;
            reach = reach.max(layout.parent(b).filter(|&parent| !is_top(parent)).unwrap_or(b));
            if reach == b && (load >= piece_work || b + 1 == count || is_top(b + 1)) {
                pieces.push((start..b + 1, std::mem::take(&mut load)));
                start = b + 1;
            }
        }
        Self { pieces: assign(pieces, threads), top }
    }
}

/// Gives each piece, heaviest first, to the thread with the least so far.
fn assign(mut pieces: Vec<(Range<usize>, f64)>, threads: usize) -> Vec<(Range<usize>, usize)> {
    pieces.sort_by(|a, b| b.1.total_cmp(&a.1));
    let mut loads = vec![0.0f64; threads];
    let mut assigned = Vec::with_capacity(pieces.len());
    for (range, work) in pieces {
        let thread = (0..threads).min_by(|&a, &b| loads[a].total_cmp(&loads[b])).unwrap_or(0);
        loads[thread] += work;
        assigned.push((range, thread));
    }
    assigned.sort_by_key(|piece| piece.0.start);
    assigned
}
