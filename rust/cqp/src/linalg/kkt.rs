//! The linear system behind every step:
//!
//! ```text
//! [ H + S₁   Aᵀ ] [  dx ]
//! [ A        S₂ ] [ −dy ] = rhs
//! ```
//!
//! The diagonal *shift* `S` is positive for variables and negative for rows, which makes the matrix
//! quasi-definite. Bounds and slacks live in the shift, so the pattern is that of `H` and `A`
//! alone.
//!
//! R. Vanderbei, "Symmetric quasidefinite matrices", SIAM J. Optim. 5 (1995).

use super::assembly::strict_lower;
use super::border::{self, Border};
use super::iterative::{ENTRIES_PER_THREAD, Iterative};
use super::ldl::{Factors, Precision};
use super::ordering::Strategy;
use super::resources::{Failure, Resources};
use super::symbolic::Cost;
use super::threads::{ThreadPool, thread_count};
use crate::model::settings::{Form, LinearSettings};
use crate::model::{Monitor, Qp};
use crate::{LinearSolver, Matrix, Status};

/// Columns of this many entries run at the rate of a solve. Longer ones approach that of matrix
/// products.
const SLOW_COLUMN: f64 = 12.0;
/// Matrix products run at most this many times faster than a solve.
const MAX_SPEEDUP: f64 = 8.0;
/// What a factorisation spends on each entry of L apart from multiplying, in multiplications.
const FACTOR_OVERHEAD: f64 = 4.0;
/// What a solve and the vector passes around it spend on each unknown, in multiplications.
const SOLVE_OVERHEAD: f64 = 12.0;

/// An iteration solves about this often, if its products are counted as solves.
const SOLVES_PER_STEP: f64 = 3.5;

/// An update may cost this fraction of a factorisation. The solves that follow it are dearer.
const UPDATE_SHARE: f64 = 0.6;
/// A factor is heavy from this many multiplications on.
const HEAVY: f64 = 1e10;
/// It must also take this many for each entry of the matrix, or Krylov steps would cost as much.
const HEAVY_PER_ENTRY: f64 = 2e4;
/// From this many on it would take hours, and Krylov solves are tried whatever the problem.
const HOPELESS: f64 = 1e14;
/// Krylov solves give way to the factor once this multiple of their multiplications exceeds its
/// own. Theirs are some twenty times slower, so they have then cost about five factorisations.
const ITERATIVE_PATIENCE: f64 = 4.0;

#[expect(clippy::large_enum_variant, reason = "there is one for each solve")]
enum Solver {
    Direct(Factors),
    /// With about how many multiplications a factorisation would take; infinite if there can be
    /// none.
    Iterative(Iterative, f64),
}

/// The means to solve with the KKT matrix of one problem.
pub(crate) struct Kkt {
    solver: Solver,
    /// The shift of the next factorisation.
    pub shift: Vec<f64>,
    /// The shift of the current factors; empty if there are none.
    factored: Vec<f64>,
    regularized: usize,
    /// How the shift that is solved for differs from that one. It is made when first needed.
    border: Option<Box<Border>>,
    /// Whether the factors may be updated.
    is_base: bool,
    pool: ThreadPool,
    awaits_threads: bool,
    settings: LinearSettings,
    /// The variables and the entries off the diagonal that it was made for.
    counts: [usize; 2],
    /// What else decided the order.
    weak: Vec<bool>,
}

/// The free variables with no curvature. Only the proximal term keeps their pivots from zero.
fn weak_nodes(qp: &Qp) -> Vec<bool> {
    let is_weak = |j: usize| {
        j < qp.n() && qp.h.diag[j] == 0.0 && qp.lower[j].is_infinite() && qp.upper[j].is_infinite()
    };
    (0..qp.size()).map(is_weak).collect()
}

/// Orders and analyses the KKT matrix, unless a factorisation would take more than `max_flops`.
fn analyse(
    qp: &Qp,
    lower: Matrix,
    max_flops: f64,
    settings: LinearSettings,
    pool: &mut ThreadPool,
    monitor: &mut dyn Monitor,
) -> Result<Result<Factors, Failure>, Status> {
    let strategy = match settings.form {
        Form::Automatic => Strategy::Automatic,
        Form::SchurComplement if qp.h.is_diagonal() => Strategy::Leading(qp.n()),
        _ => Strategy::MinimumDegree,
    };
    let outcome = Resources::lend(settings, pool, monitor, |resources| {
        resources.max_flops = max_flops;
        Factors::analyse(lower, strategy, &weak_nodes(qp), resources)
    })?;
    Ok(outcome.inspect(|factors| {
        monitor.inform().analyses += 1;
        monitor.explain(format_args!("ordering: {factors}"));
    }))
}

/// The multiplications of a factorisation that was refused.
fn refused_work(failure: &Failure) -> f64 {
    if let Failure::TooHeavy(flops) = *failure { flops } else { f64::INFINITY }
}

impl Kkt {
    /// Takes the values of `qp`, with the analysis of `old` if the pattern fits it.
    pub fn new(
        qp: &Qp,
        old: Option<Self>,
        settings: LinearSettings,
        monitor: &mut dyn Monitor,
    ) -> Result<Self, Status> {
        let start = monitor.now();
        let mut pool = ThreadPool::default();
        let lower = strict_lower(&qp.h.coupled, &qp.a);
        let counts = [qp.n(), lower.nnz()];
        let reloaded = old.and_then(|old| match old.solver {
            Solver::Direct(mut factors) => factors.reload(&lower).then_some(factors),
            Solver::Iterative(..) => None,
        });
        let may_iterate = settings.form == Form::Automatic && settings.solver == LinearSolver::Auto;
        let heavy = HEAVY.max(HEAVY_PER_ENTRY * (lower.nnz() + qp.size()) as f64);
        let max_flops = if settings.prefers_iterative { heavy } else { HOPELESS };
        let max_flops = if may_iterate { max_flops } else { f64::INFINITY };
        let analysed = match reloaded {
            Some(factors) => Ok(factors),
            None => analyse(qp, lower, max_flops, settings, &mut pool, monitor)?,
        };
        let solver = match analysed {
            Ok(factors) => Solver::Direct(factors),
            Err(failure) if may_iterate => {
                let flops = refused_work(&failure);
                let reason = if flops.is_finite() { "is heavy" } else { "does not fit" };
                monitor.explain(format_args!("route: iterative solves, since the factor {reason}"));
                Solver::Iterative(Iterative::new(qp), flops)
            }
            Err(failure) => return Err(failure.report(monitor)),
        };
        monitor.charge(start, |times| &mut times.analyse);
        let shift = vec![0.0; qp.size()];
        let factored = Vec::with_capacity(qp.size());
        Ok(Self {
            solver,
            shift,
            factored,
            regularized: 0,
            border: None,
            is_base: false,
            pool,
            awaits_threads: false,
            settings,
            counts,
            weak: weak_nodes(qp),
        })
    }

    /// Whether a fresh analysis of `qp` would be this one, if its pattern fits.
    pub fn is_analysis_of(&self, qp: &Qp, settings: LinearSettings) -> bool {
        let below = |j: usize| qp.h.coupled.col(j).row.iter().filter(|&&i| i as usize > j).count();
        self.counts == [qp.n(), qp.a.nnz() + (0..qp.n()).map(below).sum::<usize>()]
            && self.settings.condenses == settings.condenses
            && self.weak == weak_nodes(qp)
    }

    /// Gets ready for a solve. With factors at hand, threads start only once it needs others.
    pub fn resume(
        &mut self,
        settings: LinearSettings,
        monitor: &mut dyn Monitor,
    ) -> Result<(), Status> {
        if self.is_iterative() || !self.is_factored() {
            return self.start_threads(settings, monitor);
        }
        (self.settings, self.awaits_threads) = (settings, true);
        self.report(monitor);
        Ok(())
    }

    /// Starts as many threads as the factorisation or the products can use.
    pub fn start_threads(
        &mut self,
        settings: LinearSettings,
        monitor: &mut dyn Monitor,
    ) -> Result<(), Status> {
        (self.settings, self.awaits_threads) = (settings, false);
        match &mut self.solver {
            Solver::Direct(factors) => {
                // A failure may come after the factors are gone.
                let factored = std::mem::take(&mut self.factored);
                let shared = factors
                    .share(&mut self.pool, settings.threads)
                    .map_err(|error| monitor.fail(&error))?;
                self.factored = factored;
                if shared.lost_factors {
                    self.factored.clear();
                }
                if let Some(schedule) = shared.schedule {
                    monitor.explain(format_args!("schedule: {schedule}"));
                }
            }
            Solver::Iterative(iterative, _) => self.pool.grow(
                thread_count(settings.threads).min(iterative.entries() / ENTRIES_PER_THREAD),
                0,
            ),
        }
        self.report(monitor);
        Ok(())
    }

    fn report(&self, monitor: &mut dyn Monitor) {
        let inform = monitor.inform();
        inform.threads = inform.threads.max(self.pool.size());
        (inform.factorization_integer, inform.factorization_real) =
            self.factors().map_or((0, 0), Factors::storage);
    }

    /// Whether the factors are those of a small part of the matrix, and so were cheap.
    pub fn is_restricted(&self) -> bool {
        self.factors().is_some_and(Factors::are_restricted)
    }

    /// The stage of each entity, if the problem is a chain of several. They run back in time.
    pub fn stages(&self) -> Option<&[u32]> {
        self.factors()?.stages()
    }

    pub fn is_iterative(&self) -> bool {
        self.factors().is_none()
    }

    fn factors(&self) -> Option<&Factors> {
        if let Solver::Direct(factors) = &self.solver { Some(factors) } else { None }
    }

    /// About how many multiplications a factorisation takes; infinite if there is none.
    pub fn work(&self) -> f64 {
        self.factors().map_or(f64::INFINITY, |factors| factors.cost().flops)
    }

    /// Changes to factors in twice the working precision, where each multiplication takes some
    /// thirty times as long. Returns whether it did.
    pub fn extend_precision(&mut self) -> bool {
        self.factored.clear();
        let Solver::Direct(factors) = &mut self.solver else { return false };
        factors.extend_precision().is_ok()
    }

    pub fn precision(&self) -> Precision {
        self.factors().map_or(Precision::Double, |factors| factors.precision)
    }

    pub fn end_threads(&mut self) {
        self.pool = ThreadPool::default();
    }

    /// How many solves take as long as one factorisation, from the operation counts.
    pub fn solves_per_factor(&self) -> f64 {
        self.factors().map_or(0.0, |factors| self.solves_for(factors, factors.cost()))
    }

    fn solves_for(&self, factors: &Factors, Cost { flops, nnz }: Cost) -> f64 {
        let size = self.shift.len() as f64;
        let rate = (flops / nnz / SLOW_COLUMN).sqrt().clamp(1.0, MAX_SPEEDUP);
        (flops / rate + FACTOR_OVERHEAD * nnz)
            / factors.speed()
            / (2.0 * nnz + SOLVE_OVERHEAD * size)
    }

    /// About what an iteration costs, in the multiplications of a solve.
    pub fn step_work(&self) -> Option<f64> {
        let solve = 2.0 * self.factors()?.cost().nnz + SOLVE_OVERHEAD * self.shift.len() as f64;
        Some(solve * (self.solves_per_factor() + SOLVES_PER_STEP))
    }

    /// Changes from Krylov solves to factors, if those would by now have been cheaper.
    fn reconsider(&mut self, qp: &Qp, monitor: &mut dyn Monitor) -> Result<(), Status> {
        let Solver::Iterative(iterative, flops) = &mut self.solver else { return Ok(()) };
        let affordable = ITERATIVE_PATIENCE * iterative.work;
        if affordable < *flops {
            return Ok(());
        }
        let lower = strict_lower(&qp.h.coupled, &qp.a);
        let max_flops = ITERATIVE_PATIENCE * affordable;
        match analyse(qp, lower, max_flops, self.settings, &mut self.pool, monitor)? {
            Ok(factors) => self.solver = Solver::Direct(factors),
            Err(failure) => *flops = refused_work(&failure),
        }

        self.start_threads(self.settings, monitor)
    }

    /// Factorises with the current shift, unless that is done. Returns how many pivots were
    /// regularised.
    pub fn factor(&mut self, qp: &Qp, monitor: &mut dyn Monitor) -> Result<usize, Status> {
        self.factor_for(qp, &mut None, monitor)
    }

    /// [`Self::factor`] and then [`Self::solve`], in one sweep where the kernel can.
    pub fn factor_and_solve(
        &mut self,
        qp: &Qp,
        rhs: &mut [f64],
        monitor: &mut dyn Monitor,
    ) -> Result<usize, Status> {
        let mut waiting = Some(rhs);
        let regularized = self.factor_for(qp, &mut waiting, monitor)?;
        waiting.into_iter().for_each(|rhs| self.solve(rhs, monitor));
        Ok(regularized)
    }

    /// Gets ready to solve with the current shift on the factors at hand, if so few of its entries
    /// have changed that this is the cheaper. Returns whether it did. Otherwise only
    /// [`Self::factor`] may follow.
    ///
    /// The solves may be less accurate, above all if the old matrix is nearly singular.
    pub fn update(&mut self, qp: &Qp, monitor: &mut dyn Monitor) -> bool {
        let is_usable = self.is_base && self.is_factored() && self.regularized == 0;
        // A chain has a cheaper update of its own: it begins again at the first changed stage.
        let suits = |own: &&Factors| own.precision == Precision::Double && own.stages().is_none();
        let Some(factors) = self.factors().filter(suits).filter(|_| is_usable) else {
            return false;
        };
        let affordable = (UPDATE_SHARE * self.solves_for(factors, factors.current_cost())) as usize;
        if affordable == 0 {
            return false;
        }
        let (old, new) = (&self.factored[..], &self.shift[..]);
        let changed = old.iter().zip(new).filter(|(old, new)| border::differ(**old, **new));
        let count = changed.take(border::MAX_COLUMNS + 1).count();
        self.border.iter_mut().for_each(|border| border.drop_unchanged(old, new));
        let known = self.border.as_ref().map_or(0, |border| border.len());
        if count == 0 || count > border::MAX_COLUMNS || count > known + affordable {
            return false;
        }
        self.border = self.border.take().or_else(|| Border::new(new.len()));
        let (Some(border), Solver::Direct(factors)) = (&mut self.border, &mut self.solver) else {
            return false;
        };
        let start = monitor.now();
        let is_updated = border.extend(qp, [old, new], factors, &self.pool);
        monitor.add_cpu_time(self.pool.take_helper_seconds());
        monitor.charge(start, |times| &mut times.factorize);
        monitor.explain(format_args!("update: {count} changes border the factors"));
        is_updated
    }

    /// Says that the next factors must not depend on those at hand.
    pub fn forbid_update(&mut self) {
        self.is_base = false;
    }

    /// See [`Factors::factor`] for `waiting`.
    fn factor_for(
        &mut self,
        qp: &Qp,
        waiting: &mut Option<&mut [f64]>,
        monitor: &mut dyn Monitor,
    ) -> Result<usize, Status> {
        self.border.iter_mut().for_each(|border| border.clear());
        self.is_base = true;
        if self.factored == self.shift {
            return Ok(self.regularized);
        }
        let start = monitor.now();
        self.factored.clear();
        if self.awaits_threads {
            self.start_threads(self.settings, monitor)?;
        }
        self.reconsider(qp, monitor)?;
        let outcome = match &mut self.solver {
            Solver::Direct(factors) => {
                Resources::lend(self.settings, &mut self.pool, monitor, |resources| {
                    let outcome = factors.factor(&qp.h.diag, &self.shift, waiting, resources);
                    outcome.ok_or(Status::FactorizationFailed)
                })
            }
            Solver::Iterative(iterative, _) => {
                iterative.prepare(&self.shift);
                Ok(Ok(0))
            }
        };
        monitor.charge(start, |times| &mut times.factorize);
        let outcome = outcome?;
        monitor.inform().nfacts += usize::from(self.factors().is_some());
        monitor.inform().factorization_status = outcome.err().map_or(0, Status::code);
        self.regularized = outcome?;
        self.factored.extend_from_slice(&self.shift);
        Ok(self.regularized)
    }

    pub fn is_factored(&self) -> bool {
        !self.factored.is_empty()
    }

    /// Overwrites a right-hand side with the solution. The entries of decoupled entities mean
    /// nothing afterwards.
    pub fn solve(&mut self, rhs: &mut [f64], monitor: &mut dyn Monitor) {
        let start = monitor.now();
        match &mut self.solver {
            Solver::Direct(factors) => match self.border.as_ref().filter(|own| own.len() > 0) {
                Some(border) => border.solve(rhs, factors, &self.pool),
                None => factors.solve(rhs, &self.pool),
            },
            Solver::Iterative(iterative, _) => iterative.solve(rhs, &self.pool, monitor),
        }
        monitor.add_cpu_time(self.pool.take_helper_seconds());
        monitor.charge(start, |times| &mut times.solve);
    }
}
