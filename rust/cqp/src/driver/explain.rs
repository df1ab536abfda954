//! The search for an irreducible conflict, however long it takes.

use super::admit::{admit, workspace_bytes};
use super::conflict::Reducer;
use super::members::{members, ranked};
use super::messages::failure;
use super::monitor::{Auxiliary, Recorder};
use super::prepared::Prepared;
use super::route;
use super::run::Run;
use crate::Observer;
use crate::methods::dense::Initial;
use crate::model::settings::{Goal, Settings};
use crate::model::{Monitor, Qp, Residuals};
use crate::transform::reformulation::Reformulation;
use crate::verify::{Farkas, TerminationTest, Tolerances, Verdict};
use crate::{Control, Error, Problem, Start, Status};

/// Bounds that cannot hold together, each as its entity and a multiplier whose sign tells the side.
pub(crate) struct Explanation {
    pub members: Vec<(usize, f64)>,
    pub is_irreducible: bool,
}

/// `None` if the problem is feasible.
pub(crate) fn explain(
    problem: &Problem,
    control: &Control,
    observer: &mut dyn Observer,
) -> Result<Option<Explanation>, Error> {
    admit(problem, control, Start::Cold, workspace_bytes(problem, control))?;
    let qp = Qp::new(problem, control)?;
    if let Some(k) = qp.first_impossible_bounds(control.infinity) {
        let sides = [1.0, -1.0]
            .into_iter()
            .filter(|&sign| qp.pushed_bound(k, sign) != -sign * f64::INFINITY);
        return Ok(Some(Explanation {
            members: sides.map(|sign| (k, sign)).collect(),
            is_irreducible: true,
        }));
    }
    let qp = qp.without_objective();
    let mut recorder = Recorder::new(control, 1.0, observer);
    let settings = Settings { goal: Goal::Feasibility, ..Settings::new(control) };
    let mut search = Search {
        qp: &qp,
        tolerances: Tolerances::new(&qp, control),
        settings,
        maxit: control.maxit as usize,
    };
    let unsolved = |status: Status, recorder: &mut Recorder<'_>| {
        let known = std::mem::take(&mut recorder.inform().message);
        Error::Unsolved { status, message: failure(status, known, Residuals::INFINITE, control) }
    };
    let Some(mut farkas) =
        search.certificate(&qp, &mut recorder).map_err(|status| unsolved(status, &mut recorder))?
    else {
        return Ok(None);
    };
    let is_irreducible = match search.minimise(&mut farkas, &mut recorder) {
        Err(Status::Stopped) => return Err(unsolved(Status::Stopped, &mut recorder)),
        outcome => outcome.unwrap_or(false),
    };
    let w = farkas.multipliers();
    Ok(Some(Explanation {
        members: ranked(&qp, w).into_iter().map(|k| (k, w[k])).collect(),
        is_irreducible,
    }))
}

struct Search<'a> {
    qp: &'a Qp,
    tolerances: Tolerances,
    settings: Settings,
    /// The most iterations of each solve.
    maxit: usize,
}

impl Search<'_> {
    /// The certificate of `qp`, or `None` if it is feasible.
    fn certificate(
        &mut self,
        qp: &Qp,
        monitor: &mut dyn Monitor,
    ) -> Result<Option<Farkas>, Status> {
        let mut test = TerminationTest::new(qp, self.tolerances, Goal::Feasibility);
        match Run::new(&self.settings, &mut test, Initial::Cold, monitor)
            .follow(&route::ORDINARY, &mut Prepared::default())?
        {
            Verdict::Infeasible(farkas) => Ok(Some(farkas)),
            _ => Ok(None),
        }
    }

    /// Reduces the certificate. Where rounding defeats that, tries the conflict without each member
    /// in turn.
    ///
    /// Returns whether the conflict is then irreducible.
    fn minimise(&mut self, farkas: &mut Farkas, monitor: &mut dyn Monitor) -> Result<bool, Status> {
        let qp = self.qp;
        let tolerances = self.tolerances;
        let settings = self.settings.auxiliary();
        let mut is_needed = vec![false; qp.size()];
        let mut is_sure = true;
        let mut has_shrunk = true;
        loop {
            let reduce = |monitor: &mut dyn Monitor| {
                Reducer { qp, tolerances, settings: &settings, monitor }.reduce(farkas)
            };
            if has_shrunk && Auxiliary::run_unrecorded(monitor, self.maxit, reduce)? {
                return Ok(true);
            }
            let w = farkas.multipliers();
            let Some(tried) = members(w)
                .filter(|&k| !is_needed[k])
                .min_by(|&a, &b| w[a].abs().total_cmp(&w[b].abs()))
            else {
                return Ok(is_sure);
            };
            let rest = Reformulation::without_bounds(
                qp,
                (0..qp.size()).filter(|&k| w[k] == 0.0 || k == tried),
            )
            .qp;
            (is_needed[tried], has_shrunk) = (true, false);
            match Auxiliary::run_unrecorded(monitor, self.maxit, |monitor| {
                self.certificate(&rest, monitor)
            }) {
                Ok(Some(smaller)) => {
                    (*farkas, is_needed[tried], has_shrunk) = (smaller, false, true)
                }
                Ok(None) => {}
                Err(status) if status.is_breakdown() || status == Status::IterationLimit => {
                    is_sure = false
                }
                Err(status) => return Err(status),
            }
        }
    }
}
