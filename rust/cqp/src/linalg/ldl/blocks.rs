//! The layout of a supernodal factor: dense blocks of columns, and which block updates which.

use std::ops::Range;

use crate::linalg::resources::Failure;
use crate::linalg::symbolic::{NONE, Permuted, Tree};
use crate::linalg::threads::Interrupt;
use crate::model::matrix::accumulate;
use crate::model::memory;

/// Wider supernodes are cut into blocks of at most this width, which keeps the unused triangles
/// small.
pub(super) const MAX_WIDTH: usize = 256;
/// With several threads, each should have this many blocks of a supernode, down to this width.
const BLOCKS_PER_THREAD: usize = 4;
const MIN_WIDTH: usize = 64;
/// Supernodes merge up to each width if at most this fraction of the result is zeros.
const RELAXATION: [Relaxation; 4] = [
    Relaxation { width: 4.0, zeros: 0.3 },
    Relaxation { width: 16.0, zeros: 0.2 },
    Relaxation { width: 48.0, zeros: 0.1 },
    Relaxation { width: f64::INFINITY, zeros: 0.03 },
];
/// Visiting a node of the tree takes about as long as this many multiplications.
const VISIT_COST: usize = 32;

/// What scattering one entry and starting one update cost, in multiplications at the dense rate.
const SCATTER_COST: f64 = 8.0;
const UPDATE_COST: f64 = 200.0;

struct Relaxation {
    width: f64,
    zeros: f64,
}

/// The first column of each supernode, and then the order.
///
/// A run of columns whose last is a child of the next run joins that, if few zeros have to be
/// stored for it.
fn supernodes(tree: &Tree) -> Vec<u32> {
    // Each supernode so far, as its first column and its true entries.
    let mut runs = Vec::<(u32, f64)>::new();
    let size = tree.parent.len() as u32;
    let mut start = 0;
    while start < size {
        let nests = |&j: &u32| {
            tree.parent[j as usize - 1] == j
                && tree.counts[j as usize - 1] == tree.counts[j as usize] + 1
        };
        let end = (start + 1..size).find(|j| !nests(j)).unwrap_or(size);
        let below = f64::from(tree.counts[end as usize - 1] - 1);
        let stored =
            |first: u32| f64::from(end - first) * (below + 0.5 * f64::from(end - first + 1));
        let mut first = start;
        let mut entries = stored(start);
        while let Some(&(earlier, more)) =
            runs.last().filter(|_| tree.parent[first as usize - 1] < end)
        {
            let width = f64::from(end - earlier);
            let zeros = 1.0 - (entries + more) / stored(earlier);
            if !RELAXATION.iter().any(|limit| width <= limit.width && zeros <= limit.zeros) {
                break;
            }
            (first, entries) = (earlier, entries + more);
            runs.pop();
        }
        runs.push((first, entries));
        start = end;
    }
    runs.iter().map(|run| run.0).chain([size]).collect()
}

/// Consecutive columns of L with the same rows, stored by columns with the pivots on the diagonal.
#[derive(Clone, Copy)]
pub(super) struct Block {
    pub first: u32,
    pub width: u32,
    /// Its rows, those of its own columns included.
    pub height: u32,
    /// Where its row indices and its values start.
    pub rows: u32,
    pub values: usize,
}

impl Block {
    #[inline(always)]
    pub fn shape(&self) -> (usize, usize) {
        (self.height as usize, self.width as usize)
    }

    #[inline(always)]
    pub fn columns(&self) -> Range<usize> {
        self.first as usize..(self.first + self.width) as usize
    }

    #[inline(always)]
    pub fn len(&self) -> usize {
        self.height as usize * self.width as usize
    }
}

/// An earlier block whose rows `start..end` are columns of the block that it updates.
#[derive(Clone, Copy, Default)]
pub(super) struct Update {
    pub source: u32,
    pub start: u32,
    pub end: u32,
}

pub(super) struct Blocks {
    pub blocks: Vec<Block>,
    pub rows: Vec<u32>,
    /// The block that holds each column.
    pub owner: Vec<u32>,
    updates: Vec<Update>,
    update_ptr: Vec<u32>,
}

impl Blocks {
    pub fn dense(size: usize, threads: usize) -> Result<Self, Failure> {
        Self::new(size, threads, [(0..size, &[][..])].into_iter())
    }

    pub fn sparse(
        Permuted { tree, upper, .. }: &Permuted,
        threads: usize,
        interrupt: &mut Interrupt<'_>,
    ) -> Result<Self, Failure> {
        let size = upper.ncols();
        let starts = supernodes(tree);
        let last = |s: usize| starts[s + 1] as usize - 1;
        let count = starts.len() - 1;
        let mut owner = Vec::with_capacity(size);
        (0..count).for_each(|s| owner.resize(last(s) + 1, s as u32));
        let lengths = (0..count).map(|s| tree.counts[last(s)] - 1);
        if lengths.clone().map(|len| len as usize).sum::<usize>() > i32::MAX as usize {
            return Err(Failure::TooLarge);
        }
        let mut ptr: Vec<u32> = [0].into_iter().chain(lengths).collect();
        accumulate(&mut ptr);
        let parent: Vec<u32> = (0..count)
            .map(|s| owner.get(tree.parent[last(s)] as usize).copied().unwrap_or(NONE))
            .collect();
        let mut below = memory::zeros::<u32>(ptr[count] as usize, "the factor's indices")?;
        let mut next = ptr.clone();
        let mut seen = vec![NONE; count];
        for (i, &own) in (0..).zip(&owner) {
            // Row i of L is the union of the tree's paths from the row's entries up to i.
            seen[own as usize] = i;
            let mut visited = 0;
            for mut s in upper.col(i as usize).row.iter().map(|&j| owner[j as usize] as usize) {
                while std::mem::replace(&mut seen[s], i) != i {
                    below[next[s] as usize] = i;
                    (next[s], s, visited) = (next[s] + 1, parent[s] as usize, visited + 1);
                }
            }
            interrupt.tick(VISIT_COST * visited)?;
        }
        let supernode = |s: usize| {
            (starts[s] as usize..last(s) + 1, &below[ptr[s] as usize..ptr[s + 1] as usize])
        };
        Self::new(size, threads, (0..count).map(supernode))
    }

    /// Lays out supernodes, each given as its columns and the rows below them.
    fn new<'a>(
        size: usize,
        threads: usize,
        supernodes: impl Iterator<Item = (Range<usize>, &'a [u32])> + Clone,
    ) -> Result<Self, Failure> {
        let indices: usize =
            supernodes.clone().map(|(columns, below)| columns.len() + below.len()).sum();
        if indices > i32::MAX as usize {
            return Err(Failure::TooLarge);
        }
        memory::require(4 * indices + 64 * size, "the factor's indices")?;
        let mut blocks = Vec::new();
        let mut rows = Vec::with_capacity(indices);
        let mut owner = Vec::with_capacity(size);
        let mut values = 0;
        for (columns, below) in supernodes {
            let shared = if threads > 1 {
                (columns.len() + below.len()) / (BLOCKS_PER_THREAD * threads)
            } else {
                MAX_WIDTH
            };
            let width =
                columns.len().div_ceil(columns.len().div_ceil(shared.clamp(MIN_WIDTH, MAX_WIDTH)));
            for first in columns.clone().step_by(width) {
                let block = Block {
                    first: first as u32,
                    width: width.min(columns.end - first) as u32,
                    height: (columns.end - first + below.len()) as u32,
                    rows: (rows.len() + first - columns.start) as u32,
                    values,
                };
                values += block.len();
                owner.resize(block.columns().end, blocks.len() as u32);
                blocks.push(block);
            }
            rows.extend(columns.map(|j| j as u32));
            rows.extend_from_slice(below);
        }
        let mut layout = Self { blocks, rows, owner, updates: Vec::new(), update_ptr: Vec::new() };
        let mut ptr = vec![0; layout.blocks.len() + 2];
        layout.each_update(|target, _| ptr[target + 2] += 1);
        accumulate(&mut ptr);
        let mut updates =
            memory::filled(ptr[ptr.len() - 1] as usize, Update::default(), "the factor's indices")?;
        layout.each_update(|target, update| {
            updates[ptr[target + 1] as usize] = update;
            ptr[target + 1] += 1;
        });
        (layout.updates, layout.update_ptr) = (updates, ptr);
        Ok(layout)
    }

    fn each_update(&self, mut visit: impl FnMut(usize, Update)) {
        for (source, block) in self.blocks.iter().enumerate() {
            let rows = self.rows_of(block);
            let mut start = block.width as usize;
            while let Some(&row) = rows.get(start) {
                let target = self.owner[row as usize] as usize;
                let past = self.blocks[target].columns().end;
                let end =
                    start + rows[start..].iter().take_while(|&&i| (i as usize) < past).count();
                visit(
                    target,
                    Update { source: source as u32, start: start as u32, end: end as u32 },
                );
                start = end;
            }
        }
    }

    #[inline(always)]
    pub fn rows_of(&self, block: &Block) -> &[u32] {
        &self.rows[block.rows as usize..][..block.height as usize]
    }

    #[inline(always)]
    pub fn updates_of(&self, target: usize) -> &[Update] {
        &self.updates[self.update_ptr[target] as usize..self.update_ptr[target + 1] as usize]
    }

    /// The block that holds the first row below block `index`.
    pub fn parent(&self, index: usize) -> Option<usize> {
        let block = &self.blocks[index];
        self.rows_of(block).get(block.width as usize).map(|&row| self.owner[row as usize] as usize)
    }

    /// The values that the blocks `range` hold.
    pub fn values_of(&self, range: &Range<usize>) -> Range<usize> {
        let last = &self.blocks[range.end - 1];
        self.blocks[range.start].values..last.values + last.len()
    }

    /// The columns that the blocks `range` hold.
    pub fn columns_of(&self, range: &Range<usize>) -> Range<usize> {
        self.blocks[range.start].first as usize..self.blocks[range.end - 1].columns().end
    }

    /// The time that an update takes, in multiplications at the dense rate.
    pub fn update_work(&self, update: &Update) -> f64 {
        let source = &self.blocks[update.source as usize];
        let area = f64::from(source.height - update.start) * f64::from(update.end - update.start);
        area * (f64::from(source.width) + SCATTER_COST) + UPDATE_COST
    }

    /// The same for block `index` itself, once it is updated.
    pub fn panel_work(&self, index: usize) -> f64 {
        let (height, width) = self.blocks[index].shape();
        (height * width) as f64 * (0.5 * width as f64 + SCATTER_COST) + UPDATE_COST
    }

    /// The same for the block with its updates.
    pub fn work(&self, index: usize) -> f64 {
        self.updates_of(index).iter().map(|update| self.update_work(update)).sum::<f64>()
            + self.panel_work(index)
    }

    pub fn index_count(&self) -> usize {
        self.rows.len() + self.owner.len() + 3 * self.updates.len() + 7 * self.blocks.len()
    }
}
