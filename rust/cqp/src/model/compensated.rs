//! Sums of products in twice the working precision.
//!
//! T. Ogita, S. Rump and S. Oishi, "Accurate sum and dot product", SIAM J. Sci. Comput. 26 (2005).

use pulp::{Simd, WithSimd};

use super::vector::dispatch_by_work;

/// A shorter product is over before the lanes of a register could be summed.
const LEAST_VECTORISED: usize = 16;

/// `a + b`, and what rounding takes off it.
#[inline(always)]
pub(crate) fn two_sum(a: f64, b: f64) -> (f64, f64) {
    let sum = a + b;
    let part = sum - a;
    (sum, (a - (sum - part)) + (b - part))
}

/// A sum of products carried in twice the working precision, with the size of its terms.
#[derive(Clone, Copy, Default)]
pub(crate) struct CompensatedSum {
    high: f64,
    low: f64,
    /// The sum of the terms' magnitudes.
    pub size: f64,
}

impl CompensatedSum {
    #[inline(always)]
    pub fn new(value: f64) -> Self {
        Self { high: value, low: 0.0, size: value.abs() }
    }

    /// Adds `a * b`, keeping the rounding errors of the product and of the sum.
    #[inline(always)]
    pub fn add(&mut self, a: f64, b: f64) {
        Self::add_to(&mut self.high, &mut self.low, &mut self.size, a, b);
    }

    #[inline(always)]
    fn add_to(high: &mut f64, low: &mut f64, size: &mut f64, a: f64, b: f64) {
        let product = a * b;
        let (sum, lost) = two_sum(*high, product);
        *low += lost + a.mul_add(b, -product);
        *high = sum;
        *size += product.abs();
    }

    /// Adds `factor` times another sum, whose terms all count towards the size.
    #[inline(always)]
    pub fn add_sum(&mut self, factor: f64, other: Self) {
        let size = self.size + factor.abs() * other.size;
        self.add(factor, other.high);
        self.low += factor * other.low;
        self.size = size;
    }

    /// The same for a factor of 1, which needs no product.
    #[inline(always)]
    pub fn merge(&mut self, other: Self) {
        let (high, lost) = two_sum(self.high, other.high);
        *self = Self { high, low: self.low + other.low + lost, size: self.size + other.size };
    }

    /// The inner product of two dense vectors.
    #[inline(always)]
    pub fn dot(a: &[f64], b: &[f64]) -> Self {
        let b = &b[..a.len()];
        if a.len() >= LEAST_VECTORISED {
            return dispatch_by_work(a.len(), Dot(a, b));
        }
        let mut total = Self::default();
        for (&a, &b) in a.iter().zip(b) {
            total.add(a, b);
        }
        total
    }

    #[inline(always)]
    pub fn value(self) -> f64 {
        self.high + self.low
    }

    /// The sum less `other`, rounded once.
    #[inline(always)]
    pub fn minus(self, other: f64) -> f64 {
        (self.high - other) + self.low
    }
}

/// A register of compensated sums.
#[derive(Clone, Copy)]
struct Sums<S: Simd> {
    high: S::f64s,
    low: S::f64s,
    size: S::f64s,
}

impl<S: Simd> Sums<S> {
    #[inline(always)]
    fn zeros(simd: S) -> Self {
        let zero = simd.splat_f64s(0.0);
        Self { high: zero, low: zero, size: zero }
    }

    #[inline(always)]
    fn add(&mut self, simd: S, a: S::f64s, b: S::f64s) {
        let product = simd.mul_f64s(a, b);
        let sum = simd.add_f64s(self.high, product);
        let part = simd.sub_f64s(sum, self.high);
        let of_sum = simd.sub_f64s(self.high, simd.sub_f64s(sum, part));
        // This is what the sum lost of the product, with what the product lost itself.
        let of_product = simd.mul_add_f64s(a, b, simd.neg_f64s(part));
        self.low = simd.add_f64s(self.low, simd.add_f64s(of_sum, of_product));
        self.high = sum;
        self.size = simd.add_f64s(self.size, simd.abs_f64s(product));
    }
}

struct Dot<'a>(&'a [f64], &'a [f64]);

impl WithSimd for Dot<'_> {
    type Output = CompensatedSum;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> CompensatedSum {
        let ((a, a_rest), (b, b_rest)) = (S::as_simd_f64s(self.0), S::as_simd_f64s(self.1));
        let mut sums = Sums::zeros(simd);
        for (&a, &b) in a.iter().zip(b) {
            sums.add(simd, a, b);
        }
        sums.add(simd, simd.partial_load_f64s(a_rest), simd.partial_load_f64s(b_rest));
        let [low, size] = [simd.reduce_sum_f64s(sums.low), simd.reduce_sum_f64s(sums.size)];
        let mut total = CompensatedSum { high: 0.0, low, size };
        for &lane in bytemuck::cast_slice(&[sums.high]) {
            let (high, lost) = two_sum(total.high, lane);
            (total.high, total.low) = (high, total.low + lost);
        }
        total
    }
}

/// The product of whole columns with `x`, a register of rows at a time.
struct FullProduct<'a>(&'a mut CompensatedVector, &'a [f64], &'a [f64]);

impl WithSimd for FullProduct<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self(out, values, x) = self;
        let (len, lanes) = (out.high.len(), S::F64_LANES);
        // The last block overlaps the one before.
        for top in (0..len).step_by(lanes).map(|top| top.min(len - lanes)) {
            let mut sums = Sums::zeros(simd);
            for (column, &factor) in values.chunks_exact(len).zip(x) {
                sums.add(
                    simd,
                    S::as_simd_f64s(&column[top..top + lanes]).0[0],
                    simd.splat_f64s(factor),
                );
            }
            for (out, sums) in
                [(&mut out.high, sums.high), (&mut out.low, sums.low), (&mut out.size, sums.size)]
            {
                S::as_mut_simd_f64s(&mut out[top..top + lanes]).0[0] = sums;
            }
        }
    }
}

/// A vector of compensated sums, stored so that adding a dense column to it vectorises.
#[derive(Default)]
pub(crate) struct CompensatedVector {
    high: Vec<f64>,
    low: Vec<f64>,
    size: Vec<f64>,
}

impl CompensatedVector {
    /// Makes it `len` zeros.
    #[inline(always)]
    pub fn reset(&mut self, len: usize) {
        for part in [&mut self.high, &mut self.low, &mut self.size] {
            part.clear();
            part.resize(len, 0.0);
        }
    }

    /// Makes it the product of a matrix that has all its entries, and at least four rows. The sums
    /// stay in registers.
    #[inline(always)]
    pub fn set_full_product(&mut self, values: &[f64], x: &[f64]) {
        let work = if self.high.len() >= 8 { values.len() / 8 } else { 0 };
        dispatch_by_work(work, FullProduct(self, values, x))
    }

    #[inline(always)]
    pub fn add_run(&mut self, run: std::ops::Range<usize>, values: &[f64], factor: f64) {
        let high = &mut self.high[run.clone()];
        add_dense(high, &mut self.low[run.clone()], &mut self.size[run], values, factor);
    }

    #[inline(always)]
    pub fn add(&mut self, i: usize, a: f64, b: f64) {
        CompensatedSum::add_to(&mut self.high[i], &mut self.low[i], &mut self.size[i], a, b);
    }

    #[inline(always)]
    pub fn get(&self, i: usize) -> CompensatedSum {
        CompensatedSum { high: self.high[i], low: self.low[i], size: self.size[i] }
    }
}

/// As arguments, the slices are known not to overlap.
#[inline(always)]
fn add_dense(high: &mut [f64], low: &mut [f64], size: &mut [f64], values: &[f64], factor: f64) {
    for (((high, low), size), &v) in high.iter_mut().zip(low).zip(size).zip(values) {
        CompensatedSum::add_to(high, low, size, v, factor);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_compensated_sum_keeps_what_cancellation_would_lose() {
        let a = [1e16, 1.0, 3.0, -1e16, 0.25, 1e-8];
        assert_eq!(CompensatedSum::dot(&a, &[1.0; 6]).value(), 4.25 + 1e-8);
    }
}
