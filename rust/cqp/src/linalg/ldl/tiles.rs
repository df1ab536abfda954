//! Some columns of a factor in tiles: their left-looking factorisation, and the substitutions with
//! them.
//!
//! After its own columns comes a private copy of those at the top of the tree. It gathers what the
//! own ones subtract from the top, so threads share nothing.

use super::kernel::{Input, regularize_pivot};
use crate::linalg::lanes::{Lane, Tile, WIDTH, ZERO, add, fused, scaled, transposed};
use crate::linalg::symbolic::NONE;
use crate::linalg::threads::{Interrupt, Interrupted};
use crate::model::memory;
use crate::model::vector::vectorized;
use crate::{Error, Matrix};

/// A tile that lies within whole cache lines.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Aligned(Tile);

/// A pattern in tiles, by columns. The diagonal tile of each comes first.
#[derive(Default)]
pub(super) struct Pattern {
    pub start: Vec<u32>,
    pub rows: Vec<u32>,
}

impl Pattern {
    #[inline(always)]
    pub fn span(&self, j: usize) -> std::ops::Range<usize> {
        self.start[j] as usize..self.start[j + 1] as usize
    }
}

pub(super) struct Tiles {
    pattern: Pattern,
    /// The matrix's columns in each own column of tiles; [`NONE`] for padding.
    columns: Vec<[u32; WIDTH]>,
    /// Where each entry of those goes, counted from the start of its column of tiles.
    targets: Vec<u32>,
    /// The tiles of L. Those on the diagonal hold their strict lower triangle, and zeros. The first
    /// factorisation writes them, so that each thread is the first to touch its own.
    tiles: Vec<Aligned>,
    pivots: Vec<Lane>,
    inverse: Vec<Lane>,
    /// For each column of tiles, the first of a linked list of the earlier ones that update it
    /// next; their links; and the tile at which each has arrived.
    first_due: Vec<u32>,
    next_due: Vec<u32>,
    cursor: Vec<u32>,
    /// The place of each row in the column that is being computed.
    place: Vec<u32>,
    x: Vec<Lane>,
    pub regularized: usize,
}

/// `targets[t] += sources[t] · weightsᵀ`. Each weight is loaded once for all of them.
#[inline(always)]
#[expect(clippy::needless_range_loop, reason = "the indices are those of the formula")]
fn accumulate<const N: usize>(targets: [&mut Aligned; N], sources: [Aligned; N], weights: &Tile) {
    for c in 0..WIDTH {
        let mut sums = [ZERO; N];
        for t in 0..N {
            sums[t] = targets[t].0[c];
        }
        for e in 0..WIDTH {
            for t in 0..N {
                sums[t] = scaled(sums[t], sources[t].0[e], weights[e][c]);
            }
        }
        for t in 0..N {
            targets[t].0[c] = sums[t];
        }
    }
}

impl Tiles {
    /// `slot` gives the row of tiles, times their width, plus the lane, of each row of `lower`.
    pub fn new(
        pattern: Pattern,
        columns: Vec<[u32; WIDTH]>,
        lower: &Matrix,
        slot: impl Fn(usize) -> usize,
    ) -> Result<Self, Error> {
        let count = pattern.start.len() - 1;
        let present = columns.as_flattened().iter().filter(|&&j| j != NONE);
        let [first_due, next_due, cursor, mut place] = [(); 4].map(|()| vec![NONE; count]);
        let mut targets = memory::reserved(
            present.map(|&j| lower.span(j as usize).len()).sum(),
            "the factor's indices",
        )?;
        for (j, own) in columns.iter().enumerate() {
            (0..)
                .zip(&pattern.rows[pattern.span(j)])
                .for_each(|(at, &row)| place[row as usize] = at);
            for (c, &column) in own.iter().enumerate().filter(|entry| *entry.1 != NONE) {
                let slots = lower.col(column as usize).row.iter().map(|&i| slot(i as usize));
                targets.extend(slots.map(|slot| {
                    ((place[slot / WIDTH] as usize * WIDTH + c) * WIDTH + slot % WIDTH) as u32
                }));
            }
        }
        let tiles = memory::reserved(pattern.rows.len(), "the factor")?;
        let [pivots, inverse, x] = [(); 3].map(|()| vec![ZERO; count]);
        Ok(Self {
            pattern,
            columns,
            targets,
            tiles,
            pivots,
            inverse,
            first_due,
            next_due,
            cursor,
            place,
            x,
            regularized: 0,
        })
    }

    pub fn storage(&self) -> (usize, usize) {
        (
            self.pattern.rows.len() + self.pattern.start.len(),
            WIDTH * WIDTH * self.pattern.rows.len(),
        )
    }

    /// Factorises the own columns. `below` are the finished sets whose top they are.
    pub fn factor(
        &mut self,
        input: Input<'_>,
        below: &[Self],
        interrupt: &mut Interrupt<'_>,
    ) -> Result<(), Interrupted> {
        self.first_due.fill(NONE);
        self.tiles.clear();
        let mut regularized = 0;
        let mut loaded = 0;
        vectorized!({
            for j in 0..self.x.len() {
                self.load(j, input, &mut loaded);
                for other in below {
                    let gathered = &other.tiles[other.pattern.span(other.columns.len() + j)];
                    for (Aligned(own), Aligned(more)) in
                        self.tiles[self.pattern.span(j)].iter_mut().zip(gathered)
                    {
                        *own = [
                            add(own[0], more[0]),
                            add(own[1], more[1]),
                            add(own[2], more[2]),
                            add(own[3], more[3]),
                        ];
                    }
                }
                let products = self.update(j);
                if j < self.columns.len() {
                    self.divide(j, input.shift, &mut regularized);
                }
                interrupt.tick(products * WIDTH * WIDTH)?;
            }
            Ok(())
        })?;
        self.regularized = regularized;
        Ok(())
    }

    pub fn pivots(&self) -> &[f64] {
        self.pivots.as_flattened()
    }

    /// Appends column `j` of tiles, with the entries of the matrix. `loaded` counts the targets
    /// used.
    #[inline(always)]
    fn load(&mut self, j: usize, input: Input<'_>, loaded: &mut usize) {
        let span = self.pattern.span(j);
        self.tiles.resize(span.end, Aligned([ZERO; WIDTH]));
        for (place, &row) in self.pattern.rows[span.clone()].iter().enumerate() {
            self.place[row as usize] = place as u32;
        }
        let (own, Some(columns)) = (&mut self.tiles[span], self.columns.get(j)) else { return };
        for (c, &column) in columns.iter().enumerate() {
            if column != NONE {
                own[0].0[c][c] = input.diagonal(column as usize);
                let values = input.lower.col(column as usize).val;
                for (&target, &value) in self.targets[*loaded..].iter().zip(values) {
                    let target = target as usize;
                    own[target / (WIDTH * WIDTH)].0.as_flattened_mut()[target % (WIDTH * WIDTH)] =
                        value;
                }
                *loaded += values.len();
            }
        }
    }

    /// Notes that column `k` next updates the row of its tile `at`, if it has that many.
    #[inline(always)]
    fn schedule(&mut self, k: usize, at: u32) {
        if at < self.pattern.start[k + 1] {
            self.cursor[k] = at;
            self.next_due[k] = std::mem::replace(
                &mut self.first_due[self.pattern.rows[at as usize] as usize],
                k as u32,
            );
        }
    }

    /// Subtracts the earlier columns from column `j`. Returns the number of products of tiles.
    #[inline(always)]
    fn update(&mut self, j: usize) -> usize {
        let mut due = self.first_due[j];
        let mut products = 1;
        while due != NONE {
            let k = due as usize;
            let span = self.cursor[k] as usize..self.pattern.start[k + 1] as usize;
            let (done, own) = self.tiles.split_at_mut(self.pattern.start[j] as usize);
            let sources = &done[span.clone()];
            let rows = &self.pattern.rows[span];
            let d = self.pivots[k];
            let top = &sources[0].0;
            let weights = [
                scaled(ZERO, top[0], -d[0]),
                scaled(ZERO, top[1], -d[1]),
                scaled(ZERO, top[2], -d[2]),
                scaled(ZERO, top[3], -d[3]),
            ];
            // From memory each weight is broadcast by its load; from registers it would take a
            // shuffle.
            let weights = std::hint::black_box(&weights);
            let (pairs, last) = sources.as_chunks::<2>();
            let (row_pairs, last_row) = rows.as_chunks::<2>();
            for (&pair, &[first, second]) in pairs.iter().zip(row_pairs) {
                let (upper, lower) = own.split_at_mut(self.place[second as usize] as usize);
                accumulate(
                    [&mut upper[self.place[first as usize] as usize], &mut lower[0]],
                    pair,
                    weights,
                );
            }
            if let (&[source], &[row]) = (last, last_row) {
                accumulate([&mut own[self.place[row as usize] as usize]], [source], weights);
            }
            (due, products) = (self.next_due[k], products + sources.len());
            self.schedule(k, self.cursor[k] + 1);
        }
        products
    }

    /// Factorises the diagonal tile of column `j`, and solves for the tiles below it.
    #[inline(always)]
    fn divide(&mut self, j: usize, shift: &[f64], regularized: &mut usize) {
        let span = self.pattern.span(j);
        let Some((Aligned(top), below)) = self.tiles[span].split_first_mut() else { return };
        let mut pivots = ZERO;
        let mut inverse = ZERO;
        for c in 0..WIDTH {
            if let Some(&shift) = shift.get(self.columns[j][c] as usize) {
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
        self.schedule(j, self.pattern.start[j] + 1);
    }

    /// Solves with L and the pivots. Entry `order[j]` of `rhs` is that of column `j`.
    pub fn forward(&mut self, rhs: &[f64], order: &[u32], below: &[Self]) {
        let Self { pattern: Pattern { start, rows }, columns, tiles, inverse, x, .. } = self;
        for (x, &j) in x.as_flattened_mut().iter_mut().zip(columns.as_flattened()) {
            *x = order.get(j as usize).map_or(0.0, |&k| rhs[k as usize]);
        }
        x[columns.len()..].fill(ZERO);
        for other in below {
            x.iter_mut()
                .zip(&other.x[other.columns.len()..])
                .for_each(|(x, more)| *x = add(*x, *more));
        }
        vectorized!({
            for (j, ends) in start[..=columns.len()].windows(2).enumerate() {
                let (first, end) = (ends[0] as usize, ends[1] as usize);
                let l = &tiles[first].0;
                let mut own = x[j];
                for c in 0..WIDTH - 1 {
                    own = scaled(own, l[c], -own[c]);
                }
                x[j] = fused(ZERO, own, inverse[j]);
                for (Aligned(tile), &row) in tiles[first + 1..end].iter().zip(&rows[first + 1..end])
                {
                    let x = &mut x[row as usize];
                    let a = scaled(*x, tile[0], -own[0]);
                    let b = scaled(ZERO, tile[1], -own[1]);
                    *x = add(scaled(a, tile[2], -own[2]), scaled(b, tile[3], -own[3]));
                }
            }
        })
    }

    /// Solves with Lᵀ, once the `top` has.
    pub fn backward(&mut self, top: Option<&Self>) {
        let Self { pattern: Pattern { start, rows }, columns, tiles, x, .. } = self;
        x[columns.len()..].copy_from_slice(top.map_or(&[], |top| &top.x));
        vectorized!({
            for (j, ends) in start[..=columns.len()].windows(2).enumerate().rev() {
                let first = ends[0] as usize;
                let end = ends[1] as usize;
                let mut sums = [ZERO; WIDTH];
                for (Aligned(tile), &row) in
                    tiles[first + 1..end].iter().zip(&rows[first + 1..end]).rev()
                {
                    let known = x[row as usize];
                    for c in 0..WIDTH {
                        sums[c] = fused(sums[c], tile[c], known);
                    }
                }
                // The barrier keeps the transposition out of the loop.
                let sums = transposed(std::hint::black_box(&sums));
                let l = transposed(&tiles[first].0);
                let mut own = scaled(x[j], add(add(sums[0], sums[1]), add(sums[2], sums[3])), -1.0);
                for c in (1..WIDTH).rev() {
                    own = scaled(own, l[c], -own[c]);
                }
                x[j] = own;
            }
        });
    }

    /// Writes the own part of the solution.
    pub fn store(&self, rhs: &mut [f64], order: &[u32]) {
        for (&x, &j) in self.x.as_flattened().iter().zip(self.columns.as_flattened()) {
            if let Some(&k) = order.get(j as usize) {
                rhs[k as usize] = x;
            }
        }
    }
}
