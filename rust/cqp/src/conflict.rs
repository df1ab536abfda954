//! The doors for an infeasible problem: why it is so, and the least change that mends it.

use std::fmt;

use crate::driver::describe_bound;
use crate::driver::explain::explain;
use crate::model::Qp;
use crate::transform::reformulation::Reformulation;
use crate::{Control, Error, Matrix, Observer, Problem, Start, Status};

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
        let Some(found) = explain(self, control, observer)? else { return Ok(None) };
        let sided = found
            .members
            .iter()
            .map(|&(k, w)| (k, if w > 0.0 { Side::Lower } else { Side::Upper }));
        Ok(Some(Conflict {
            rows: sided
                .clone()
                .filter_map(|(k, side)| Some((k.checked_sub(self.n())?, side)))
                .collect(),
            variables: sided.filter(|member| member.0 < self.n()).collect(),
            irreducible: found.is_irreducible,
            lines: found.members.iter().map(|&(k, w)| describe_bound(self, k, w)).collect(),
        }))
    }

    /// The same problem, with the bounds of its rows moved by the least total that makes it
    /// feasible.
    ///
    /// Fails with [`Error::Unsolved`] if the bounds of a variable cross, or after a limit or a
    /// breakdown.
    pub fn relax(&self, control: &Control, observer: &mut dyn Observer) -> Result<Self, Error> {
        control.validate()?;
        let n = self.n();
        let mut qp = Qp::new(self, control)?;
        for (lower, upper) in
            qp.lower.iter_mut().zip(&mut qp.upper).skip(n).filter(|(lower, upper)| lower > upper)
        {
            // Every value between crossed bounds is equally far from the two.
            std::mem::swap(lower, upper);
        }
        let Qp { a, g, lower, upper, .. } = Reformulation::restated(qp.clone()).elastic().qp;
        let (x_l, c_l) = lower.split_at(g.len());
        let (x_u, c_u) = upper.split_at(g.len());
        let builder = Self::builder(g.len(), self.m()).g(&g).a(Matrix::clone(&a));
        let violation = builder.x_l(x_l).x_u(x_u).c_l(c_l).c_u(c_u).build()?;
        let solution = violation.solve_with(
            &Control { just_feasible: false, perturb_h: 0.0, ..control.clone() },
            Start::Cold,
            observer,
        );
        if solution.status != Status::Success {
            return Err(Error::Unsolved {
                status: solution.status,
                message: solution.inform.message,
            });
        }
        let mut relaxed = self.clone();
        let values = qp.values(&solution.x[..n]);
        let mut slack = vec![0.0; qp.size()];
        (n..g.len()).for_each(|j| a.col(j).iter().for_each(|(i, _)| slack[n + i] += solution.x[j]));
        for k in (n..qp.size())
            .filter(|&k| slack[k] > control.stop_abs_p || self.lower[k] > self.upper[k])
        {
            (relaxed.lower[k], relaxed.upper[k]) =
                (self.lower[k].min(values[k]), self.upper[k].max(values[k]));
        }
        Ok(relaxed)
    }
}
