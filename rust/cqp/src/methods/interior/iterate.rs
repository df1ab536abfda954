//! An interior point, its residuals and their sizes.

use super::Direction;
use super::bounds::Bounds;
use crate::methods::active_set::{BEYOND, guess_equalities};
use crate::model::compensated::CompensatedSum;
use crate::model::vector::{
    axpy, dot, fused, larger, max_by, min_by, norm_inf, sum_by, vectorized,
};
use crate::model::{Point, PrimalDual, Qp, Residuals};
use crate::transform::scaling::Scaling;

/// A bound's residual up to this fraction of its distance is harmless: the bound still holds.
const HARMLESS: f64 = 1e-2;

/// A residual up to this fraction of its terms is rounding.
const ROUNDING: f64 = 3.0 * f64::EPSILON;

/// Measures of an iterate in the scaled problem.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Measures {
    /// The largest entries of the primal and of the dual residual.
    pub primal: f64,
    pub dual: f64,
    /// `sᵀλ`, and its mean.
    pub gap: f64,
    pub mu: f64,
    pub objective: f64,
    /// The largest entries of `v`, and of the gradient and the multipliers.
    pub primal_size: f64,
    pub dual_size: f64,
    /// The largest `|Hⱼⱼxⱼ|`, which may cancel in the gradient.
    pub curved_size: f64,
    /// The size of the objective's terms.
    pub objective_size: f64,
    /// `gᵀx` and `xᵀHx`.
    pub slope: f64,
    pub curvature: f64,
}

pub(crate) struct Iterate {
    pub bounds: Bounds,
    /// Their pairs follow those of the bounds, in every vector of pairs.
    pub caps: Bounds,
    /// `q` for each cap.
    pub stiffness: Vec<f64>,
    /// Whether some row has a cap or a compliance.
    pub is_soft: bool,
    /// The entity numbers of the equality rows.
    pub equalities: Vec<u32>,
    pub point: Point,
    pub s: Vec<f64>,
    pub lambda: Vec<f64>,
    /// `r_d`, then `r_p` with zeros for the other rows.
    pub residual: Vec<f64>,
    /// `r_b`.
    pub bound_residual: Vec<f64>,
    /// `(x, Ax)`.
    pub values: Vec<f64>,
    /// For each bound, whether the last step shrank its distance by more than its multiplier.
    pub closing: Vec<bool>,
    /// How many of those flags the last step changed.
    pub changes: usize,
    pub measures: Measures,
    /// Whether the residuals are summed in twice the working precision.
    pub is_compensated: bool,
}

impl Iterate {
    pub fn new(qp: &Qp) -> Self {
        let bounds = Bounds::new(qp);
        let caps = Bounds::caps(qp);
        let count = bounds.len() + caps.len();
        let stiffness = |(&k, &sign)| 1.0 / qp.caps.side(k as usize - qp.n(), sign).compliance;
        Self {
            bounds,
            stiffness: caps.entity.iter().zip(&caps.sign).map(stiffness).collect(),
            caps,
            is_soft: !qp.caps.is_empty(),
            equalities: (qp.n()..qp.size()).filter(|&k| qp.is_fixed(k)).map(|k| k as u32).collect(),
            point: Point::zeros(qp),
            s: vec![1.0; count],
            lambda: vec![1.0; count],
            residual: vec![0.0; qp.size()],
            bound_residual: vec![0.0; count],
            values: vec![0.0; qp.size()],
            closing: vec![false; count],
            changes: count,
            measures: Measures::default(),
            is_compensated: false,
        }
    }

    /// A direction of no change.
    pub fn direction(&self) -> Direction {
        let mut direction = Direction::new(self.values.len(), self.s.len());
        if self.is_soft {
            direction.hard_rhs = direction.rhs.clone();
        }
        direction
    }

    /// Brings the multipliers of the entities, the residuals and the measures up to date.
    pub fn evaluate(&mut self, qp: &Qp) {
        let Self { bounds, caps, point, s, lambda, residual, bound_residual, values, .. } = self;
        let n = qp.n();
        let hard = bounds.len();
        let bound_residual = &mut bound_residual[..hard];
        vectorized!({
            bounds.scatter_by([&lambda[..]; 2], &mut point.w, |_, _, _, _| 0.0);
            bounds.scatter(lambda, &mut point.w);
        });
        qp.product(&point.x, -1.0, point.y(), residual);
        values[..n].copy_from_slice(&point.x);
        self.measures = vectorized!({
            let (gradient, rows) = residual.split_at_mut(n);
            let of_variables = [&point.x[..], &qp.g, &point.w, &qp.h.diag];
            let ([slope, curvature], [dual, pull, length, curved_size]) =
                fused([gradient], of_variables, |[r], [x, g, z, h]| {
                    let product = *r;
                    *r += g - z;
                    let pull = larger(larger(product.abs(), g.abs()), z.abs());
                    ([g * x, product * x], [r.abs(), pull, x.abs(), (x * h).abs()])
                });
            let curvature = curvature + dot(rows, point.y());
            caps.scatter(&s[hard..], residual);
            let rows = &mut residual[n..];
            for ((value, own), y) in rows.iter_mut().zip(&qp.caps.compliance).zip(point.y()) {
                *value += own * y;
            }
            let of_rows = [point.y(), &qp.lower[n..], &qp.upper[n..]];
            let ([], [primal, largest_row, largest_y]) =
                fused([rows, &mut values[n..]], of_rows, |[r, value], [y, lower, upper]| {
                    *value = *r;
                    *r = if lower == upper { *r - lower } else { 0.0 };
                    ([], [r.abs(), value.abs(), y.abs()])
                });
            bounds.gather_by(values, &bounds.value, bound_residual, |sign, v, bound| {
                sign * v - bound
            });
            let ([gap], [beyond]) =
                fused([bound_residual], [&s[..hard], lambda], |[r], [s, lambda]| {
                    *r -= s;
                    ([s * lambda], [r.abs() - HARMLESS * s])
                });
            let gap = gap + dot(&s[hard..], &lambda[hard..]);
            Measures {
                primal: larger(primal, beyond),
                dual,
                gap,
                mu: gap / s.len().max(1) as f64,
                objective: qp.f + slope + 0.5 * curvature,
                primal_size: larger(length, largest_row),
                dual_size: larger(pull, largest_y),
                curved_size,
                objective_size: slope.abs() + curvature.abs(),
                slope,
                curvature,
            }
        });
        if !qp.caps.is_empty() {
            vectorized!(self.evaluate_caps(qp));
        }
        if self.is_compensated {
            self.compensate_residuals(qp);
        }
    }

    /// Finds the residuals of the caps, and adds their share to the measures.
    #[inline(always)]
    fn evaluate_caps(&mut self, qp: &Qp) {
        let hard = self.bounds.len();
        let (t, room) = (&self.s[hard..], &self.lambda[hard..]);
        let residual = &mut self.bound_residual[hard..];
        self.caps
            .gather_by(&self.point.w, &self.caps.value, residual, |sign, y, cap| cap - sign * y);
        for (((r, q), t), room) in residual.iter_mut().zip(&self.stiffness).zip(t).zip(room) {
            *r += q * t - room;
        }
        let slope = dot(&self.caps.value, t);
        let curvature = sum_by(&self.stiffness, t, |q, t| q * t * t)
            + sum_by(&qp.caps.compliance, self.point.y(), |own, y| own * y * y);
        let at = &mut self.measures;
        at.dual = larger(at.dual, max_by(residual, room, |r, room| r.abs() - HARMLESS * room));
        at.primal_size = larger(at.primal_size, norm_inf(t));
        // Until a multiplier is large, its room stands for it.
        at.dual_size = larger(at.dual_size, min_by(room, room, |room, _| room).min(norm_inf(room)));
        at.objective += slope + 0.5 * curvature;
        at.slope += slope;
        at.curvature += curvature;
        at.objective_size = at.slope.abs() + at.curvature.abs();
    }

    /// Sums the residuals again, in twice the working precision.
    fn compensate_residuals(&mut self, qp: &Qp) {
        let n = qp.n();
        let mut sums = vec![CompensatedSum::default(); qp.size()];
        qp.compensated_product(&self.point.x, self.point.y(), &mut sums);
        // No step can remove what is rounding, and beside huge multipliers the attempt would
        // disturb `x`.
        let beyond_rounding = |residual: f64, size: f64| {
            if residual.abs() > ROUNDING * size { residual } else { 0.0 }
        };
        (0..n).for_each(|j| {
            self.residual[j] = beyond_rounding(sums[j].minus(self.point.w[j]), sums[j].size)
        });
        self.equalities.iter().map(|&k| k as usize).for_each(|k| {
            self.residual[k] = beyond_rounding(sums[k].minus(qp.lower[k]), sums[k].size)
        });
        for (b, k) in
            self.bounds.entity.iter().map(|&k| k as usize).enumerate().filter(|entry| entry.1 >= n)
        {
            let sign = self.bounds.sign[b];
            self.bound_residual[b] = sign * sums[k].minus(sign * self.bounds.value[b]) - self.s[b];
        }
    }

    /// The size of the primal variables at the start, when `v` itself may still be zero.
    pub fn first_primal_size(&self) -> f64 {
        larger(self.measures.primal_size, self.s.iter().copied().reduce(f64::min).unwrap_or(0.0))
    }

    /// The primal and dual residuals and the gap in the units before scaling.
    pub fn unscaled_residuals(&self, Scaling { unit, cost }: &Scaling) -> Residuals {
        let n = self.point.x.len();
        vectorized!({
            // Bounds are seldom violated, so their units are looked up only then.
            let mut beyond =
                max_by(&self.bound_residual[..self.bounds.len()], &self.s, |r, s| -(r + s));
            if beyond > 0.0 {
                let bounds = self.bounds.entity.iter().zip(&self.bound_residual).zip(&self.s);
                beyond = bounds
                    .fold(0.0, |most, ((&k, r), s)| larger(most, -(r + s) * unit[k as usize]));
            }
            let primal = max_by(&self.residual[n..], &unit[n..], |r, unit| r.abs() * unit);
            let dual = max_by(&self.residual[..n], unit, |r, unit| r.abs() / unit);
            Residuals {
                primal: larger(primal, beyond),
                dual: dual / cost,
                gap: self.measures.gap / cost,
            }
        })
    }

    /// Moves the primal and the dual variables by their own fractions of a direction.
    pub fn advance(&mut self, direction: &Direction, PrimalDual { primal, dual }: PrimalDual) {
        let n = self.point.x.len();
        let count = self.s.len();
        vectorized!({
            axpy(&mut self.point.x, primal, &direction.p[..n]);
            axpy(&mut self.point.w[n..], -dual, &direction.p[n..]);
            let s = &mut self.s[..count];
            let lambda = &mut self.lambda[..count];
            let closing = &mut self.closing[..count];
            let (ds, dlambda) = (&direction.ds[..count], &direction.dlambda[..count]);
            let mut changes = 0;
            for b in 0..count {
                let closes = primal * ds[b] * lambda[b] < dual * dlambda[b] * s[b];
                changes += usize::from(closes != closing[b]);
                closing[b] = closes;
                // Rounding must not take a long step onto the boundary.
                s[b] = larger(s[b] + primal * ds[b], f64::EPSILON * s[b]);
                lambda[b] = larger(lambda[b] + dual * dlambda[b], f64::EPSILON * lambda[b]);
            }
            self.changes = changes;
        })
    }

    /// Guesses that the equalities, and the bounds on which the iterate is closing, are active.
    /// A side gives way if the room below its cap is closing.
    pub fn guess_active_set(&self, qp: &Qp, sign: &mut [f64]) {
        guess_equalities(qp, sign);
        for (b, &k) in self.bounds.entity.iter().enumerate().filter(|entry| self.closing[entry.0]) {
            if sign[k as usize] == 0.0 || self.point.w[k as usize] < 0.0 {
                sign[k as usize] = self.bounds.sign[b];
            }
        }
        let caps = self.caps.entity.iter().zip(&self.caps.sign);
        for ((&k, &side), &closes) in caps.zip(&self.closing[self.bounds.len()..]) {
            if !closes && sign[k as usize] != 0.0 && side * self.point.w[k as usize] > 0.0 {
                sign[k as usize] = BEYOND * side;
            }
        }
    }

    /// The work of a direction against the residuals: `dyᵀr_p + dλᵀr_b`, and `dxᵀr_d`.
    pub fn work(&self, direction: &Direction) -> PrimalDual {
        let n = self.point.x.len();
        let (of_bounds, of_caps) = self.bound_residual.split_at(self.bounds.len());
        vectorized!(PrimalDual {
            primal: dot(of_bounds, &direction.dlambda)
                - dot(&direction.p[n..], &self.residual[n..]),
            dual: dot(&direction.p[..n], &self.residual[..n])
                + dot(of_caps, &direction.ds[of_bounds.len()..]),
        })
    }

    /// The multipliers' support on the bounds. It outgrows everything else if the problem is
    /// infeasible.
    pub fn support(&self, qp: &Qp) -> f64 {
        let equalities =
            self.equalities.iter().map(|&k| self.point.w[k as usize] * qp.lower[k as usize]);
        equalities.sum::<f64>() + vectorized!(dot(&self.bounds.value, &self.lambda))
    }
}
