//! The words for each way in which a solve can end.

use super::members::{members, ranked};
use crate::model::problem::Rounded;
use crate::model::{Qp, Residuals};
use crate::verify::Convexity;
use crate::{Control, Problem, Status};

/// How many rows and bounds a message names.
const NAMED: usize = 5;
/// How many digits of a bound it shows, unless the bound is whole.
const DIGITS: usize = 6;

/// What a caller should know about a success.
pub(super) struct Caveats {
    /// The errors, if they are of reduced accuracy.
    pub reached: Option<Residuals>,
    pub lacks_stability: bool,
    pub convexity: Convexity,
    pub crossover_failed: bool,
}

/// The message of a success with no caveat.
pub(crate) const PASSED: &str = "the solution passed the check";

/// Writes the message of a success.
pub(super) fn success(caveats: Caveats, message: &mut String) {
    message.clear();
    match caveats.reached {
        None => *message += PASSED,
        Some(Residuals { primal, dual, gap }) => {
            *message = format!(
                "the solution passed only at reduced accuracy (primal residual {primal:.1e}, dual \
                 residual {dual:.1e}, gap {gap:.1e})"
            )
        }
    }
    if caveats.lacks_stability {
        *message += "; the fit could not be shown to be backward stable";
    }
    if caveats.convexity == Convexity::SlightlyIndefinite {
        *message += "; H is slightly indefinite, so it is a local minimiser";
    }
    if caveats.crossover_failed {
        *message += ", but crossover failed";
    }
}

/// What a message adds if single-precision data was changed.
pub(super) fn alteration(altered: Rounded) -> &'static str {
    match (altered.h, altered.constraints) {
        (false, false) => "",
        (true, false) => {
            "; H is indefinite by its single-precision rounding, so its diagonal was raised by that"
        }
        (false, true) => {
            "; the rows conflict by their single-precision rounding, so their bounds were \
             moved by that"
        }
        (true, true) => {
            "; H is indefinite and the rows conflict, by their single-precision rounding, so \
             both were changed by that"
        }
    }
}

/// The first few entities, as `describe` puts them.
fn listed(entities: &[usize], describe: impl Fn(usize) -> String) -> String {
    let named: Vec<String> = entities.iter().take(NAMED).map(|&k| describe(k)).collect();
    match entities.len() - named.len() {
        0 => named.join(", "),
        more => format!("{} and {more} more", named.join(", ")),
    }
}

/// The bound of entity `k` on which a multiplier of this sign pushes, as in `row demand >= 5.0`.
pub(crate) fn describe_bound(problem: &Problem, k: usize, multiplier: f64) -> String {
    let [lower, upper] = problem.bounds(k);
    let (relation, bound) = match multiplier > 0.0 {
        _ if lower == upper => ("=", lower),
        true => (">=", lower),
        false => ("<=", upper),
    };
    let short = if bound.fract() == 0.0 {
        bound
    } else {
        format!("{bound:.*e}", DIGITS - 1).parse().unwrap_or(bound)
    };
    format!("{} {relation} {:?}", problem.label(k), short + 0.0)
}

/// Names the rows and bounds of the certificate `w`.
pub(super) fn conflict(problem: &Problem, qp: &Qp, w: &[f64], is_decisive: bool) -> String {
    let margin =
        if is_decisive { "" } else { " exactly, though some may come within the tolerance" };
    let bounds = listed(&ranked(qp, w), |k| describe_bound(problem, k, w[k]));
    format!("no point satisfies the constraints{margin}; these are in conflict: {bounds}")
}

/// Names the variables that move most along a ray.
pub(super) fn escape(problem: &Problem, ray: &[f64]) -> String {
    let mut moving: Vec<usize> = members(ray).collect();
    moving.sort_by(|&a, &b| ray[b].abs().total_cmp(&ray[a].abs()));
    let describe =
        |j: usize| format!("{} {}", problem.label(j), if ray[j] > 0.0 { "rises" } else { "falls" });
    format!("the objective improves without limit as {}", listed(&moving, describe))
}

/// Describes a limit or a breakdown. For any other status a stage has left the message, `known`.
pub(super) fn failure(
    status: Status,
    known: String,
    Residuals { primal, dual, gap }: Residuals,
    control: &Control,
) -> String {
    let cause = match status {
        Status::IterationLimit => format!("the limit of {} iterations was reached", control.maxit),
        Status::TimeLimit => "the time limit was reached".into(),
        Status::Stopped => "the callback stopped the solve".into(),
        Status::StepTooSmall => "the steps became too short to make progress".into(),
        Status::IllConditioned => {
            "progress stalled before the check passed; try a looser tolerance".into()
        }
        Status::FactorizationFailed => "the factorisation overflowed; rescale the data".into(),
        Status::SolveFailed => "a solve with the factors overflowed; rescale the data".into(),
        Status::AnalysisFailed => {
            return "the factor has more entries than its 32-bit indices can count".into();
        }
        _ => return known,
    };
    if primal == f64::INFINITY {
        return cause;
    }
    format!(
        "{cause} (best point: primal residual {primal:.1e}, dual residual {dual:.1e}, gap \
         {gap:.1e})"
    )
}
