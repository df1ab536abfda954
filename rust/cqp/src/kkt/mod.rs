//! The linear system behind every step:
//!
//! ```text
//! [ H + S₁   Aᵀ ] [  dx ]
//! [ A        S₂ ] [ −dy ] = rhs
//! ```
//!
//! The diagonal *shift* `S` is positive for variables and negative for rows, which makes the matrix
//! quasi-definite. Bounds and slacks live in the shift, so the pattern is that of `H` and `A` alone.

mod convexity;
mod krylov;

pub(crate) use convexity::require_convex;
pub(crate) use krylov::Krylov;

pub(crate) use crate::ldl::DECOUPLED;
use crate::ldl::{Failure, Ldl, Strategy};
use crate::monitor::Monitor;
use crate::problem::Qp;
use crate::{Matrix, Status};

/// The factors of the KKT matrix of one problem.
pub(crate) struct Kkt {
    ldl: Ldl,
    /// The factors in use, if they are those of the part that the shift leaves coupled.
    part: Option<Ldl>,
    /// The shift of the next factorisation.
    pub shift: Vec<f64>,
    /// The shift of the current factors; empty if there are none.
    factored: Vec<f64>,
    mended: usize,
}

impl Kkt {
    /// Takes the values of `qp`, with the analysis of `old` if the pattern fits it.
    pub fn new(qp: &Qp, old: Option<Self>, monitor: &mut Monitor<'_>) -> Result<Self, Status> {
        let start = monitor.now();
        let lower = strict_lower(&qp.h.coupled, &qp.a);
        let ldl = match old.and_then(|mut old| old.ldl.reload(&lower).then_some(old.ldl)) {
            Some(ldl) => ldl,
            None => {
                let strategy = match monitor.control.factorization {
                    0 => Strategy::Automatic,
                    1 if qp.h.is_diagonal() => Strategy::Leading(qp.n()),
                    _ => Strategy::MinimumDegree,
                };
                let ldl = analyse(lower, strategy, monitor)?;
                monitor.inform.analyses += 1;
                let (method, nnz, flops) = (ldl.method, ldl.nnz, ldl.flops);
                monitor.say(
                    2,
                    format_args!("ordering: {method}, {nnz:.0} entries in L, {flops:.1e} multiplications"),
                );
                ldl
            }
        };
        monitor.charge(start, |times| &mut times.analyse);
        Ok(Self {
            ldl,
            part: None,
            shift: vec![0.0; qp.size()],
            factored: Vec::with_capacity(qp.size()),
            mended: 0,
        })
    }

    /// Readies the threads and the report for a solve.
    pub fn engage(&mut self, monitor: &mut Monitor<'_>) -> Result<(), Status> {
        if !monitor.auxiliary {
            (monitor.inform.factorization_integer, monitor.inform.factorization_real) = self.ldl.storage();
        }
        self.ldl
            .staff(&mut monitor.team, monitor.control.threads as usize)
            .map_err(|error| monitor.fail(&error))
    }

    /// How many solves take as long as one factorisation, from the operation counts.
    pub fn solves_per_factor(&self) -> f64 {
        let (size, Ldl { flops, nnz, .. }) = (self.shift.len() as f64, &self.ldl);
        // Long columns run at the rate of matrix products, which is several times that of a solve.
        let rate = (flops / nnz / 12.0).sqrt().clamp(1.0, 8.0);
        (flops / rate + 4.0 * nnz) / (2.0 * nnz + 12.0 * size)
    }

    /// Factorises with the current shift, unless that is done. Returns how many pivots were mended.
    pub fn factor(&mut self, qp: &Qp, monitor: &mut Monitor<'_>) -> Result<usize, Status> {
        if self.factored == self.shift {
            return Ok(self.mended);
        }
        let start = monitor.now();
        let threads = monitor.control.threads as usize;
        self.part = None;
        self.part = self
            .ldl
            .restricted(&self.shift)
            .and_then(|mut part| part.staff(&mut monitor.team, threads).is_ok().then_some(part));
        let outcome = self
            .part
            .as_mut()
            .unwrap_or(&mut self.ldl)
            .factor(&qp.h.diag, &self.shift, &monitor.team)
            .ok_or(Status::FactorizationFailed);
        monitor.charge(start, |times| &mut times.factorize);
        monitor.inform.nfacts += 1;
        monitor.inform.factorization_status = outcome.err().map_or(0, Status::code);
        self.factored.clear();
        self.mended = outcome?;
        self.factored.extend_from_slice(&self.shift);
        Ok(self.mended)
    }

    /// Overwrites a right-hand side with the solution. The entries of decoupled entities mean nothing
    /// afterwards.
    pub fn solve(&mut self, rhs: &mut [f64], monitor: &mut Monitor<'_>) {
        let start = monitor.now();
        self.part.as_mut().unwrap_or(&mut self.ldl).solve(rhs, &monitor.team);
        monitor.charge(start, |times| &mut times.solve);
    }
}

fn analyse(lower: Matrix, strategy: Strategy, monitor: &mut Monitor<'_>) -> Result<Ldl, Status> {
    Ldl::analyse(lower, strategy).map_err(|failure| {
        let status = match failure {
            Failure::Memory(error) => monitor.fail(&error),
            Failure::TooLarge => Status::AnalysisFailed,
        };
        monitor.inform.factorization_status = status.code();
        status
    })
}

/// The strict lower triangle of `[H Aᵀ; A 0]`.
fn strict_lower(h: &Matrix, a: &Matrix) -> Matrix {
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
