//! The step rule of GALAHAD's CQP: a power series along a trajectory, searched within a
//! neighbourhood.
//!
//! With step `α` and `θ = 1 − α`, a trajectory shrinks the residuals by `ρ(α)` and takes the
//! products `p = s·λ` to `χ(α)`:
//!
//! | trajectory | ρ | χ |
//! |---|---|---|
//! | Zhang, Taylor | θ | μ + θ(p − μ) |
//! | Zhang, Puiseux | θ² | μ + θ²(p − μ) |
//! | Zhao–Sun, Taylor | θ | θp + σμ·θ(1 − θ)(μ − p) |
//! | Zhao–Sun, Puiseux | θ² | θ²p + σμ·θ²(1 − θ)(μ − p) |
//! | mixed | θ | μ + θ²(p − μ) |
//!
//! Each coefficient of the series is one Newton solve. The step keeps every product above a
//! fraction of their mean, and their sum above a fraction of the residual, and must lower
//! `Σp + τ·ρ·R`.
//!
//! N. Gould, D. Orban and D. Robinson, "Trajectory-following methods for large-scale degenerate
//! convex quadratic programming", Math. Programming Computation 5 (2013).

use super::roots::RootFinder;
use super::{Direction, Iterate, Newton, System};
use crate::model::settings::{ArcKind, ArcSettings};
use crate::model::vector::{axpy, dot};

/// The centring weight `σ`.
const SIGMA: f64 = 0.01;
/// The barrier parameter at which arc 3 changes trajectory.
const ZHAO_SUN_BELOW: f64 = 1e-4;
/// The barrier parameter at which arc 5 changes trajectory.
const MIXED_BELOW: f64 = 1e-10;
/// On the mixed trajectory, `μ` falls no further than to this fraction of how far the residual has.
const PACE: f64 = 0.3;
/// The fraction of the predicted fall in the merit function that a step must achieve.
const ARMIJO: f64 = 1e-4;
/// A step stops short of the neighbourhood's edge by this fraction, for rounding's sake.
const CLEARANCE: f64 = 1e-12;
/// Bisection ends when it has placed the step within this.
const STEP_RESOLUTION: f64 = 1e-15;
/// A residual below this fraction of the values is rounding, which no step can remove.
const ROUNDING: f64 = 16.0 * f64::EPSILON;

#[derive(Clone, Copy)]
struct Trajectory {
    zhao_sun: bool,
    /// Whether `χ`, and whether `ρ`, is in `θ²`.
    puiseux: bool,
    squared_residual: bool,
}

/// The plain Newton direction, which is always a candidate.
const SAFEGUARD: Trajectory =
    Trajectory { zhao_sun: false, puiseux: false, squared_residual: false };

impl Trajectory {
    fn choose(settings: ArcSettings, mu: f64) -> Self {
        let mixed = settings.kind == ArcKind::Mixed
            || (settings.kind == ArcKind::ZhangThenMixed && mu <= MIXED_BELOW);
        let zhao_sun = settings.kind == ArcKind::ZhaoSun
            || (settings.kind == ArcKind::ZhangThenZhaoSun && mu <= ZHAO_SUN_BELOW);
        Self {
            zhao_sun,
            puiseux: settings.puiseux || mixed,
            squared_residual: settings.puiseux && !mixed,
        }
    }

    /// The coefficient of `αᵏ` in `ρ`, for `k ≥ 1`.
    fn residual(self, k: usize) -> f64 {
        let list: &[f64] = if self.squared_residual { &[-2.0, 1.0] } else { &[-1.0] };
        list.get(k - 1).copied().unwrap_or(0.0)
    }

    /// The coefficient of `αᵏ` in `χ`, for `k ≥ 1`. `pull` is `σμ`.
    fn product(self, k: usize, p: f64, mu: f64, pull: f64) -> f64 {
        let d = pull * (mu - p);
        let list = match (self.zhao_sun, self.puiseux) {
            (false, false) => [mu - p, 0.0, 0.0],
            (false, true) => [2.0 * (mu - p), p - mu, 0.0],
            (true, false) => [d - p, -d, 0.0],
            (true, true) => [d - 2.0 * p, p - 2.0 * d, d],
        };
        list.get(k - 1).copied().unwrap_or(0.0)
    }
}

/// A step along the first `order` terms of a series; order 0 is the safeguard.
#[derive(Clone, Copy)]
struct Candidate {
    order: usize,
    step: f64,
    merit: f64,
}

pub(crate) struct Arc {
    settings: ArcSettings,
    /// The safeguard, then the coefficients of the series.
    terms: Vec<Direction>,
    /// The first mean product. `μ` is measured against it wherever the method compares it with a
    /// constant.
    unit: f64,
    first_residual: f64,
    /// The neighbourhood's fractions `Γ_c` and `Γ_f`.
    gamma_c: f64,
    gamma_f: f64,
    roots: RootFinder,
    /// The coefficients of one product, and of the sum of them all.
    product: Vec<f64>,
    total: Vec<f64>,
}

impl Arc {
    pub fn new(iterate: &Iterate, settings: ArcSettings) -> Self {
        let at = &iterate.measures;
        let order = settings.order;
        let least = iterate
            .s
            .iter()
            .zip(&iterate.lambda)
            .fold(at.mu, |least, (s, lambda)| least.min(s * lambda));
        let residual = residual_norm(iterate);
        let degree = 2 * order.max(1);
        Self {
            terms: (0..=order).map(|_| iterate.direction()).collect(),
            unit: at.mu,
            first_residual: residual.max(f64::EPSILON.sqrt() * at.dual_size).max(f64::MIN_POSITIVE),
            settings,
            gamma_c: settings.gamma_c * least / at.mu,
            gamma_f: if residual > 0.0 { settings.gamma_f * at.gap / residual } else { 0.0 },
            roots: RootFinder::new(degree),
            product: vec![0.0; degree + 1],
            total: vec![0.0; degree + 1],
        }
    }

    /// Sets `direction` to the whole change of the best step, for the barrier parameter `fixed` if
    /// one is given.
    ///
    /// Returns the step's length, and the error of the first solve in units of what is allowed.
    pub fn aim(
        &mut self,
        iterate: &Iterate,
        newton: &mut Newton,
        fixed: Option<f64>,
        direction: &mut Direction,
        system: &mut System<'_>,
    ) -> (f64, f64) {
        let settings = self.settings;
        let mean = iterate.measures.mu;
        let lowered = (mean / self.unit).sqrt().min(SIGMA) * mean;
        let trajectory = Trajectory::choose(settings, lowered / self.unit);
        let barrier = fixed.unwrap_or_else(|| match trajectory {
            Trajectory { zhao_sun: true, .. } => mean,
            // The mixed trajectory cuts the gap twice as fast as the residual, and would strand the
            // iterate.
            Trajectory { puiseux: true, squared_residual: false, .. } => lowered
                .max(mean.min(PACE * self.unit * residual_norm(iterate) / self.first_residual)),
            _ => lowered,
        });
        let highest = self.terms.len() - 1;
        // On a Zhao–Sun trajectory μ is the mean product, towards which a Newton step makes no
        // progress.
        let newton_mu = if trajectory.zhao_sun { SIGMA * barrier } else { barrier };
        let mut error = 0.0f64;
        for k in 0..=highest {
            let (earlier, rest) = self.terms.split_at_mut(k);
            let term = &mut rest[0];
            let power = k.max(1);
            let (path, mu) = if k == 0 { (SAFEGUARD, newton_mu) } else { (trajectory, barrier) };
            let pull = (SIGMA * mu / self.unit).min(SIGMA);
            for (b, target) in term.target.iter_mut().enumerate() {
                let cross: f64 = (1..k).map(|j| earlier[j].ds[b] * earlier[k - j].dlambda[b]).sum();
                *target = path.product(power, iterate.s[b] * iterate.lambda[b], mu, pull) - cross;
            }
            newton.solve(iterate, -path.residual(power), term, system);
            let left = newton.refine(iterate, term, system);
            error = if k == 0 { left } else { error };
        }

        let lowest = if settings.every_order { 1 } else { highest.max(1) };
        let mut best = self.search(iterate, SAFEGUARD, 0, system);
        for order in lowest..=highest {
            let candidate = self.search(iterate, trajectory, order, system);
            if candidate.merit <= best.merit {
                best = candidate;
            }
        }
        for part in [&mut direction.p, &mut direction.ds, &mut direction.dlambda] {
            part.fill(0.0);
        }
        for (power, term) in (1..).zip(&self.terms[best.order.min(1)..=best.order]) {
            let weight = best.step.powi(power);
            axpy(&mut direction.p, weight, &term.p);
            axpy(&mut direction.ds, weight, &term.ds);
            axpy(&mut direction.dlambda, weight, &term.dlambda);
        }
        (best.step, error)
    }

    /// The longest step within the neighbourhood that lowers the merit function enough.
    fn search(
        &mut self,
        iterate: &Iterate,
        path: Trajectory,
        order: usize,
        system: &mut System<'_>,
    ) -> Candidate {
        let terms = &self.terms[order.min(1)..=order];
        let count = iterate.s.len();
        let len = 2 * terms.len() + 1;
        let s = |k: usize| if k == 0 { &iterate.s } else { &terms[k - 1].ds };
        let lambda = |k: usize| if k == 0 { &iterate.lambda } else { &terms[k - 1].dlambda };
        let pairs = || (0..=terms.len()).flat_map(|i| (0..=terms.len()).map(move |j| (i, j)));
        let (total, product) = (&mut self.total[..len], &mut self.product[..len]);
        total.fill(0.0);
        pairs().for_each(|(i, j)| total[i + j] += dot(s(i), lambda(j)));
        if !total.iter().all(|c| c.is_finite()) {
            return Candidate { order: 0, step: 0.0, merit: f64::INFINITY };
        }

        let residual = residual_norm(iterate);
        let rho = |k: usize| {
            if k == 0 {
                1.0
            } else if k <= terms.len() {
                path.residual(k)
            } else {
                0.0
            }
        };
        let mut step = if path.squared_residual && terms.len() == 1 { 0.5 } else { 1.0 };
        product
            .iter_mut()
            .enumerate()
            .for_each(|(k, c)| *c = total[k] - self.gamma_f * rho(k) * residual);
        step = self.roots.first_root(product, step);
        for b in 0..count {
            product
                .iter_mut()
                .zip(&*total)
                .for_each(|(c, total)| *c = -self.gamma_c * total / count as f64);
            pairs().for_each(|(i, j)| product[i + j] += s(i)[b] * lambda(j)[b]);
            step = self.roots.first_root(product, step);
        }
        step *= 1.0 - CLEARANCE;

        let weight = self.settings.tau * residual;
        product.iter_mut().enumerate().for_each(|(k, c)| *c = total[k] + weight * rho(k));
        let merit = |step: f64| product.iter().rev().fold(0.0, |sum, c| sum * step + c);
        let suffices = |step: f64| merit(step) <= product[0] + ARMIJO * step * product[1].min(0.0);
        if !suffices(step) {
            let mut failing = std::mem::take(&mut step);
            while failing - step > STEP_RESOLUTION {
                let middle = 0.5 * (step + failing);
                *(if suffices(middle) { &mut step } else { &mut failing }) = middle;
                system.monitor.inform().nbacts += 1;
            }
        }
        Candidate { order, step, merit: merit(step) }
    }
}

/// `R`: the 2-norm of all the residuals, less what is rounding beside the values and multipliers.
fn residual_norm(iterate: &Iterate) -> f64 {
    let n = iterate.point.x.len();
    let at = &iterate.measures;
    let excess = |r: &f64, size: f64| (r.abs() - ROUNDING * size).max(0.0).powi(2);
    let dual = iterate.residual[..n].iter().map(|r| excess(r, at.dual_size));
    let primal = iterate.residual[n..].iter().map(|r| excess(r, at.primal_size));
    let bounds =
        iterate.bound_residual.iter().zip(&iterate.s).map(|(r, s)| excess(r, at.primal_size + s));
    dual.chain(primal).chain(bounds).sum::<f64>().sqrt()
}
