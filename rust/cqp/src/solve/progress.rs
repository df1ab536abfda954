//! Whether an interior-point run is getting anywhere.

use crate::Control;
use crate::interior::Iterate;
use crate::problem::Point;
use crate::vector::larger;

/// A relative residual, and a relative gap, below which a further fall is not progress.
const FLOORS: [f64; 3] = [1e-16, 1e-16, 1e-19];
/// A size counts as at least this fraction of its first value, or a solution at zero could never be near.
const LEAST_SIZE: f64 = 1e-6;

pub(super) struct Progress {
    /// The first sizes of the primal and dual variables.
    pub first_sizes: (f64, f64),
    /// The least of each error so far.
    least: [f64; 3],
    /// Iterations since any of them fell.
    idle: usize,
    /// The iterate with the least relative error so far, and that error.
    pub best: Point,
    best_error: f64,
}

impl Progress {
    pub fn new(iterate: &Iterate) -> Self {
        let at = &iterate.measures;
        let or_one = |size: f64| if size > 0.0 { size } else { 1.0 };
        let first_sizes = (or_one(iterate.first_primal_size()), or_one(at.dual_size));
        Self {
            first_sizes,
            least: [f64::INFINITY; 3],
            idle: 0,
            best: iterate.point.clone(),
            best_error: f64::INFINITY,
        }
    }

    /// The primal residual, the dual residual and the gap, each relative to the size of its terms.
    pub fn relative_errors(&self, iterate: &Iterate) -> [f64; 3] {
        let at = &iterate.measures;
        let primal = larger(at.primal_size, LEAST_SIZE * self.first_sizes.0);
        let dual = larger(at.dual_size, LEAST_SIZE * self.first_sizes.1);
        [
            at.primal / primal,
            at.dual / larger(dual, at.curved_size),
            at.gap / larger(at.objective_size, LEAST_SIZE * primal * dual),
        ]
    }

    /// Takes note of an iterate. Returns whether the run has stalled.
    pub fn has_stalled(&mut self, iterate: &Iterate, control: &Control, patience: usize) -> bool {
        let (at, relative) = (&iterate.measures, self.relative_errors(iterate));
        self.idle += 1;
        for (kind, error) in [at.primal, at.dual, at.gap].into_iter().enumerate() {
            let matters = relative[kind] > FLOORS[kind];
            if matters && error < control.reduce_infeas.powi(2) * self.least[kind] {
                (self.least[kind], self.idle) = (error, 0);
            }
        }
        let error = relative.into_iter().fold(0.0, larger);
        if error <= self.best_error {
            self.best_error = error;
            self.best.set(&iterate.point);
        }
        self.idle > patience * control.infeas_max as usize
    }
}
