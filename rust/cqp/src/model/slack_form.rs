//! Soft rows as hard ones with variables of their own, for whatever takes no caps: files,
//! derivatives, the face solver, the parametric method and recovery.
//!
//! A soft row becomes `lower ≤ Ax + below − above + e ≤ upper`, with whichever of those variables
//! it needs. They follow the problem's own, and the row keeps its multiplier.

use std::sync::Arc;

use super::compensated::CompensatedSum;
use super::matrix::Hessian;
use super::stack::Stack;
use super::{Fit, Point, PrimalDual, Qp, Tolerance, memory};
use crate::{Error, Matrix, Names, Problem};

/// What the form takes for each of its rows, apart from the matrices and the names.
const BYTES_PER_ROW: usize = 400;
/// What a name takes, apart from its text.
const BYTES_PER_NAME: usize = 80;

/// One variable of the form.
#[derive(Clone, Copy, PartialEq)]
struct Slack {
    row: usize,
    /// Its entry in that row.
    sign: f64,
    curvature: f64,
    is_free: bool,
}

/// The variables that a problem's soft rows need, and the matrices that have their columns.
#[derive(Default)]
pub(crate) struct SlackColumns {
    slacks: Vec<Slack>,
    /// The problem's `H`, `A` and `R`, each with the form's.
    h: Option<[Arc<Hessian>; 2]>,
    a: Option<[Arc<Matrix>; 2]>,
    r: Option<[Arc<Matrix>; 2]>,
}

fn slacks(qp: &Qp) -> impl Iterator<Item = Slack> + '_ {
    let rows = qp.caps.sides.iter().zip(&qp.caps.compliance).enumerate();
    let all = rows.flat_map(|(row, (&[lower, upper], &own))| {
        let slack = |sign, compliance: f64, is_free| Slack {
            row,
            sign,
            curvature: 1.0 / compliance,
            is_free,
        };
        [
            lower.is_soft().then(|| slack(1.0, lower.compliance, false)),
            upper.is_soft().then(|| slack(-1.0, upper.compliance, false)),
            (own > 0.0).then(|| slack(1.0, own, true)),
        ]
    });
    all.flatten()
}

/// A matrix with empty columns added, up to this many.
fn widened(matrix: &Matrix, columns: usize) -> Result<Matrix, Error> {
    Matrix::admit(matrix.nrows, columns, matrix.nnz())?;
    let mut wide = matrix.clone();
    wide.ptr.resize(columns + 1, matrix.nnz() as u32);
    Ok(wide)
}

/// What `make` gives, unless that is `kept` for the same `source`.
fn derived<T>(
    kept: &mut Option<[Arc<T>; 2]>,
    source: &Arc<T>,
    make: impl FnOnce() -> Result<T, Error>,
) -> Result<Arc<T>, Error> {
    let pair = match kept.take().filter(|pair| Arc::ptr_eq(&pair[0], source)) {
        Some(pair) => pair,
        None => [source.clone(), Arc::new(make()?)],
    };
    Ok(kept.insert(pair)[1].clone())
}

/// These names and then new ones, `stem1`, `stem2` and so on, that no other starts like.
pub(super) fn extended(names: &[String], stem: &str, count: usize) -> Vec<String> {
    let mut stem = stem.to_string();
    while names.iter().any(|name| name.starts_with(&stem)) {
        stem.push('_');
    }
    names.iter().cloned().chain((1..=count).map(|i| format!("{stem}{i}"))).collect()
}

impl SlackColumns {
    /// The form of a problem. It shares the matrices of the last one, if they still hold.
    pub fn expand(&mut self, qp: &Qp) -> Result<Qp, Error> {
        self.expand_by(qp, slacks(qp))
    }

    fn expand_by(&mut self, qp: &Qp, slacks: impl Iterator<Item = Slack>) -> Result<Qp, Error> {
        memory::require(BYTES_PER_ROW * qp.size(), "the penalties' rows")?;
        let slacks: Vec<Slack> = slacks.collect();
        if slacks != self.slacks {
            *self = Self { slacks, ..Self::default() };
        }
        let slacks = &self.slacks;
        let (n, wide) = (qp.n(), qp.n() + slacks.len());
        let h = derived(&mut self.h, &qp.h, || {
            let diag = qp.h.diag.iter().copied().chain(slacks.iter().map(|own| own.curvature));
            let coupled = Matrix { nrows: wide, ..widened(&qp.h.coupled, wide)? };
            Ok(Hessian { diag: diag.collect(), coupled })
        })?;
        let a = derived(&mut self.a, &qp.a, || {
            let entries = qp.a.nnz() + slacks.len();
            Matrix::admit(qp.m(), wide, entries)?;
            let mut a = Matrix::with_capacity(qp.m(), wide, entries);
            for column in qp.a.columns() {
                a.extend(column);
                a.close_column();
            }
            for slack in slacks {
                a.push(slack.row, slack.sign);
                a.close_column();
            }
            Ok(a)
        })?;
        let around = |values: &[f64], own: &dyn Fn(&Slack) -> f64| {
            let first = values[..n].iter().copied().chain(slacks.iter().map(own));
            first.chain(values[n..].iter().copied()).collect()
        };
        let price =
            |own: &Slack| if own.is_free { 0.0 } else { qp.caps.side(own.row, own.sign).cap };
        Ok(Qp {
            g: around(&qp.g, &price),
            f: qp.f,
            lower: around(&qp.lower, &|own| if own.is_free { f64::NEG_INFINITY } else { 0.0 }),
            upper: around(&qp.upper, &|_| f64::INFINITY),
            ..Qp::of_matrices(h, a)
        })
    }

    /// The least-squares term of the last form, given the problem's.
    pub fn widen(&mut self, fit: &Fit) -> Result<Fit, Error> {
        let columns = fit.r.ncols() + self.slacks.len();
        memory::require(size_of_val(&fit.d[..]), "the targets")?;
        Ok(Fit { r: derived(&mut self.r, &fit.r, || widened(&fit.r, columns))?, d: fit.d.clone() })
    }
}

/// The point of the form for one of the problem, whose errors may be of this size.
pub(crate) fn enter(qp: &Qp, point: &Point, [primal, dual]: [Tolerance; 2]) -> Point {
    let n = qp.n();
    let y = point.y();
    let mut sums = vec![CompensatedSum::default(); qp.size()];
    qp.compensated_product(&point.x, y, &mut sums);
    let mut entered = Point { x: point.x.clone(), w: point.w[..n].to_vec() };
    for Slack { row, sign, curvature, is_free } in slacks(qp) {
        let own = qp.caps.compliance[row] * y[row];
        let (give, spare) = if is_free {
            (own, 0.0)
        } else {
            let side = qp.caps.side(row, sign);
            let value = sums[n + row];
            let miss = -sign * (value.minus(qp.pushed_bound(n + row, sign)) + own);
            let allowed = PrimalDual {
                primal: primal.at(value.size + own.abs() + miss.abs()),
                dual: dual.at(y[row].abs()),
            };
            let give = side.give(sign * y[row], miss, allowed);
            let spare = side.cap + curvature * give - sign * y[row];
            (give, if sign * y[row] >= side.cap { 0.0 } else { spare })
        };
        entered.x.push(give);
        entered.w.push(spare);
    }
    entered.w.extend_from_slice(y);
    entered
}

/// The form of a caller's problem, as one that has no penalties.
#[derive(Default)]
pub(crate) struct SlackForm {
    stack: Stack,
    columns: SlackColumns,
}

impl SlackForm {
    /// Returns the problem with its soft rows too.
    pub fn state(&mut self, problem: &Problem) -> Result<(Problem, Qp), Error> {
        memory::require(BYTES_PER_ROW * problem.lower.len(), "the penalties' rows")?;
        let mut soft = Qp::of_matrices(problem.h.clone(), problem.a.clone());
        soft.load(problem);
        self.stack.append(problem, &mut soft)?;
        // The reciprocal of a compliance need not be the caller's number.
        let mut pieces = (problem.m()..).zip(problem.pieces()).peekable();
        let exact = slacks(&soft).map(|slack| {
            while pieces.next_if(|own| own.0 < slack.row).is_some() {}
            let own =
                pieces.peek().map(|(_, own)| if slack.is_free { own.inner } else { own.outer });
            Slack { curvature: own.unwrap_or(slack.curvature), ..slack }
        });
        let Qp { h, a, g, f, lower, upper, .. } = self.columns.expand_by(&soft, exact)?;
        let added = [g.len() - problem.n(), a.nrows - problem.m()];
        let stated = Problem {
            h,
            a,
            g,
            f,
            lower,
            upper,
            distance: None,
            fit: problem.fit.as_ref().map(|fit| self.columns.widen(fit)).transpose()?,
            penalties: Vec::new(),
            maximize: problem.maximize,
            names: problem.names().map(|own| names(own, added)).transpose()?,
            rounded: problem.rounded,
        };
        Ok((stated, soft))
    }
}

fn names(own: &Names, [slacks, rows]: [usize; 2]) -> Result<Arc<Names>, Error> {
    let text: usize =
        own.variables.iter().chain(&own.rows).map(|name| BYTES_PER_NAME + name.len()).sum();
    memory::require(text + BYTES_PER_NAME * (slacks + rows), "the names")?;
    Ok(Arc::new(Names {
        problem: own.problem.clone(),
        variables: extended(&own.variables, "slack", slacks),
        rows: extended(&own.rows, "penalty", rows),
    }))
}
