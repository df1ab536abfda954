//! A least-squares term as variables of its own: minimise `½‖r‖²` with the rows `Rx − r = d`.
//!
//! It takes memory in proportion to the data, and does not square the condition number.

use std::sync::Arc;

use crate::model::matrix::Hessian;
use crate::model::slack_form::extended;
use crate::model::{Fit, Point, Qp};
use crate::{Error, Matrix, Names, Problem};

/// `H` and `A` of the lifted problem.
pub(crate) type Matrices = (Arc<Hessian>, Arc<Matrix>);

pub(crate) fn matrices(h: &Hessian, a: &Matrix, r: &Matrix) -> Result<Matrices, Error> {
    let n = a.ncols();
    let m = a.nrows;
    let k = r.nrows;
    Matrix::admit(m + k, n + k, a.nnz() + r.nnz() + k + h.coupled.nnz())?;
    let mut h = h.clone();
    h.diag.resize(n + k, 1.0);
    h.coupled.ptr.resize(n + k + 1, h.coupled.nnz() as u32);
    h.coupled.nrows = n + k;
    let mut stacked = Matrix::with_capacity(m + k, n + k, a.nnz() + r.nnz() + k);
    for j in 0..n {
        let (a, r) = (a.col(j), r.col(j));
        stacked.row.extend(a.row.iter().copied().chain(r.row.iter().map(|i| i + m as u32)));
        stacked.val.extend(a.val.iter().chain(r.val));
        stacked.close_column();
    }
    for i in 0..k {
        stacked.push(m + i, -1.0);
        stacked.close_column();
    }
    Ok((Arc::new(h), Arc::new(stacked)))
}

/// One side's bounds of the lifted problem, from those of a problem with `n` variables.
pub(crate) fn bounds(side: &[f64], n: usize, absent: f64, d: &[f64]) -> Vec<f64> {
    [&side[..n], &vec![absent; d.len()], &side[n..], d].concat()
}

/// The lifted problem, given its [`matrices`].
pub(crate) fn problem(qp: &Qp, d: &[f64], (h, a): Matrices) -> Qp {
    let lower = bounds(&qp.lower, qp.n(), f64::NEG_INFINITY, d);
    let upper = bounds(&qp.upper, qp.n(), f64::INFINITY, d);
    Qp {
        h,
        a,
        g: [&qp.g[..], &vec![0.0; d.len()]].concat(),
        f: qp.f,
        lower,
        upper,
        caps: qp.caps.extended(qp.m() + d.len()),
    }
}

/// The point of the lifted problem for one of the caller's.
pub(crate) fn enter(fit: &Fit, point: &Point) -> Point {
    let n = point.x.len();
    let r = fit.residual(&point.x);
    let y: Vec<f64> = r.iter().map(|r| -r).collect();
    Point {
        x: [&point.x[..], &r].concat(),
        w: [&point.w[..n], &vec![0.0; r.len()], point.y(), &y].concat(),
    }
}

/// Writes the caller's part of a point, which may or may not be lifted.
pub(crate) fn restore(lifted: &Point, point: &mut Point) {
    let n = point.x.len();
    let m = point.y().len();
    point.x.copy_from_slice(&lifted.x[..n]);
    point.w[..n].copy_from_slice(&lifted.w[..n]);
    point.w[n..].copy_from_slice(&lifted.y()[..m]);
}

/// The lifted problem for a file, whose formats have no least-squares term.
pub(crate) fn for_file(problem: &Problem, fit: &Fit) -> Result<Problem, Error> {
    let (h, a) = matrices(&problem.h, &problem.a, &fit.r)?;
    let n = problem.n();
    let mut g = Vec::new();
    let f = problem.expand(&mut g);
    g.resize(n + fit.d.len(), 0.0);
    let extended = |names: &[String], stem: &str| extended(names, stem, fit.d.len());
    let names = problem.names().map(|names| {
        Arc::new(Names {
            problem: names.problem.clone(),
            variables: extended(&names.variables, "residual"),
            rows: extended(&names.rows, "fit"),
        })
    });
    let lower = bounds(&problem.lower, n, f64::NEG_INFINITY, &fit.d);
    let upper = bounds(&problem.upper, n, f64::INFINITY, &fit.d);
    Ok(Problem {
        h,
        a,
        g,
        f,
        lower,
        upper,
        distance: None,
        fit: None,
        penalties: Vec::new(),
        maximize: problem.maximize,
        rounded: problem.rounded,
        names,
    })
}
