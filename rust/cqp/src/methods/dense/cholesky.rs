//! `H = LLᵀ` in square tiles of one SIMD register's width, within the envelope of `H`.

use crate::linalg::lanes::{Lane, Tile, WIDTH, ZERO, add, fused, lanes_for, scaled, transposed};
use crate::linalg::ldl::Root;
use crate::model::matrix::Hessian;

/// A pivot below this fraction of its diagonal entry leaves too few digits for the dual method.
const LEAST_PIVOT: f64 = 1e-10;

#[derive(Default)]
pub(super) struct Cholesky {
    /// For a large `H`, the factor in blocks that stands in for all the rest.
    pub root: Option<Root>,
    /// The reciprocal diagonal of `L`, if `H` is diagonal. There are then no tiles.
    diagonal: Vec<Lane>,
    /// The lower triangle of tiles, row after row. Those on the diagonal are inverted.
    lower: Vec<Tile>,
    /// The same for `Lᵀ`, from the last row up, so that both solves read memory in order.
    upper: Vec<Tile>,
    /// For each row of tiles, the first column of `L` and the last of `Lᵀ` that are not zero.
    first: Vec<usize>,
    last: Vec<usize>,
}

/// Where a row of a triangle of tiles begins.
#[inline(always)]
fn row_start(row: usize) -> usize {
    row * (row + 1) / 2
}

/// `Σₖ tiles[k] · v[k]`.
#[inline(always)]
fn product(tiles: &[Tile], v: &[Lane]) -> Lane {
    let mut sums = [ZERO; WIDTH];
    for (tile, v) in tiles.iter().zip(v) {
        for c in 0..WIDTH {
            sums[c] = scaled(sums[c], tile[c], v[c]);
        }
    }
    add(add(sums[0], sums[1]), add(sums[2], sums[3]))
}

/// `tile · (v − known)`.
#[inline(always)]
fn apply(tile: &Tile, v: Lane, known: Lane) -> Lane {
    let v = scaled(v, known, -1.0);
    add(
        scaled(scaled(ZERO, tile[0], v[0]), tile[1], v[1]),
        scaled(scaled(ZERO, tile[2], v[2]), tile[3], v[3]),
    )
}

/// `target − Σₖ left[k] · right[k]ᵀ`.
#[inline(always)]
fn subtract_products(target: Tile, left: &[Tile], right: &[Tile]) -> Tile {
    let (mut even, mut odd) = ([ZERO; WIDTH], [ZERO; WIDTH]);
    for (a, b) in left.iter().zip(right) {
        for c in 0..WIDTH {
            even[c] = scaled(scaled(even[c], a[0], b[0][c]), a[2], b[2][c]);
            odd[c] = scaled(scaled(odd[c], a[1], b[1][c]), a[3], b[3][c]);
        }
    }
    let column = |c: usize| scaled(target[c], add(even[c], odd[c]), -1.0);
    [column(0), column(1), column(2), column(3)]
}

/// The inverse of the Cholesky factor of a tile, unless a pivot is not above `least`.
#[inline(always)]
fn inverse_factor(mut tile: Tile, least: Lane) -> Option<Tile> {
    let mut rows: Tile =
        [[1.0, 0.0, 0.0, 0.0], [0.0, 1.0, 0.0, 0.0], [0.0, 0.0, 1.0, 0.0], [0.0, 0.0, 0.0, 1.0]];
    for j in 0..WIDTH {
        let pivot = tile[j][j];
        if pivot <= least[j] || pivot.is_nan() {
            return None;
        }
        for c in j + 1..WIDTH {
            let multiple = -tile[j][c] * (1.0 / pivot);
            (tile[c], rows[c]) =
                (scaled(tile[c], tile[j], multiple), scaled(rows[c], rows[j], multiple));
        }
        rows[j] = scaled(ZERO, rows[j], 1.0 / pivot.sqrt());
    }
    Some(transposed(&rows))
}

impl Cholesky {
    /// Takes the factor of `h` from elsewhere. Returns false unless that is safely positive
    /// definite.
    pub fn adopt(&mut self, h: &Hessian, root: Root) -> bool {
        self.root = Some(root).filter(|root| {
            root.diagonal().iter().zip(&h.diag).all(|(l, d)| l * l > LEAST_PIVOT * d)
        });
        self.root.is_some()
    }

    /// Returns false unless `h`, whose diagonal is positive, is safely positive definite.
    #[inline(always)]
    pub fn factor(&mut self, h: &Hessian) -> bool {
        let count = lanes_for(h.diag.len());
        self.root = None;
        self.diagonal.clear();
        if h.is_diagonal() {
            self.diagonal.resize(count, ZERO);
            self.diagonal
                .as_flattened_mut()
                .iter_mut()
                .zip(&h.diag)
                .for_each(|(l, d)| *l = 1.0 / d.sqrt());
            return true;
        }
        self.load(h, count);
        for r in 0..count {
            let (done, row) = self.lower.split_at_mut(row_start(r));
            for c in self.first[r]..r {
                let above = &done[row_start(c)..][..=c];
                let from = self.first[r].max(self.first[c]);
                let left = subtract_products(row[c], &row[from..c], &above[from..c]);
                let mut tile = [ZERO; WIDTH];
                for (j, column) in tile.iter_mut().enumerate() {
                    for k in 0..=j {
                        *column = scaled(*column, left[k], above[c][k][j]);
                    }
                }
                (row[c], self.upper[row_start(count - 1 - c) + r - c], self.last[c]) =
                    (tile, transposed(&tile), r);
            }
            let least =
                scaled(ZERO, [row[r][0][0], row[r][1][1], row[r][2][2], row[r][3][3]], LEAST_PIVOT);
            let known = &row[self.first[r]..r];
            let Some(inverse) = inverse_factor(subtract_products(row[r], known, known), least)
            else {
                return false;
            };
            (row[r], self.upper[row_start(count - 1 - r)]) = (inverse, transposed(&inverse));
        }
        true
    }

    /// Copies `h`, with the identity in the padding, and finds its envelope.
    #[inline(always)]
    fn load(&mut self, h: &Hessian, count: usize) {
        for tiles in [&mut self.lower, &mut self.upper] {
            tiles.clear();
            tiles.resize(row_start(count), [ZERO; WIDTH]);
        }
        for ends in [&mut self.first, &mut self.last] {
            ends.clear();
            ends.extend(0..count);
        }
        let n = h.diag.len();
        // In a full matrix, each column of a tile is a run of one of its own.
        let full = if h.coupled.nnz() == n * n { n / WIDTH } else { 0 };
        for r in 0..full {
            self.first[r] = 0;
            let lanes = self.lower[row_start(r)..][..=r].as_flattened_mut();
            for (lane, column) in lanes.iter_mut().zip(h.coupled.val.chunks_exact(n)) {
                lane.copy_from_slice(&column[r * WIDTH..][..WIDTH]);
            }
        }
        for j in full * WIDTH..count * WIDTH {
            let r = j / WIDTH;
            let place = j % WIDTH;
            let row = self.lower[row_start(r)..][..=r].as_flattened_mut();
            row[j][place] = h.diag.get(j).copied().unwrap_or(1.0);
            if j < h.diag.len() {
                let column = h.coupled.col(j);
                self.first[r] =
                    self.first[r].min(column.row.first().map_or(r, |&i| i as usize / WIDTH));
                for (i, v) in column.iter() {
                    let Some(lane) = row.get_mut(i) else { break };
                    lane[place] = v;
                }
            }
        }
    }

    /// `v ← L⁻¹v`.
    #[inline(always)]
    pub fn forward(&mut self, v: &mut [Lane]) {
        if let Some(root) = &mut self.root {
            return root.forward(v.as_flattened_mut());
        }
        if !self.diagonal.is_empty() {
            return v
                .iter_mut()
                .zip(&self.diagonal)
                .for_each(|(v, inverse)| *v = fused(ZERO, *v, *inverse));
        }
        let leading = v.iter().position(|lane| *lane != ZERO).unwrap_or(v.len());
        for r in leading..v.len() {
            let row = &self.lower[row_start(r)..][..=r];
            let from = self.first[r].max(leading);
            v[r] = apply(&row[r], v[r], product(&row[from..r], &v[from..r]));
        }
    }

    /// `v ← L⁻ᵀv`.
    #[inline(always)]
    pub fn backward(&mut self, v: &mut [Lane]) {
        if let Some(root) = &mut self.root {
            return root.backward(v.as_flattened_mut());
        }
        if !self.diagonal.is_empty() {
            return self.forward(v);
        }
        for r in (0..v.len()).rev() {
            let row = &self.upper[row_start(v.len() - 1 - r)..][..=self.last[r] - r];
            v[r] = apply(&row[0], v[r], product(&row[1..], &v[r + 1..]));
        }
    }
}
