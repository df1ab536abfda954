//! The measure of a point: its primal residual, dual residual and duality gap. It changes nothing.

use super::Tolerances;
use crate::model::vector::{CompensatedSum, larger, sum_by, vectorized};
use crate::model::{Point, Qp, Residuals};

/// A gap, or a dual residual times `x`, above this fraction of the objective's terms is dominated by
/// cancellation. Here `xᵀHx` is one term.
const CANCELLATION: f64 = 1e-7;

/// The errors of a point.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Errors {
    /// The largest entry of each.
    pub absolute: Residuals,
    /// The largest of each as a multiple of its tolerance.
    pub excess: Residuals,
    /// Whether the errors are small only beside huge terms that cancel, as they are far out along a ray.
    pub cancels: bool,
}

impl Errors {
    pub const UNKNOWN: Self =
        Self { absolute: Residuals::INFINITE, excess: Residuals::INFINITE, cancels: false };

    pub fn is_known(&self) -> bool {
        self.absolute.primal < f64::INFINITY
    }

    pub fn is_feasible(&self) -> bool {
        self.excess.primal <= 1.0
    }

    pub fn is_optimal(&self) -> bool {
        self.excess.are_within(1.0)
    }
}

/// The largest of some errors, plainly and as a multiple of what each is allowed.
#[derive(Clone, Copy, Default)]
struct Largest {
    absolute: f64,
    excess: f64,
}

impl Largest {
    #[inline(always)]
    fn note(&mut self, error: f64, allowed: f64) {
        self.absolute = larger(self.absolute, error);
        if error > self.excess * allowed {
            self.excess = error / allowed;
        }
    }
}

/// The matrix products of a point, in twice the working precision.
pub(super) struct Products {
    /// `(Hx + g − Aᵀy, Ax)`.
    sums: Vec<CompensatedSum>,
    /// `xᵀHx + gᵀx`.
    quadratic: CompensatedSum,
}

impl Products {
    pub fn new(qp: &Qp) -> Self {
        Self { sums: vec![CompensatedSum::default(); qp.size()], quadratic: CompensatedSum::default() }
    }

    pub fn evaluate(&mut self, qp: &Qp, point: &Point) {
        self.quadratic = qp.compensated_product(&point.x, point.y(), &mut self.sums);
    }

    pub fn sums(&self) -> &[CompensatedSum] {
        &self.sums
    }
}

/// The errors of a point whose `x` is within its bounds, and whose products are given.
pub(super) fn measure(qp: &Qp, point: &Point, products: &Products, tolerances: &Tolerances) -> Errors {
    let (n, mut gap_sum) = (qp.n(), products.quadratic);
    let [mut primal, mut dual, mut gap] = [Largest::default(); 3];
    let (mut total_size, mut dual_work) = (0.0, 0.0);
    let slope_size = sum_by(&qp.g, &point.x, |g, x| (g * x).abs());
    let net_size = gap_sum.value().abs() + slope_size;
    let loses_objective =
        slope_size > 0.0 && f64::EPSILON * gap_sum.size > tolerances.gap.absolute + net_size;
    vectorized!(for (k, (sum, &w)) in products.sums.iter().zip(&point.w).enumerate() {
        total_size += sum.size;
        if k < n {
            let residual = sum.minus(w).abs();
            dual.note(residual, tolerances.dual.at(sum.size + w.abs()));
            if residual > tolerances.dual.absolute {
                dual_work += residual * point.x[k].abs();
            }
        } else {
            let violation = larger(larger(0.0, sum.minus(qp.upper[k])), -sum.minus(qp.lower[k]));
            primal.note(violation, tolerances.primal.at(sum.size));
        }
        if w != 0.0 {
            gap_sum.add(-w, qp.pushed_bound(k, w));
        }
    });
    if !(total_size + gap_sum.size).is_finite() {
        return Errors::UNKNOWN;
    }
    gap.note(gap_sum.value().abs(), tolerances.gap.at(gap_sum.size));
    let excess = Residuals { primal: primal.excess, dual: dual.excess, gap: gap.excess };
    let relative = CANCELLATION.max(tolerances.gap.relative).max(tolerances.dual.relative);
    let is_large = gap.absolute.max(dual_work) > tolerances.gap.absolute + relative * net_size;
    Errors {
        absolute: Residuals { primal: primal.absolute, dual: dual.absolute, gap: gap.absolute },
        excess,
        cancels: excess.are_within(1.0) && (loses_objective || is_large),
    }
}
