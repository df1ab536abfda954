//! The termination test as a method sees it: it takes points of the scaled problem.

use super::{Accepted, Provenance, TerminationTest, Verdict};
use crate::model::Point;
use crate::transform::Postsolve;
use crate::transform::scaling::Scaling;

pub(crate) struct ScaledTest<'a, 'q> {
    pub test: &'a mut TerminationTest<'q>,
    pub postsolve: &'a mut Postsolve,
}

impl ScaledTest<'_, '_> {
    pub fn scaling(&self) -> &Scaling {
        &self.postsolve.scaling
    }

    pub fn submit(&mut self, scaled: &Point) -> Option<Accepted> {
        let qp = self.test.qp();
        let provenance = if self.postsolve.is_far_out(scaled) {
            Provenance::FarOut
        } else {
            Provenance::Ordinary
        };
        self.test.submit_with(provenance, |trial| self.postsolve.restore(qp, scaled, trial))
    }

    /// The caller's point for a scaled one.
    pub fn restored(&mut self, scaled: &Point) -> Point {
        let mut full = Point::zeros(self.test.qp());
        self.postsolve.restore(self.test.qp(), scaled, &mut full);
        full
    }

    /// Looks for a ray near a direction, and returns whether it found one.
    pub fn find_ray(&mut self, direction: &[f64]) -> bool {
        let qp = self.test.qp();
        self.test.find_ray(direction, |direction| self.postsolve.restore_ray(qp, direction))
    }

    /// Looks for a certificate of infeasibility in the multipliers of a point.
    pub fn certify(&mut self, scaled: &Point) -> Option<Verdict> {
        let qp = self.test.qp();
        let full = self.restored(scaled);
        self.test.certify(scaled.y(), &full.x, |y| self.postsolve.restore_certificate(qp, y))
    }
}
