//! Watching the iterates for signs that there is no solution, and taking certificates from them.

use super::{Iterate, System};
use crate::model::Point;
use crate::model::vector::{axpy, larger, norm_inf, sum_by};
use crate::verify::{ScaledTest, Verdict};

/// Multipliers whose support exceeds by this factor what their residual explains look like a
/// certificate.
const SUSPICIOUS_SUPPORT: f64 = 1e2;
/// An iterate that has grown by this factor, with its objective falling, looks like a ray.
const SUSPICIOUS_GROWTH: f64 = 1e6;
/// Along a ray, the curvature is below this fraction of the fall. At a minimiser the two are equal.
const FLAT: f64 = 1e-2;
/// The passes that move multipliers towards `Aᵀy + z = 0`. Each gains as many digits as a solve
/// has.
const PURIFICATIONS: usize = 3;

/// What an iterate shows.
pub(super) enum Sign {
    None,
    /// It looks like a certificate, but is none yet.
    Suspicious,
    /// The termination test has put by a ray.
    Ray,
    Proof(Verdict),
}

pub(super) struct Divergence {
    first_x: Vec<f64>,
    first_size: f64,
}

impl Divergence {
    pub fn new(iterate: &Iterate, first_size: f64) -> Self {
        Self { first_x: iterate.point.x.clone(), first_size }
    }

    pub fn examine(
        &self,
        iterate: &Iterate,
        system: &mut System<'_>,
        test: &mut ScaledTest<'_, '_>,
    ) -> Sign {
        let at = &iterate.measures;
        let x = &iterate.point.x;
        let mut sign = Sign::None;
        // For a feasible x the support is at most xᵀ(Aᵀy + z), and Aᵀy + z = Hx + g − r_d.
        let support = iterate.support(system.qp);
        let explained =
            || larger(sum_by(x, &iterate.residual, |x, r| (x * r).abs()), at.objective_size);
        if at.primal > 0.0
            && support > SUSPICIOUS_SUPPORT * at.objective_size
            && support > SUSPICIOUS_SUPPORT * explained()
        {
            match certify(&iterate.point, system, test) {
                Some(verdict) => return Sign::Proof(verdict),
                None => sign = Sign::Suspicious,
            }
        }
        if at.primal_size > SUSPICIOUS_GROWTH * self.first_size && at.curvature < -FLAT * at.slope {
            let mut direction = x.clone();
            axpy(&mut direction, -1.0, &self.first_x);
            sign = if test.find_ray(&direction) { Sign::Ray } else { Sign::Suspicious };
        }
        sign
    }
}

/// Looks for a certificate of infeasibility in the multipliers of an iterate, as they are or
/// purified.
pub(super) fn certify(
    point: &Point,
    system: &mut System<'_>,
    test: &mut ScaledTest<'_, '_>,
) -> Option<Verdict> {
    test.certify(point).or_else(|| test.certify(&purified(point, system)?))
}

/// The point with `y` moved so that `Aᵀy + z = 0` holds entry by entry, however small the terms of
/// one are.
///
/// The latest factors weigh each multiplier by its size, so the small ones keep their signs.
fn purified(point: &Point, system: &mut System<'_>) -> Option<Point> {
    let qp = system.qp;
    let n = system.qp.n();
    let mut point = point.clone();
    let mut step = vec![0.0; qp.size()];
    for _ in 0..PURIFICATIONS {
        for (j, step) in step[..n].iter_mut().enumerate() {
            let mut sum = qp.a.col(j).compensated_dot(point.y());
            sum.add(point.w[j], 1.0);
            *step = sum.value();
        }
        step[n..].fill(0.0);
        system.kkt.is_factored().then(|| system.kkt.solve(&mut step, system.monitor))?;
        axpy(&mut point.w[n..], -1.0, &step[n..]);
        for j in (0..n).filter(|&j| qp.lower[j].is_finite() || qp.upper[j].is_finite()) {
            point.w[j] -= (system.kkt.shift[j] + qp.h.diag[j]) * step[j];
        }
    }
    norm_inf(&point.w).is_finite().then_some(point)
}
