//! Sums of products in twice the working precision.
//!
//! T. Ogita, S. Rump and S. Oishi, "Accurate sum and dot product", SIAM J. Sci. Comput. 26 (2005).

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

    /// The inner product of two dense vectors.
    #[inline(always)]
    pub fn dot(a: &[f64], b: &[f64]) -> Self {
        let (a_blocks, a_rest) = a.as_chunks::<4>();
        let (b_blocks, b_rest) = b[..a.len()].as_chunks::<4>();
        let (mut high, mut low, mut size) = ([0.0; 4], [0.0; 4], [0.0; 4]);
        for (a, b) in a_blocks.iter().zip(b_blocks) {
            for k in 0..4 {
                Self::add_to(&mut high[k], &mut low[k], &mut size[k], a[k], b[k]);
            }
        }
        let mut total = Self::default();
        for k in 0..4 {
            total.add_sum(1.0, Self { high: high[k], low: low[k], size: size[k] });
        }
        for (&a, &b) in a_rest.iter().zip(b_rest) {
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
        let len = self.high.len();
        // The last block overlaps the one before.
        for top in (0..len).step_by(4).map(|top| top.min(len - 4)) {
            let (mut high, mut low, mut size) = ([0.0; 4], [0.0; 4], [0.0; 4]);
            for (column, &factor) in values.chunks_exact(len).zip(x) {
                add_dense(&mut high, &mut low, &mut size, &column[top..top + 4], factor);
            }
            self.high[top..top + 4].copy_from_slice(&high);
            self.low[top..top + 4].copy_from_slice(&low);
            self.size[top..top + 4].copy_from_slice(&size);
        }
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
