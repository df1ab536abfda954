//! What one solve leaves for the next: the reduced, scaled and analysed problem, reused while it
//! holds.

use std::sync::Arc;

use super::route;
use crate::linalg::Kkt;
use crate::methods::dense::DenseDual;
use crate::model::matrix::Hessian;
use crate::model::settings::{LinearSettings, PresolveSettings};
use crate::model::vector::clip;
use crate::model::{Monitor, Qp, Tolerance};
use crate::transform::aggregation::Aggregation;
use crate::transform::dependence::redundant_equalities;
use crate::transform::presolve::{Reduction, Rules, presolve};
use crate::transform::scaling::{Equilibration, Scaling};
use crate::transform::{Postsolve, presolve_input, undo_certificate};
use crate::verify::{Convexity, Indefinite, TerminationTest, Verdict, test_convexity};
use crate::{Matrix, Status};

#[derive(Default)]
pub(super) struct Cache {
    pub dense: DenseDual,
    /// Whether an analysis serves only its own pattern, and not those that fit inside it.
    is_repeatable: bool,
    /// A Hessian that passed the convexity test.
    convex: Option<(Arc<Hessian>, Convexity)>,
    /// A constraint matrix and its transpose.
    transposed: Option<(Arc<Matrix>, Arc<Matrix>)>,
    prepared: Option<Prepared>,
}

/// How to prepare a problem for the iterations.
#[derive(Clone, Copy)]
pub(super) struct Preparation {
    pub aggregates: bool,
    pub presolve: PresolveSettings,
    pub scaling: Equilibration,
    pub linear: LinearSettings,
    /// Whether to keep the old scaling where that is possible, and with it the old factors.
    pub is_warm: bool,
}

/// The problem that the iterations see.
pub(super) struct Prepared {
    /// The matrices that it came from, and how.
    source: (Arc<Hessian>, Arc<Matrix>, Equilibration, PresolveSettings),
    pub scaled: Qp,
    pub postsolve: Postsolve,
    /// Absent if presolve left nothing to iterate on.
    pub kkt: Option<Kkt>,
    /// Whether active-set steps from the last start failed on these matrices.
    pub start_failed: bool,
}

impl Prepared {
    /// Whether its matrices, and so its factors, can serve `qp` if presolve keeps the same
    /// entities.
    fn serves(&self, qp: &Qp, how: Preparation) -> bool {
        let (h, a, scaling, presolve) = &self.source;
        how.is_warm
            && Arc::ptr_eq(h, &qp.h)
            && Arc::ptr_eq(a, &qp.a)
            && (*scaling, *presolve) == (how.scaling, how.presolve)
    }
}

impl Cache {
    pub fn repeatable() -> Self {
        Self { is_repeatable: true, ..Self::default() }
    }

    pub fn forget(&mut self) {
        let Self { dense, is_repeatable: _, convex, transposed, prepared } = self;
        dense.forget();
        (*convex, *transposed) = (None, None);
        *prepared = None;
    }

    /// Tests the convexity of `h`, unless it has passed before.
    pub(super) fn test_convexity(
        &mut self,
        h: &Arc<Hessian>,
        threads: usize,
        monitor: &mut dyn Monitor,
    ) -> Result<Result<Convexity, Indefinite>, Status> {
        if let Some((_, convexity)) =
            self.convex.as_ref().filter(|(known, _)| Arc::ptr_eq(known, h))
        {
            return Ok(Ok(*convexity));
        }
        let mut root = None;
        let outcome = test_convexity(h, &mut root, threads, monitor)?;
        if let Some(root) = root.filter(|_| route::is_large(h)) {
            self.dense.adopt(h, root);
        }
        self.convex = outcome.as_ref().ok().map(|&convexity| (h.clone(), convexity));
        Ok(outcome)
    }

    pub(super) fn end_threads(&mut self) {
        self.prepared.iter_mut().flat_map(|prepared| &mut prepared.kkt).for_each(Kkt::end_threads);
    }

    /// Presolves, scales and analyses. Returns a verdict in place of the problem if presolve finds
    /// one.
    pub(super) fn prepare(
        &mut self,
        how: Preparation,
        test: &mut TerminationTest<'_>,
        monitor: &mut dyn Monitor,
    ) -> Result<Result<&mut Prepared, Verdict>, Status> {
        let original = test.qp();
        let start = monitor.now();
        let tolerance = test.tolerances().primal;
        let earlier = self.prepared.as_mut().and_then(|old| old.postsolve.aggregation.take());
        let mut aggregation = how.aggregates.then(|| Aggregation::new(original, earlier)).flatten();
        let old = self.prepared.take();
        let input = presolve_input(original, &aggregation);
        // While the earlier reductions still hold, a search for more would only cost the factors.
        let earlier = old
            .as_ref()
            .filter(|old| !self.is_repeatable && old.serves(input, how))
            .map(|old| &old.postsolve.reduction);
        let mut reduction = self.reduce(input, how.presolve, earlier, tolerance, monitor)?;
        if earlier.is_some_and(|earlier| earlier.kept != reduction.kept) {
            reduction = self.reduce(input, how.presolve, None, tolerance, monitor)?;
        }
        if let Some(y) = &reduction.conflict {
            let x: Vec<f64> = (0..original.n())
                .map(|j| clip(0.0, original.lower[j], original.upper[j]))
                .collect();
            if let Some(verdict) =
                test.certify(&undo_certificate(original, &aggregation, &reduction, y), &x, |y| y)
            {
                monitor.charge(start, |times| &mut times.preprocess);
                self.prepared = old;
                return Ok(Err(verdict));
            }
            let plain = PresolveSettings { simplify: false, ..how.presolve };
            (aggregation, reduction) =
                (None, self.reduce(original, plain, None, tolerance, monitor)?);
        }
        let qp = presolve_input(original, &aggregation);
        let n = reduction.n;
        let m = reduction.kept.len() - reduction.n;
        monitor.explain(format_args!(
            "presolve: {n} of {} variables and {m} of {} rows are left",
            original.n(),
            original.m()
        ));

        monitor.poll()?;
        let same = old
            .as_ref()
            .filter(|old| old.serves(qp, how) && old.postsolve.reduction.kept == reduction.kept);
        let matrices = same.map(|old| &old.scaled);
        let reduced = reduction.problem(qp, matrices);
        let scaling = match same {
            Some(old) => old.postsolve.scaling.clone(),
            None => Arc::new(Scaling::new(&reduced, how.scaling, monitor)?),
        };
        let scaled = scaling.apply(reduced, matrices);
        let keeps_values = same.is_some();
        let start_failed = !self.is_repeatable && same.is_some_and(|old| old.start_failed);
        let source = (qp.h.clone(), qp.a.clone(), how.scaling, how.presolve);
        let postsolve = Postsolve::new(original, &scaled, aggregation, reduction, scaling);
        monitor.charge(start, |times| &mut times.preprocess);

        monitor.poll()?;
        let mut kkt = old.and_then(|old| old.kkt);
        if !keeps_values {
            kkt = kkt.filter(|kkt| !self.is_repeatable || kkt.is_analysis_of(&scaled, how.linear));
            kkt = if n + m > 0 { Some(Kkt::new(&scaled, kkt, how.linear, monitor)?) } else { None };
        }
        if let Some(kkt) = &mut kkt {
            kkt.start_threads(how.linear, monitor)?;
        }
        Ok(Ok(self.prepared.insert(Prepared { source, scaled, postsolve, kkt, start_failed })))
    }

    fn reduce(
        &mut self,
        qp: &Qp,
        settings: PresolveSettings,
        earlier: Option<&Reduction>,
        tolerance: Tolerance,
        monitor: &mut dyn Monitor,
    ) -> Result<Reduction, Status> {
        let known = self.transposed.take().filter(|(a, _)| Arc::ptr_eq(a, &qp.a));
        let (_, rows) = self
            .transposed
            .insert(known.unwrap_or_else(|| (qp.a.clone(), Arc::new(qp.a.transpose()))));
        let redundant = if settings.remove_dependencies {
            redundant_equalities(qp, rows, monitor)?
        } else {
            Vec::new()
        };
        presolve(
            qp,
            rows.clone(),
            Rules { settings, tolerance, redundant: &redundant, earlier },
            monitor,
        )
    }
}
