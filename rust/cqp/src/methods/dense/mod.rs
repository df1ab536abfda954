//! Goldfarb and Idnani's dual active-set method, for small strictly convex problems.
//!
//! It starts at the unconstrained minimiser, or on an earlier active set, and adds the most violated
//! bound at each step, dropping any whose multiplier would change sign. It needs no presolve,
//! scaling or ordering, which on a small problem would take longer than the whole method.
//!
//! D. Goldfarb and A. Idnani, "A numerically stable dual method for solving strictly convex quadratic
//! programs", Math. Programming 27 (1983).

mod working_set;

use working_set::{Cholesky, Qr};

use super::active_set::guess;
use crate::model::Monitor;
use crate::model::monitor::Report;
use crate::model::vector::{axpy, dot, larger, max_by, vectorized};
use crate::model::{Point, Qp, Residuals};
use crate::verify::{Accepted, TerminationTest};
use crate::{Phase, Status};

/// A projection that leaves less than this fraction of the squared length is repeated.
const REORTHOGONALIZE: f64 = 0.01;
/// A violation below this fraction of the point's size is rounding.
const NOISE: f64 = 1e-14;
/// A normal with less than this fraction of its length outside the active ones' span depends on them.
const DEPENDENT: f64 = 1e-9;
/// With less than this fraction of its squared length outside, it repeats them but for rounding.
const NEARLY_DEPENDENT: f64 = 1e-12;

/// One active bound, as `sign · v[entity] ≥ sign · bound`.
struct Active {
    entity: usize,
    sign: f64,
    multiplier: f64,
}

struct DualMethod<'a> {
    qp: &'a Qp,
    cholesky: Cholesky,
    qr: Qr,
    active: Vec<Active>,
    /// The reciprocal length of each entity's normal, where `H` has a unit diagonal; 0 while it is active.
    weight: Vec<f64>,
    resting_weight: Vec<f64>,
    /// `(x, Ax)`.
    values: Vec<f64>,
    /// A normal times `L⁻¹`, less its part in the span; the coordinates of that part; `R⁻¹` times those.
    normal: Vec<f64>,
    coordinates: Vec<f64>,
    dual_step: Vec<f64>,
    objective: f64,
    /// The violation that the termination test allows a row.
    tolerance: f64,
}

/// Takes up to `budget` steps. Gives up at once unless `H` is safely positive definite.
///
/// The k-th iteration is k steps, so that `maxit` means much the same as for the interior point.
pub(crate) fn solve(
    start: Option<&Point>,
    budget: usize,
    test: &mut TerminationTest<'_>,
    monitor: &mut dyn Monitor,
) -> Result<Option<Accepted>, Status> {
    let qp = test.qp();
    let began = monitor.now();
    let Some(cholesky) = vectorized!(Cholesky::new(&qp.h)) else { return Ok(None) };
    monitor.charge(began, |times| &mut times.factorize);
    monitor.permit()?;
    monitor.inform().nfacts += 1;
    monitor.inform().factorization_real = if qp.h.is_diagonal() { qp.n() } else { qp.n() * qp.n() };
    let mut method = DualMethod::new(qp, cholesky, test.tolerances().primal.absolute);
    let mut worst = vectorized!({
        method.begin(start);
        method.most_violated()
    });
    monitor.begin(method.report().residuals);
    let mut steps = 0;
    for batch in 1.. {
        let (mut sound, last) = (true, steps + batch);
        vectorized!(while let Some((entity, sign)) = worst.filter(|_| sound && steps < last) {
            sound = method.add(entity, sign);
            (worst, steps) = (method.most_violated(), steps + 1);
        });
        if !sound || steps > budget {
            break;
        }
        if worst.is_none() {
            let point = vectorized!(method.finish());
            let accepted = test.submit(&point);
            monitor.record(method.report())?;
            return Ok(accepted);
        }
        let outcome = monitor.record(method.report());
        outcome.and_then(|()| monitor.permit()).inspect_err(|_| _ = test.submit(&method.point()))?;
    }
    Ok(None)
}

impl<'a> DualMethod<'a> {
    fn new(qp: &'a Qp, cholesky: Cholesky, tolerance: f64) -> Self {
        let n = qp.n();
        let mut weight = vec![0.0; qp.size()];
        for (j, d) in qp.h.diag.iter().enumerate() {
            weight[j] = 1.0 / d;
            let inverse = weight[j];
            qp.a.col(j).iter().for_each(|(i, v)| weight[n + i] += v * v * inverse);
        }
        weight.iter_mut().for_each(|weight| *weight = if *weight > 0.0 { 1.0 / weight.sqrt() } else { 0.0 });
        Self {
            qp,
            cholesky,
            qr: Qr::new(n, n),
            active: Vec::with_capacity(n),
            resting_weight: weight.clone(),
            weight,
            values: vec![0.0; qp.size()],
            normal: vec![0.0; n],
            coordinates: Vec::with_capacity(n),
            dual_step: Vec::with_capacity(n),
            objective: 0.0,
            tolerance,
        }
    }

    /// Minimises over the equalities and the start's active bounds, less those that pull the wrong way.
    #[inline(always)]
    fn begin(&mut self, start: Option<&Point>) {
        let qp = self.qp;
        let equalities = (0..qp.size()).filter(|&k| qp.is_fixed(k)).map(|k| (k, 1.0));
        let earlier = start.map_or(Vec::new(), |start| guess(qp, start)).into_iter().enumerate();
        let earlier = earlier.filter(|&(k, sign)| sign != 0.0 && !qp.is_fixed(k));
        for (entity, sign) in equalities.chain(earlier) {
            if let Some(length) = self.project(entity, sign) {
                self.activate(Active { entity, sign, multiplier: 0.0 }, length);
            }
        }
        loop {
            self.correct();
            let pulls =
                self.active.iter().enumerate().filter(|(_, a)| a.multiplier < 0.0 && !qp.is_fixed(a.entity));
            let force = |a: &Active| a.multiplier / self.resting_weight[a.entity];
            let Some((index, _)) = pulls.min_by(|a, b| force(a.1).total_cmp(&force(b.1))) else { break };
            self.release(index);
        }
    }

    /// Takes the Newton step to the minimiser on the active set, from wherever the point is.
    #[inline(always)]
    fn correct(&mut self) {
        let (qp, n) = (self.qp, self.qp.n());
        let point = self.point();
        qp.product(&point.x, -1.0, point.y(), &mut self.values);
        for (j, normal) in self.normal.iter_mut().enumerate() {
            *normal = point.w[j] - qp.g[j] - self.values[j];
        }
        self.values[..n].copy_from_slice(&point.x);
        self.dual_step.clear();
        let misses =
            self.active.iter().map(|a| a.sign * (qp.pushed_bound(a.entity, a.sign) - self.values[a.entity]));
        self.dual_step.extend(misses);
        self.qr.solve_transposed(&mut self.dual_step);
        self.cholesky.forward(&mut self.normal);
        self.coordinates.clear();
        self.coordinates.resize(self.active.len(), 0.0);
        self.qr.project(&mut self.normal, &mut self.coordinates);
        self.qr.expand(&self.dual_step, &mut self.normal);
        self.cholesky.backward(&mut self.normal);
        axpy(&mut self.values[..n], 1.0, &self.normal);
        axpy(&mut self.dual_step, -1.0, &self.coordinates);
        self.qr.solve(&mut self.dual_step);
        self.active.iter_mut().zip(&self.dual_step).for_each(|(a, change)| a.multiplier += change);
        let support = self.active.iter().map(|a| a.multiplier * a.sign * qp.pushed_bound(a.entity, a.sign));
        self.objective = qp.f + 0.5 * (dot(&qp.g, &self.values) + support.sum::<f64>());
    }

    /// Projects an entity's normal off the active ones. Returns the length left, unless it depends on them.
    #[inline(always)]
    fn project(&mut self, entity: usize, sign: f64) -> Option<f64> {
        let (qp, n) = (self.qp, self.qp.n());
        for (j, normal) in self.normal.iter_mut().enumerate() {
            *normal = sign * if entity < n { f64::from(j == entity) } else { qp.a.get(entity - n, j) };
        }
        self.cholesky.forward(&mut self.normal);
        self.coordinates.clear();
        self.coordinates.resize(self.active.len(), 0.0);
        let whole = dot(&self.normal, &self.normal);
        self.qr.project(&mut self.normal, &mut self.coordinates);
        let mut left = dot(&self.normal, &self.normal);
        if left < REORTHOGONALIZE * whole {
            // Much has cancelled, so what is left is no longer orthogonal.
            self.qr.project(&mut self.normal, &mut self.coordinates);
            left = dot(&self.normal, &self.normal);
        }
        (left > DEPENDENT * DEPENDENT * whole && self.active.len() < n).then(|| left.sqrt())
    }

    #[inline(always)]
    fn activate(&mut self, bound: Active, length: f64) {
        self.qr.push(&self.coordinates, &self.normal, length);
        self.weight[bound.entity] = 0.0;
        self.active.push(bound);
    }

    #[inline(always)]
    fn release(&mut self, index: usize) {
        let entity = self.active.remove(index).entity;
        self.weight[entity] = self.resting_weight[entity];
        self.qr.remove(index);
    }

    /// Makes a violated bound active. Returns false if that cannot be done.
    #[inline(always)]
    fn add(&mut self, entity: usize, sign: f64) -> bool {
        let (qp, n) = (self.qp, self.qp.n());
        let (mut miss, mut multiplier) = (sign * (qp.pushed_bound(entity, sign) - self.values[entity]), 0.0);
        loop {
            let length = self.project(entity, sign);
            let is_copy = length.is_none_or(|length| {
                length * length <= NEARLY_DEPENDENT * dot(&self.coordinates, &self.coordinates)
            });
            if is_copy && multiplier == 0.0 && entity >= n && miss <= 0.5 * self.tolerance {
                // Holding it exactly would take a long step and huge multipliers, for no gain.
                self.weight[entity] = 0.0;
                return true;
            }
            self.dual_step.clone_from(&self.coordinates);
            self.qr.solve(&mut self.dual_step);
            let mut blocking = (f64::INFINITY, 0);
            for (index, (a, &fall)) in self.active.iter().zip(&self.dual_step).enumerate() {
                if fall > 0.0 && a.multiplier < blocking.0 * fall && !qp.is_fixed(a.entity) {
                    blocking = (larger(0.0, a.multiplier / fall), index);
                }
            }
            let full = length.map_or(f64::INFINITY, |length| miss / (length * length));
            let step = full.min(blocking.0);
            if !step.is_finite() {
                return false;
            }
            self.active.iter_mut().zip(&self.dual_step).for_each(|(a, fall)| a.multiplier -= step * fall);
            self.objective += step * miss;
            multiplier += step;
            if let Some(length) = length {
                if step == full {
                    self.activate(Active { entity, sign, multiplier }, length);
                }
                self.objective -= 0.5 * (step * length).powi(2);
                miss -= step * length * length;
                self.cholesky.backward(&mut self.normal);
                axpy(&mut self.values[..n], step, &self.normal);
            }
            if step == full {
                return true;
            }
            self.release(blocking.1);
        }
    }

    /// Brings `Ax` up to date, and finds the bound that is furthest from holding.
    #[inline(always)]
    fn most_violated(&mut self) -> Option<(usize, f64)> {
        let (qp, (x, ax)) = (self.qp, self.values.split_at_mut(self.qp.n()));
        ax.fill(0.0);
        for (j, &x) in x.iter().enumerate() {
            qp.a.col(j).add_to(ax, x);
        }
        let (mut most, mut worst) =
            (NOISE * max_by(x, &self.resting_weight, |x, weight| x.abs() * weight), None);
        for (k, ((value, weight), (lower, upper))) in
            self.values.iter().zip(&self.weight).zip(qp.lower.iter().zip(&qp.upper)).enumerate()
        {
            let violation = larger(lower - value, value - upper) * weight;
            if violation > most {
                (most, worst) = (violation, Some((k, if value < lower { 1.0 } else { -1.0 })));
            }
        }
        worst
    }

    fn report(&self) -> Report {
        let below = max_by(&self.qp.lower, &self.values, |l, v| l - v);
        let primal = larger(below, max_by(&self.values, &self.qp.upper, |v, u| v - u));
        let residuals = Residuals { primal, ..Residuals::default() };
        Report { phase: Phase::ActiveSet, objective: self.objective, residuals, step: 1.0 }
    }

    #[inline(always)]
    fn point(&self) -> Point {
        let mut w = vec![0.0; self.qp.size()];
        self.active.iter().for_each(|a| w[a.entity] = a.sign * a.multiplier);
        Point { x: self.values[..self.qp.n()].to_vec(), w }
    }

    /// The answer, refined once, with the active variables exactly on their bounds.
    #[inline(always)]
    fn finish(&mut self) -> Point {
        self.correct();
        for a in &mut self.active {
            if !self.qp.is_fixed(a.entity) {
                a.multiplier = larger(a.multiplier, 0.0);
            }
            self.values[a.entity] = self.qp.pushed_bound(a.entity, a.sign);
        }
        self.point()
    }
}
