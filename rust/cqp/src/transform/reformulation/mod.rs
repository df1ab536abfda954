//! Reformulations: a problem derived from another, with the way in for a point and the way back for
//! an answer.
//!
//! The derived problem's first variables and first rows stand for the original's. The driver solves
//! it like any other, and submits what comes back to the original's termination test.

mod auxiliary;
mod recentred;
mod splits;

use std::sync::Arc;

pub(crate) use auxiliary::{equilibrated, is_negligible, linear};
pub(crate) use splits::Splits;

use crate::Error;
use crate::model::caps::Yield;
use crate::model::slack_form::{self, SlackColumns};
use crate::model::vector::axpy;
use crate::model::{Fit, Point, Qp, Tolerance, lifting};

/// A row that misses a soft bound by less than this needs no slack.
const ROUNDING: Tolerance = Tolerance { absolute: 0.0, relative: 32.0 * f64::EPSILON };

pub(crate) struct Reformulation {
    pub qp: Qp,
    map: Map,
}

/// How the derived problem's variables and rows stand for the original's.
enum Map {
    /// As they are.
    Same,
    /// Each entity has a unit of this size.
    Scaled(Vec<f64>),
    /// Their origin is here.
    Centred(Vec<f64>),
    /// The residuals of this term follow them.
    Lifted(Fit),
    /// A variable and a row for each of these split variables follow them.
    Joined(Vec<[usize; 2]>),
    /// The slack variables of this problem's soft rows follow them.
    Slacked(Box<Qp>),
}

impl Reformulation {
    /// A problem with the original's variables and rows, and other data.
    pub fn restated(qp: Qp) -> Self {
        Self { qp, map: Map::Same }
    }

    /// The problem without the bounds of some entities.
    pub fn without_bounds(original: &Qp, entities: impl Iterator<Item = usize>) -> Self {
        let mut qp = original.clone();
        for k in entities {
            (qp.lower[k], qp.upper[k]) = (f64::NEG_INFINITY, f64::INFINITY);
            if let Some(sides) = k.checked_sub(original.n()).and_then(|i| qp.caps.sides.get_mut(i))
            {
                *sides = [Yield::HARD; 2];
            }
        }
        Self::restated(qp)
    }

    /// The [slack form](slack_form) of a problem with soft rows.
    pub fn with_slacks(original: &Qp, columns: &mut SlackColumns) -> Result<Self, Error> {
        Ok(Self { qp: columns.expand(original)?, map: Map::Slacked(Box::new(original.clone())) })
    }

    /// The problem with the residuals of `fit` as variables, given its [`lifting::matrices`].
    pub fn lifted(original: &Qp, fit: &Fit, matrices: lifting::Matrices) -> Self {
        Self { qp: lifting::problem(original, &fit.d, matrices), map: Map::Lifted(fit.clone()) }
    }

    /// The problem with `½ weight ‖x‖²` added, unless that is too large to hold.
    pub fn proximal(original: &Qp, weight: f64) -> Option<Self> {
        let h = Arc::new(original.h.shifted(weight).ok()?);
        Some(Self::restated(Qp { h, ..original.clone() }))
    }

    /// Makes that term `½ weight ‖x − centre‖²`.
    pub fn move_proximal_centre(&mut self, original: &Qp, weight: f64, centre: &[f64]) {
        self.qp.g.copy_from_slice(&original.g);
        axpy(&mut self.qp.g, -weight, centre);
    }

    /// Where its origin lies, if that has moved.
    pub fn centre(&self) -> Option<&[f64]> {
        if let Map::Centred(centre) = &self.map { Some(centre) } else { None }
    }

    /// The derived problem's point for one of the original, or `None` if that is the same.
    pub fn enter(&self, point: &Point) -> Option<Point> {
        match &self.map {
            Map::Same | Map::Scaled(_) => None,
            Map::Lifted(fit) => Some(lifting::enter(fit, point)),
            Map::Joined(pairs) => Some(splits::enter(&self.qp, pairs, point)),
            Map::Slacked(original) => Some(slack_form::enter(original, point, [ROUNDING; 2])),
            Map::Centred(centre) => {
                let mut moved = point.clone();
                axpy(&mut moved.x, -1.0, centre);
                Some(moved)
            }
        }
    }

    /// The point of the `original` for one of the derived problem. A variable on a bound stays on
    /// it.
    pub fn restore(&self, original: &Qp, derived: &Point) -> Point {
        let mut point = Point::zeros(original);
        lifting::restore(derived, &mut point);
        match &self.map {
            Map::Same | Map::Lifted(_) | Map::Joined(_) | Map::Slacked(_) => {}
            Map::Scaled(unit) => {
                point.x.iter_mut().zip(unit).for_each(|(x, unit)| *x *= unit);
                point.w.iter_mut().zip(unit).for_each(|(w, unit)| *w /= unit);
            }
            Map::Centred(centre) => {
                for (j, x) in point.x.iter_mut().enumerate() {
                    *x = match *x {
                        d if d == self.qp.lower[j] => original.lower[j],
                        d if d == self.qp.upper[j] => original.upper[j],
                        d => centre[j] + d,
                    };
                }
            }
        }
        point
    }

    /// The same for the row multipliers of a certificate.
    pub fn restore_certificate(&self, original: &Qp, mut y: Vec<f64>) -> Vec<f64> {
        y.truncate(original.m());
        if let Map::Scaled(unit) = &self.map {
            y.iter_mut().zip(&unit[original.n()..]).for_each(|(y, unit)| *y /= unit);
        }
        y
    }

    /// The same for a ray.
    pub fn restore_ray(&self, original: &Qp, mut direction: Vec<f64>) -> Vec<f64> {
        direction.truncate(original.n());
        if let Map::Scaled(unit) = &self.map {
            direction.iter_mut().zip(unit).for_each(|(d, unit)| *d *= unit);
        }
        direction
    }
}
