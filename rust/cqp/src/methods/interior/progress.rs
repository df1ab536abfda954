//! Whether an interior-point run is getting anywhere.

use super::Iterate;
use crate::model::vector::larger;
use crate::model::{Point, PrimalDual, Residuals};

/// The relative errors below which a further fall is not progress.
const FLOORS: Residuals = Residuals { primal: 1e-16, dual: 1e-16, gap: 1e-19 };
/// A size counts as at least this fraction of its first value, or a solution at zero could never be
/// near.
const LEAST_SIZE: f64 = 1e-6;

/// Below this relative gap the iterate can hardly leave its face, so an idle iteration counts as
/// this many.
const SPENT_GAP: f64 = 1e-28;
const SPENT_WEIGHT: usize = 4;

pub(super) struct Progress {
    /// The first sizes of the primal and dual variables.
    pub first_sizes: PrimalDual,
    /// The least of each error so far.
    least: [f64; 3],
    /// Iterations since any of them fell.
    idle: usize,
    /// The iterate with the least relative error so far, and that error.
    pub best: Point,
    best_error: f64,
    /// How many iterates have looked like a certificate.
    pub suspicions: usize,
    /// How many of the latest steps were all short.
    pub crawling: usize,
}

impl Progress {
    pub fn new(iterate: &Iterate) -> Self {
        let at = &iterate.measures;
        let or_one = |size: f64| if size > 0.0 { size } else { 1.0 };
        let first_sizes =
            PrimalDual { primal: iterate.first_primal_size(), dual: at.dual_size }.map(or_one);
        Self {
            first_sizes,
            least: [f64::INFINITY; 3],
            idle: 0,
            best: iterate.point.clone(),
            best_error: f64::INFINITY,
            suspicions: 0,
            crawling: 0,
        }
    }

    /// The primal residual, the dual residual and the gap, each relative to the size of its terms.
    pub fn relative_errors(&self, iterate: &Iterate) -> Residuals {
        let at = &iterate.measures;
        let primal = larger(at.primal_size, LEAST_SIZE * self.first_sizes.primal);
        let dual = larger(at.dual_size, LEAST_SIZE * self.first_sizes.dual);
        Residuals {
            primal: at.primal / primal,
            dual: at.dual / larger(dual, at.curved_size),
            gap: at.gap / larger(at.objective_size, LEAST_SIZE * primal * dual),
        }
    }

    /// Takes note of an iterate. Returns for how many iterations no error has fallen to `ratio` of
    /// its least.
    pub fn idle_iterations(&mut self, iterate: &Iterate, ratio: f64) -> usize {
        let at = &iterate.measures;
        let relative = self.relative_errors(iterate);
        self.idle += if relative.gap < SPENT_GAP { SPENT_WEIGHT } else { 1 };
        for (kind, error) in [at.primal, at.dual, at.gap].into_iter().enumerate() {
            let matters = relative.all()[kind] > FLOORS.all()[kind];
            if matters && error < ratio * self.least[kind] {
                (self.least[kind], self.idle) = (error, 0);
            }
        }
        let error = relative.max();
        if error <= self.best_error {
            self.best_error = error;
            self.best.set(&iterate.point);
        }
        self.idle
    }
}
