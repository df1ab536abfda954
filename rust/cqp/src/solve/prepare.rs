//! From the caller's problem to the reduced, scaled and analysed one, reusing whatever still holds.

use std::sync::Arc;

use super::judge::{Judge, Proof};
use crate::dependence::redundant_equalities;
use crate::kkt::Kkt;
use crate::matrix::Hessian;
use crate::monitor::Monitor;
use crate::presolve::{Reduction, Rules, presolve};
use crate::problem::{Point, Qp};
use crate::scaling::{Method, Scaling};
use crate::vector::{clip, larger, max_by, norm_inf};
use crate::{Matrix, Status};

/// A point this many times larger than the data may have run off because there is no solution.
const FAR_OUT: f64 = 1e7;
/// A start this many times larger than the data is not used.
const FAR_START: f64 = 1e4;

/// What one solve leaves for the next.
#[derive(Default)]
pub(super) struct Cache {
    /// A Hessian that passed the convexity test.
    pub convex: Option<Arc<Hessian>>,
    /// A constraint matrix and its transpose.
    transposed: Option<(Arc<Matrix>, Arc<Matrix>)>,
    prepared: Option<Prepared>,
}

/// The problem that the iterations see, and the way back from it.
pub(super) struct Prepared {
    /// The matrices that it came from, and how.
    source: (Arc<Hessian>, Arc<Matrix>, Method),
    pub scaled: Qp,
    pub way_back: WayBack,
    /// Absent if presolve left nothing to iterate on.
    pub kkt: Option<Kkt>,
}

pub(super) struct WayBack {
    reduction: Reduction,
    pub scaling: Arc<Scaling>,
    reduced: Point,
    scratch: Vec<f64>,
    data_size: f64,
}

impl Cache {
    /// Presolves and scales. A `warm` solve keeps the old scaling where it can, and with it the old factors.
    ///
    /// Returns a proof in place of the problem if presolve finds one.
    pub fn prepare(
        &mut self,
        (simplify, method, warm): (bool, Method, bool),
        judge: &mut Judge<'_>,
        monitor: &mut Monitor<'_>,
    ) -> Result<Result<&mut Prepared, Proof>, Status> {
        let (qp, start) = (judge.qp, monitor.now());
        let mut reduction = self.reduce(simplify, judge, monitor)?;
        if let Some(y) = &reduction.conflict {
            let x: Vec<f64> = (0..qp.n()).map(|j| clip(0.0, qp.lower[j], qp.upper[j])).collect();
            if let Some(proof) = judge.certify(&reduction.undo_certificate(qp, y), &x, |y| y) {
                monitor.charge(start, |times| &mut times.preprocess);
                return Ok(Err(proof));
            }
            reduction = self.reduce(false, judge, monitor)?;
        }
        let (n, m) = (reduction.n, reduction.kept.len() - reduction.n);
        monitor.say(
            2,
            format_args!("presolve: {n} of {} variables and {m} of {} rows are left", qp.n(), qp.m()),
        );

        let old = self.prepared.take();
        let unchanged = |old: &&Prepared| {
            let (h, a, old_method) = &old.source;
            let same_source = Arc::ptr_eq(h, &qp.h) && Arc::ptr_eq(a, &qp.a) && *old_method == method;
            warm && same_source && old.way_back.reduction.kept == reduction.kept
        };
        let same = old.as_ref().filter(unchanged);
        let matrices = same.map(|old| &old.scaled);
        let reduced = reduction.problem(qp, matrices);
        let scaling =
            same.map_or_else(|| Arc::new(Scaling::new(&reduced, method)), |old| old.way_back.scaling.clone());
        let (scaled, keeps_values) = (scaling.apply(reduced, matrices), same.is_some());
        let way_back = WayBack {
            reduction,
            scaling,
            reduced: Point::zeros(&scaled),
            scratch: vec![0.0; qp.m()],
            data_size: data_size(&scaled),
        };
        monitor.charge(start, |times| &mut times.preprocess);

        let mut kkt = old.and_then(|old| old.kkt);
        if !keeps_values {
            kkt = if n + m > 0 { Some(Kkt::new(&scaled, kkt, monitor)?) } else { None };
        }
        kkt.as_mut().map_or(Ok(()), |kkt| kkt.engage(monitor))?;
        let source = (qp.h.clone(), qp.a.clone(), method);
        Ok(Ok(self.prepared.insert(Prepared { source, scaled, way_back, kkt })))
    }

    fn reduce(
        &mut self,
        simplify: bool,
        judge: &Judge<'_>,
        monitor: &mut Monitor<'_>,
    ) -> Result<Reduction, Status> {
        let (qp, control, primal) = (judge.qp, monitor.control, judge.checker.tolerances.primal);
        let known = self.transposed.take().filter(|(a, _)| Arc::ptr_eq(a, &qp.a));
        let (_, rows) =
            self.transposed.insert(known.unwrap_or_else(|| (qp.a.clone(), Arc::new(qp.a.transpose()))));
        let wanted = control.remove_dependencies && !monitor.auxiliary;
        let redundant = if wanted { redundant_equalities(qp, rows, monitor)? } else { Vec::new() };
        let (separable, tolerance) =
            (!control.treat_separable_as_general, (primal.absolute, primal.relative));
        Ok(presolve(qp, rows.clone(), Rules { simplify, separable, tolerance, redundant: &redundant }))
    }
}

/// How large the data would have `x` be: its largest bound that does not stand for infinity, or the
/// pull of `g`.
fn data_size(qp: &Qp) -> f64 {
    let pull = if qp.h.is_zero() { 0.0 } else { norm_inf(&qp.g) };
    let least = |l: f64, u: f64| clip(0.0, l, u).abs();
    let modest = |bound: f64| if bound.abs() < FAR_OUT { bound.abs() } else { 0.0 };
    let size =
        larger(pull, max_by(&qp.lower, &qp.upper, |l, u| larger(least(l, u), larger(modest(l), modest(u)))));
    if size > 0.0 { size } else { 1.0 }
}

impl WayBack {
    /// Writes the caller's point for a point of the scaled problem.
    pub fn restore(&mut self, qp: &Qp, scaled: &Point, full: &mut Point) {
        self.reduced.set(scaled);
        self.scaling.undo(&mut self.reduced);
        self.reduction.undo(qp, &self.reduced, full, &mut self.scratch);
    }

    /// Has the judge check a point of the scaled problem.
    pub fn submit(&mut self, scaled: &Point, judge: &mut Judge<'_>) -> bool {
        self.restore(judge.qp, scaled, &mut judge.trial.point);
        judge.check_trial(norm_inf(&scaled.x) > FAR_OUT * self.data_size)
    }

    /// Has the judge look for a certificate in the multipliers of a point of the scaled problem.
    pub fn submit_multipliers(&mut self, scaled: &Point, judge: &mut Judge<'_>) -> Option<Proof> {
        let (qp, mut full) = (judge.qp, Point::zeros(judge.qp));
        self.restore(qp, scaled, &mut full);
        let units = &self.scaling.unit[scaled.x.len()..];
        judge.certify(scaled.y(), &full.x, |mut y| {
            y.iter_mut().zip(units).for_each(|(y, unit)| *y /= unit);
            self.reduction.undo_certificate(qp, &y)
        })
    }

    /// The point of the scaled problem for a start, unless that is out of all proportion to the data.
    ///
    /// Where the optimum is not unique the answer stays near the start, and a huge one would cost it
    /// its accuracy.
    pub fn enter(&self, qp: &Qp, scaled: &Qp, start: &Point) -> Option<Point> {
        let mut point = self.reduction.enter(qp, start);
        self.scaling.enter(&mut point);
        let pull = norm_inf(&scaled.g) + self.data_size;
        (norm_inf(&point.x) <= FAR_START * self.data_size && norm_inf(&point.w) <= FAR_OUT * pull)
            .then_some(point)
    }
}
