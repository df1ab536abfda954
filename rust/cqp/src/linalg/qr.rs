//! A thin QR factorisation whose columns come and go.

use super::lanes::{self, Lane, WIDTH, ZERO, scaled};
use crate::model::vector::{axpy, dot};

/// The most columns for which there is room from the start. A larger problem has few active bounds.
const MAX_RESERVED: usize = 600;

#[derive(Default)]
pub(crate) struct Qr {
    /// The lanes in a column of `Q`, and between the columns of `R`.
    stride: usize,
    q: Vec<Lane>,
    /// `R` above its diagonal, with zeros to the end of each column's last lane.
    r: Vec<Lane>,
    /// The reciprocals of the diagonal of `R`.
    inverse: Vec<f64>,
}

impl Qr {
    /// Drops every column, and makes room for as many as there can be.
    pub fn reset(&mut self, stride: usize) {
        self.stride = stride;
        for columns in [&mut self.q, &mut self.r] {
            columns.clear();
            columns.reserve((WIDTH * stride).min(MAX_RESERVED) * stride);
        }
        self.inverse.clear();
        self.inverse.reserve(WIDTH * stride);
    }

    /// Takes the part in the span of `Q` out of `v`, and writes its coordinates.
    #[inline(always)]
    pub fn project(&self, v: &mut [Lane], coordinates: &mut [f64]) {
        let coordinates = &mut coordinates[..self.inverse.len()];
        lanes::overlaps(&self.q, v, coordinates);
        lanes::combine(v, &self.q, -1.0, coordinates);
    }

    /// Projects what [`Self::project`] left once more, since after cancellation that is no longer
    /// orthogonal.
    #[inline(always)]
    pub fn reproject(&self, v: &mut [Lane], coordinates: &mut [f64], scratch: &mut [f64]) {
        self.project(v, scratch);
        axpy(&mut coordinates[..self.inverse.len()], 1.0, scratch);
    }

    /// Moves `v` the least distance after which the columns' products with it are the `targets`.
    /// Writes the coordinates of the move, and spoils the targets.
    #[inline(always)]
    pub fn constrain(&self, v: &mut [Lane], targets: &mut [f64], coordinates: &mut [f64]) {
        self.solve_transposed(targets);
        self.project(v, coordinates);
        self.expand(targets, v);
        coordinates[..self.inverse.len()]
            .iter_mut()
            .zip(targets)
            .for_each(|(coordinate, target)| *coordinate = *target - *coordinate);
    }

    /// `v += Q·coordinates`.
    #[inline(always)]
    pub fn expand(&self, coordinates: &[f64], v: &mut [Lane]) {
        lanes::combine(v, &self.q, 1.0, &coordinates[..self.inverse.len()]);
    }

    /// `v ← R⁻¹v`.
    #[inline(always)]
    pub fn solve(&self, v: &mut [Lane]) {
        for (block, inverse) in self.inverse.chunks(WIDTH).enumerate().rev() {
            let columns = &self.r[WIDTH * block * self.stride..];
            let mut lane = v[block];
            let mut known = ZERO;
            for c in (0..WIDTH).rev() {
                if c < inverse.len() {
                    known[c] = lane[c] * inverse[c];
                    lane = scaled(lane, columns[c * self.stride + block], -known[c]);
                }
            }
            v[block] = known;
            for (c, value) in known[..inverse.len()].iter().enumerate() {
                for (v, column) in v[..block].iter_mut().zip(&columns[c * self.stride..]) {
                    *v = scaled(*v, *column, -value);
                }
            }
        }
    }

    /// `v ← R⁻ᵀv`.
    #[inline(always)]
    pub fn solve_transposed(&self, v: &mut [f64]) {
        for (k, inverse) in self.inverse.iter().enumerate() {
            v[k] = (v[k] - dot(&self.r[k * self.stride..].as_flattened()[..k], v)) * inverse;
        }
    }

    /// Appends the column whose projection left `coordinates` and a `remainder` of this `length`.
    #[inline(always)]
    pub fn push(&mut self, coordinates: &[f64], remainder: &[Lane], length: f64) {
        let start = self.r.len();
        let count = self.inverse.len();
        let inverse = 1.0 / length;
        self.r.resize(start + self.stride, ZERO);
        self.r[start..].as_flattened_mut()[..count].copy_from_slice(&coordinates[..count]);
        self.q.extend_from_slice(remainder);
        self.q[start..].as_flattened_mut().iter_mut().for_each(|q| *q *= inverse);
        self.inverse.push(inverse);
    }

    /// Removes a column, and restores the triangle by rotations.
    ///
    /// The `coordinates` of some vector are rotated too. Its part along the direction that leaves
    /// the span is added to `remainder`, and that part's coordinate is returned.
    #[inline(always)]
    pub fn remove(&mut self, index: usize, coordinates: &mut [f64], remainder: &mut [Lane]) -> f64 {
        let stride = self.stride;
        let last = self.inverse.len() - 1;
        let step = WIDTH * self.stride;
        let r = self.r.as_flattened_mut();
        for k in index..last {
            r.copy_within((k + 1) * step..(k + 1) * step + k + 1, k * step);
            r[k * step + k + 1] = 1.0 / self.inverse[k + 1];
        }
        for k in index..last {
            let a = std::mem::take(&mut r[k * step + k]);
            let b = std::mem::take(&mut r[k * step + k + 1]);
            self.inverse[k] = 1.0 / (a * a + b * b).sqrt();
            let (cos, sin) = (a * self.inverse[k], b * self.inverse[k]);
            let rotate = |u: f64, v: f64| (cos * u + sin * v, cos * v - sin * u);
            for at in ((k + 1) * step + k..last * step).step_by(step) {
                (r[at], r[at + 1]) = rotate(r[at], r[at + 1]);
            }
            (coordinates[k], coordinates[k + 1]) = rotate(coordinates[k], coordinates[k + 1]);
            let (first, second) = self.q[k * stride..(k + 2) * stride].split_at_mut(stride);
            for (u, v) in first.iter_mut().zip(second) {
                (*u, *v) = (
                    scaled(scaled(ZERO, *u, cos), *v, sin),
                    scaled(scaled(ZERO, *v, cos), *u, -sin),
                );
            }
        }
        let freed = std::mem::take(&mut coordinates[last]);
        lanes::axpy(remainder, freed, &self.q[last * stride..]);
        self.q.truncate(last * stride);
        self.r.truncate(last * stride);
        self.inverse.pop();
        freed
    }
}
