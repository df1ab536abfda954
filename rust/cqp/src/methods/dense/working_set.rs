//! The dense factors of the dual active-set method: `H = LLᵀ`, and `L⁻¹N = QR` for the active normals `N`.

use crate::model::matrix::Hessian;
use crate::model::vector::{axpy, dot};

/// A pivot below this fraction of its diagonal entry leaves too few digits for the dual method.
const LEAST_PIVOT: f64 = 1e-10;

/// `L` by columns, or only its diagonal if `H` is diagonal. The diagonal holds reciprocals.
pub(super) struct Cholesky {
    n: usize,
    values: Vec<f64>,
}

impl Cholesky {
    /// `None` unless `h` is safely positive definite.
    #[inline(always)]
    pub fn new(h: &Hessian) -> Option<Self> {
        let n = h.diag.len();
        if h.is_diagonal() {
            return Some(Self { n, values: h.diag.iter().map(|d| 1.0 / d.sqrt()).collect() });
        }
        let mut values = vec![0.0; n * n];
        for j in 0..n {
            let (done, rest) = values.split_at_mut(j * n);
            h.coupled.col(j).add_to(&mut rest[..n], 1.0);
            let column = &mut rest[j..n];
            column[0] = h.diag[j];
            if j > 0 {
                crate::model::vector::subtract_columns(column, &done[j..], n, j, |k| done[k * n + j]);
            }
            if column[0] <= LEAST_PIVOT * h.diag[j] || column[0].is_nan() {
                return None;
            }
            let inverse = 1.0 / column[0].sqrt();
            column.iter_mut().for_each(|value| *value *= inverse);
            column[0] = inverse;
        }
        Some(Self { n, values })
    }

    /// `v ← L⁻¹v`.
    #[inline(always)]
    pub fn forward(&self, v: &mut [f64]) {
        if self.values.len() == self.n {
            return v.iter_mut().zip(&self.values).for_each(|(v, inverse)| *v *= inverse);
        }
        for (j, column) in self.values.chunks_exact(self.n).enumerate() {
            if v[j] != 0.0 {
                v[j] *= column[j];
                let value = v[j];
                axpy(&mut v[j + 1..], -value, &column[j + 1..]);
            }
        }
    }

    /// `v ← L⁻ᵀv`.
    #[inline(always)]
    pub fn backward(&self, v: &mut [f64]) {
        if self.values.len() == self.n {
            return self.forward(v);
        }
        for (j, column) in self.values.chunks_exact(self.n).enumerate().rev() {
            v[j] = (v[j] - dot(&column[j + 1..], &v[j + 1..])) * column[j];
        }
    }
}

/// A thin QR factorisation whose columns come and go.
pub(super) struct Qr {
    n: usize,
    q: Vec<f64>,
    /// `R` by columns, `stride` apart.
    r: Vec<f64>,
    stride: usize,
}

impl Qr {
    pub fn new(n: usize, max_columns: usize) -> Self {
        let room = max_columns.min(32);
        Self {
            n,
            q: Vec::with_capacity(n * room),
            r: Vec::with_capacity(max_columns * room),
            stride: max_columns,
        }
    }

    #[inline(always)]
    fn len(&self) -> usize {
        self.q.len() / self.n
    }

    /// Takes the part in the span of `Q` out of `v`, and adds its coordinates to `coordinates`.
    #[inline(always)]
    pub fn project(&self, v: &mut [f64], coordinates: &mut [f64]) {
        for (column, coordinate) in self.q.chunks_exact(self.n).zip(coordinates) {
            let overlap = dot(column, v);
            axpy(v, -overlap, column);
            *coordinate += overlap;
        }
    }

    /// `v += Q·coordinates`.
    #[inline(always)]
    pub fn expand(&self, coordinates: &[f64], v: &mut [f64]) {
        for (column, &weight) in self.q.chunks_exact(self.n).zip(coordinates) {
            axpy(v, weight, column);
        }
    }

    /// `v ← R⁻¹v`.
    #[inline(always)]
    pub fn solve(&self, v: &mut [f64]) {
        for (k, column) in self.r.chunks_exact(self.stride).enumerate().rev() {
            v[k] /= column[k];
            let value = v[k];
            axpy(&mut v[..k], -value, column);
        }
    }

    /// `v ← R⁻ᵀv`.
    #[inline(always)]
    pub fn solve_transposed(&self, v: &mut [f64]) {
        for (k, column) in self.r.chunks_exact(self.stride).enumerate() {
            v[k] = (v[k] - dot(&column[..k], v)) / column[k];
        }
    }

    /// Appends the column whose projection left `coordinates` and a `remainder` of this `length`.
    #[inline(always)]
    pub fn push(&mut self, coordinates: &[f64], remainder: &[f64], length: f64) {
        let end = self.r.len() + self.stride;
        self.r.extend(coordinates.iter().copied().chain([length]));
        self.r.resize(end, 0.0);
        self.q.extend(remainder.iter().map(|v| v * (1.0 / length)));
    }

    /// Removes a column, and restores the triangle by rotations.
    #[inline(always)]
    pub fn remove(&mut self, index: usize) {
        let (n, stride, last) = (self.n, self.stride, self.len() - 1);
        self.r.drain(index * stride..(index + 1) * stride);
        for k in index..last {
            let (a, b) = (self.r[k * stride + k], self.r[k * stride + k + 1]);
            let radius = (a * a + b * b).sqrt();
            let rotate =
                |u: f64, v: f64| ((a * u + b * v) * (1.0 / radius), (a * v - b * u) * (1.0 / radius));
            for column in self.r[k * stride..].chunks_exact_mut(stride) {
                (column[k], column[k + 1]) = rotate(column[k], column[k + 1]);
            }
            let (first, second) = self.q[k * n..(k + 2) * n].split_at_mut(n);
            first.iter_mut().zip(second).for_each(|(u, v)| (*u, *v) = rotate(*u, *v));
        }
        self.q.truncate(last * n);
    }
}
