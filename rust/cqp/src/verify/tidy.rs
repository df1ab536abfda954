//! Changes that can only bring a point closer to optimal, made before it is measured.

use super::products::Products;
use super::tolerances::ROUNDING;
use crate::model::vector::{clip, vectorized};
use crate::model::{Point, Qp};

/// A multiplier below this fraction of the terms beside it is rounding, and the dual test passes
/// without it.
const NOISE: f64 = 0.75 * ROUNDING;

/// Moves `x` inside its bounds, and drops the multipliers on absent bounds.
pub(super) fn enforce_bounds(qp: &Qp, point: &mut Point) {
    for (x, (&lower, &upper)) in point.x.iter_mut().zip(qp.lower.iter().zip(&qp.upper)) {
        *x = clip(*x, lower, upper);
    }
    vectorized!(for (w, (&lower, &upper)) in point.w.iter_mut().zip(qp.lower.iter().zip(&qp.upper))
    {
        let bound = if *w > 0.0 { lower } else { upper };
        // Adding zero turns -0 into 0.
        *w = if bound.is_infinite() { 0.0 } else { *w + 0.0 };
    })
}

/// Whether a zero in `z` may become a multiplier.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Zeros {
    MayFill,
    /// As after crossover, which chose them.
    Keep,
}

/// Lets `z` take up the dual residual where `x` is on a bound. The products do not depend on `z`.
pub(super) fn absorb_dual_residual(qp: &Qp, products: &Products, point: &mut Point, zeros: Zeros) {
    vectorized!(for (j, ((&x, z), sum)) in
        point.x.iter().zip(&mut point.w).zip(&products.sums).enumerate()
    {
        let rest = sum.value();
        let distance = (x - qp.pushed_bound(j, rest)).abs();
        if (distance == 0.0 && zeros == Zeros::MayFill) || (*z * rest > 0.0 && distance <= x.abs())
        {
            *z = rest;
        }
        // A multiplier that is only rounding would be magnified in the gap by a distant bound.
        if z.abs() <= NOISE * sum.size && x != qp.pushed_bound(j, *z) {
            *z = 0.0;
        }
    })
}
