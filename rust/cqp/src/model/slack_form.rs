//! A problem's penalties as rows and variables of their own.
//!
//! Each entry of `Bx` becomes a row `lower ≤ Bx + below − above + e ≤ upper`, with whichever of
//! those variables its function needs. They follow the problem's own, and the row's multiplier is
//! the penalty's.

use std::sync::Arc;

use super::matrix::Hessian;
use super::penalty::{PenaltyResult, Piece};
use super::problem::follow;
use super::vector::vectorized;
use super::{Fit, Point, memory};
use crate::{Certificate, Error, Matrix, Names, Penalty, Problem, Solution};

/// What the form takes for each of its rows, apart from the matrices and the names.
const BYTES_PER_ROW: usize = 400;
/// What a name takes, apart from its text.
const BYTES_PER_NAME: usize = 80;

/// One variable of the form.
#[derive(Clone, Copy, PartialEq)]
struct Slack {
    row: u32,
    /// Its entry in that row.
    sign: f64,
    curvature: f64,
    is_free: bool,
}

#[derive(Default)]
pub(crate) struct SlackForm {
    /// Absent until [`Self::state`] has succeeded.
    problem: Option<Problem>,
    /// The problem whose matrices those were made from.
    source: Option<Problem>,
    slacks: Vec<Slack>,
    pieces: Vec<Piece>,
    /// The last answer that was a success.
    pub last: Option<Point>,
}

fn is_same<T: PartialEq>(first: &Arc<T>, second: &Arc<T>) -> bool {
    Arc::ptr_eq(first, second) || first == second
}

/// Whether two problems have the same `A`, the same `B` in each penalty, and the same names.
fn has_same_rows(old: &Problem, new: &Problem) -> bool {
    let is_same_b = |(old, new): (&Penalty, &Penalty)| match (&old.b, &new.b) {
        (Some(old), Some(new)) => is_same(old, new),
        (old, new) => old.is_none() && new.is_none(),
    };
    is_same(&old.a, &new.a)
        && old.penalties.len() == new.penalties.len()
        && old.penalties.iter().zip(&new.penalties).all(is_same_b)
}

/// Whether two problems with no shifts share their matrices and names, and have the same penalties.
fn differs_in_vectors_only(old: &Problem, new: &Problem) -> bool {
    let shared = |own: &Problem| {
        let r = own.fit.as_ref().map(|fit| Arc::as_ptr(&fit.r));
        (Arc::as_ptr(&own.h), Arc::as_ptr(&own.a), r, own.names.as_ref().map(Arc::as_ptr))
    };
    let is_same_kind = |(old, new): (&Penalty, &Penalty)| old.parameters().eq(new.parameters());
    shared(old) == shared(new)
        && new.distance.is_none()
        && has_same_rows(old, new)
        && old.penalties.iter().zip(&new.penalties).all(is_same_kind)
}

/// A matrix with empty columns added, up to this many.
fn widened(matrix: &Matrix, columns: usize) -> Result<Matrix, Error> {
    Matrix::admit(matrix.nrows, columns, matrix.nnz())?;
    let mut wide = matrix.clone();
    wide.ptr.resize(columns + 1, matrix.nnz() as u32);
    Ok(wide)
}

/// These names and then new ones, `stem1`, `stem2` and so on, that no other starts like.
pub(super) fn extended(names: &[String], stem: &str, count: usize) -> Vec<String> {
    let mut stem = stem.to_string();
    while names.iter().any(|name| name.starts_with(&stem)) {
        stem.push('_');
    }
    names.iter().cloned().chain((1..=count).map(|i| format!("{stem}{i}"))).collect()
}

impl SlackForm {
    /// States a problem, and keeps the matrices that still hold.
    pub fn state(&mut self, problem: &Problem) -> Result<&Problem, Error> {
        let (n, m) = (problem.n(), problem.m());
        if self.source.as_ref().is_some_and(|source| differs_in_vectors_only(source, problem)) {
            return self.reload(problem).ok_or_else(Error::internal);
        }
        let rows: usize = problem.penalties.iter().map(|penalty| penalty.rows(n)).sum();
        memory::require(
            BYTES_PER_ROW * (rows + n + m) + 32 * problem.d().map_or(0, <[f64]>::len),
            "the penalties' rows",
        )?;
        let old = self.problem.take().zip(self.source.take());
        self.pieces.clear();
        for penalty in &problem.penalties {
            self.pieces.extend((0..penalty.rows(n)).map(|i| penalty.piece(i)));
        }
        let mut slacks = Vec::with_capacity(self.slacks.len().max(rows));
        let mut g = Vec::with_capacity(n + slacks.capacity());
        let f = problem.expand(&mut g);
        for (row, piece) in (m as u32..).zip(&self.pieces) {
            for ((bound, price), sign) in
                piece.bounds.into_iter().zip(piece.prices).zip([1.0, -1.0])
            {
                if bound.is_finite() && price.is_finite() {
                    slacks.push(Slack { row, sign, curvature: piece.outer, is_free: false });
                    g.push(price);
                }
            }
            if piece.inner.is_finite() {
                slacks.push(Slack { row, sign: 1.0, curvature: piece.inner, is_free: true });
                g.push(0.0);
            }
        }
        let size = g.len() + m + rows;
        let mut lower = Vec::with_capacity(size);
        lower.extend_from_slice(problem.x_l());
        lower
            .extend(slacks.iter().map(|slack| if slack.is_free { f64::NEG_INFINITY } else { 0.0 }));
        lower.extend(
            problem.c_l().iter().copied().chain(self.pieces.iter().map(|piece| piece.bounds[0])),
        );
        let mut upper = Vec::with_capacity(size);
        upper.extend_from_slice(problem.x_u());
        upper.resize(g.len(), f64::INFINITY);
        upper.extend(
            problem.c_u().iter().copied().chain(self.pieces.iter().map(|piece| piece.bounds[1])),
        );

        let is_alike = |(old, new): (&Slack, &Slack)| (old.row, old.sign) == (new.row, new.sign);
        let has_same_slacks =
            slacks.len() == self.slacks.len() && self.slacks.iter().zip(&slacks).all(is_alike);
        let old = old.filter(|(form, source)| {
            has_same_slacks && source.n() == n && form.lower.len() == size
        });
        if old.is_none() {
            self.last = None;
        }
        let has_same_curvature = slacks == self.slacks;
        self.slacks = slacks;
        let kept = |holds: &dyn Fn(&Problem) -> bool| {
            old.as_ref().filter(|old| holds(&old.1)).map(|old| &old.0)
        };
        let h = match kept(&|source| has_same_curvature && is_same(&source.h, &problem.h)) {
            Some(form) => form.h.clone(),
            None => Arc::new(self.hessian(problem)?),
        };
        let a = match kept(&|source| has_same_rows(source, problem)) {
            Some(form) => form.a.clone(),
            None => Arc::new(self.rows(problem)?),
        };
        let is_same_r = |source: &Problem| {
            source
                .fit
                .as_ref()
                .zip(problem.fit.as_ref())
                .is_some_and(|(old, new)| is_same(&old.r, &new.r))
        };
        let fit = match (&problem.fit, kept(&is_same_r).and_then(|form| form.fit.as_ref())) {
            (Some(fit), Some(old)) => Some(Fit { r: old.r.clone(), d: fit.d.clone() }),
            (Some(fit), None) => {
                Some(Fit { r: Arc::new(widened(&fit.r, g.len())?), d: fit.d.clone() })
            }
            (None, _) => None,
        };
        let is_same_names = |source: &Problem| {
            source.names.as_ref().map(Arc::as_ptr) == problem.names.as_ref().map(Arc::as_ptr)
        };
        let names = match kept(&is_same_names) {
            Some(form) => form.names.clone(),
            None => problem.names().map(|names| self.names(names)).transpose()?,
        };
        let mut source = old.map_or_else(|| problem.clone(), |old| old.1);
        follow(&mut source.h, &problem.h);
        follow(&mut source.a, &problem.a);
        source.fit.clone_from(&problem.fit);
        source.names.clone_from(&problem.names);
        source.penalties.clone_from(&problem.penalties);
        self.source = Some(source);
        let Problem { maximize, rounded, .. } = *problem;
        Ok(self.problem.insert(Problem {
            h,
            a,
            g,
            f,
            lower,
            upper,
            distance: None,
            fit,
            penalties: Vec::new(),
            maximize,
            names,
            rounded,
        }))
    }

    /// Takes the problem's own vectors.
    fn reload(&mut self, problem: &Problem) -> Option<&Problem> {
        let form = self.problem.as_mut()?;
        let (n, first_row) = (problem.n(), form.n());
        form.g[..n].copy_from_slice(&problem.g);
        for (own, all) in [(&mut form.lower, &problem.lower), (&mut form.upper, &problem.upper)] {
            own[..n].copy_from_slice(&all[..n]);
            own[first_row..][..problem.m()].copy_from_slice(&all[n..]);
        }
        if let Some((own, fit)) = form.fit.as_mut().zip(problem.fit.as_ref()) {
            own.d.copy_from_slice(&fit.d);
        }
        (form.f, form.maximize, form.rounded) = (problem.f, problem.maximize, problem.rounded);
        Some(form)
    }

    pub fn problem(&self) -> Option<&Problem> {
        self.problem.as_ref()
    }

    fn hessian(&self, problem: &Problem) -> Result<Hessian, Error> {
        let diag: Vec<f64> = problem
            .h
            .diag
            .iter()
            .copied()
            .chain(self.slacks.iter().map(|slack| slack.curvature))
            .collect();
        let coupled = Matrix { nrows: diag.len(), ..widened(&problem.h.coupled, diag.len())? };
        Ok(Hessian { diag, coupled })
    }

    fn rows(&self, problem: &Problem) -> Result<Matrix, Error> {
        let n = problem.n();
        let entries: usize =
            problem.penalties.iter().map(|own| own.b().map_or(n, Matrix::nnz)).sum();
        let shape = (
            problem.m() + self.pieces.len(),
            n + self.slacks.len(),
            problem.a.nnz() + entries + self.slacks.len(),
        );
        Matrix::admit(shape.0, shape.1, shape.2)?;
        let mut a = Matrix::with_capacity(shape.0, shape.1, shape.2);
        for j in 0..n {
            let mut top = 0;
            for matrix in
                [Some(&*problem.a)].into_iter().chain(problem.penalties.iter().map(Penalty::b))
            {
                match matrix.map(|matrix| matrix.col(j)) {
                    Some(column) => {
                        a.row.extend(column.row.iter().map(|i| i + top as u32));
                        a.val.extend_from_slice(column.val);
                    }
                    None => a.push(top + j, 1.0),
                }
                top += matrix.map_or(n, Matrix::nrows);
            }
            a.close_column();
        }
        for slack in &self.slacks {
            a.push(slack.row as usize, slack.sign);
            a.close_column();
        }
        Ok(a)
    }

    fn names(&self, names: &Names) -> Result<Arc<Names>, Error> {
        let text: usize =
            names.variables.iter().chain(&names.rows).map(|name| BYTES_PER_NAME + name.len()).sum();
        memory::require(
            text + BYTES_PER_NAME * (self.slacks.len() + self.pieces.len()),
            "the names",
        )?;
        Ok(Arc::new(Names {
            problem: names.problem.clone(),
            variables: extended(&names.variables, "slack", self.slacks.len()),
            rows: extended(&names.rows, "penalty", self.pieces.len()),
        }))
    }

    /// The form's point for the problem's `x`, `y` and `z`. Without the penalties' `multipliers`,
    /// it takes their slopes at `x`.
    pub fn enter(&self, [x, y, z]: [&[f64]; 3], multipliers: Option<&[f64]>) -> Point {
        let Some(form) = &self.problem else { return Point::default() };
        let m = y.len();
        let mut values = vec![0.0; form.m()];
        x.iter().enumerate().for_each(|(j, &x)| form.a.col(j).add_to(&mut values, x));
        let slope = |(piece, &value): (&Piece, &f64)| {
            let beyond = [piece.bounds[0] - value, value - piece.bounds[1]];
            let pull = |side: usize| {
                (piece.prices[side] + piece.outer * beyond[side]).min(piece.inner * beyond[side])
            };
            let pull = if beyond[0] > 0.0 {
                pull(0)
            } else if beyond[1] > 0.0 {
                -pull(1)
            } else {
                0.0
            };
            if pull.is_finite() { pull } else { 0.0 }
        };
        let own = multipliers
            .map_or_else(|| self.pieces.iter().zip(&values[m..]).map(slope).collect(), Vec::from);
        let mut point = Point { x: x.to_vec(), w: z.to_vec() };
        for (slack, price) in self.slacks.iter().zip(&form.g[x.len()..]) {
            let i = slack.row as usize - m;
            let Piece { bounds, inner, .. } = self.pieces[i];
            let near = own[i] / inner;
            let beyond =
                slack.sign * (bounds[usize::from(slack.sign < 0.0)] - values[m + i] - near);
            let spare = price + slack.curvature * beyond.max(0.0) - slack.sign * own[i];
            point.x.push(if slack.is_free { near } else { beyond.max(0.0) });
            point.w.push(if slack.is_free { 0.0 } else { spare.max(0.0) });
        }
        point.w.extend(y.iter().chain(&own));
        point
    }

    /// Makes a solution of the form one of the problem.
    pub fn restore(&mut self, problem: &Problem, solution: &mut Solution) {
        let (n, m) = (problem.n(), problem.m());
        if solution.x.is_empty() {
            return solution.penalties.clear();
        }
        if solution.is_success() {
            let last = self.last.get_or_insert_default();
            last.x.clone_from(&solution.x);
            last.w.clone_from(&solution.z);
            last.w.extend_from_slice(&solution.y);
        }
        let Solution { x, c, y, z, x_stat, c_stat, certificate, penalties, .. } = solution;
        for (y, piece) in y[m..].iter_mut().zip(&self.pieces).filter(|entry| entry.1.outer == 0.0) {
            *y = y.clamp(-piece.prices[1], piece.prices[0]);
        }
        match certificate {
            Some(Certificate::Infeasible { y: proof, z }) => {
                y[m..].copy_from_slice(&proof[m..]);
                proof.truncate(m);
                z.truncate(n);
            }
            Some(Certificate::Unbounded { x }) => x.truncate(n),
            None => {}
        }
        penalties.resize_with(problem.penalties.len(), PenaltyResult::default);
        let mut rest = &y[m..];
        for (PenaltyResult { value, multiplier }, penalty) in
            penalties.iter_mut().zip(&problem.penalties)
        {
            rest.split_off(..penalty.rows(n)).unwrap_or_default().clone_into(multiplier);
            x[..n].clone_into(value);
            if let Some(b) = penalty.b() {
                value.clear();
                value.resize(b.nrows, 0.0);
                vectorized!(for (j, &x) in x[..n].iter().enumerate() {
                    b.col(j).add_to(value, x);
                });
            }
        }
        [x, z].into_iter().for_each(|own| own.truncate(n));
        [c, y].into_iter().for_each(|own| own.truncate(m));
        x_stat.truncate(n);
        c_stat.truncate(m);
    }
}
