//! Numbers beyond double precision, as sums of three doubles.
//!
//! Those hold a `long double` or a binary128 exactly, with some forty bits to spare. A pair of
//! doubles, as the `qd` crate has, holds 106 bits of the 113, and a binary128 in software is many
//! times slower.

use super::compensated::two_sum;

/// `high + middle + low`, each at most about the rounding of the one before.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Wide(pub [f64; 3]);

impl From<f64> for Wide {
    fn from(value: f64) -> Self {
        Self([value, 0.0, 0.0])
    }
}

impl std::ops::Neg for Wide {
    type Output = Self;

    #[inline(always)]
    fn neg(self) -> Self {
        Self(self.0.map(|part| -part))
    }
}

/// The fraction bits of a binary128, and the bias of its exponent.
const FRACTION: i32 = 112;
const BIAS: i32 = 16383;

/// `value · 2^exponent`, in two steps so that neither factor is out of range too soon.
fn scaled(value: f64, exponent: i32) -> f64 {
    let half = exponent.clamp(-2000, 2000) / 2;
    value * 2f64.powi(half) * 2f64.powi(exponent.clamp(-2000, 2000) - half)
}

impl Wide {
    /// The nearest double, if the parts are as [`Self::sum`] leaves them.
    #[inline(always)]
    pub fn high(self) -> f64 {
        self.0[0]
    }

    /// Adds a term of the size of the first part. The parts may then overlap.
    #[inline(always)]
    pub(crate) fn add(&mut self, term: f64) {
        let lost;
        (self.0[0], lost) = two_sum(self.0[0], term);
        self.add_small(lost);
    }

    #[inline(always)]
    fn add_small(&mut self, term: f64) {
        let lost;
        (self.0[1], lost) = two_sum(self.0[1], term);
        self.0[2] += lost;
    }

    /// Adds `a · b`.
    #[inline(always)]
    pub(crate) fn add_product(&mut self, Self(a): Self, Self(b): Self) {
        let [first, second, third] = [a[0] * b[0], a[0] * b[1], a[1] * b[0]];
        self.add(first);
        self.add_small(a[0].mul_add(b[0], -first));
        self.add_small(second);
        self.0[2] += a[0].mul_add(b[1], -second) + a[0] * b[2];
        if a[1] != 0.0 {
            self.add_small(third);
            self.0[2] += a[1].mul_add(b[0], -third) + a[1] * b[1] + a[2] * b[0];
        }
    }

    /// The same number, with parts that do not overlap.
    #[inline(always)]
    pub(crate) fn sum(self) -> Self {
        let [mut high, mut middle, mut low] = self.0;
        for _ in 0..2 {
            (middle, low) = two_sum(middle, low);
            (high, middle) = two_sum(high, middle);
        }
        let (middle, low) = two_sum(middle, low);
        Self([high, middle, low])
    }

    /// `self + other`.
    #[inline(always)]
    pub(crate) fn plus(mut self, other: Self) -> Self {
        self.add(other.0[0]);
        self.add_small(other.0[1]);
        self.0[2] += other.0[2];
        self.sum()
    }

    /// `self − other`, rounded. `other` may be infinite.
    #[inline(always)]
    pub(crate) fn minus(self, other: Self) -> f64 {
        if other.high().is_finite() { self.plus(-other).high() } else { -other.high() }
    }

    /// The number with these bits of IEEE binary128, as far as the range of doubles holds it.
    pub fn from_binary128(bits: u128) -> Self {
        let sign = if bits >> 127 == 0 { 1.0 } else { -1.0 };
        let exponent = ((bits >> FRACTION) & 0x7fff) as i32 - BIAS;
        let fraction = bits & ((1 << FRACTION) - 1);
        if exponent > f64::MAX_EXP - 1 {
            return Self::from(if exponent > BIAS && fraction != 0 {
                f64::NAN
            } else {
                sign * f64::INFINITY
            });
        }
        let mut rest = (fraction | 1 << FRACTION) as i128;
        Self(std::array::from_fn(|_| {
            let part = rest as f64;
            rest -= part as i128;
            sign * scaled(part, exponent - FRACTION)
        }))
    }

    /// The bits of the nearest binary128.
    pub fn to_binary128(self) -> u128 {
        /// The bits below the last one that take part in the rounding.
        const GUARD: i32 = 10;
        let high = self.high();
        if !high.is_finite() {
            return u128::from(high < 0.0) << 127
                | 0x7fff << FRACTION
                | u128::from(high.is_nan()) << (FRACTION - 1);
        }
        if high == 0.0 {
            return 0;
        }
        let unit = high.abs().log2().floor() as i32 - FRACTION - GUARD;
        let whole = self
            .0
            .iter()
            .map(|&part| scaled(part, -unit).round() as i128)
            .sum::<i128>()
            .unsigned_abs();
        let extra = whole.ilog2() as i32 - FRACTION;
        let rounded = (whole + (1 << (extra - 1))) >> extra;
        // The leading bit carries into the exponent, and so does a fraction that was rounded up.
        u128::from(high < 0.0) << 127
            | ((((unit + extra + FRACTION + BIAS - 1) as u128) << FRACTION) + rounded)
    }
}

/// A problem in wide numbers. Repeated entries of its matrices are summed.
#[derive(Default)]
pub(crate) struct WideQp {
    /// The lower triangle.
    pub h: Vec<(u32, u32, Wide)>,
    pub a: Vec<(u32, u32, Wide)>,
    pub g: Vec<Wide>,
    pub lower: Vec<Wide>,
    pub upper: Vec<Wide>,
    /// The distance from 1 to the next number of the caller's type.
    pub epsilon: f64,
}

impl WideQp {
    /// Adds `½ Σ wⱼ²(xⱼ − x0ⱼ)²` to the objective, but for its constant.
    pub fn add_distance(&mut self, w: &[Wide], x0: &[Wide]) {
        for (j, ((g, &w), &x0)) in (0..).zip(self.g.iter_mut().zip(w).zip(x0)) {
            let mut square = Wide::default();
            square.add_product(w, w);
            g.add_product(square.sum(), -x0);
            *g = g.sum();
            self.h.push((j, j, square.sum()));
        }
    }

    /// The bound on which a multiplier of this sign pushes.
    pub fn pushed_bound(&self, k: usize, multiplier: f64) -> Wide {
        if multiplier > 0.0 { self.lower[k] } else { self.upper[k] }
    }

    pub fn is_fixed(&self, k: usize) -> bool {
        self.lower[k] == self.upper[k]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_binary128_comes_back_with_the_same_bits() {
        let mut rng = fastrand::Rng::with_seed(0);
        for _ in 0..10_000 {
            let fraction = [rng.u128(..), 0, u128::MAX, 1][rng.usize(..4)] & ((1 << FRACTION) - 1);
            let bits = rng.u128(..2) << 127
                | ((BIAS + rng.i32(-900..1000)) as u128) << FRACTION
                | fraction;
            assert_eq!(Wide::from_binary128(bits).to_binary128(), bits);
        }
        assert_eq!(Wide::from_binary128(0xc000 << FRACTION | 1 << 111), Wide::from(-3.0));
        assert_eq!(Wide::from_binary128(0).to_binary128(), 0);
        assert_eq!(Wide::from_binary128(0xffff << FRACTION).high(), f64::NEG_INFINITY);
    }
}
