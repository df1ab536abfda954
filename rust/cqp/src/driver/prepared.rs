//! The prepared problem: all that is derived from the data and outlives a solve.
//!
//! [`Prepared::track`] is the one place that decides what still holds. It runs before any method.

use std::sync::Arc;

use crate::Status;
use crate::linalg::{Kkt, Krylov};
use crate::methods::active_set::ActiveSet;
use crate::methods::dense::{CappedDual, DenseDual};
use crate::methods::parametric::Parametric;
use crate::methods::refinement::FaceSolver;
use crate::model::matrix::{ByRows, Hessian};
use crate::model::settings::{LinearSettings, PresolveSettings};
use crate::model::slack_form::SlackColumns;
use crate::model::vector::clip;
use crate::model::versions::Versions;
use crate::model::{Fit, Monitor, Point, Qp, lifting, memory};
use crate::transform::aggregation::Aggregation;
use crate::transform::dependence::redundant_equalities;
use crate::transform::presolve::{Patch, Reduction, Rules, presolve};
use crate::transform::reformulation::Splits;
use crate::transform::scaling::{Equilibration, Scaling};
use crate::transform::shift::Shift;
use crate::transform::slacks::{self, Capping};
use crate::transform::{Postsolve, presolve_input, undo_certificate};
use crate::verify::{Convexity, TerminationTest, Verdict};

#[derive(Default)]
pub(super) struct Prepared {
    versions: Versions,
    /// Whether a cold solve must give the same bits whatever was solved before.
    is_repeatable: bool,
    /// How `H` passed the convexity test.
    pub convexity: Option<Convexity>,
    pub dense: DenseDual,
    /// The same method on the problem without its slack columns, if it has some.
    pub capped: Option<Box<CappedDual>>,
    /// The variables that are parts of others, if there are many.
    pub splits: Option<Splits>,
    pub slacks: SlackColumns,
    pub warm: Warm,
    /// The bytes that a tick must ask for before it does anything but reuse its storage.
    pub deferred_bytes: usize,
    reduced: Option<Reduced>,
    /// Whether that is of the current `H` and `A`. Otherwise only its analysis may serve.
    is_reduced_current: bool,
    pub fit: FitMatrices,
    /// It has versions of its own, since derivatives use it too.
    pub faces: Option<Box<FaceSolver>>,
    /// That of the problem that stands for one with a least-squares term or split variables.
    derived: Option<Box<Self>>,
}

/// The parametric method, and what earlier solves say of its chances.
#[derive(Default)]
pub(super) struct Warm {
    pub method: Option<Box<Parametric>>,
    /// The work of the last solve from nothing, in multiplications of a sparse solve.
    pub cold_work: Option<f64>,
    /// Whether active-set steps have failed from a start, or cannot be expected to succeed.
    pub steps_have_failed: bool,
    /// The matrices that it is for, which are those of the slack form if there are soft rows.
    pub versions: Versions,
    pub parametric: Backoff,
    /// For the interior point's use of the last solution.
    pub start: Backoff,
}

/// What has failed sits out some solves, and twice as many after each further failure.
#[derive(Default)]
pub(super) struct Backoff {
    left: usize,
    pause: usize,
}

impl Backoff {
    /// A failure costs about one more cold solve, which this many others must make up for.
    const FIRST_PAUSE: usize = 4;

    /// Counts a solve, and returns whether to try in it.
    pub fn is_due(&mut self) -> bool {
        let is_due = self.left == 0;
        self.left = self.left.saturating_sub(1);
        is_due
    }

    pub fn note(&mut self, has_succeeded: bool) {
        self.pause = if has_succeeded { 0 } else { Self::FIRST_PAUSE.max(2 * self.pause) };
        self.left = self.pause;
    }

    pub fn has_failed(&self) -> bool {
        self.pause > 0
    }
}

/// The matrices of those ordinary problems, once they have been formed.
#[derive(Default)]
pub(super) struct FitMatrices {
    /// The inner `None` stands for normal equations that overflow.
    pub normal: Option<Option<Normal>>,
    pub lifted: Option<lifting::Matrices>,
    /// The residual that the last attempt found beside its point, until the audit takes it.
    pub witness: Option<Vec<f64>>,
    /// Whether the audit is to leave one there, for a problem that this one is a part of.
    pub wants_witness: bool,
    /// The lengths of the columns of `R`, once they are known.
    pub norms: Option<Vec<f64>>,
}

pub(super) struct Normal {
    /// `H + RᵀR`.
    pub h: Arc<Hessian>,
    /// Whether it is so ill-conditioned that its diagonal was raised.
    pub has_ridge: bool,

    /// A lower bound on the singular values of `R` with unit columns.
    pub least_singular_value: f64,
}

/// How to prepare a problem for the iterations.
#[derive(Clone, Copy)]
pub(super) struct Preparation {
    pub aggregates: bool,
    /// Whether slack columns become caps on multipliers.
    pub caps: bool,
    pub presolve: PresolveSettings,
    pub scaling: Equilibration,
    pub linear: LinearSettings,
    /// Whether to keep the old scaling where that is possible, and with it the old factors.
    pub is_warm: bool,
}

/// The presolved, scaled and analysed problem that the iterations see.
pub(super) struct Reduced {
    how: Preparation,
    pub scaled: Qp,
    pub postsolve: Postsolve,
    /// Absent if presolve left nothing to iterate on.
    pub kkt: Option<Kkt>,
    pub last_start: LastStart,
    pub buffers: Option<Box<StepBuffers>>,
    /// It is made in a warm solve, for those that follow.
    patch: Option<Box<Patch>>,
}

/// What the active-set steps on that problem write in.
pub(super) struct StepBuffers {
    pub krylov: Krylov,
    pub active_set: ActiveSet,
    pub shift: Shift,
    pub start: Point,
}

impl StepBuffers {
    pub fn new(scaled: &Qp, settings: LinearSettings) -> Box<Self> {
        Box::new(Self {
            krylov: Krylov::new(scaled.size(), settings.max_refinements),
            active_set: ActiveSet::new(scaled),
            shift: Shift::default(),
            start: Point::default(),
        })
    }
}

impl Preparation {
    /// Whether a warm solve may take what the other has reduced and scaled.
    fn resumes(self, other: Self) -> bool {
        let parts = |how: Self| (how.scaling, how.presolve, how.caps);
        self.is_warm && parts(self) == parts(other)
    }
}

impl Reduced {
    /// Takes the vectors of a problem with the same matrices, unless it needs a new presolve.
    fn follow(&mut self, original: &Qp, how: Preparation) -> bool {
        let Some(patch) = self.patch.as_mut().filter(|_| how.resumes(self.how)) else {
            return false;
        };
        let aggregation = &mut self.postsolve.aggregation;
        let holds = aggregation.as_mut().is_none_or(|own| own.reload(original))
            && patch.follow(presolve_input(original, aggregation))
            && self.postsolve.reload(&patch.reduced, &mut self.scaled);
        self.patch.take_if(|_| !holds);
        holds
    }
}

/// How active-set steps fared from the last start, on these matrices.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum LastStart {
    /// They did not fail, or only with so little patience that it says nothing.
    #[default]
    Promising,
    Failed,
}

/// Asks for the [deferred bytes](Prepared::deferred_bytes), unless that has been done.
pub(super) fn require_deferred(bytes: &mut usize, monitor: &mut dyn Monitor) -> Result<(), Status> {
    memory::require(std::mem::take(bytes), "the workspace").map_err(|error| monitor.fail(&error))
}

impl Prepared {
    pub fn repeatable() -> Self {
        Self { is_repeatable: true, ..Self::default() }
    }

    /// Drops whatever was derived from a part of the data that has changed.
    pub fn track(&mut self, qp: &Qp, fit: Option<&Fit>, linear: LinearSettings) {
        let changes = self.versions.advance(qp, fit, linear);
        self.dense.invalidate(changes);
        self.is_reduced_current &= !(changes.h || changes.a);
        if changes.h || changes.a {
            (self.capped, self.splits) = (None, None);
        }
        if changes.h {
            self.convexity = None;
        }
        if changes.h || changes.a || changes.r {
            self.fit = FitMatrices::default();
        }
        if changes.everything {
            (self.reduced, self.warm) = (None, Warm::default());
        }
    }

    /// Keeps only the storage of the dense method.
    pub fn forget(&mut self) {
        (self.versions, self.reduced, self.capped) = (Versions::default(), None, None);
        (self.warm, self.splits, self.derived) = (Warm::default(), None, None);
        self.slacks = SlackColumns::default();
    }

    /// Keeps nothing, since a panic may have left it half made.
    pub fn reset(&mut self) {
        *self = Self { is_repeatable: self.is_repeatable, ..Self::default() };
    }

    pub fn derived(&mut self) -> &mut Self {
        let is_repeatable = self.is_repeatable;
        self.derived.get_or_insert_with(|| Box::new(Self { is_repeatable, ..Self::default() }))
    }

    /// About the work of a sparse solve that took so many factorisations.
    pub fn work(&self, factorisations: usize) -> Option<f64> {
        /// Presolve and the analysis take about as long as this many iterations.
        const SET_UP: usize = 5;
        Some((factorisations + SET_UP) as f64 * self.reduced.as_ref()?.kkt.as_ref()?.step_work()?)
    }

    /// Whether a change of the vectors may leave all the reductions as they are.
    pub fn has_patch(&self) -> bool {
        self.is_reduced_current && self.reduced.as_ref().is_some_and(|own| own.patch.is_some())
    }

    /// Whether a start has been moved on by a stage, as it is in closed loop.
    pub fn is_in_closed_loop(&self) -> bool {
        let buffers = self.reduced.as_ref().and_then(|reduced| reduced.buffers.as_ref());
        buffers.is_some_and(|own| own.shift.has_been_used())
    }

    pub fn end_threads(&mut self) {
        self.reduced.iter_mut().flat_map(|reduced| &mut reduced.kkt).for_each(Kkt::end_threads);
        self.faces.iter_mut().for_each(|faces| faces.end_threads());
        self.derived.iter_mut().for_each(|derived| derived.end_threads());
    }

    /// Presolves, scales and analyses. Returns a verdict in place of the problem if presolve finds
    /// one.
    pub fn reduce(
        &mut self,
        how: Preparation,
        test: &mut TerminationTest<'_>,
        monitor: &mut dyn Monitor,
    ) -> Result<Result<&mut Reduced, Verdict>, Status> {
        let original = test.qp();
        let began = monitor.now();
        let mut old = self.reduced.take();
        let is_current = std::mem::take(&mut self.is_reduced_current);
        if let Some(mut kept) = old.take_if(|old| is_current && old.follow(original, how)) {
            monitor.explain(format_args!("presolve: the change leaves its reductions as they are"));
            monitor.charge(began, |times| &mut times.preprocess);
            kept.kkt.iter_mut().try_for_each(|kkt| kkt.resume(how.linear, monitor))?;
            self.is_reduced_current = true;
            return Ok(Ok(self.reduced.insert(kept)));
        }
        require_deferred(&mut self.deferred_bytes, monitor)?;
        let earlier = old.as_mut().and_then(|old| old.postsolve.aggregation.take());
        let was_aggregated = earlier.is_some();
        let earlier = earlier.filter(|_| is_current);
        let mut aggregation = how.aggregates.then(|| Aggregation::new(original, earlier)).flatten();
        let old_capping = old.as_mut().and_then(|old| old.postsolve.capping.take());
        let has_input =
            aggregation.as_ref().map_or(is_current && !was_aggregated, |own| own.is_kept);
        let mut same = old.as_ref().filter(|_| has_input);
        let input = presolve_input(original, &aggregation);
        let rows = same.map(|old| old.postsolve.reduction.rows.clone());
        let rows = rows.unwrap_or_else(|| Arc::new(ByRows::new(&input.a)));
        same = same.filter(|old| how.resumes(old.how));
        let keeps_slacks = how.caps && slacks::has_many(input);

        let tolerance = test.tolerances().primal;
        let mut presolved =
            |qp, rows: &Arc<ByRows>, settings: PresolveSettings, earlier: Option<&Reduction>| {
                let redundant =
                    settings.remove_dependencies.then(|| redundant_equalities(qp, monitor));
                let redundant = &redundant.transpose()?.unwrap_or_default();
                let rules = Rules { settings, tolerance, keeps_slacks, redundant, earlier };
                presolve(qp, rows.clone(), rules, monitor)
            };
        // While the earlier reductions still hold, a search for more would only cost the factors.
        let earlier = same.filter(|_| !self.is_repeatable).map(|old| &old.postsolve.reduction);
        let mut reduction = presolved(input, &rows, how.presolve, earlier)?;
        if earlier.is_some_and(|earlier| earlier.kept != reduction.kept) {
            reduction = presolved(input, &rows, how.presolve, None)?;
        }
        if let Some(y) = &reduction.conflict {
            let y = undo_certificate(original, &aggregation, &reduction, y);
            let x: Vec<f64> = (0..original.n())
                .map(|j| clip(0.0, original.lower[j], original.upper[j]))
                .collect();
            if let Some(verdict) = test.certify(&y, &x, |y| y) {
                monitor.charge(began, |times| &mut times.preprocess);
                self.reduced = old;
                return Ok(Err(verdict));
            }
            let plain = PresolveSettings { simplify: false, ..how.presolve };
            reduction = presolved(original, &Arc::new(ByRows::new(&original.a)), plain, None)?;
            (aggregation, same) = (None, None);
        }
        monitor.explain(format_args!(
            "presolve: {} of {} variables and {} of {} rows are left",
            reduction.n,
            original.n(),
            reduction.kept.len() - reduction.n,
            original.m()
        ));

        monitor.poll()?;
        same = same.filter(|old| old.postsolve.reduction.kept == reduction.kept);
        let input = presolve_input(original, &aggregation);
        let matrices =
            same.map(|old| old_capping.as_ref().map_or(&old.scaled, |own| &own.original));
        let presolved = reduction.problem(input, matrices);
        // The search for dependent rows relies on all the bounds.
        let is_local = !how.presolve.remove_dependencies;
        let may_patch = same.is_some() && is_local && !self.is_repeatable;
        let patch = may_patch.then(|| Box::new(Patch::new(input, &reduction, &presolved)));
        let mut capped = None;
        if let Some((old, Capping { slacks, .. })) = same.zip(old_capping) {
            capped = Capping::new(&presolved, Some((slacks, &old.scaled)));
            same = same.filter(|_| capped.is_some());
        }
        if how.caps && same.is_none() {
            capped = Capping::new(&presolved, None);
        }
        let (capping, unscaled) = capped.map_or((None, presolved), |(own, qp)| (Some(own), qp));
        if capping.is_some() {
            let count = reduction.n - unscaled.n();
            monitor
                .explain(format_args!("presolve: {count} slack columns are caps on multipliers"));
        }
        let scaling = match same {
            Some(old) => old.postsolve.scaling.clone(),
            None => Arc::new(Scaling::new(&unscaled, how.scaling, monitor)?),
        };
        let scaled = scaling.apply(unscaled, same.map(|old| &old.scaled));
        let has_new_values = same.is_none();
        let has_like_rows =
            same.is_some_and(|old| old.scaled.caps.is_empty() == scaled.caps.is_empty());
        let last_start =
            same.filter(|_| !self.is_repeatable).map(|old| old.last_start).unwrap_or_default();
        let postsolve = Postsolve::new(original, &scaled, aggregation, reduction, capping, scaling);
        monitor.charge(began, |times| &mut times.preprocess);

        monitor.poll()?;
        let (mut kkt, buffers) = old.map_or((None, None), |old| (old.kkt, old.buffers));
        let buffers = buffers.filter(|_| has_like_rows && !self.is_repeatable);
        if has_new_values {
            let usable =
                kkt.filter(|kkt| !self.is_repeatable || kkt.is_analysis_of(&scaled, how.linear));
            kkt = (scaled.size() > 0)
                .then(|| Kkt::new(&scaled, usable, how.linear, monitor))
                .transpose()?;
        }
        if let Some(kkt) = &mut kkt {
            if !how.is_warm || self.is_repeatable {
                kkt.forbid_update();
            }
            kkt.resume(how.linear, monitor)?;
        }
        self.is_reduced_current = true;
        Ok(Ok(self.reduced.insert(Reduced {
            how,
            scaled,
            postsolve,
            kkt,
            last_start,
            buffers,
            patch,
        })))
    }
}
