//! The parametric active-set method for warm solves, which pays for each change of the active set.
//!
//! It keeps a [basis](basis) with its factors between solves, and follows a [path](path) from
//! there. It needs no presolve, since rows and columns with one entry cost its factors nothing.

mod basis;
mod path;

use basis::{Basis, Scaled};
use path::Path;

use super::dense::Initial;
use crate::model::monitor::Report;
use crate::model::vector::{larger, norm_inf, typical, vectorized};
use crate::model::{Monitor, Point, Qp};
use crate::transform::scaling::{Equilibration, Scaling};
use crate::verify::{Accepted, Provenance, TerminationTest};
use crate::{Matrix, Phase, Status};

/// The most paths and refinements of one solve. Each path after the first mends only what its
/// nudges left.
const MAX_PASSES: usize = 7;
/// With a dearer factorisation than this allows, too little would be left for the steps.
const FACTORS_PER_BUDGET: usize = 2;
/// The first nudge, as a fraction of a typical unknown.
const NUDGE: f64 = 1e-7;
/// Each later one is this fraction of the one before.
const NUDGE_FALL: f64 = 1e-2;
/// An unknown is outside its range only by more than this fraction of the largest of its kind.
const MARGIN: f64 = 1e-13;
/// Nearer to an end than this fraction of a typical one, it is on it.
const NOISE: f64 = 1e-14;

pub(crate) struct Parametric {
    scaling: Scaling,
    scaled: Qp,
    rows: Matrix,
    basis: Basis,
    path: Path,
    /// The size of a typical value, and of a typical multiplier.
    typical: [f64; 2],
    /// Whether the basis is that of the solver's last solution.
    is_solved: bool,
    is_on_the_way: bool,
}

impl Parametric {
    /// The method for problems with these matrices.
    pub fn new(qp: &Qp, how: Equilibration, monitor: &mut dyn Monitor) -> Result<Self, Status> {
        let scaling = Scaling::new(qp, how, monitor)?;
        let scaled = scaling.apply(qp.clone(), None);
        let rows = scaled.a.transpose();
        Ok(Self {
            scaling,
            scaled,
            rows,
            basis: Basis::default(),
            path: Path::default(),
            typical: [1.0; 2],
            is_solved: false,
            is_on_the_way: false,
        })
    }

    /// Says that the solver's last solution is not this method's.
    pub fn disown(&mut self) {
        self.is_solved = false;
    }

    /// The answer for data on the way, if the last solve took steps and ran out of budget.
    pub fn point_on_the_way(&self) -> Option<Point> {
        self.is_on_the_way.then(|| {
            let mut point = Point::zeros(&self.scaled);
            self.basis.write([0.0; 2], &mut point);
            self.scaling.undo(&mut point);
            point
        })
    }

    /// Solves from a point, unless that takes more than `budget`, in entries of its factors.
    pub fn solve(
        &mut self,
        initial: Initial<'_>,
        budget: usize,
        test: &mut TerminationTest<'_>,
        monitor: &mut dyn Monitor,
    ) -> Result<Option<Accepted>, Status> {
        let resumes = std::mem::take(&mut self.is_solved) && matches!(initial, Initial::Resume(_));
        let Some(start) = initial.point() else { return Ok(None) };
        monitor.permit()?;
        self.scaled.set_vectors(test.qp());
        self.scaling.scale_vectors(&mut self.scaled);
        self.basis.lu.work = 0;
        if !resumes {
            let mut start = start.clone();
            self.scaling.enter(&mut start);
            self.basis.enter(&self.scaled, &start);
            let kinds = self.basis.unknowns.split_at(self.scaled.size());
            self.typical = [kinds.0, kinds.1].map(|own| {
                let least = f64::EPSILON.sqrt() * norm_inf(own);
                typical(own.iter().map(|v| v.abs()).filter(|&v| v > least)).unwrap_or(1.0)
            });
        }
        self.basis.follow_bounds(&self.scaled);
        (self.path.steps, self.is_on_the_way) = (0, false);
        let outcome = self.converge(resumes, budget, test, monitor);
        let steps = self.path.steps;
        monitor.explain(format_args!(
            "parametric: {steps} steps, {:.2} of the budget",
            self.basis.lu.work as f64 / budget as f64
        ));
        let Some(accepted) = outcome? else { return Ok(None) };
        let (objective, residuals) = (test.objective(), test.incumbent().errors.absolute);
        monitor.record(Report { phase: Phase::ActiveSet, objective, residuals, step: 1.0 })?;
        self.basis.note_sides(&self.scaled);
        self.is_solved = true;
        Ok(Some(accepted))
    }

    fn converge(
        &mut self,
        mut is_factored: bool,
        budget: usize,
        test: &mut TerminationTest<'_>,
        monitor: &mut dyn Monitor,
    ) -> Result<Option<Accepted>, Status> {
        let Self { scaling, scaled: qp, rows, basis, path, typical, .. } = self;
        let data = Scaled { qp, rows };
        let mut nudge = NUDGE;
        let mut rejections = 0;
        for _ in 0..MAX_PASSES {
            if !std::mem::replace(&mut is_factored, true) {
                monitor.inform().nfacts += 1;
                let Some(()) =
                    basis.factor_and_repair(data, basis.lu.work + budget / FACTORS_PER_BUDGET)
                else {
                    break;
                };
            }
            basis.refine(qp, rejections > 0);
            let kinds = basis.unknowns.split_at(qp.size());
            let sizes = vectorized!([norm_inf(kinds.0), norm_inf(kinds.1)]);
            let margin = if rejections > 1 { 0.0 } else { MARGIN };
            let margins = [0, 1].map(|kind| larger(margin * sizes[kind], NOISE * typical[kind]));
            if basis.is_outside(margins) {
                path.begin(basis, margins, typical.map(|size| nudge * size));
                if !path.follow(basis, data, budget, monitor)? {
                    self.is_on_the_way = basis.lu.work > budget;
                    break;
                }
                nudge *= NUDGE_FALL;
                continue;
            }
            let write = |point: &mut Point| {
                basis.write(typical.map(|size| NOISE * size), point);
                scaling.undo(point);
            };
            if let Some(accepted) = test.submit_with(Provenance::Ordinary, write) {
                return Ok(Some(accepted));
            }
            rejections += 1;
            is_factored = rejections != 2 || !basis.lu.is_updated();
        }
        Ok(None)
    }
}
