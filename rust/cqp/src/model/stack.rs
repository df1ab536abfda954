//! A problem's penalties as soft rows under those of `A`: one for each entry of `Bx`, with
//! [caps](super::caps) on its multiplier.

use std::sync::Arc;

use super::caps::Yield;
use super::penalty::Piece;
use super::problem::follow;
use super::{Caps, Point, Qp, memory};
use crate::{Error, Matrix, Penalty, Problem};

/// What the vectors take for each row.
const BYTES_PER_ROW: usize = 180;

/// `A` and each `B` as one matrix, for as long as they stay.
#[derive(Default)]
pub(crate) struct Stack {
    /// `A`, and then each `B`.
    parts: Vec<Option<Arc<Matrix>>>,
    whole: Option<Arc<Matrix>>,
    /// The penalties whose rows were last made, the bounds of those rows and the caps of all.
    penalties: Vec<Penalty>,
    bounds: [Vec<f64>; 2],
    caps: Caps,
}

fn parts(problem: &Problem) -> impl Iterator<Item = Option<&Arc<Matrix>>> + Clone {
    [Some(&problem.a)].into_iter().chain(problem.penalties.iter().map(|own| own.b.as_ref()))
}

fn stacked(problem: &Problem) -> Result<Arc<Matrix>, Error> {
    let n = problem.n();
    if let (0, [Penalty { b: Some(b), .. }]) = (problem.m(), &problem.penalties[..]) {
        return Ok(b.clone());
    }
    let rows = problem.m() + problem.penalty_rows();
    let entries = parts(problem).map(|part| part.map_or(n, |own| own.nnz())).sum();
    Matrix::admit(rows, n, entries)?;
    if entries == rows * n && parts(problem).all(|part| part.is_some()) {
        let mut values = Vec::with_capacity(entries);
        for j in 0..n {
            parts(problem).flatten().for_each(|part| values.extend_from_slice(part.col(j).val));
        }
        return Ok(Arc::new(Matrix::dense(rows, n, values)));
    }
    let mut whole = Matrix::with_capacity(rows, n, entries);
    for j in 0..n {
        let mut top = 0;
        for part in parts(problem) {
            match part.map(|part| part.col(j)) {
                Some(column) => {
                    whole.row.extend(column.row.iter().map(|i| i + top as u32));
                    whole.val.extend_from_slice(column.val);
                }
                None => whole.push(top + j, 1.0),
            }
            top += part.map_or(n, |own| own.nrows);
        }
        whole.close_column();
    }
    Ok(Arc::new(whole))
}

fn side(piece: &Piece, which: usize) -> Yield {
    let cap = piece.prices[which];
    let is_soft = piece.bounds[which].is_finite() && cap.is_finite();
    if is_soft { Yield { cap, compliance: 1.0 / piece.outer } } else { Yield::HARD }
}

impl Stack {
    /// Adds the rows of a problem's penalties to `qp`, which has just loaded the rest of it.
    pub fn append(&mut self, problem: &Problem, qp: &mut Qp) -> Result<(), Error> {
        if problem.penalties.is_empty() {
            return Ok(());
        }
        let is_same = |(old, new): (&Option<Arc<Matrix>>, Option<&Arc<Matrix>>)| {
            old.as_ref().zip(new).is_some_and(|(old, new)| Arc::ptr_eq(old, new))
                || old.as_ref() == new
        };
        let holds = self.parts.len() == 1 + problem.penalties.len()
            && self.parts.iter().zip(parts(problem)).all(is_same);
        let whole = match self.whole.take().filter(|_| holds) {
            Some(whole) => whole,
            None => stacked(problem)?,
        };
        follow(&mut qp.a, self.whole.insert(whole));
        let mut pairs = self.penalties.iter().zip(&problem.penalties);
        if !(holds && pairs.all(|(old, new)| old.is_clone_of(new))) {
            self.parts.clear();
            self.make_rows(problem)?;
            self.parts.extend(parts(problem).map(Option::<&Arc<Matrix>>::cloned));
        }
        qp.lower.extend_from_slice(&self.bounds[0]);
        qp.upper.extend_from_slice(&self.bounds[1]);
        qp.caps.set(&self.caps);
        Ok(())
    }

    fn make_rows(&mut self, problem: &Problem) -> Result<(), Error> {
        let m = problem.m() + problem.penalty_rows();
        if self.caps.sides.capacity() < m {
            memory::require(BYTES_PER_ROW * (problem.n() + m), "the penalties' rows")?;
        }
        self.penalties.clone_from(&problem.penalties);
        self.caps.resize(0);
        self.caps.resize(m);
        let [lower, upper] = &mut self.bounds;
        lower.resize(m - problem.m(), 0.0);
        upper.resize(m - problem.m(), 0.0);
        let caps = self.caps.sides.iter_mut().zip(&mut self.caps.compliance).skip(problem.m());
        let mut rows = caps.zip(lower.iter_mut().zip(upper));
        for penalty in &problem.penalties {
            for (i, ((sides, own), (lower, upper))) in (0..penalty.rows(problem.n())).zip(&mut rows)
            {
                let piece = penalty.piece(i);
                [*lower, *upper] = piece.bounds;
                *sides = [side(&piece, 0), side(&piece, 1)];
                *own = if piece.inner.is_finite() { 1.0 / piece.inner } else { 0.0 };
            }
        }
        Ok(())
    }
}

/// Gives a point that lacks them the multipliers of the penalties' rows: their slopes at its `x`.
pub(crate) fn complete(qp: &Qp, mut point: Point) -> Point {
    let values = qp.values(&point.x);
    let slope = |k: usize| qp.caps.response(k - qp.n(), values[k], [qp.lower[k], qp.upper[k]]).0;
    let slopes = (point.w.len()..qp.size()).map(slope);
    point.w.extend(slopes.map(|slope| if slope.is_finite() { slope } else { 0.0 }));
    point
}
