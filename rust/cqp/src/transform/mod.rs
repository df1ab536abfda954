//! From the caller's problem to the reduced and scaled one, and back.

pub(crate) mod aggregation;
pub(crate) mod decomposition;
pub(crate) mod dependence;
pub(crate) mod presolve;
pub(crate) mod reformulation;
pub(crate) mod scaling;
pub(crate) mod shift;
pub(crate) mod slacks;
pub(crate) mod working_set;

use std::sync::Arc;

use aggregation::Aggregation;
use presolve::Reduction;
use scaling::Scaling;
use slacks::Capping;

use crate::model::vector::{clip, larger, max_by, norm_inf};
use crate::model::{Point, Qp};

/// A point this many times larger than the data may have run off because there is no solution.
const FAR_OUT: f64 = 1e7;
/// A start this many times larger than the data is not used.
const FAR_START: f64 = 1e4;

/// Carries points between the scaled problem and the caller's.
pub(crate) struct Postsolve {
    pub aggregation: Option<Aggregation>,
    pub reduction: Reduction,
    pub capping: Option<Capping>,
    pub scaling: Arc<Scaling>,
    aggregated: Point,
    reduced: Point,
    scratch: Vec<f64>,
    data_size: f64,
}

impl Postsolve {
    /// `scaled` is what the four stages made of `original`.
    pub fn new(
        original: &Qp,
        scaled: &Qp,
        aggregation: Option<Aggregation>,
        reduction: Reduction,
        capping: Option<Capping>,
        scaling: Arc<Scaling>,
    ) -> Self {
        let reduced = Point::zeros(scaled);
        let scratch = vec![0.0; presolve_input(original, &aggregation).m()];
        let aggregated = aggregation
            .as_ref()
            .map(|aggregation| Point::zeros(&aggregation.qp))
            .unwrap_or_default();
        Self {
            aggregation,
            reduction,
            capping,
            scaling,
            aggregated,
            reduced,
            scratch,
            data_size: data_size(scaled),
        }
    }

    /// Writes the caller's point for a point of the scaled problem.
    pub fn restore(&mut self, original: &Qp, scaled: &Point, full: &mut Point) {
        self.reduced.set(scaled);
        self.scaling.undo(&mut self.reduced);
        let reduced = self.capping.as_mut().map_or(&self.reduced, |own| own.undo(&self.reduced));
        let Some(aggregation) = &self.aggregation else {
            return self.reduction.undo(original, reduced, full, &mut self.scratch);
        };
        self.reduction.undo(&aggregation.qp, reduced, &mut self.aggregated, &mut self.scratch);
        aggregation.undo(original, &self.aggregated, full);
    }

    /// The caller's row multipliers for those of a certificate of the scaled problem.
    pub fn restore_certificate(&self, original: &Qp, mut y: Vec<f64>) -> Vec<f64> {
        let units = &self.scaling.unit[self.reduced.x.len()..];
        y.iter_mut().zip(units).for_each(|(y, unit)| *y /= unit);
        self.capping.iter().for_each(|own| own.slacks.harden(&mut y));
        undo_certificate(original, &self.aggregation, &self.reduction, &y)
    }

    /// The caller's direction for a ray of the scaled problem.
    pub fn restore_ray(&self, original: &Qp, mut direction: Vec<f64>) -> Vec<f64> {
        direction.iter_mut().zip(&self.scaling.unit).for_each(|(d, unit)| *d *= unit);
        if let Some(Capping { slacks, original, .. }) = &self.capping {
            direction = slacks.restore_ray(original, &direction);
        }
        let ray = self.reduction.undo_ray(presolve_input(original, &self.aggregation), &direction);
        self.aggregation.as_ref().map(|aggregation| aggregation.undo_ray(&ray)).unwrap_or(ray)
    }

    /// Whether a point of the scaled problem is out of all proportion to the data.
    pub fn is_far_out(&self, scaled: &Point) -> bool {
        norm_inf(&scaled.x) > FAR_OUT * self.data_size
    }

    /// Gives the scaled problem the vectors of the `reduced` one, whose matrices are as they were.
    /// Returns false if its slack columns have changed.
    pub fn reload(&mut self, reduced: &Qp, scaled: &mut Qp) -> bool {
        match &mut self.capping {
            Some(capping) => {
                if !capping.reload(reduced, scaled) {
                    return false;
                }
            }
            None => scaled.set_vectors(reduced),
        }
        self.scaling.scale_vectors(scaled);
        self.data_size = data_size(scaled);
        true
    }

    /// Writes the point of the scaled problem for a start. Returns false if that is out of all
    /// proportion to the data.
    ///
    /// Where the optimum is not unique the answer stays near the start, and a huge one would cost
    /// it its accuracy.
    pub fn enter(&mut self, scaled: &Qp, start: &Point, point: &mut Point) -> bool {
        self.aggregation.iter().for_each(|own| own.enter(start, &mut self.aggregated));
        let start = if self.aggregation.is_some() { &self.aggregated } else { start };
        self.reduction.enter(start, point);
        self.capping.iter().for_each(|capping| capping.slacks.enter(point));
        self.scaling.enter(point);
        let pull = norm_inf(&scaled.g) + self.data_size;
        norm_inf(&point.x) <= FAR_START * self.data_size && norm_inf(&point.w) <= FAR_OUT * pull
    }
}

/// The problem that presolve works on.
pub(crate) fn presolve_input<'a>(original: &'a Qp, aggregation: &'a Option<Aggregation>) -> &'a Qp {
    aggregation.as_ref().map_or(original, |aggregation| &aggregation.qp)
}

/// The caller's row multipliers for those of a certificate of the reduced problem.
pub(crate) fn undo_certificate(
    original: &Qp,
    aggregation: &Option<Aggregation>,
    reduction: &Reduction,
    y: &[f64],
) -> Vec<f64> {
    let y = reduction.undo_certificate(presolve_input(original, aggregation), y);
    aggregation.as_ref().map(|aggregation| aggregation.undo_certificate(original, &y)).unwrap_or(y)
}

/// How large the data would have `x` be: its largest bound that does not stand for infinity, or the
/// pull of `g`.
fn data_size(qp: &Qp) -> f64 {
    let pull = if qp.h.is_zero() { 0.0 } else { norm_inf(&qp.g) };
    let least = |l: f64, u: f64| clip(0.0, l, u).abs();
    let modest = |bound: f64| if bound.abs() < FAR_OUT { bound.abs() } else { 0.0 };
    let size = larger(
        pull,
        max_by(&qp.lower, &qp.upper, |l, u| larger(least(l, u), larger(modest(l), modest(u)))),
    );
    if size > 0.0 { size } else { 1.0 }
}
