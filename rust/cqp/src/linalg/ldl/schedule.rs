//! The task graph of a factor in blocks, and a model of the time that it takes.
//!
//! A task is a run of blocks: whole subtrees first, and then the blocks above them. Each thread
//! takes the next task in that order, and waits for another only when it reaches an update that
//! needs it. So there is no barrier, and the arithmetic does not depend on which thread does it.
//!
//! J. Demmel, J. Gilbert and X. Li, "An asynchronous parallel supernodal algorithm for sparse
//! Gaussian elimination", SIAM J. Matrix Anal. Appl. 20 (1999).

use std::ops::Range;

use super::blocks::Blocks;

/// The subtrees are small enough that each thread gets about this many: more balance better, but
/// leave more above.
const PIECES_PER_THREAD: f64 = 4.0;
/// Above the subtrees, small blocks share a task until it has this much work.
const TASK_WORK: f64 = 3e5;

#[derive(Default)]
pub(super) struct Schedule {
    /// Runs of blocks that make up whole subtrees, heaviest first, each with its thread in the
    /// solves.
    pub pieces: Vec<(Range<usize>, usize)>,
    /// The remaining blocks, in order.
    pub top: Vec<Range<usize>>,
    /// The task of each block, counting the pieces and then the top.
    pub task_of: Vec<u32>,
}

impl Schedule {
    /// Blocks that reach column `core` are never part of a subtree.
    pub fn new(layout: &Blocks, threads: usize, core: usize) -> Self {
        let count = layout.blocks.len();
        if threads == 1 {
            return Self { pieces: vec![(0..count, 0)], ..Self::default() };
        }
        let work: Vec<f64> = (0..count).map(|b| layout.work(b)).collect();
        let pieces = assign(subtrees(layout, &work, threads, core), threads);
        let mut task_of = vec![u32::MAX; count];
        (0..).zip(&pieces).for_each(|(task, piece)| task_of[piece.0.clone()].fill(task));
        let mut top = Vec::<Range<usize>>::new();
        let mut load = 0.0;
        for b in 0..count {
            if task_of[b] == u32::MAX {
                load += work[b];
                match top.last_mut() {
                    Some(run) if run.end == b && load < TASK_WORK => run.end += 1,
                    _ => {
                        top.push(b..b + 1);
                        load = work[b];
                    }
                }
                task_of[b] = (pieces.len() + top.len() - 1) as u32;
            }
        }
        Self { pieces, top, task_of }
    }

    pub fn tasks(&self) -> impl Iterator<Item = Range<usize>> + '_ {
        self.pieces.iter().map(|piece| piece.0.clone()).chain(self.top.iter().cloned())
    }

    /// How many times sooner than one core this many finish, if only operation counts and
    /// dependences matter.
    pub fn modelled_speedup(&self, layout: &Blocks, threads: usize) -> f64 {
        let mut free_at = vec![0.0f64; threads];
        let mut ready_at = vec![0.0; layout.blocks.len()];
        let mut total = 0.0;
        for task in self.tasks() {
            let thread = least(&free_at);
            let now = &mut free_at[thread];
            for b in task.clone() {
                for update in layout.updates_of(b) {
                    *now = now.max(ready_at[update.source as usize]) + layout.update_work(update);
                }
                (*now, total) = (*now + layout.panel_work(b), total + layout.work(b));
            }
            ready_at[task].fill(*now);
        }
        total / free_at.into_iter().fold(0.0, f64::max)
    }
}

/// The thread with the least load.
pub(super) fn least(loads: &[f64]) -> usize {
    (0..loads.len()).min_by(|&a, &b| loads[a].total_cmp(&loads[b])).unwrap_or(0)
}

/// Runs of whole subtrees, with their work.
fn subtrees(
    layout: &Blocks,
    work: &[f64],
    threads: usize,
    core: usize,
) -> Vec<(Range<usize>, f64)> {
    let count = work.len();
    let limit = work.iter().sum::<f64>() / (PIECES_PER_THREAD * threads as f64);
    let mut subtree = work.to_vec();
    for b in 0..count {
        if let Some(parent) = layout.parent(b) {
            subtree[parent] += subtree[b];
        }
    }
    let is_top = |b: usize| subtree[b] > limit || layout.blocks[b].columns().end > core;
    let below: f64 = (0..count).filter(|&b| !is_top(b)).map(|b| work[b]).sum();
    let piece_work = below / (2.0 * PIECES_PER_THREAD * threads as f64);

    let mut pieces = Vec::new();
    let mut start = 0;
    let mut load = 0.0;
    let mut reach = 0;
    for (b, &own) in work.iter().enumerate() {
        if is_top(b) && start < b {
            // A subtree is not in one piece, as can happen only in an order that is no postorder.
            return Vec::new();
        }
        if is_top(b) {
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
    pieces
}

/// Gives each piece, heaviest first, to the thread with the least so far.
fn assign(mut pieces: Vec<(Range<usize>, f64)>, threads: usize) -> Vec<(Range<usize>, usize)> {
    pieces.sort_by(|a, b| b.1.total_cmp(&a.1));
    let mut loads = vec![0.0; threads];
    let with_thread = |(range, work)| {
        let thread = least(&loads);
        loads[thread] += work;
        (range, thread)
    };
    pieces.into_iter().map(with_thread).collect()
}
