//! The table of attempts for an ordinary problem: the first ones, and then recovery.

use super::attempts::{CONVEXITY, FIRST_ATTEMPTS, first, then};
use super::prepared::Prepared;
use super::run::{Attempt, Concession, Finding, Plan, Run, is_breakdown};
use super::sparse::{restart, sparse};
use super::tactics::Tactics;
use super::working::by_working_sets;
use super::{choice, diagnose, gate, recentre};
use crate::LinearSolver;
use crate::methods::dense::Initial;
use crate::transform::reformulation::{Reformulation, Splits};
use crate::verify::Verdict;

/// With fewer variables, stating another problem takes longer than their columns do.
const LEAST_JOINED: usize = 20;

pub(super) const ORDINARY: Plan = Plan {
    attempts: &[
        &[IN_PARTS, first(joined).with_caps()],
        FIRST_ATTEMPTS,
        &[CONVEXITY, IN_SLACK_FORM, then(among_the_data)],
        RECOVERY,
        &[SADDLE],
    ],
    audits: &[gate::CONFIRMATION, gate::ANSWER],
};

/// Otherwise the convexity test has to factorise `H`, and other routes use that factor.
const IN_PARTS: Attempt = Attempt {
    when: |run| run.settings.assumes_convex,
    ..then(|run, prepared| by_working_sets(run, &RECENTRED, prepared)).with_caps()
};

/// All the recovery that a problem with soft rows gets is that of its slack form.
const IN_SLACK_FORM: Attempt =
    Attempt { when: |run| !run.test.qp().caps.is_empty(), ..cautious(with_slacks).with_caps() };

const RECENTRED: Plan =
    Plan { attempts: &[FIRST_ATTEMPTS, RECOVERY], audits: &[gate::CONFIRMATION] };

/// It asks whether there is a solution at all, then restarts in one way after another, and at last
/// settles for less.
const RECOVERY: &[Attempt] = &[
    then(|run, prepared| sparse(run, Tactics::EMBEDDED, None, prepared)),
    then(|run, _| {
        run.has_searched = true;
        diagnose::find_certificate(run)
    }),
    Attempt { when: may_be_feasible, ..then(|run, _| diagnose::find_ray(run)) },
    Attempt {
        when: may_be_feasible,
        work: |run, _| restart(run, Tactics::EXTENDED),
        concedes: Concession::Confirmation,
        takes_caps: false,
    },
    cautious(|run, _| restart(run, Tactics::RESCALED)),
    cautious(|run, _| restart(run, Tactics::UNREDUCED)),
    cautious(|run, _| restart(run, Tactics::UNSCALED)),
    Attempt {
        when: |run| run.settings.linear.solver != LinearSolver::Faer,
        ..cautious(|run, _| restart(run, Tactics::BY_FAER))
    },
];

/// The attempts may all have failed because `H` is not convex where they ended.
const SADDLE: Attempt =
    Attempt { when: gate::may_be_saddle, ..then(|run, _| gate::find_saddle(run)) };

const fn cautious(work: fn(&mut Run<'_, '_>, &mut Prepared) -> Finding) -> Attempt {
    Attempt { concedes: Concession::Accuracy, ..then(work) }
}

/// With a proof that nothing is exactly feasible, only a cautious attempt can come within the
/// tolerance.
fn may_be_feasible(run: &Run<'_, '_>) -> bool {
    !run.test.has_narrow_proof()
}

/// The whole table again with the origin among the data, if it is far from there.
fn among_the_data(run: &mut Run<'_, '_>, prepared: &mut Prepared) -> Finding {
    let Some(centre) = recentre::off_centre(run, prepared)? else { return Ok(None) };
    run.monitor.explain(format_args!("recentring: the data is far from the origin"));
    recentre::solve_near(run, &centre, Initial::Cold, &RECENTRED, prepared).map(Some)
}

/// The whole table again with a variable for each way in which a row may give.
fn with_slacks(run: &mut Run<'_, '_>, prepared: &mut Prepared) -> Finding {
    run.monitor.explain(format_args!("recovery: solving the slack form"));
    let form = Reformulation::with_slacks(run.test.qp(), &mut prepared.slacks);
    let form = form.map_err(|error| run.monitor.fail(&error))?;
    let tolerances = *run.test.tolerances();
    let derived = run.derive(&form, tolerances, Initial::Cold, &ORDINARY, &mut Prepared::default());
    run.has_searched = true;
    run.adopt(derived).map(Some)
}

/// The whole table again with each split variable in one piece, if there are many.
fn joined(run: &mut Run<'_, '_>, prepared: &mut Prepared) -> Finding {
    let qp = run.test.qp();
    if qp.n() < LEAST_JOINED || !choice::allows_caps(run.settings) {
        return Ok(None);
    }
    let earlier = prepared.splits.take();
    prepared.splits = match run.initial {
        Initial::Resume(_) => earlier.filter(|splits| splits.hold_in(qp)),
        _ => Splits::find(qp, earlier).map_err(|error| run.monitor.fail(&error))?,
    };
    let Some(splits) = &prepared.splits else { return Ok(None) };
    run.monitor.explain(format_args!("presolve: {} split variables are joined", splits.count()));
    let form = splits.reformulate(qp);
    let tolerances = run.test.tolerances().on(&form.qp);
    let derived = run.derive(&form, tolerances, run.initial, &ORDINARY, prepared.derived());
    run.convexity = prepared.derived().convexity.unwrap_or(run.convexity);
    match run.adopt(derived) {
        // The evidence must name the caller's own variables.
        Ok(Verdict::NotConvex(_)) => Ok(None),
        outcome if is_breakdown(&outcome) => Ok(None),
        outcome => outcome.map(Some),
    }
}
