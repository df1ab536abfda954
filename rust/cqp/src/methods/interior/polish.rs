//! When to polish an interior point by active-set steps, and how hard to try.
//!
//! The guess at the active set is that of A. El-Bakry, R. Tapia and Y. Zhang, "A study of
//! indicators for identifying zero variables in interior-point methods", SIAM Review 36 (1994).

use super::regularization::balance;
use super::{Iterate, Newton};
use crate::linalg::Precision;
use crate::methods::active_set::{Effort, Plan, Role, regularization};
use crate::model::settings::{Goal, InteriorSettings};
use crate::model::{PrimalDual, Residuals};

/// Between iterations, a poor guess is cheaper to correct by another iteration than by more rounds.
const EFFORT: Effort = Effort {
    rounds: 4,
    max_violations: 3,
    progress_ratio: 0.9,
    max_poor_rounds: 0,
    foresees: false,
};
/// On a degenerate problem an accepted point may have only half its digits, and no iteration is
/// left to improve the guess, so the last polishing tries harder.
const LAST_EFFORT: Effort = Effort {
    rounds: 10,
    max_violations: 33,
    progress_ratio: 0.9,
    max_poor_rounds: 3,
    foresees: false,
};
/// Beyond those counts, a guess may violate this fraction of the bounds.
const VIOLATED_FRACTION: f64 = 0.005;
/// The first polishing waits for this relative error.
const FIRST_ERROR: f64 = 1e-3;
/// The objective counts as at least this fraction of the first gap, or an optimum of zero would
/// never seem near.
const FIRST_GAP_SHARE: f64 = 1e-5;
/// After a failure, the next one waits until the error has fallen to this fraction.
const RETRY_RATIO: f64 = 0.1;
/// Polishing waits until the guess changes in at most one bound and this fraction of them.
const CHANGED_FRACTION: f64 = 0.002;

/// Decides when the interior point has shown enough of the active set.
pub(super) struct Polisher {
    /// The largest barrier parameter at which to polish.
    max_mu: f64,
    always_last: bool,
    /// The relative error below which the next attempt may be made.
    threshold: f64,
    /// The gap is measured against no less than this.
    least_size: f64,
}

impl Polisher {
    pub fn new(start: &Iterate, settings: &InteriorSettings, goal: Goal) -> Self {
        let max_mu =
            settings.polish_below.filter(|_| goal == Goal::Optimality).unwrap_or(f64::NEG_INFINITY);
        Self {
            max_mu,
            always_last: settings.always_polishes_last,
            threshold: FIRST_ERROR,
            least_size: FIRST_GAP_SHARE * start.measures.gap,
        }
    }

    /// The plan for polishing this iterate, whose relative errors are given, if that is due.
    pub fn plan(
        &mut self,
        iterate: &Iterate,
        relative: Residuals,
        newton: &Newton,
    ) -> Option<Plan> {
        let relative =
            Residuals { gap: relative.gap.min(iterate.measures.gap / self.least_size), ..relative };
        let has_settled = iterate.changes as f64 <= 1.0 + CHANGED_FRACTION * iterate.s.len() as f64;
        let is_due =
            iterate.measures.mu <= self.max_mu && relative.max() <= self.threshold && has_settled;
        is_due.then(|| {
            self.threshold = RETRY_RATIO * relative.max();
            plan(EFFORT, iterate, newton)
        })
    }

    /// The plan for polishing an accepted iterate, if that is allowed.
    pub fn last_plan(&self, iterate: &Iterate, newton: &Newton) -> Option<Plan> {
        (iterate.measures.mu <= self.max_mu || self.always_last)
            .then(|| plan(LAST_EFFORT, iterate, newton))
    }
}

fn plan(effort: Effort, iterate: &Iterate, newton: &Newton) -> Plan {
    let terms = regularization(balance(&iterate.measures));
    let floor = newton.regularization.floor;
    let terms = if newton.regularization.precision == Precision::Extended { floor } else { terms };
    let max_violations =
        effort.max_violations + (VIOLATED_FRACTION * iterate.s.len() as f64) as usize;
    Plan {
        role: Role::Polish,
        effort: Effort { max_violations, ..effort },
        regularization: PrimalDual {
            primal: terms.primal.max(floor.primal),
            dual: terms.dual.max(floor.dual),
        },
    }
}
