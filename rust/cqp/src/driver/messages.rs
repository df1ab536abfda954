//! The words for each way in which a solve can end.

use crate::model::{Qp, Residuals};
use crate::verify::Convexity;
use crate::{Control, Problem, Status};

/// How many rows and bounds a message names.
const NAMED: usize = 5;
/// Just below 1, so that rows come first among equals: they are what a modeller wrote.
const BOUND_WEIGHT: f64 = 0.999;

/// What a caller should know about a success.
pub(super) struct Caveats {
    /// The errors, if they are of reduced accuracy.
    pub reached: Option<Residuals>,
    pub convexity: Convexity,
    pub crossover_failed: bool,
}

pub(super) fn success(caveats: Caveats) -> String {
    let mut message = match caveats.reached {
        None => "the solution passed the check".into(),
        Some(Residuals { primal, dual, gap }) => format!(
            "the solution passed only at reduced accuracy (primal residual {primal:.1e}, dual residual {dual:.1e}, gap {gap:.1e})"
        ),
    };
    if caveats.convexity == Convexity::SlightlyIndefinite {
        message += "; H is slightly indefinite, so it is a local minimiser";
    }
    if caveats.crossover_failed {
        message += ", but crossover failed";
    }
    message
}

/// The entities with the largest `weights`, as `describe` puts them.
fn heaviest(weights: impl Iterator<Item = f64>, describe: impl Fn(usize) -> String) -> String {
    let mut ranked: Vec<(usize, f64)> = weights.enumerate().filter(|entry| entry.1 > 0.0).collect();
    ranked.sort_by(|a, b| b.1.total_cmp(&a.1));
    let named: Vec<String> = ranked.iter().take(NAMED).map(|entry| describe(entry.0)).collect();
    match ranked.len() - named.len() {
        0 => named.join(", "),
        more => format!("{} and {more} more", named.join(", ")),
    }
}

/// Names the rows and bounds that weigh most in the certificate `w`.
pub(super) fn conflict(problem: &Problem, qp: &Qp, w: &[f64], is_decisive: bool) -> String {
    let (n, rows) = (qp.n(), qp.a.row_norms());

    let length = |k: usize| if k < n { BOUND_WEIGHT } else { rows[k - n].max(f64::MIN_POSITIVE) };
    let describe = |k: usize| {
        let relation = if qp.is_fixed(k) {
            "="
        } else if w[k] > 0.0 {
            ">="
        } else {
            "<="
        };
        format!("{} {relation} {:?}", problem.label(k), qp.pushed_bound(k, w[k]))
    };
    let weights = w.iter().enumerate().map(|(k, w)| w.abs() * length(k));
    let margin = if is_decisive { "" } else { " exactly, though some may come within the tolerance" };
    format!(
        "no point satisfies the constraints{margin}; these weigh most in the conflict: {}",
        heaviest(weights, describe)
    )
}

/// Names the variables that move most along a ray.
pub(super) fn escape(problem: &Problem, ray: &[f64]) -> String {
    let describe =
        |j: usize| format!("{} {}", problem.label(j), if ray[j] > 0.0 { "rises" } else { "falls" });
    format!("the objective improves without limit as {}", heaviest(ray.iter().map(|d| d.abs()), describe))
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
        Status::IllConditioned => "progress stalled before the check passed; try a looser tolerance".into(),
        Status::FactorizationFailed => "the factorisation overflowed; rescale the data".into(),
        Status::SolveFailed => "a solve with the factors overflowed; rescale the data".into(),
        Status::AnalysisFailed => {
            return "the factor has more entries than its 32-bit indices can count".into();
        }
        _ => return known,
    };
    format!("{cause} (best point: primal residual {primal:.1e}, dual residual {dual:.1e}, gap {gap:.1e})")
}
