//! The left-looking factorisation in tiles of one SIMD register's width, and its solves.
//!
//! It suits factors whose dense blocks are too small for matrix products, such as the stages of a control
//! problem: there is one index for sixteen entries, and no loop has a remainder.

use super::tiling::Tiling;
use super::{Input, regularize_pivot};
use crate::Error;
use crate::linalg::lanes::{Lane, Tile, WIDTH, ZERO, add, fused, scaled, transposed};
use crate::linalg::symbolic::NONE;
use crate::linalg::threads::{Interrupt, Interrupted};
use crate::model::memory;
use crate::model::vector::vectorized;

/// A tile that lies within whole cache lines.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Aligned(Tile);

pub(super) struct Tiled {
    slot: Vec<u32>,
    /// The column at each slot, or [`NONE`] for padding.
    column: Vec<u32>,
    start: Vec<u32>,
    rows: Vec<u32>,
    /// The tiles of L. Those on the diagonal hold their strict lower triangle, and zeros.
    tiles: Vec<Aligned>,
    pivots: Vec<Lane>,
    inverse: Vec<Lane>,
    /// For each column of tiles, the first of a linked list of the earlier ones that update it next; their
    /// links; and the tile at which each has arrived.
    first_due: Vec<u32>,
    next_due: Vec<u32>,
    cursor: Vec<u32>,
    /// The place of each row in the column that is being computed.
    place: Vec<u32>,
    x: Vec<Lane>,
}

impl Tiled {
    pub fn new(tiling: Tiling) -> Result<Self, Error> {
        let tiles = memory::filled(tiling.cost().nnz as usize, Aligned([ZERO; WIDTH]), "the factor")?;
        let ((start, rows), slot) = (tiling.rows(), tiling.slot);
        let count = start.len() - 1;
        let mut column = vec![NONE; WIDTH * count];
        slot.iter().enumerate().for_each(|(j, &slot)| column[slot as usize] = j as u32);
        let [first_due, next_due, cursor, place] = [(); 4].map(|()| vec![NONE; count]);
        let [pivots, inverse, x] = [(); 3].map(|()| vec![ZERO; count]);
        Ok(Self { slot, column, start, rows, tiles, pivots, inverse, first_due, next_due, cursor, place, x })
    }

    pub fn storage(&self) -> (usize, usize) {
        (self.rows.len() + self.start.len(), WIDTH * WIDTH * self.tiles.len())
    }

    /// Factorises, leaving the pivots in `pivots`. Returns how many were regularised.
    pub fn factor(
        &mut self,
        input: Input<'_>,
        pivots: &mut [f64],
        interrupt: &mut Interrupt<'_>,
    ) -> Result<usize, Interrupted> {
        self.first_due.fill(NONE);
        let mut regularized = 0;
        vectorized!({
            for j in 0..self.x.len() {
                self.load(j, input);
                let products = self.update(j);
                self.divide(j, input.shift, &mut regularized);
                interrupt.tick(products * WIDTH * WIDTH)?;
            }
            Ok(())
        })?;
        pivots
            .iter_mut()
            .zip(&self.slot)
            .for_each(|(pivot, &slot)| *pivot = self.pivots.as_flattened()[slot as usize]);
        Ok(regularized)
    }

    #[inline(always)]
    fn span(&self, j: usize) -> std::ops::Range<usize> {
        self.start[j] as usize..self.start[j + 1] as usize
    }

    /// Writes the entries of the matrix into column `j` of tiles.
    #[inline(always)]
    fn load(&mut self, j: usize, input: Input<'_>) {
        let span = self.span(j);
        let own = &mut self.tiles[span.clone()];
        for (place, (tile, &row)) in own.iter_mut().zip(&self.rows[span]).enumerate() {
            (tile.0, self.place[row as usize]) = ([ZERO; WIDTH], place as u32);
        }
        for c in 0..WIDTH {
            let column = self.column[WIDTH * j + c];
            if column != NONE {
                own[0].0[c][c] = input.diagonal[column as usize];
                for (i, value) in input.lower.col(column as usize).iter() {
                    let slot = self.slot[i] as usize;
                    own[self.place[slot / WIDTH] as usize].0[c][slot % WIDTH] = value;
                }
            }
        }
    }

    /// Notes that column `k` next updates the row of its tile `at`, if it has that many.
    #[inline(always)]
    fn schedule(&mut self, k: usize, at: u32) {
        if at < self.start[k + 1] {
            self.cursor[k] = at;
            self.next_due[k] =
                std::mem::replace(&mut self.first_due[self.rows[at as usize] as usize], k as u32);
        }
    }

    /// Subtracts the earlier columns from column `j`. Returns the number of products of tiles.
    #[inline(always)]
    fn update(&mut self, j: usize) -> usize {
        let (mut due, mut products) = (self.first_due[j], 1);
        while due != NONE {
            let k = due as usize;
            let span = self.cursor[k] as usize..self.start[k + 1] as usize;
            let (done, own) = self.tiles.split_at_mut(self.start[j] as usize);
            let (sources, rows, d) = (&done[span.clone()], &self.rows[span], self.pivots[k]);
            let top = &sources[0].0;
            let weights = [
                scaled(ZERO, top[0], -d[0]),
                scaled(ZERO, top[1], -d[1]),
                scaled(ZERO, top[2], -d[2]),
                scaled(ZERO, top[3], -d[3]),
            ];
            // From memory each weight is broadcast by its load; from registers it would take a shuffle.
            let weights = std::hint::black_box(&weights);
            for (Aligned(source), &row) in sources.iter().zip(rows) {
                let (source, target) = (*source, &mut own[self.place[row as usize] as usize].0);
                for c in 0..WIDTH {
                    let mut sum = target[c];
                    for e in 0..WIDTH {
                        sum = scaled(sum, source[e], weights[e][c]);
                    }
                    target[c] = sum;
                }
            }
            (due, products) = (self.next_due[k], products + sources.len());
            self.schedule(k, self.cursor[k] + 1);
        }
        products
    }

    /// Factorises the diagonal tile of column `j`, and solves for the tiles below it.
    #[inline(always)]
    fn divide(&mut self, j: usize, shift: &[f64], regularized: &mut usize) {
        let span = self.span(j);
        let Some((Aligned(top), below)) = self.tiles[span].split_first_mut() else { return };
        let (mut pivots, mut inverse) = (ZERO, ZERO);
        for c in 0..WIDTH {
            if let Some(&shift) = shift.get(self.column[WIDTH * j + c] as usize) {
                (pivots[c], inverse[c]) = regularize_pivot(top[c][c], shift, regularized);
            }
            top[c][..=c].fill(0.0);
            let undivided = top[c];
            top[c] = scaled(ZERO, undivided, inverse[c]);
            let divided = top[c];
            for e in c + 1..WIDTH {
                top[e] = scaled(top[e], undivided, -divided[e]);
            }
        }
        let l = *top;
        for Aligned(tile) in below {
            let mut undivided = *tile;
            for c in 0..WIDTH {
                for e in c + 1..WIDTH {
                    undivided[e] = scaled(undivided[e], undivided[c], -l[c][e]);
                }
                tile[c] = scaled(ZERO, undivided[c], inverse[c]);
            }
        }
        (self.pivots[j], self.inverse[j]) = (pivots, inverse);
        self.schedule(j, self.start[j] + 1);
    }

    pub fn solve(&mut self, rhs: &mut [f64]) {
        let Self { slot, column, start, rows, tiles, inverse, x, .. } = self;
        for (x, &j) in x.as_flattened_mut().iter_mut().zip(&*column) {
            *x = rhs.get(j as usize).copied().unwrap_or(0.0);
        }
        vectorized!({
            for (j, ends) in start.windows(2).enumerate() {
                let (first, end) = (ends[0] as usize, ends[1] as usize);
                let (l, mut own) = (&tiles[first].0, x[j]);
                for c in 0..WIDTH - 1 {
                    own = scaled(own, l[c], -own[c]);
                }
                x[j] = fused(ZERO, own, inverse[j]);
                for (Aligned(tile), &row) in tiles[first + 1..end].iter().zip(&rows[first + 1..end]) {
                    let x = &mut x[row as usize];
                    let (a, b) = (scaled(*x, tile[0], -own[0]), scaled(ZERO, tile[1], -own[1]));
                    *x = add(scaled(a, tile[2], -own[2]), scaled(b, tile[3], -own[3]));
                }
            }
            for (j, ends) in start.windows(2).enumerate().rev() {
                let (first, end, mut sums) = (ends[0] as usize, ends[1] as usize, [ZERO; WIDTH]);
                for (Aligned(tile), &row) in tiles[first + 1..end].iter().zip(&rows[first + 1..end]).rev() {
                    let known = x[row as usize];
                    for c in 0..WIDTH {
                        sums[c] = fused(sums[c], tile[c], known);
                    }
                }
                // The barrier keeps the transposition out of the loop.
                let (sums, l) = (transposed(std::hint::black_box(&sums)), transposed(&tiles[first].0));
                let mut own = scaled(x[j], add(add(sums[0], sums[1]), add(sums[2], sums[3])), -1.0);
                for c in (1..WIDTH).rev() {
                    own = scaled(own, l[c], -own[c]);
                }
                x[j] = own;
            }
        });
        rhs.iter_mut().zip(&*slot).for_each(|(rhs, &slot)| *rhs = x.as_flattened()[slot as usize]);
    }
}
