//! The measure of a point: its primal residual, dual residual, duality gap and complementarity.
//!
//! The gap's terms grow with the square of an offset of the origin, and so does their rounding.
//! Complementarity, `Σ |multiplier| × distance from its bound`, does not. A value
//! within its rounding and the absolute primal tolerance of a bound counts as on it.

// Only a closure that is an argument may have an attribute.
use std::convert::identity as inlined;

use super::Tolerances;
use super::give::Give;
use super::products::Products;
use super::tolerances::{Largest, ROUNDING};
use crate::model::compensated::CompensatedSum;
use crate::model::vector::{larger, sum_by, vectorized};
use crate::model::{Point, Qp, Residuals, Tolerance};

/// A gap, or a dual residual times `x`, above this fraction of the objective's terms is dominated
/// by cancellation. Here `xᵀHx` is one term.
const CANCELLATION: f64 = 1e-7;

/// If the rounding of `xᵀHx` is above this fraction of the objective, a ray could pass for a
/// minimiser.
const LOST_OBJECTIVE: f64 = 1e-4;
/// An error below this fraction of its terms may be due to their size.
const OFFSET_ERROR: f64 = 1e-12;
/// The relative tolerance of a success at reduced accuracy.
const REDUCED: f64 = 1e-9;

/// The errors of a point.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Errors {
    /// The largest entry of each.
    pub absolute: Residuals,
    /// The largest of each as a multiple of its tolerance.
    pub excess: Residuals,
    /// The same for complementarity.
    pub complementarity: f64,
    /// Whether the errors are small only beside huge terms that cancel, as they are far out along a
    /// ray.
    pub cancels: bool,
    /// Whether some error is small only because `x` is far from the origin.
    pub depends_on_origin: bool,
}

impl Default for Errors {
    fn default() -> Self {
        Self::UNKNOWN
    }
}

impl Errors {
    pub const UNKNOWN: Self = Self {
        absolute: Residuals::INFINITE,
        excess: Residuals::INFINITE,
        complementarity: f64::INFINITY,
        cancels: false,
        depends_on_origin: false,
    };

    pub fn is_known(&self) -> bool {
        self.absolute.primal < f64::INFINITY
    }

    pub fn is_feasible(&self) -> bool {
        self.excess.primal <= 1.0
    }

    pub fn is_optimal(&self) -> bool {
        self.excess.are_within(1.0) && self.complementarity <= 1.0
    }

    /// Smaller for a point that is nearer to passing. One that fails neither residual comes first.
    pub fn shortfall(&self) -> (bool, f64) {
        (
            self.excess.primal.max(self.excess.dual) > 1.0,
            self.excess.max().max(self.complementarity),
        )
    }
}

/// The errors of a point whose `x` is within its bounds, and whose products and give are known.
pub(super) fn measure(
    qp: &Qp,
    point: &Point,
    products: &Products,
    give: &Give,
    tolerances: &Tolerances,
) -> Errors {
    let n = qp.n();
    let (gradient, ax) = products.sums.split_at(n);
    let soft = &give.totals;
    let mut gap_sum = products.quadratic;
    gap_sum.merge(soft.work);
    let [mut primal, mut gap] = [Largest::default(); 2];
    let mut dual = soft.dual;
    let mut total_size = 0.0;
    let mut dual_work = soft.dual_work;
    let mut complementarity = soft.complementarity;
    let mut depends_on_origin = false;

    let slope_size = sum_by(&qp.g, &point.x, |g, x| (g * x).abs()) + soft.at_caps.size;
    let net_size = gap_sum.value().abs() + slope_size;
    let loses_objective = slope_size > 0.0
        && f64::EPSILON * gap_sum.size > tolerances.gap.absolute + LOST_OBJECTIVE * net_size;
    let least = tolerances.primal.absolute;
    vectorized!({
        // Returns whether only its rounding puts the value on the bound.
        let mut push = inlined(
            #[inline(always)]
            |k: usize, w: f64, value: CompensatedSum| {
                let bound = qp.pushed_bound(k, w);
                let distance = w.signum() * value.minus(bound);
                let rounding = ROUNDING * value.size;
                gap_sum.add(-w, bound);
                // How far a value is outside its bound, or off an equality, is for the primal test.
                if !qp.is_fixed(k) {
                    complementarity += w.abs() * larger(0.0, distance - rounding - least);
                }
                (least..=rounding).contains(&distance)
            },
        );
        for (j, ((sum, &z), &x)) in gradient.iter().zip(&point.w).zip(&point.x).enumerate() {
            total_size += sum.size;
            let residual = sum.minus(z).abs();
            dual.note(residual, tolerances.dual.at(sum.size + z.abs()));
            if residual > tolerances.dual.absolute {
                dual_work += residual * x.abs();
                let is_beyond_multipliers = || {
                    residual <= OFFSET_ERROR * sum.size
                        && residual > tolerances.dual.at(2.0 * pull(qp, point, j))
                };
                let is_within_curvature = residual <= ROUNDING * (qp.h.diag[j] * x).abs();
                depends_on_origin =
                    depends_on_origin || is_within_curvature || is_beyond_multipliers();
            }
            // A multiplier adds nothing on a bound of zero that its variable is on.
            if z != 0.0 && (x != 0.0 || qp.pushed_bound(j, z) != 0.0) {
                depends_on_origin |= push(j, z, CompensatedSum::new(x));
            }
        }
        let bounds = qp.lower[n..].iter().zip(&qp.upper[n..]);
        let rows = give.rows(ax).iter().zip(point.y()).zip(bounds);
        for (k, ((sum, &y), (&lower, &upper))) in (n..).zip(rows) {
            total_size += sum.size;
            if !(lower < sum.value() && sum.value() < upper) {
                let violation = larger(larger(0.0, sum.minus(upper)), -sum.minus(lower));
                primal.note(violation, tolerances.primal.at(sum.size));
                depends_on_origin |= violation > least && violation <= OFFSET_ERROR * sum.size;
            }
            if y != 0.0 {
                depends_on_origin |= push(k, y, *sum);
            }
        }
    });
    if !(total_size + gap_sum.size).is_finite() {
        return Errors::UNKNOWN;
    }
    gap.note(gap_sum.value().abs(), tolerances.gap.at(gap_sum.size));
    let mut slackness = Largest::default();
    slackness.note(
        complementarity,
        tolerances.gap.absolute + (tolerances.gap.relative - ROUNDING) * gap_sum.size,
    );
    let excess = Residuals { primal: primal.excess, dual: dual.excess, gap: gap.excess };
    let relative = CANCELLATION.max(tolerances.gap.relative).max(tolerances.dual.relative);
    let is_large = gap.absolute.max(dual_work) > tolerances.gap.absolute + relative * net_size;
    Errors {
        absolute: Residuals { primal: primal.absolute, dual: dual.absolute, gap: gap.absolute },
        excess,
        complementarity: slackness.excess,
        cancels: excess.are_within(1.0) && (loses_objective || is_large),
        // A caller who has loosened `rtol` accepts errors that grow with `x`.
        depends_on_origin: depends_on_origin
            && tolerances.primal.relative.max(tolerances.dual.relative) <= ROUNDING,
    }
}

/// The size of the multipliers' terms in the dual residual of variable `j`. It does not depend on
/// the origin.
fn pull(qp: &Qp, point: &Point, j: usize) -> f64 {
    qp.a.col(j).iter().map(|(i, v)| (v * point.y()[i]).abs()).sum::<f64>() + point.w[j].abs()
}

/// Whether a point passes at [`REDUCED`] accuracy, against sizes that do not grow when the origin
/// moves.
///
/// A variable's size is then its distance from its nearer bound, unless it is smaller itself.
pub(super) fn passes_reduced(
    qp: &Qp,
    point: &Point,
    products: &Products,
    tolerances: &Tolerances,
) -> bool {
    let n = qp.n();
    let ax = &products.sums[n..];
    let Tolerances { primal, dual, .. } = *tolerances;
    let mut give = Give::default();
    let loose = Tolerance { relative: dual.relative + REDUCED, ..dual };
    give.measure(qp, ax, point.y(), |_| [primal, loose]);
    if give.totals.dual.excess > 1.0 {
        return false;
    }
    let mut row_sizes = vec![0.0; qp.m()];
    let mut complementarity = give.totals.complementarity;
    let mut objective_size = give.totals.work.size;
    for (j, (&x, sum)) in point.x.iter().zip(&products.sums).enumerate() {
        let distance = (x - qp.lower[j]).min(qp.upper[j] - x);
        let pull = pull(qp, point, j);
        let z = point.w[j];
        let size = if distance.is_finite() { distance.min(x.abs()) } else { 0.0 };
        qp.a.col(j).iter().for_each(|(i, v)| row_sizes[i] += v.abs() * size);
        objective_size += pull * size;
        if z != 0.0 {
            complementarity +=
                z.abs() * larger(0.0, (x - qp.pushed_bound(j, z)).abs() - ROUNDING * x.abs());
        }
        if sum.minus(z).abs() > tolerances.dual.at(sum.size) + REDUCED * 2.0 * pull {
            return false;
        }
    }
    for (k, (sum, size)) in (n..).zip(give.rows(ax).iter().zip(row_sizes)) {
        if larger(sum.minus(qp.upper[k]), -sum.minus(qp.lower[k]))
            > tolerances.primal.at(sum.size) + REDUCED * size
        {
            return false;
        }
        let y = point.w[k];
        if y != 0.0 && !qp.is_fixed(k) {
            complementarity += y.abs()
                * larger(0.0, y.signum() * sum.minus(qp.pushed_bound(k, y)) - ROUNDING * sum.size);
        }
    }
    complementarity <= tolerances.gap.absolute + REDUCED * objective_size
}
