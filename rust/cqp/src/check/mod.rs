//! The checks behind every verdict, made on the caller's own data in twice the working precision.

mod certificate;
mod optimality;

pub(crate) use certificate::{Farkas, check_ray, is_dust};
pub(crate) use optimality::{Checker, Errors};

use crate::Control;
use crate::problem::Qp;
use crate::vector::{larger, norm_inf};

/// Storing even the exact answer as doubles leaves about this much of the terms that a residual sums.
const ROUNDING: f64 = 7.0 * f64::EPSILON;

/// The scaled accuracy follows the loosest tolerance, down to the first of these. Above the second, the
/// caller cares little for the last digits, and it loosens faster, by up to the third.
const SCALED: (f64, f64, f64) = (1e-10, 1e-8, 100.0);

/// An error may be `absolute + relative × (size of the terms that it sums)`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tolerance {
    pub absolute: f64,
    pub relative: f64,
}

impl Tolerance {
    #[inline(always)]
    pub fn at(self, size: f64) -> f64 {
        self.absolute + self.relative * size
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Tolerances {
    pub primal: Tolerance,
    pub dual: Tolerance,
    pub gap: Tolerance,
    /// The relative accuracy asked of an interior point in the scaled problem, where units have no say.
    pub scaled: f64,
}

impl Tolerances {
    /// The control's tolerances. The absolute ones shrink in proportion for data that is small throughout.
    pub fn new(qp: &Qp, control: &Control) -> Self {
        let largest = |bounds: &[f64]| {
            bounds.iter().filter(|b| b.is_finite()).fold(0.0, |most, b| larger(most, b.abs()))
        };
        let largest_bound =
            |range: std::ops::Range<usize>| largest(&qp.lower[range.clone()]).max(largest(&qp.upper[range]));
        let unit = |size: f64| if size > 0.0 { size.min(1.0) } else { 1.0 };
        let (entry, curvature, slope) = (norm_inf(&qp.a.val), norm_inf(&qp.h.diag), norm_inf(&qp.g));
        let from_rows = if entry > 0.0 { largest_bound(qp.n()..qp.size()) / entry } else { 0.0 };
        let from_bounds = largest_bound(0..qp.n()).max(from_rows);
        let length = if from_bounds > 0.0 || curvature == 0.0 { from_bounds } else { slope / curvature };
        let length = if length > 0.0 { length } else { 1.0 };
        let gradient = slope.max(curvature * unit(length));
        let tolerance = |absolute: f64, relative: f64, size: f64| Tolerance {
            absolute: absolute * unit(size),
            relative: relative.max(ROUNDING),
        };
        let asked = [control.stop_abs_p, control.stop_abs_d, control.stop_abs_c].into_iter();
        let loosest =
            asked.chain([control.stop_rel_p, control.stop_rel_d, control.stop_rel_c]).fold(SCALED.0, larger);
        Self {
            primal: tolerance(control.stop_abs_p, control.stop_rel_p, entry * unit(length)),
            dual: tolerance(control.stop_abs_d, control.stop_rel_d, gradient),
            gap: tolerance(control.stop_abs_c, control.stop_rel_c, gradient * unit(length)),
            scaled: loosest * (loosest / SCALED.1).clamp(1.0, SCALED.2),
        }
    }
}
