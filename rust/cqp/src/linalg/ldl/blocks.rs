//! The layout of a supernodal factor: dense blocks of columns, and which block updates which.

use std::ops::Range;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::linalg::SymbolicSupernodalParams;
use faer::sparse::linalg::cholesky::{simplicial, supernodal};

use super::Failure;
use super::symbolic::unsorted_pattern;
use crate::Matrix;
use crate::model::matrix::accumulate;
use crate::model::memory;

/// Wider supernodes are cut into blocks of at most this width, which keeps the unused triangles small.
pub(super) const MAX_WIDTH: usize = 256;
/// Supernodes merge up to each width if at most this fraction of the result is zeros.
const RELAXATION: [(usize, f64); 4] = [(4, 0.3), (16, 0.2), (48, 0.1), (usize::MAX, 0.03)];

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
    pub fn dense(size: usize) -> Result<Self, Failure> {
        Self::new(size, [(0..size, &[][..])].into_iter())
    }

    /// The layout for the matrix with the strict upper triangle `upper`.
    pub fn sparse(upper: &Matrix) -> Result<Self, Failure> {
        let size = upper.ncols();
        let (upper, mut parent, mut counts) = (unsorted_pattern(upper), vec![0; size], vec![0; size]);
        let mut scratch =
            MemBuffer::new(supernodal::factorize_supernodal_symbolic_cholesky_scratch::<u32>(size));
        let stack = MemStack::new(&mut scratch);
        let etree = simplicial::prefactorize_symbolic_cholesky(&mut parent, &mut counts, upper, stack);
        let params = SymbolicSupernodalParams { relax: Some(&RELAXATION) };
        let symbolic =
            supernodal::factorize_supernodal_symbolic_cholesky(upper, etree, &counts, stack, params)?;
        let (begin, end) = (symbolic.supernode_begin(), symbolic.supernode_end());
        let supernode = |s: usize| (begin[s] as usize..end[s] as usize, symbolic.supernode(s).pattern());
        Self::new(size, (0..symbolic.n_supernodes()).map(supernode))
    }

    /// Lays out supernodes, each given as its columns and the rows below them.
    fn new<'a>(
        size: usize,
        supernodes: impl Iterator<Item = (Range<usize>, &'a [u32])> + Clone,
    ) -> Result<Self, Failure> {
        let indices: usize = supernodes.clone().map(|(columns, below)| columns.len() + below.len()).sum();
        if indices > i32::MAX as usize {
            return Err(Failure::TooLarge);
        }
        memory::require(4 * indices + 64 * size, "the factor's indices")?;
        let (mut blocks, mut rows, mut owner) =
            (Vec::new(), Vec::with_capacity(indices), Vec::with_capacity(size));
        let mut values = 0;
        for (columns, below) in supernodes {
            let width = columns.len().div_ceil(columns.len().div_ceil(MAX_WIDTH));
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
            let (rows, mut start) = (self.rows_of(block), block.width as usize);
            while let Some(&row) = rows.get(start) {
                let target = self.owner[row as usize] as usize;
                let past = self.blocks[target].columns().end;
                let end = start + rows[start..].iter().take_while(|&&i| (i as usize) < past).count();
                visit(target, Update { source: source as u32, start: start as u32, end: end as u32 });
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

    /// The time that computing block `index` takes, in multiplications at the dense rate.
    pub fn work(&self, index: usize) -> f64 {
        /// What scattering one entry costs at that rate.
        const SCATTER_COST: f64 = 8.0;
        /// What starting one update costs at that rate.
        const UPDATE_COST: f64 = 200.0;
        let (height, width) = self.blocks[index].shape();
        let updates = self.updates_of(index).iter().map(|update| {
            let source = &self.blocks[update.source as usize];
            let area = f64::from(source.height - update.start) * f64::from(update.end - update.start);
            area * (f64::from(source.width) + SCATTER_COST) + UPDATE_COST
        });
        updates.sum::<f64>() + (height * width) as f64 * (0.5 * width as f64 + SCATTER_COST) + UPDATE_COST
    }

    pub fn index_count(&self) -> usize {
        self.rows.len() + self.owner.len() + 3 * self.updates.len() + 7 * self.blocks.len()
    }
}
