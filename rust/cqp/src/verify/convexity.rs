//! The convexity test: scaled to a unit diagonal, `H` must have no eigenvalue below about `-1e-4`.

use crate::linalg::ldl::{Ldl, Strategy};
use crate::linalg::strict_lower;
use crate::linalg::threads::ThreadPool;
use crate::model::Monitor;
use crate::model::matrix::Hessian;
use crate::model::vector::vectorized;
use crate::{Matrix, Status};

/// Rounded data and rank-deficient covariances fall a little below zero, and must pass.
const EIGENVALUE_SLACK: f64 = 1e-4;

/// Shows that a Hessian is not positive semidefinite.
pub(crate) struct Indefinite {
    reason: String,
}

impl Indefinite {
    pub fn message(&self) -> String {
        format!("H is not positive semidefinite: {}", self.reason)
    }
}

/// The evidence against `h`, unless it is positive semidefinite.
pub(crate) fn test_convexity(
    h: &Hessian,
    threads: usize,
    monitor: &mut dyn Monitor,
) -> Result<Option<Indefinite>, Status> {
    let reason = match glance(h) {
        Ok(true) => return Ok(None),
        Ok(false) if factorises(h, threads, monitor)? => return Ok(None),
        Ok(false) => format!("scaled to a unit diagonal, it has an eigenvalue below -{EIGENVALUE_SLACK:e}"),
        Err(reason) => reason,
    };
    Ok(Some(Indefinite { reason }))
}

/// Whether diagonal dominance, as given or after scaling, proves convexity; or the entries that disprove it.
fn glance(h: &Hessian) -> Result<bool, String> {
    if let Some(j) = h.diag.iter().position(|&d| d < 0.0) {
        return Err(format!("H[{j}, {j}] = {:e} is negative", h.diag[j]));
    }
    if h.is_diagonal() {
        return Ok(true);
    }
    if let Some(j) = (0..h.diag.len()).find(|&j| h.diag[j] == 0.0 && h.coupled.col(j).len() > 0) {
        let col = h.coupled.col(j);
        return Err(format!("H[{j}, {j}] = 0 but H[{}, {j}] = {:e}", col.row[0], col.val[0]));
    }
    let inverse_root: Vec<f64> = h.diag.iter().map(|d| d.sqrt().recip()).collect();
    let (mut plain, mut scaled) = (true, true);
    vectorized!(for (j, &d) in h.diag.iter().enumerate().filter(|entry| *entry.1 > 0.0) {
        let sums = h
            .coupled
            .col(j)
            .iter()
            .fold((0.0, 0.0), |s, (i, v)| (s.0 + v.abs(), s.1 + v.abs() * inverse_root[i]));
        plain &= sums.0 <= (2.0 + EIGENVALUE_SLACK) * d;
        scaled &= sums.1 * inverse_root[j] <= 2.0 + EIGENVALUE_SLACK;
        if !(plain || scaled) {
            break;
        }
    });
    Ok(plain || scaled)
}

/// Whether `H` plus a little of its own diagonal has a Cholesky factorisation.
fn factorises(h: &Hessian, threads: usize, monitor: &mut dyn Monitor) -> Result<bool, Status> {
    let start = monitor.now();
    let coupled: Vec<u32> =
        (0..h.diag.len() as u32).filter(|&j| h.coupled.col(j as usize).len() > 0).collect();
    let mut lower = strict_lower(&h.coupled, &Matrix::empty(0, h.diag.len()));
    if coupled.len() < h.diag.len() {
        lower = lower.principal(&coupled);
    }
    let mut ldl = Ldl::analyse(lower, Strategy::Once).map_err(|failure| failure.report(monitor))?;
    monitor.charge(start, |times| &mut times.analyse);

    let start = monitor.now();
    let mut pool = ThreadPool::default();
    ldl.share(&mut pool, threads).map_err(|error| monitor.fail(&error))?;
    let diagonal: Vec<f64> = coupled.iter().map(|&j| h.diag[j as usize]).collect();
    let shift: Vec<f64> = diagonal.iter().map(|d| EIGENVALUE_SLACK * d).collect();
    let definite = ldl.factor(&diagonal, &shift, &pool) == Some(0);
    monitor.add_cpu_time(pool.take_helper_seconds());
    monitor.charge(start, |times| &mut times.factorize);
    Ok(definite)
}
