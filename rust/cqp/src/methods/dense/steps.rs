//! The steps of the dual method, on the factors `H = LLᵀ` and `L⁻¹N = QR` for the active normals
//! `N`.

use super::normals::Normals;

use crate::Phase;
use crate::linalg::lanes::{self, Lane, WIDTH, ZERO, lanes_for};
use crate::linalg::qr::Qr;
use crate::methods::face::{Face, FaceFactors};
use crate::model::monitor::Report;
use crate::model::vector::{axpy, dot, larger, max_by, norm_inf, vectorized};
use crate::model::{Monitor, Point, Qp, Residuals};

/// A projection that leaves less than this fraction of the squared length is repeated.
const REORTHOGONALIZE: f64 = 0.01;
/// A violation below this fraction of the point's size is rounding.
const NOISE: f64 = 1e-14;
/// A normal with less than this fraction of its length outside the active ones' span depends on
/// them.
const DEPENDENT: f64 = 1e-9;
/// With less than this fraction of its squared length outside, it repeats them but for rounding.
const NEARLY_DEPENDENT: f64 = 1e-12;

/// One active bound, as `sign · v[entity] ≥ sign · bound`.
#[derive(Clone, Copy)]
struct Active {
    entity: usize,
    sign: f64,
    multiplier: f64,
    is_equality: bool,
    /// The most that the multiplier may be.
    range: f64,
    /// The coordinate, beyond those of the variables, by which it gives way; zero if it is rigid.
    slot: usize,
}

impl Active {
    fn hard(entity: usize, sign: f64, is_equality: bool) -> Self {
        Self { entity, sign, multiplier: 0.0, is_equality, range: f64::INFINITY, slot: 0 }
    }
}

/// The stretch of an entity's multiplier from where it rests to its next breakpoint.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Segment {
    pub range: f64,
    pub compliance: f64,
}

#[derive(Default)]
pub(super) struct DualMethod {
    pub normals: Normals,
    /// The violation that the termination test allows a row.
    pub tolerance: f64,
    /// For capped multipliers, the segments on the lower and the upper side of each entity. Both
    /// are infinite and rigid for a hard one. It is empty if all are hard.
    pub segments: Vec<[Segment; 2]>,
    /// The bounds whose multipliers have reached the ends of their segments, and now rest there.
    pub crossed: Vec<(usize, f64)>,
    /// How many compliant bounds may be active at once, and the coordinates that are not in use.
    pub compliant: usize,
    slots: Vec<usize>,
    qr: Qr,
    active: Vec<Active>,
    /// The columns removed from `qr` since it was last built afresh.
    removals: usize,
    /// The weight of each entity's violation; 0 while it is active.
    weight: Vec<f64>,
    /// `(x, Ax)`, and the weighted violation of each.
    values: Vec<f64>,
    violations: Vec<f64>,
    /// `Ax`, padded.
    rows: Vec<Lane>,
    /// A normal times `L⁻¹`, less its part in the span; the coordinates of that part; `R⁻¹` times
    /// those.
    normal: Vec<Lane>,
    coordinates: Vec<Lane>,
    dual_step: Vec<Lane>,
    /// The change in `Lᵀx` that is still to be made to `x`.
    primal_step: Vec<Lane>,
    /// The point that is being refined.
    face: Face,
    /// The active set that is being factorised afresh.
    signs: Vec<f64>,
    objective: f64,
}

impl DualMethod {
    fn reset(&mut self, qp: &Qp) {
        let stride = lanes_for(qp.n()) + lanes_for(self.compliant);
        self.slots.clear();
        self.slots.extend((WIDTH * lanes_for(qp.n())..).take(self.compliant));
        for vector in
            [&mut self.normal, &mut self.coordinates, &mut self.dual_step, &mut self.primal_step]
        {
            vector.clear();
            vector.resize(stride, ZERO);
        }
        for vector in [&mut self.weight, &mut self.values, &mut self.violations] {
            vector.resize(qp.size(), 0.0);
        }

        self.rows.resize(lanes_for(qp.m()), ZERO);
        self.qr.reset(stride);
        self.removals = 0;
    }

    /// Factorises the equalities, and then the bounds whose `signs` are not zero.
    pub fn restart(&mut self, qp: &Qp, signs: &[f64]) {
        self.reset(qp);
        self.active.clear();
        self.active.reserve(qp.n());
        self.weight.copy_from_slice(&self.normals.weight);
        self.hold_equalities(qp);
        for (entity, &sign) in signs.iter().enumerate().filter(|entry| *entry.1 != 0.0) {
            if !self.is_equality(qp, entity) {
                self.hold(qp, entity, sign);
            }
        }
    }

    /// Factorises the current active set afresh.
    pub fn refactor(&mut self, qp: &Qp) {
        let mut signs = std::mem::take(&mut self.signs);
        signs.clear();
        signs.resize(qp.size(), 0.0);
        self.active.iter().for_each(|a| signs[a.entity] = a.sign);

        self.restart(qp, &signs);
        self.signs = signs;
    }

    pub fn is_much_updated(&self, qp: &Qp) -> bool {
        self.removals > qp.n()
    }

    #[inline(always)]
    fn hold_equalities(&mut self, qp: &Qp) {
        for (entity, (lower, upper)) in qp.lower.iter().zip(&qp.upper).enumerate() {
            if lower == upper && self.weight[entity] != 0.0 && self.is_equality(qp, entity) {
                self.hold(qp, entity, 1.0);
            }
        }
    }

    #[inline(always)]
    fn is_equality(&self, qp: &Qp, entity: usize) -> bool {
        let is_hard = |side: &Segment| side.range == f64::INFINITY && side.compliance == 0.0;
        qp.is_fixed(entity)
            && self.segments.get(entity).is_none_or(|sides| sides.iter().all(is_hard))
    }

    #[inline(always)]
    fn segment(&self, entity: usize, sign: f64) -> Option<Segment> {
        self.segments.get(entity).map(|sides| sides[usize::from(sign < 0.0)])
    }

    /// A bound that is about to be active, unless it is compliant and there is no coordinate left.
    #[inline(always)]
    fn candidate(&mut self, qp: &Qp, entity: usize, sign: f64) -> Option<Active> {
        let mut bound = Active::hard(entity, sign, self.is_equality(qp, entity));
        if let Some(Segment { range, compliance }) = self.segment(entity, sign) {
            bound.range = range;
            bound.slot = if compliance > 0.0 { self.slots.pop()? } else { 0 };
        }
        Some(bound)
    }

    /// Makes a bound active with no step, unless it depends on the active ones.
    #[inline(never)]
    fn hold(&mut self, qp: &Qp, entity: usize, sign: f64) {
        let Some(bound) = self.candidate(qp, entity, sign) else { return };
        vectorized!({
            let (left, whole) = self.project(qp, bound);
            if self.is_independent(qp, left, whole) {
                self.activate(bound, left.sqrt());
            } else {
                self.free_slot(bound);
            }
        })
    }

    #[inline(always)]
    fn free_slot(&mut self, bound: Active) {
        if bound.slot > 0 {
            self.slots.push(bound.slot);
        }
    }

    /// Lets the multiplier that is furthest beyond its segment, if one is, rest at the end of that.
    /// Returns whether one did. The point is then no longer a minimiser.
    pub fn rest_overrun(&mut self) -> bool {
        let excess = |a: &Active| (a.multiplier - a.range) / self.normals.weight[a.entity];
        let overruns = self.active.iter().map(excess).enumerate().filter(|own| own.1 > 0.0);
        let Some((index, _)) = overruns.max_by(|a, b| a.1.total_cmp(&b.1)) else { return false };
        self.crossed.push((self.active[index].entity, self.active[index].sign));
        vectorized!(self.release(index));
        true
    }

    /// `Ax`, as [`Self::most_violated`] left it.
    pub fn row_values(&self, qp: &Qp) -> &[f64] {
        &self.values[qp.n()..]
    }

    /// Minimises over the equalities and the active bounds, less those that are gone or pull the
    /// wrong way.
    #[inline(always)]
    pub fn begin(&mut self, qp: &Qp) {
        self.weight.copy_from_slice(&self.normals.weight);
        for index in (0..self.active.len()).rev() {
            let Active { entity, sign, .. } = self.active[index];
            let is_equality = self.is_equality(qp, entity);
            let range = self.segment(entity, sign).map_or(f64::INFINITY, |own| own.range);
            let a = &mut self.active[index];
            (self.weight[entity], a.is_equality, a.range) = (0.0, is_equality, range);
            if qp.pushed_bound(a.entity, a.sign).is_infinite() {
                self.release(index);
            }
        }
        self.hold_equalities(qp);
        self.values.fill(0.0);
        self.normal.fill(ZERO);
        self.normal.as_flattened_mut().iter_mut().zip(&qp.g).for_each(|(pull, g)| *pull = -g);
        let misses = self.dual_step.as_flattened_mut().iter_mut().zip(&self.active);
        misses.for_each(|(miss, a)| *miss = a.sign * qp.pushed_bound(a.entity, a.sign));
        self.newton_step();
        loop {
            self.solve_for_multipliers();
            let mut worst = (0.0, None);
            for (index, (a, &multiplier)) in
                self.active.iter_mut().zip(self.dual_step.as_flattened()).enumerate()
            {
                a.multiplier = multiplier;
                if multiplier < worst.0 * self.normals.weight[a.entity] && !a.is_equality {
                    worst = (multiplier / self.normals.weight[a.entity], Some(index));
                }
            }
            let Some(index) = worst.1 else { break };
            // The step gives up its part along the direction that is set free.
            self.normal.fill(ZERO);
            self.release(index);
            lanes::axpy(&mut self.primal_step, -1.0, &self.normal);
        }
        self.take_step(qp);
        self.update_objective(qp);
    }

    /// Finds the step to the minimiser on the active set, from the dual residual in `normal` and
    /// the misses of the active bounds in `dual_step`.
    ///
    /// Leaves `R` times the multipliers' step in `coordinates`.
    #[inline(always)]
    fn newton_step(&mut self) {
        let misses = self.dual_step.as_flattened_mut();
        self.normals.cholesky.forward(&mut self.normal[..self.normals.lanes]);
        self.qr.constrain(&mut self.normal, misses, self.coordinates.as_flattened_mut());
        std::mem::swap(&mut self.normal, &mut self.primal_step);
    }

    #[inline(always)]
    fn solve_for_multipliers(&mut self) {
        let used = lanes_for(self.active.len());
        self.dual_step[..used].copy_from_slice(&self.coordinates[..used]);
        self.qr.solve(&mut self.dual_step);
    }

    #[inline(always)]
    fn take_step(&mut self, qp: &Qp) {
        self.normals.cholesky.backward(&mut self.primal_step[..self.normals.lanes]);
        axpy(&mut self.values[..qp.n()], 1.0, self.primal_step.as_flattened());
    }

    #[inline(always)]
    fn update_objective(&mut self, qp: &Qp) {
        let support =
            self.active.iter().map(|a| a.multiplier * a.sign * qp.pushed_bound(a.entity, a.sign));
        self.objective = qp.f + 0.5 * (dot(&qp.g, &self.values) + support.sum::<f64>());
    }

    /// Corrects the current point once, on its face.
    pub fn refine(&mut self, qp: &Qp, monitor: &mut dyn Monitor) {
        let mut face = std::mem::take(&mut self.face);
        face.reset(qp);
        self.active.iter().for_each(|a| face.sign[a.entity] = a.sign);
        self.write(qp, &mut face.point);
        face.evaluate_plainly(qp);
        self.solve(qp, &mut face.step, monitor);
        face.advance();
        for (a, change) in self.active.iter_mut().zip(self.dual_step.as_flattened()) {
            a.multiplier =
                a.sign * face.multiplier(a.entity) + if a.entity < qp.n() { *change } else { 0.0 };
        }
        self.values[..qp.n()].copy_from_slice(&face.point.x);
        self.face = face;
        self.update_objective(qp);
    }

    /// Factorises the held entities of a face. Returns whether they are clearly independent.
    pub fn factor_face(&mut self, qp: &Qp, sign: &[f64]) -> bool {
        self.reset(qp);
        self.active.clear();
        vectorized!({
            for (entity, &sign) in sign.iter().enumerate().filter(|held| *held.1 != 0.0) {
                let bound = Active::hard(entity, sign, true);
                let (left, whole) = self.project(qp, bound);
                if left <= NEARLY_DEPENDENT * whole || self.active.len() == qp.n() {
                    return false;
                }
                self.activate(bound, left.sqrt());
            }
            true
        })
    }

    /// Projects an entity's normal off the active ones. Returns its squared length after and
    /// before.
    #[inline(always)]
    fn project(&mut self, qp: &Qp, Active { entity, sign, slot, .. }: Active) -> (f64, f64) {
        let (own, beyond) = self.normal.split_at_mut(self.normals.lanes);
        self.normals.transform(qp, entity, sign, own);
        beyond.fill(ZERO);
        if let Some(segment) = self.segment(entity, sign).filter(|_| slot > 0) {
            self.normal.as_flattened_mut()[slot] = segment.compliance.sqrt();
        }
        let whole = lanes::dot(&self.normal, &self.normal);
        let coordinates = self.coordinates.as_flattened_mut();
        self.qr.project(&mut self.normal, coordinates);
        let mut left = lanes::dot(&self.normal, &self.normal);
        if left < REORTHOGONALIZE * whole {
            self.qr.reproject(&mut self.normal, coordinates, self.dual_step.as_flattened_mut());
            left = lanes::dot(&self.normal, &self.normal);
        }
        (left, whole)
    }

    #[inline(always)]
    fn is_independent(&self, qp: &Qp, left: f64, whole: f64) -> bool {
        left > DEPENDENT * DEPENDENT * whole
            && self.active.len() + self.slots.len() < qp.n() + self.compliant
    }

    #[inline(always)]
    fn activate(&mut self, bound: Active, length: f64) {
        self.qr.push(self.coordinates.as_flattened(), &self.normal, length);
        self.weight[bound.entity] = 0.0;
        self.active.push(bound);
    }

    /// Drops a bound, keeping `normal` and `coordinates` true. Returns what `normal` gains in
    /// length.
    #[inline(always)]
    fn release(&mut self, index: usize) -> f64 {
        let bound = self.active.remove(index);
        let entity = bound.entity;
        self.free_slot(bound);
        self.weight[entity] = self.normals.weight[entity];
        self.removals += 1;
        self.qr.remove(index, self.coordinates.as_flattened_mut(), &mut self.normal)
    }

    /// Makes a violated bound active. Returns false if that cannot be done.
    #[inline(always)]
    pub fn add(&mut self, qp: &Qp, entity: usize, sign: f64) -> bool {
        let mut miss = sign * (qp.pushed_bound(entity, sign) - self.values[entity]);
        let Some(mut bound) = self.candidate(qp, entity, sign) else { return false };
        let (mut left, whole) = self.project(qp, bound);
        let is_copy = left <= NEARLY_DEPENDENT * whole || !self.is_independent(qp, left, whole);
        if is_copy && entity >= qp.n() && miss <= 0.5 * self.tolerance {
            // Holding it exactly would take a long step and huge multipliers, for no gain.
            self.weight[entity] = 0.0;
            self.free_slot(bound);
            return true;
        }
        self.primal_step.fill(ZERO);
        loop {
            self.solve_for_multipliers();
            let falls = self.dual_step.as_flattened();
            let mut blocking = (f64::INFINITY, 0);
            for (index, (a, &fall)) in self.active.iter().zip(falls).enumerate() {
                if (fall > 0.0) & (a.multiplier < blocking.0 * fall) & !a.is_equality {
                    blocking = (larger(0.0, a.multiplier / fall), index);
                }
            }
            let mut overrun = (bound.range - bound.multiplier, None);
            if !self.segments.is_empty() {
                for (index, (a, &fall)) in self.active.iter().zip(falls).enumerate() {
                    if (fall < 0.0) & (a.range - a.multiplier < overrun.0 * -fall) {
                        overrun = (larger(0.0, (a.multiplier - a.range) / fall), Some(index));
                    }
                }
            }
            let moves = self.is_independent(qp, left, whole);
            let full = if moves { miss / left } else { f64::INFINITY };
            let step = full.min(blocking.0).min(overrun.0);
            if !step.is_finite() {
                return false;
            }
            self.active.iter_mut().zip(falls).for_each(|(a, fall)| a.multiplier -= step * fall);
            self.objective += step * miss;
            bound.multiplier += step;
            if moves {
                self.objective -= 0.5 * step * step * left;
                miss -= step * left;
                lanes::axpy(&mut self.primal_step, step, &self.normal);
            }
            if step == full {
                self.activate(bound, left.sqrt());
                self.take_step(qp);
                return true;
            }
            if step == overrun.0 {
                let ended = overrun.1.map_or(bound, |index| self.active[index]);
                self.crossed.push((ended.entity, ended.sign));
                let Some(index) = overrun.1 else {
                    self.take_step(qp);
                    return true;
                };
                blocking.1 = index;
            }
            left += self.release(blocking.1).powi(2);
        }
    }

    /// Brings `Ax` up to date, and finds the bound that is furthest from holding.
    #[inline(always)]
    pub fn most_violated(&mut self, qp: &Qp) -> Option<(usize, f64)> {
        let (x, ax) = self.values.split_at_mut(qp.n());
        self.normals.multiply(x, &mut self.rows);
        ax.copy_from_slice(&self.rows.as_flattened()[..qp.m()]);
        let noise = NOISE * max_by(x, &self.normals.weight, |x, weight| x.abs() * weight);
        let size = self.values.len();
        let (lower, upper, weight) = (&qp.lower[..size], &qp.upper[..size], &self.weight[..size]);
        for (k, (violation, value)) in
            self.violations[..size].iter_mut().zip(&self.values).enumerate()
        {
            *violation = larger(lower[k] - value, value - upper[k]) * weight[k];
        }
        let most = max_by(&self.violations, &self.violations, |violation, _| violation);
        if most <= noise {
            return None;
        }
        let k = self.violations.iter().position(|&violation| violation == most)?;
        Some((k, if self.values[k] < lower[k] { 1.0 } else { -1.0 }))
    }

    /// How many bounds [`Self::most_violated`] found violated.
    pub fn violated(&self) -> usize {
        self.violations.iter().filter(|&&violation| violation > 0.0).count()
    }

    pub fn report(&self, qp: &Qp) -> Report {
        let primal = vectorized!({
            let below = max_by(&qp.lower, &self.values, |l, v| l - v);
            larger(below, max_by(&self.values, &qp.upper, |v, u| v - u))
        });
        let residuals = Residuals { primal, ..Residuals::default() };
        Report { phase: Phase::ActiveSet, objective: self.objective, residuals, step: 1.0 }
    }

    /// Writes the current point, with the active variables exactly on their bounds.
    #[inline(always)]
    pub fn write(&self, qp: &Qp, point: &mut Point) {
        let x = &self.values[..qp.n()];
        let noise = f64::EPSILON * norm_inf(x);
        for (((own, &x), g), h) in point.x.iter_mut().zip(x).zip(&qp.g).zip(&qp.h.diag) {
            // What rounding left of a zero, once the constraints had cancelled the pull of g.
            let is_noise = (x.abs() <= noise) & (x.abs() * h <= 2.0 * f64::EPSILON * g.abs());
            *own = if is_noise { 0.0 } else { x };
        }
        point.w.fill(0.0);
        for a in &self.active {
            point.w[a.entity] =
                a.sign * if a.is_equality { a.multiplier } else { larger(a.multiplier, 0.0) };
            if let Some(x) = point.x.get_mut(a.entity) {
                *x = qp.pushed_bound(a.entity, a.sign);
            }
        }
    }
}

impl FaceFactors for DualMethod {
    /// Leaves the changes of all the active multipliers in `dual_step`.
    fn solve(&mut self, qp: &Qp, step: &mut [f64], _: &mut dyn Monitor) {
        let n = qp.n();
        vectorized!({
            self.normal.fill(ZERO);
            self.normal.as_flattened_mut()[..n].copy_from_slice(&step[..n]);
            for (miss, a) in self.dual_step.as_flattened_mut().iter_mut().zip(&self.active) {
                *miss = if a.entity < n { 0.0 } else { a.sign * step[a.entity] };
            }
            self.newton_step();
            self.solve_for_multipliers();
            self.normals.cholesky.backward(&mut self.primal_step[..self.normals.lanes]);
            step[..n].copy_from_slice(&self.primal_step.as_flattened()[..n]);
            for (change, a) in self.dual_step.as_flattened().iter().zip(&self.active) {
                step[a.entity] = if a.entity < n { 0.0 } else { -a.sign * change };
            }
        })
    }
}
