//! The order in which methods are tried, and recovery when one breaks down.

use std::sync::Arc;

use super::diagnose;
use super::iterate::Run;
use super::judge::{Judge, Proof};
use super::prepare::Cache;
use crate::Status;
use crate::active::solve_dense;
use crate::kkt::require_convex;
use crate::monitor::Monitor;
use crate::problem::{Point, Qp};
use crate::scaling::Method;

/// How one attempt goes about it.
#[derive(Clone, Copy)]
pub(super) struct Tactics {
    pub simplify: bool,
    pub scaling: Method,
    /// Stay well inside, refine every solve, and do not take huge iterates for a sign of no solution.
    pub cautious: bool,
    /// The first proximal terms.
    pub regularization: f64,
}

/// Each attempt differs from those before it in whatever might have made them fail.
const ATTEMPTS: [Tactics; 4] = [
    Tactics { simplify: true, scaling: Method::Automatic, cautious: false, regularization: 1e-9 },
    Tactics { simplify: true, scaling: Method::Alternative, cautious: true, regularization: 1e-7 },
    Tactics { simplify: false, scaling: Method::Automatic, cautious: true, regularization: 1e-11 },
    Tactics { simplify: false, scaling: Method::None, cautious: true, regularization: 1e-8 },
];

/// Solves the judge's problem, or proves that it has no solution.
pub(super) fn solve(
    qp: &Qp,
    start: Option<&Point>,
    cache: &mut Cache,
    judge: &mut Judge<'_>,
    monitor: &mut Monitor<'_>,
) -> Result<Proof, Status> {
    let control = monitor.control;
    monitor.check_time()?;
    let automatic = control.arc == 0 && control.factorization == 0 && !control.remove_dependencies;
    let dense = automatic && !control.just_feasible && control.opens_with_active_set();
    // The dense method runs only on a positive definite H, so its success settles convexity too.
    if dense && solve_dense(qp, start, monitor, &mut |point| judge.check(point))? {
        return Ok(Proof::Optimal);
    }
    if !cache.convex.as_ref().is_some_and(|h| Arc::ptr_eq(h, &qp.h)) {
        require_convex(&qp.h, monitor)?;
        cache.convex = Some(qp.h.clone());
    }
    let outcome = persist(start, cache, judge, monitor);
    match (outcome, judge.narrow_proof.take()) {
        (Err(status), Some(proof)) if status.is_breakdown() => Ok(Proof::Infeasible(proof)),
        (outcome, _) => outcome,
    }
}

/// Makes one attempt after another. After the first breakdown, asks whether there is a solution at all.
pub(super) fn persist(
    start: Option<&Point>,
    cache: &mut Cache,
    judge: &mut Judge<'_>,
    monitor: &mut Monitor<'_>,
) -> Result<Proof, Status> {
    let mut outcome = attempt(ATTEMPTS[0], start, cache, judge, monitor);
    let rest = &ATTEMPTS[1..if monitor.auxiliary { 2 } else { ATTEMPTS.len() }];
    for (index, &tactics) in rest.iter().enumerate() {
        let Some(&status) = outcome.as_ref().err().filter(|status| status.is_breakdown()) else { break };
        if index == 0
            && !monitor.auxiliary
            && let Some(proof) = diagnose::search(judge, monitor)?
        {
            return Ok(proof);
        }
        judge.trusting |= index > 0;
        if judge.passes(&judge.best.errors) {
            return Ok(Proof::Optimal);
        }
        monitor.say(2, format_args!("recovery: restarting after {status}"));
        outcome = attempt(tactics, None, &mut Cache::default(), judge, monitor);
    }
    outcome
}

fn attempt(
    tactics: Tactics,
    start: Option<&Point>,
    cache: &mut Cache,
    judge: &mut Judge<'_>,
    monitor: &mut Monitor<'_>,
) -> Result<Proof, Status> {
    let control = monitor.control;
    let scaling = if control.scaling { tactics.scaling } else { Method::None };
    let prepared = match cache.prepare(
        (tactics.simplify && control.presolve, scaling, start.is_some()),
        judge,
        monitor,
    )? {
        Ok(prepared) => prepared,
        Err(proof) => return Ok(proof),
    };
    let start = start.and_then(|start| prepared.way_back.enter(judge.qp, &prepared.scaled, start));
    match &mut prepared.kkt {
        Some(kkt) => Run::new(&prepared.scaled, kkt, &mut prepared.way_back, tactics, judge, monitor)
            .solve(start.as_ref()),
        None if prepared.way_back.submit(&Point::default(), judge) => Ok(Proof::Optimal),
        None => Err(Status::IllConditioned),
    }
}
