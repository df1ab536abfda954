//! The linear system behind every step:
//!
//! ```text
//! [ H + S₁   Aᵀ ] [  dx ]
//! [ A        S₂ ] [ −dy ] = rhs
//! ```
//!
//! The diagonal *shift* `S` is positive for variables and negative for rows, which makes the matrix
//! quasi-definite. Bounds and slacks live in the shift, so the pattern is that of `H` and `A` alone.
//!
//! R. Vanderbei, "Symmetric quasidefinite matrices", SIAM J. Optim. 5 (1995).

use super::ldl::{Failure, Ldl, Precision};
use super::ordering::{Resources, Strategy};
use super::threads::{Interrupt, ThreadPool};
use crate::model::settings::{Form, LinearSettings};
use crate::model::{Monitor, Qp};
use crate::{Matrix, Status};

/// Columns of this many entries run at the rate of a solve. Longer ones approach that of matrix products.
const SLOW_COLUMN: f64 = 12.0;
/// Matrix products run at most this many times faster than a solve.
const MAX_SPEEDUP: f64 = 8.0;
/// What a factorisation spends on each entry of L apart from multiplying, in multiplications.
const FACTOR_OVERHEAD: f64 = 4.0;
/// What a solve and the vector passes around it spend on each unknown, in multiplications.
const SOLVE_OVERHEAD: f64 = 12.0;

/// The most multiplications of a factorisation in extended precision, where each takes some thirty times as long.
const MAX_EXTENDED_WORK: f64 = 5e7;

/// The factors of the KKT matrix of one problem.
pub(crate) struct Kkt {
    ldl: Ldl,
    /// The factors in use, if they are those of the part that the shift leaves coupled.
    part: Option<Ldl>,
    /// The shift of the next factorisation.
    pub shift: Vec<f64>,
    /// The shift of the current factors; empty if there are none.
    factored: Vec<f64>,
    regularized: usize,
    pool: ThreadPool,
    max_threads: usize,
    /// The variables and the entries off the diagonal that it was made for.
    counts: [usize; 2],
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
        let ldl = match old.and_then(|mut old| old.ldl.reload(&lower).then_some(old.ldl)) {
            Some(ldl) => ldl,
            None => {
                let strategy = match settings.form {
                    Form::Automatic => Strategy::Automatic,
                    Form::SchurComplement if qp.h.is_diagonal() => Strategy::Leading(qp.n()),
                    _ => Strategy::MinimumDegree,
                };
                let ldl = analyse(lower, strategy, &mut pool, settings.threads, monitor)?;
                monitor.inform().analyses += 1;
                let (method, kernel, nnz, flops) = (ldl.method, ldl.kernel_name(), ldl.nnz, ldl.flops);
                monitor.explain(format_args!(
                    "ordering: {method}, {nnz:.0} entries in L, {flops:.1e} multiplications {kernel}"
                ));
                ldl
            }
        };
        monitor.charge(start, |times| &mut times.analyse);
        Ok(Self {
            ldl,
            part: None,
            shift: vec![0.0; qp.size()],
            factored: Vec::with_capacity(qp.size()),
            regularized: 0,
            pool,
            max_threads: 1,
            counts,
        })
    }

    /// Whether `qp` has as many variables and entries, so that if its pattern fits it is the same.
    pub fn has_counts_of(&self, qp: &Qp) -> bool {
        let below = |j: usize| qp.h.coupled.col(j).row.iter().filter(|&&i| i as usize > j).count();
        self.counts == [qp.n(), qp.a.nnz() + (0..qp.n()).map(below).sum::<usize>()]
    }

    /// Starts as many threads as the factorisation can use.
    pub fn start_threads(
        &mut self,
        settings: LinearSettings,
        monitor: &mut dyn Monitor,
    ) -> Result<(), Status> {
        self.max_threads = settings.threads;
        self.ldl.share(&mut self.pool, self.max_threads).map_err(|error| monitor.fail(&error))?;
        let inform = monitor.inform();
        inform.threads = inform.threads.max(self.pool.size());
        Ok(())
    }

    /// Changes to factors in twice the working precision, unless they would take too long. Returns whether it
    /// did.
    pub fn extend_precision(&mut self) -> bool {
        self.factored.clear();
        self.ldl.flops <= MAX_EXTENDED_WORK && self.ldl.extend_precision().is_ok()
    }

    pub fn precision(&self) -> Precision {
        self.ldl.precision()
    }

    pub fn end_threads(&mut self) {
        self.pool = ThreadPool::default();
    }

    /// The integers and reals stored for the factors.
    pub fn storage(&self) -> (usize, usize) {
        self.ldl.storage()
    }

    /// How many solves take as long as one factorisation, from the operation counts.
    pub fn solves_per_factor(&self) -> f64 {
        let (size, Ldl { flops, nnz, .. }) = (self.shift.len() as f64, &self.ldl);
        let rate = (flops / nnz / SLOW_COLUMN).sqrt().clamp(1.0, MAX_SPEEDUP);
        (flops / rate + FACTOR_OVERHEAD * nnz) / (2.0 * nnz + SOLVE_OVERHEAD * size)
    }

    /// Factorises with the current shift, unless that is done. Returns how many pivots were regularised.
    pub fn factor(&mut self, qp: &Qp, monitor: &mut dyn Monitor) -> Result<usize, Status> {
        if self.factored == self.shift {
            return Ok(self.regularized);
        }
        let start = monitor.now();

        self.part = None;
        self.factored.clear();
        let outcome = Interrupt::guard(monitor, |interrupt| {
            let (pool, threads) = (&mut self.pool, self.max_threads);
            let part = self.ldl.restricted(
                &self.shift,
                &mut Resources { pool, threads, interrupt, max_flops: f64::INFINITY },
            );
            self.part = part.and_then(|mut part| part.share(pool, threads).is_ok().then_some(part));
            let ldl = self.part.as_mut().unwrap_or(&mut self.ldl);
            ldl.factor(&qp.h.diag, &self.shift, pool, interrupt).ok_or(Status::FactorizationFailed)
        });
        monitor.add_cpu_time(self.pool.take_helper_seconds());
        monitor.charge(start, |times| &mut times.factorize);
        let outcome = outcome?;
        monitor.inform().nfacts += 1;
        monitor.inform().factorization_status = outcome.err().map_or(0, Status::code);
        self.regularized = outcome?;
        self.factored.extend_from_slice(&self.shift);
        Ok(self.regularized)
    }

    pub fn is_factored(&self) -> bool {
        !self.factored.is_empty()
    }

    /// Overwrites a right-hand side with the solution. The entries of decoupled entities mean nothing
    /// afterwards.
    pub fn solve(&mut self, rhs: &mut [f64], monitor: &mut dyn Monitor) {
        let start = monitor.now();
        self.part.as_mut().unwrap_or(&mut self.ldl).solve(rhs, &self.pool);
        monitor.add_cpu_time(self.pool.take_helper_seconds());
        monitor.charge(start, |times| &mut times.solve);
    }
}

/// Orders and analyses a matrix, within the limits of the solve.
pub(crate) fn analyse(
    lower: Matrix,
    strategy: Strategy,
    pool: &mut ThreadPool,
    threads: usize,
    monitor: &mut dyn Monitor,
) -> Result<Ldl, Status> {
    let analysis = |interrupt: &mut Interrupt<'_>| {
        Ldl::analyse(lower, strategy, &mut Resources { pool, threads, interrupt, max_flops: f64::INFINITY })
    };
    Interrupt::guard(monitor, analysis)?.map_err(|failure: Failure| failure.report(monitor))
}

/// The strict lower triangle of `[H Aᵀ; A 0]`.
pub(crate) fn strict_lower(h: &Matrix, a: &Matrix) -> Matrix {
    let (n, size) = (a.ncols(), a.ncols() + a.nrows);
    let mut lower = Matrix::with_capacity(size, size, h.nnz() / 2 + a.nnz());
    for j in 0..n {
        let (h, a) = (h.col(j), a.col(j));
        let below = h.row.partition_point(|&i| i as usize <= j);
        lower.row.extend(h.row[below..].iter().copied().chain(a.row.iter().map(|i| i + n as u32)));
        lower.val.extend(h.val[below..].iter().chain(a.val));
        lower.close_column();
    }
    lower.ptr.resize(size + 1, lower.nnz() as u32);
    lower
}
