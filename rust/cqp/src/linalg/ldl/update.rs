//! Gathering a block of the factor: its entries of the matrix, less the updates of earlier blocks.

use std::cell::Cell;
use std::ops::Range;
use std::sync::OnceLock;

use faer::Accum;

use super::blocks::{Block, Blocks, MAX_WIDTH};
use super::kernel::{DECOUPLED, Input};
use super::panel::{subtract_product, view, view_mut};
use crate::Error;
use crate::linalg::threads::{Interrupt, Interrupted};
use crate::model::memory;
use crate::model::vector::subtract_columns;

/// From this many multiplications on, an update is a matrix product.
const PRODUCT_WORK: usize = 4096;
/// Thin sources are copied side by side up to this many columns, and applied as one product.
const BATCH: usize = 96;
/// Thin sources are batched only for a target of at least this area.
const LEAST_BATCHED_AREA: usize = 64;
/// A thin source joins the batch if it touches one in this many entries of the target.
const BATCHED_SPARSITY: usize = 8;
/// Beyond this width, a wider source need not touch more of the target to join the batch.
const BATCHED_WIDTH: usize = 3;
/// Sources up to this width are thin.
const THIN: usize = 8;

/// The working space of one thread.
pub(super) struct Scratch {
    /// The place in the target of each of its rows.
    local: Vec<u32>,
    /// Those places for the rows of one source.
    places: Vec<u32>,
    /// One update, before it is scattered.
    product: Vec<f64>,
    /// Rows of a source times its pivots.
    pub scaled: Vec<f64>,
    /// Thin sources spread out to the target's rows, and their pivots.
    batch: Vec<f64>,
    batch_pivots: Vec<f64>,
}

impl Scratch {
    pub fn new(layout: &Blocks) -> Result<Self, Error> {
        let most = |size: fn(&Block) -> usize| layout.blocks.iter().map(size).max().unwrap_or(0);
        let height = most(|b| b.height as usize);
        let width = most(|b| b.width as usize).min(MAX_WIDTH);
        let zeros = |len| memory::zeros(len, "the factorisation's workspace");
        Ok(Self {
            local: vec![0; layout.owner.len()],
            places: vec![0; height],
            product: zeros(most(Block::len))?,
            scaled: zeros(width * width.max(BATCH))?,
            batch: zeros(height * BATCH)?,
            batch_pivots: Vec::with_capacity(BATCH),
        })
    }
}

/// The values of the other tasks, each with where they start in the factor, as they become ready.
#[derive(Clone, Copy, Default)]
pub(super) struct Finished<'a, 'v> {
    pub task_of: &'a [u32],
    pub results: &'a [OnceLock<(usize, &'v [f64])>],
}

/// One block, and the blocks that update it.
pub(super) struct Target<'a, 'v> {
    pub layout: &'a Blocks,
    pub index: usize,
    pub values: &'a mut [f64],
    /// The factor's values from `offset` up to the block.
    pub done: &'a [f64],
    pub offset: usize,
    pub finished: Finished<'a, 'v>,
}

/// The part of a finished block that updates a target.
struct Source<'a> {
    values: &'a [f64],
    height: usize,
    width: usize,
    /// Its first row that is a column of the target, and how many are.
    start: usize,
    count: usize,
    /// Its rows from `start` on.
    rows: &'a [u32],
}

impl Source<'_> {
    #[inline(always)]
    fn pivot(&self, k: usize) -> f64 {
        self.values[k * self.height + k]
    }

    #[inline(always)]
    fn column(&self, k: usize) -> &[f64] {
        &self.values[k * self.height + self.start..(k + 1) * self.height]
    }
}

impl Target<'_, '_> {
    #[inline(always)]
    pub fn gather(
        mut self,
        input: Input<'_>,
        scratch: &mut Scratch,
        interrupt: &mut Interrupt<'_>,
    ) -> Result<(), Interrupted> {
        let layout = self.layout;
        let block = &layout.blocks[self.index];
        let (height, width) = block.shape();
        let first = block.first as usize;
        let own = input.lower.col(first);
        let is_leaf = width == 1 && layout.updates_of(self.index).is_empty();
        if is_leaf && own.row == &layout.rows_of(block)[1..] {
            self.values[0] = input.diagonal(first);
            self.values[1..].copy_from_slice(own.val);
            return Ok(());
        }
        for (place, &row) in layout.rows_of(block).iter().enumerate() {
            scratch.local[row as usize] = place as u32;
        }
        self.values.fill(0.0);
        for (j, column) in self.values.chunks_exact_mut(height).enumerate() {
            column[j] = input.diagonal(first + j);
            for (i, value) in input.lower.col(first + j).iter() {
                column[scratch.local[i] as usize] = value;
            }
        }
        let area = height * width;
        for update in layout.updates_of(self.index) {
            let from = &layout.blocks[update.source as usize];
            if from.width == 1 && input.shift[from.first as usize].abs() >= DECOUPLED {
                continue;
            }
            let rows = layout.rows_of(from);
            let start = update.start as usize;
            let end = update.end as usize;
            let (offset, done) = if from.values >= self.offset {
                (self.offset, self.done)
            } else {
                let result =
                    &self.finished.results[self.finished.task_of[update.source as usize] as usize];
                *interrupt.wait_for(result).inspect_err(|_| scratch.batch_pivots.clear())?
            };
            let values = &done[from.values - offset..][..from.len()];
            let (height, width) = from.shape();
            let source =
                Source { values, height, width, start, count: end - start, rows: &rows[start..] };
            let places = &mut scratch.places[..source.rows.len()];
            places
                .iter_mut()
                .zip(source.rows)
                .for_each(|(place, &row)| *place = scratch.local[row as usize]);
            let touched = source.rows.len() * source.count;
            interrupt.tick(touched * width).inspect_err(|_| scratch.batch_pivots.clear())?;
            if width <= THIN
                && area >= LEAST_BATCHED_AREA
                && touched * BATCHED_SPARSITY >= area * width.min(BATCHED_WIDTH)
            {
                self.enqueue(&source, scratch);
            } else if width == 1 {
                self.subtract_column(&source, places);
            } else if touched * width < PRODUCT_WORK {
                self.subtract_small(&source, scratch);
            } else {
                self.subtract_large(&source, scratch);
            }
        }
        if !scratch.batch_pivots.is_empty() {
            self.flush(scratch);
        }
        Ok(())
    }

    #[inline(always)]
    fn height(&self) -> usize {
        self.layout.blocks[self.index].height as usize
    }

    /// The column whose diagonal is at `place`.
    #[inline(always)]
    fn column(&mut self, place: u32) -> &mut [f64] {
        let height = self.height();
        &mut self.values[place as usize * height..][..height]
    }

    #[inline(always)]
    fn subtract_column(&mut self, source: &Source<'_>, places: &[u32]) {
        let mut j = 0;
        while j < source.count {
            let (l, places) = (&source.column(0)[j..], &places[j..]);
            j += match source.count - j {
                1 => self.subtract_in::<1>(l, source.pivot(0), places),
                2 => self.subtract_in::<2>(l, source.pivot(0), places),
                3 => self.subtract_in::<3>(l, source.pivot(0), places),
                _ => self.subtract_in::<4>(l, source.pivot(0), places),
            };
        }
    }

    /// Subtracts `pivot · l lᵀ` in the columns at the first `N` places, which share one loop. What
    /// it writes above the diagonal is never read.
    #[inline(always)]
    fn subtract_in<const N: usize>(&mut self, l: &[f64], pivot: f64, places: &[u32]) -> usize {
        let height = self.height();
        let values = Cell::from_mut(&mut *self.values).as_slice_of_cells();
        let mut columns = [(&values[..height], 0.0); N];
        for (k, column) in columns.iter_mut().enumerate() {
            *column = (&values[places[k] as usize * height..][..height], l[k] * pivot);
        }
        for (&place, l) in places.iter().zip(l) {
            for (column, factor) in columns {
                column[place as usize].set(column[place as usize].get() - factor * l);
            }
        }
        N
    }

    #[inline(always)]
    fn subtract_small(&mut self, source: &Source<'_>, scratch: &mut Scratch) {
        let places = &scratch.places[..source.rows.len()];
        for j in 0..source.count {
            let below = &places[j..];
            let rest = &source.values[source.start + j..];
            let factor = |k: usize| rest[k * source.height] * source.pivot(k);
            let column = self.column(places[j]);
            if let Some(run) = run_of(below) {
                subtract_columns(&mut column[run], rest, source.height, source.width, factor);
            } else {
                let sum = &mut scratch.product[..below.len()];
                sum.fill(0.0);
                subtract_columns(sum, rest, source.height, source.width, factor);
                below.iter().zip(&*sum).for_each(|(&place, sum)| column[place as usize] += sum);
            }
        }
    }

    #[inline(always)]
    fn subtract_large(&mut self, source: &Source<'_>, scratch: &mut Scratch) {
        let rows = source.rows.len();
        let count = source.count;
        let height = self.height();
        for (k, scaled) in scratch.scaled.chunks_exact_mut(count).take(source.width).enumerate() {
            let pivot = source.pivot(k);
            scaled.iter_mut().zip(source.column(k)).for_each(|(scaled, l)| *scaled = l * pivot);
        }
        let lhs = view(&source.values[source.start..], rows, source.width, source.height);
        let rhs = view(&scratch.scaled, count, source.width, count);
        let places = &scratch.places[..rows];
        if let Some(run) = run_of(places) {
            let columns = &mut self.values[run.start * height..];
            return subtract_product(
                view_mut(columns, run.start, rows, count, height),
                Accum::Add,
                lhs,
                rhs,
            );
        }
        subtract_product(
            view_mut(&mut scratch.product, 0, rows, count, rows),
            Accum::Replace,
            lhs,
            rhs,
        );
        for (j, product) in scratch.product.chunks_exact(rows).take(count).enumerate() {
            let column = self.column(places[j]);
            places[j..]
                .iter()
                .zip(&product[j..])
                .for_each(|(&place, sum)| column[place as usize] += sum);
        }
    }

    #[inline(always)]
    fn enqueue(&mut self, source: &Source<'_>, scratch: &mut Scratch) {
        if scratch.batch_pivots.len() + source.width > BATCH {
            self.flush(scratch);
        }
        let height = self.height();
        let places = &scratch.places[..source.rows.len()];
        for k in 0..source.width {
            let spread = &mut scratch.batch[scratch.batch_pivots.len() * height..][..height];
            if places.len() == height {
                spread.copy_from_slice(source.column(k));
            } else {
                spread.fill(0.0);
                places
                    .iter()
                    .zip(source.column(k))
                    .for_each(|(&place, &l)| spread[place as usize] = l);
            }
            scratch.batch_pivots.push(source.pivot(k));
        }
    }

    #[inline(always)]
    fn flush(&mut self, scratch: &mut Scratch) {
        let (height, count) = self.layout.blocks[self.index].shape();
        let depth = scratch.batch_pivots.len();
        let spread = scratch.batch.chunks_exact(height).zip(scratch.batch_pivots.drain(..));
        for (scaled, (column, pivot)) in scratch.scaled.chunks_exact_mut(count).zip(spread) {
            scaled.iter_mut().zip(column).for_each(|(scaled, l)| *scaled = l * pivot);
        }
        let lhs = view(&scratch.batch, height, depth, height);
        let target = view_mut(self.values, 0, height, count, height);
        subtract_product(target, Accum::Add, lhs, view(&scratch.scaled, count, depth, count));
    }
}

/// Rising places as a range, if they are consecutive.
#[inline(always)]
pub(super) fn run_of(places: &[u32]) -> Option<Range<usize>> {
    let (first, last) = (*places.first()? as usize, *places.last()? as usize);
    (last - first + 1 == places.len()).then_some(first..last + 1)
}
