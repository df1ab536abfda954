//! What the checks allow.

use crate::Control;
use crate::model::control::ROUNDING_LEVEL;
use crate::model::vector::{larger, max_by, norm_inf, vectorized};
use crate::model::{Qp, Tolerance};

/// Storing even the exact answer as doubles leaves about this much of the terms that a residual
/// sums.
pub(crate) const ROUNDING: f64 = 7.0 * f64::EPSILON;

/// The scaled accuracy follows the loosest tolerance, down to this.
const TIGHTEST_SCALED: f64 = 1e-10;
/// Above this tolerance the caller cares little for the last digits, and the scaled accuracy
/// loosens faster.
const RELAXED_FROM: f64 = 1e-8;
/// The most by which it loosens beyond the tolerance.
const MAX_RELAXATION: f64 = 100.0;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Tolerances {
    pub primal: Tolerance,
    pub dual: Tolerance,
    pub gap: Tolerance,
    /// The relative accuracy asked of an interior point in the scaled problem, where units have no
    /// say.
    pub scaled: f64,
    /// Whether a point may succeed at reduced accuracy. A caller who asks for less than the default
    /// `rtol` wants none.
    pub allows_reduced: bool,
    /// The largest magnitude in `A`.
    pub largest_entry: f64,
    /// What the caller asked of the primal residual, the dual residual and the gap.
    asked: [Tolerance; 3],
}

impl Tolerances {
    /// The control's tolerances. The absolute ones shrink in proportion for data that is small
    /// throughout.
    pub fn new(qp: &Qp, control: &Control) -> Self {
        let asked = [
            (control.stop_abs_p, control.stop_rel_p),
            (control.stop_abs_d, control.stop_rel_d),
            (control.stop_abs_c, control.stop_rel_c),
        ];
        Self::of(qp, asked.map(|(absolute, relative)| Tolerance { absolute, relative }))
    }

    /// Whether the caller has asked for less than the defaults give.
    pub fn are_loosened(&self) -> bool {
        self.asked.iter().any(|own| own.absolute > RELAXED_FROM || own.relative > ROUNDING)
    }

    /// What the same control allows on another problem.
    pub fn on(&self, qp: &Qp) -> Self {
        Self::of(qp, self.asked)
    }

    pub fn of(qp: &Qp, asked: [Tolerance; 3]) -> Self {
        let largest = |bounds: &[f64]| {
            vectorized!(max_by(bounds, bounds, |b, _| if b.abs() < f64::INFINITY {
                b.abs()
            } else {
                0.0
            }))
        };
        let largest_bound = |range: std::ops::Range<usize>| {
            largest(&qp.lower[range.clone()]).max(largest(&qp.upper[range]))
        };
        let unit = |size: f64| if size > 0.0 { size.min(1.0) } else { 1.0 };
        let entry = vectorized!(norm_inf(&qp.a.val));
        let mut curvature = norm_inf(&qp.h.diag);
        let mut slope = norm_inf(&qp.g);
        // Sizes above 1 shrink no tolerance, so the caps seldom need a look.
        if slope < 1.0 || curvature < 1.0 {
            let stiffness = |own: f64| if own > 0.0 { entry * entry / own } else { 0.0 };
            for (sides, &own) in qp.caps.sides.iter().zip(&qp.caps.compliance) {
                curvature = larger(curvature, stiffness(own));
                for side in sides.iter().filter(|side| side.is_soft()) {
                    slope = larger(slope, entry * side.cap);
                    curvature = larger(curvature, stiffness(side.compliance));
                }
            }
        }
        let from_rows = if entry > 0.0 { largest_bound(qp.n()..qp.size()) / entry } else { 0.0 };
        let from_bounds = largest_bound(0..qp.n()).max(from_rows);
        let length =
            if from_bounds > 0.0 || curvature == 0.0 { from_bounds } else { slope / curvature };
        let length = if length > 0.0 { length } else { 1.0 };
        let gradient = slope.max(curvature * unit(length));
        let tolerance = |Tolerance { absolute, relative }, size: f64| Tolerance {
            absolute: absolute * unit(size),
            relative: relative.max(ROUNDING),
        };
        let loosest = asked
            .iter()
            .fold(TIGHTEST_SCALED, |most, own| most.max(own.absolute).max(own.relative));
        Self {
            primal: tolerance(asked[0], entry * unit(length)),
            dual: tolerance(asked[1], gradient),
            gap: tolerance(asked[2], gradient * unit(length)),
            scaled: loosest * (loosest / RELAXED_FROM).clamp(1.0, MAX_RELAXATION),
            allows_reduced: asked.iter().all(|own| own.relative >= ROUNDING_LEVEL),
            asked,
            largest_entry: entry,
        }
    }
}

/// The largest of some errors, plainly and as a multiple of what each is allowed.
#[derive(Clone, Copy, Default)]
pub(super) struct Largest {
    pub absolute: f64,
    pub excess: f64,
}

impl Largest {
    #[inline(always)]
    pub fn note(&mut self, error: f64, allowed: f64) {
        self.absolute = larger(self.absolute, error);
        if error > self.excess * allowed {
            self.excess = error / allowed;
        }
    }
}
