//! Newton directions.
//!
//! For a fraction `φ` of the residuals and a change `t` wanted in the products `s·λ`:
//!
//! ```text
//! (H + ρ)dx − Aᵀdy − dz = −φ r_d        A dx + δ dy = −φ r_p
//! σ dv − ds + δ dλ = −φ r_b             λ ds + s dλ = t
//! ```
//!
//! Eliminating `ds` and `dλ` leaves the KKT system. With `θ = λ/(s + δλ)` summed over an entity's
//! bounds to `Θ`, the shift is `Θ + ρ` for a variable, `−1/Θ` for a row with bounds, and `−δ` for
//! an equality. The pair of a cap leaves `dt = (σt dy − φt r_b + target)/(ν + (q + ρ)t)`, so the
//! shift of a soft row falls by `D + Σ t/(ν + (q + ρ)t)`.

use super::direction::{Direction, zeros};
use super::iterate::Measures;
use super::regularization::Regularization;
use super::{Iterate, System};
use crate::Status;
use crate::linalg::{DECOUPLED, Precision};
use crate::model::PrimalDual;
use crate::model::vector::{all_finite, axpy, fused, larger, norm_inf, vectorized};

/// An equation's error may be this fraction of the residual.
const RESIDUAL_SHARE: f64 = 0.2;
/// An equation's error may add this fraction of `μ` to the gap.
const GAP_SHARE: f64 = 1e-2;
/// The equation of a variable may err by this fraction of its right-hand side, which is rounding.
const ROUNDING: f64 = 4.0 * f64::EPSILON;
/// A row far from its bounds has a large right-hand side, and may err by this fraction of it.
const SLACK_ERROR: f64 = 1e-6;
/// Once a plain solve errs by this multiple of what is allowed, every solve is refined.
const ALWAYS_REFINE_FROM: f64 = 1e5;
/// The error of a plain solve seldom grows by more than this factor in a step.
const ERROR_GROWTH: f64 = 30.0;
/// However small the error was, it is measured again after this many steps.
const MAX_UNMEASURED: i32 = 4;

/// The Newton system at one iterate.
pub(crate) struct Newton {
    pub regularization: Regularization,
    /// The shift of the system; that of its factors may be larger.
    shift: Vec<f64>,
    /// If some rows are soft, the shift before their give is added.
    hard_shift: Vec<f64>,
    /// `1/(s + δλ)`, `1/s` and `1/λ`.
    inverse: Vec<f64>,
    inverse_s: Vec<f64>,
    inverse_lambda: Vec<f64>,
    /// `dv`.
    change: Vec<f64>,
    /// The errors allowed in the primal and dual equations.
    allowed: PrimalDual,
    /// Whether the last direction was so inaccurate that every solve should be refined.
    pub needs_refinement: bool,
    /// The error of a plain solve when it was last measured, grown for each step since. While it is
    /// small, measuring is a waste.
    likely_error: f64,
    /// The fraction of the usual errors that is allowed.
    pub strictness: f64,
}

impl Newton {
    pub fn new(iterate: &Iterate, level: f64, precision: Precision) -> Self {
        let [shift, change] = zeros(iterate.values.len());
        let [inverse, inverse_s, inverse_lambda] = zeros(iterate.s.len());
        let regularization = Regularization::new(
            &Measures { primal_size: iterate.first_primal_size(), ..iterate.measures },
            level,
            precision,
        );
        Self {
            regularization,
            hard_shift: if iterate.is_soft { shift.clone() } else { Vec::new() },
            shift,
            inverse,
            inverse_s,
            inverse_lambda,
            change,
            allowed: PrimalDual::default(),
            needs_refinement: false,
            likely_error: 1.0,
            strictness: 1.0,
        }
    }

    /// Forms and factorises the system. If a `predictor` is given, it also finds the direction that
    /// would remove the residuals and the products.
    pub fn factor(
        &mut self,
        iterate: &Iterate,
        mut predictor: Option<&mut Direction>,
        system: &mut System<'_>,
    ) -> Result<(), Status> {
        self.form(iterate, system);
        let n = system.qp.n();
        loop {
            let floor = self.regularization.floor;
            let (variables, rows) = system.kkt.shift.split_at_mut(n);
            vectorized!({
                for (own, &shift) in variables.iter_mut().zip(&self.shift) {
                    *own = larger(shift, floor.primal);
                }
                for (own, &shift) in rows.iter_mut().zip(&self.shift[n..]) {
                    *own = -larger(-shift, floor.dual);
                }
            });
            let outcome = match &mut predictor {
                Some(direction) => {
                    let pairs = iterate.s.iter().zip(&iterate.lambda);
                    vectorized!(
                        for (target, (s, lambda)) in direction.target.iter_mut().zip(pairs) {
                            *target = -s * lambda;
                        }
                    );
                    self.load(iterate, 1.0, direction);
                    system.kkt.factor_and_solve(system.qp, &mut direction.p, system.monitor)
                }
                None => system.kkt.factor(system.qp, system.monitor),
            };
            match outcome {
                Err(status) if status.is_breakdown() && self.regularization.raise() => continue,
                Err(status) => return Err(status),
                Ok(0) => {}
                Ok(_) => self.likely_error = 1.0,
            }
            predictor.into_iter().for_each(|direction| self.finish(iterate, direction, system));
            return Ok(());
        }
    }

    /// Finds the shift, and the errors that are allowed.
    fn form(&mut self, iterate: &Iterate, system: &System<'_>) {
        let n = system.qp.n();
        let count = iterate.s.len();
        let Regularization { rho, delta, .. } = self.regularization;
        vectorized!({
            let (s, lambda) = (&iterate.s[..count], &iterate.lambda[..count]);
            let (inverse, inverse_s) = (&mut self.inverse[..count], &mut self.inverse_s[..count]);
            for (b, inverse_lambda) in self.inverse_lambda[..count].iter_mut().enumerate() {
                let both = 1.0 / (s[b] * lambda[b]);
                (inverse[b], inverse_s[b], *inverse_lambda) =
                    (1.0 / (s[b] + delta * lambda[b]), both * lambda[b], both * s[b]);
            }
            self.shift[..n].fill(rho);
            self.shift[n..].fill(0.0);
            iterate.bounds.scatter_by(
                [lambda, inverse],
                &mut self.shift,
                |shift, _, lambda, inverse| shift + lambda * inverse,
            );
            let rows = system.qp.lower[n..].iter().zip(&system.qp.upper[n..]);
            for (shift, (lower, upper)) in self.shift[n..].iter_mut().zip(rows) {
                let own = -1.0 / larger(*shift, 2.0 / DECOUPLED);
                *shift = if lower == upper { -delta } else { own };
            }
            if iterate.is_soft {
                let hard = iterate.bounds.len();
                let (t, room) = (&s[hard..], &lambda[hard..]);
                let inverse = &mut inverse[hard..];
                for (((inverse, t), room), q) in
                    inverse.iter_mut().zip(t).zip(room).zip(&iterate.stiffness)
                {
                    *inverse = 1.0 / (room + (q + rho) * t);
                }
                self.hard_shift.copy_from_slice(&self.shift);
                axpy(&mut self.shift[n..], -1.0, &system.qp.caps.compliance);
                iterate.caps.scatter_by([t, inverse], &mut self.shift, |shift, _, t, inverse| {
                    shift - t * inverse
                });
            }
        });

        // An error matters only if it would show beside the residual, or in the gap.
        let at = &iterate.measures;
        let allowed = |residual: f64, size: f64, other_size: f64| {
            let in_gap = self.strictness * GAP_SHARE * at.mu / other_size;
            larger(
                larger(self.strictness * RESIDUAL_SHARE * residual, in_gap),
                larger(0.5 * f64::EPSILON * size, f64::MIN_POSITIVE.sqrt()),
            )
        };
        self.allowed = PrimalDual {
            primal: allowed(at.primal, at.primal_size, at.dual_size),
            dual: allowed(at.dual, at.dual_size, at.primal_size),
        };
    }

    /// Finds the direction for a `fraction` of the residuals and `direction.target`.
    pub fn solve(
        &mut self,
        iterate: &Iterate,
        fraction: f64,
        direction: &mut Direction,
        system: &mut System<'_>,
    ) {
        self.load(iterate, fraction, direction);
        system.kkt.solve(&mut direction.p, system.monitor);
        self.finish(iterate, direction, system);
    }

    /// Writes the right-hand side, and its copy in `p`.
    fn load(&self, iterate: &Iterate, fraction: f64, direction: &mut Direction) {
        let (n, count) = (iterate.point.x.len(), iterate.s.len());
        direction.fraction = fraction;
        vectorized!({
            let pull = &mut direction.dlambda[..count];
            let target = &direction.target[..count];
            let inverse = &self.inverse[..count];
            let (lambda, residual) = (&iterate.lambda[..count], &iterate.bound_residual[..count]);
            let hard = iterate.bounds.len();
            for b in 0..hard.min(count) {
                pull[b] = (target[b] - fraction * lambda[b] * residual[b]) * inverse[b];
            }
            let shift = if iterate.is_soft { &self.hard_shift } else { &self.shift };
            direction.rhs.fill(0.0);
            iterate.bounds.scatter(pull, &mut direction.rhs);
            direction.rhs[n..].iter_mut().zip(&shift[n..]).for_each(|(rhs, shift)| *rhs *= -shift);
            for ((rhs, p), residual) in
                direction.rhs.iter_mut().zip(&mut direction.p).zip(&iterate.residual)
            {
                *rhs -= fraction * residual;
                *p = *rhs;
            }
            if iterate.is_soft {
                let t = &iterate.s[..count];
                for b in hard..count {
                    pull[b] = (fraction * t[b] * residual[b] - target[b]) * inverse[b];
                }
                direction.hard_rhs.copy_from_slice(&direction.rhs);
                iterate.caps.scatter(&pull[hard..], &mut direction.rhs);
                direction.p.copy_from_slice(&direction.rhs);
            }
        });
    }

    /// Makes a direction of the solution in `p`.
    fn finish(&mut self, iterate: &Iterate, direction: &mut Direction, system: &mut System<'_>) {
        if self.needs_refinement && !self.is_exact() {
            self.improve(direction, system);
        }
        self.complete(iterate, direction);
    }

    /// Refines the direction about to be taken. Returns its remaining error, in units of what is
    /// allowed.
    pub fn refine(
        &mut self,
        iterate: &Iterate,
        direction: &mut Direction,
        system: &mut System<'_>,
    ) -> f64 {
        self.likely_error = if self.is_exact() { 0.0 } else { self.likely_error * ERROR_GROWTH };
        if self.is_exact() || (self.likely_error < 1.0 && !self.needs_refinement) {
            return if vectorized!(all_finite(&direction.p)) {
                self.likely_error
            } else {
                f64::INFINITY
            };
        }
        let (before, after) = self.improve(direction, system);
        self.likely_error = before.max(ERROR_GROWTH.powi(-MAX_UNMEASURED));
        if before > 1.0 {
            self.complete(iterate, direction);
        }
        self.needs_refinement |= before > ALWAYS_REFINE_FROM;
        after
    }

    /// Whether the solves are more accurate than a residual in doubles could show.
    fn is_exact(&self) -> bool {
        self.regularization.precision == Precision::Extended
    }

    fn improve(&mut self, direction: &mut Direction, system: &mut System<'_>) -> (f64, f64) {
        let n = system.qp.n();
        let krylov = &mut system.krylov;
        system.qp.product(&direction.p[..n], 1.0, &direction.p[n..], &mut krylov.residual);
        vectorized!(for (range, allowed, own) in [
            (0..n, self.allowed.dual, ROUNDING),
            (n..direction.p.len(), self.allowed.primal, SLACK_ERROR)
        ] {
            let rhs = &direction.rhs[range.clone()];
            let hard_rhs = direction.hard_rhs.get(range.clone()).unwrap_or(rhs);
            let p = &direction.p[range.clone()];
            let shift = &self.shift[range.clone()];
            let residual = &mut krylov.residual[range.clone()];
            let tolerance = &mut krylov.tolerance[range];
            for k in 0..rhs.len() {
                residual[k] = rhs[k] - shift[k] * p[k] - residual[k];
                tolerance[k] =
                    allowed + own * hard_rhs[k].abs() + ROUNDING * (rhs[k] - hard_rhs[k]).abs();
            }
        });
        system.improve(&self.shift, &mut direction.p)
    }

    /// Recovers `ds`, `dλ` and the longest steps from `p`.
    fn complete(&mut self, iterate: &Iterate, direction: &mut Direction) {
        let n = iterate.point.x.len();
        let count = iterate.s.len();
        let fraction = direction.fraction;
        vectorized!({
            self.change[..n].copy_from_slice(&direction.p[..n]);
            let (rhs, shift) = match iterate.is_soft {
                true => (&direction.hard_rhs, &self.hard_shift),
                false => (&direction.rhs, &self.shift),
            };
            let rows = rhs[n..].iter().zip(&shift[n..]).zip(&direction.p[n..]);
            self.change[n..]
                .iter_mut()
                .zip(rows)
                .for_each(|(change, ((rhs, shift), p))| *change = rhs - shift * p);
            iterate.bounds.gather(&self.change, &mut direction.ds);
            let hard = iterate.bounds.len().min(count);
            iterate.caps.gather(&direction.p, &mut direction.ds[hard..]);
            let (ds, dt) = direction.ds.split_at_mut(hard);
            let (dlambda, droom) = direction.dlambda.split_at_mut(hard);
            let pairs = [
                &iterate.s,
                &iterate.lambda,
                &direction.target,
                &iterate.bound_residual,
                &self.inverse,
                &self.inverse_s,
                &self.inverse_lambda,
            ];
            // A cap's pair is that of a bound with its two parts exchanged.
            let rule = |[first, second]: &mut [f64; 2], gathered: f64, pair: [f64; 7]| {
                let [s, lambda, target, residual, inverse, inverse_s, inverse_lambda] = pair;
                *second = (target - lambda * (fraction * residual + gathered)) * inverse;
                *first = (target - s * *second) * inverse_lambda;
                ([], [-*first * inverse_s, -*second * inverse_lambda])
            };
            let of_bounds = pairs.map(|own| &own[..hard]);
            let (_, mut falls) =
                fused([ds, dlambda], of_bounds, |own, pair| rule(own, own[0], pair));
            if hard < count {
                let [t, room, target, residual, inverse, inverse_t, inverse_room] =
                    pairs.map(|own| &own[hard..]);
                let of_caps = [room, t, target, residual, inverse, inverse_room, inverse_t];
                let (_, own) = fused([droom, dt], of_caps, |own, pair| rule(own, own[1], pair));
                falls = [larger(falls[0], own[1]), larger(falls[1], own[0])];
            }
            direction.max_step = PrimalDual { primal: 1.0 / falls[0], dual: 1.0 / falls[1] };
        })
    }

    /// Adapts the proximal terms to the direction just taken.
    pub fn learn(&mut self, direction: &Direction, n: usize, is_stuck: bool) {
        let moves = vectorized!(PrimalDual {
            primal: norm_inf(&direction.p[..n]),
            dual: larger(norm_inf(&direction.p[n..]), norm_inf(&direction.dlambda))
        });
        self.regularization.adapt(moves, self.allowed, is_stuck);
    }
}
