//! The doors for an infeasible problem: why it is so, and the least change that mends it.

use std::fmt;

use crate::driver::explain::explain;
use crate::driver::{describe_bound, relax};
use crate::model::error::invalid;
use crate::model::memory;
use crate::model::penalty::Piece;
use crate::model::problem::check_length;
use crate::model::slack_form::SlackForm;
use crate::{Control, Error, Observer, Problem};

/// Which of its two bounds a row or a variable has in a conflict.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    /// The lower bound.
    Lower,
    /// The upper bound.
    Upper,
}

/// Bounds that no point satisfies together. Each list starts with the one that counts most.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Conflict {
    /// The rows, by their indices.
    pub rows: Vec<(usize, Side)>,
    /// The variables, by their indices.
    pub variables: Vec<(usize, Side)>,
    /// Whether the rest can hold without any one of them. It is false if a limit came first.
    pub irreducible: bool,
    lines: Vec<String>,
}

impl fmt::Display for Conflict {
    /// One line for each bound, with its name and value.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.lines.join("\n"))
    }
}

impl Problem {
    /// A small set of bounds that cannot hold together, or `None` if the problem is feasible.
    ///
    /// Fails with [`Error::Unsolved`] if a limit or a breakdown comes before either is known.
    ///
    /// ```
    /// use cqp::{Control, Matrix, Problem, Side};
    ///
    /// let a = Matrix::from_rows(2, 2, &[1.0, 1.0, 1.0, -1.0])?;
    /// let problem = Problem::builder(2, 2).a(a).c_l(&[5.0, 0.0]).x_u(&[2.0, 2.0]).build()?;
    /// let conflict = problem.find_conflict(&Control::default(), &mut ())?.expect("infeasible");
    /// assert_eq!(conflict.rows, [(0, Side::Lower)]);
    /// assert_eq!(problem.relax(&Control::default(), &mut ())?.c_l(), [4.0, 0.0]);
    /// # Ok::<(), cqp::Error>(())
    /// ```
    pub fn find_conflict(
        &self,
        control: &Control,
        observer: &mut dyn Observer,
    ) -> Result<Option<Conflict>, Error> {
        let stated = self.has_hard_penalty().then(|| SlackForm::default().state(self));
        let stated = stated.transpose()?;
        let problem = stated.as_ref().map_or(self, |stated| &stated.0);
        let Some(found) = explain(problem, control, observer)? else { return Ok(None) };
        let among = |first: usize, count: usize| {
            let own =
                found.members.iter().filter(|member| (first..first + count).contains(&member.0));
            own.map(|&(k, w)| (k - first, if w > 0.0 { Side::Lower } else { Side::Upper }))
                .collect()
        };
        Ok(Some(Conflict {
            rows: among(problem.n(), self.m()),
            variables: among(0, self.n()),
            irreducible: found.is_irreducible,
            lines: found.members.iter().map(|&(k, w)| describe_bound(problem, k, w)).collect(),
        }))
    }

    /// Whether some penalty has an infinite weight, and so is a constraint.
    fn has_hard_penalty(&self) -> bool {
        let is_hard =
            |piece: Piece| piece.inner.is_infinite() && piece.prices.contains(&f64::INFINITY);
        self.pieces().any(is_hard)
    }

    /// The same problem, with the bounds of its rows moved by the least total that makes it
    /// feasible. That is checked at a point of it.
    ///
    /// Fails with [`Error::Unsolved`] if the bounds of a variable cross, or after a limit or a
    /// breakdown.
    pub fn relax(&self, control: &Control, observer: &mut dyn Observer) -> Result<Self, Error> {
        self.relax_weighted(&memory::filled(self.m(), 1.0, "the weights")?, control, observer)
    }

    /// The same where a move of each row costs its weight. A row whose weight is infinite stays.
    pub fn relax_weighted(
        &self,
        weights: &[f64],
        control: &Control,
        observer: &mut dyn Observer,
    ) -> Result<Self, Error> {
        check_length("weights", "row of A", weights.len(), self.m())?;
        if let Some(i) = weights.iter().position(|weight| weight.is_nan() || *weight < 0.0) {
            invalid!("weights[{i}] is {}, but must be at least 0", weights[i]);
        }
        if !self.has_hard_penalty() {
            return relax(self, weights, control, observer);
        }
        let stated = &SlackForm::default().state(self)?.0;
        let mut weights = weights.to_vec();
        weights.resize(stated.m(), f64::INFINITY);
        let relaxed = relax(stated, &weights, control, observer)?;
        self.to_builder().c_l(&relaxed.c_l()[..self.m()]).c_u(&relaxed.c_u()[..self.m()]).build()
    }
}
