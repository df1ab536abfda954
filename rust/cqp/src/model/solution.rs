//! What a solve returns.

use crate::{Inform, Iteration, PenaltyResult, Status};

/// The outcome of a solve. After a limit or a stall, the point is the best one seen.
///
/// The signs are those of `Hx + g = Aᵀy + z`: a multiplier is at least 0 on a lower bound and at
/// most 0 on an upper one.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Solution {
    /// How the solve ended.
    pub status: Status,
    /// The objective at `x`.
    pub obj: f64,
    /// The variables, exactly within their bounds.
    pub x: Vec<f64>,
    /// `Ax`.
    pub c: Vec<f64>,
    /// The multipliers of the rows.
    pub y: Vec<f64>,
    /// The multipliers of the bounds on `x`.
    pub z: Vec<f64>,
    /// For each variable: negative on its lower bound, positive on its upper one, otherwise 0.
    pub x_stat: Vec<i32>,
    /// The same for each row.
    pub c_stat: Vec<i32>,
    /// For each penalty of the problem. After [`Status::Infeasible`], the multipliers are the
    /// penalties' part of the certificate.
    pub penalties: Vec<PenaltyResult>,
    /// The proof of [`Status::Infeasible`] or [`Status::Unbounded`].
    pub certificate: Option<Certificate>,
    /// Counts, residuals, times and the message.
    pub inform: Inform,
    /// Every iteration.
    pub history: Vec<Iteration>,
}

impl Solution {
    /// Whether the answer passed the check.
    pub fn is_success(&self) -> bool {
        self.status == Status::Success
    }
}

impl From<&crate::Error> for Solution {
    /// The outcome of a call that failed with this error before it had any point. Its vectors are
    /// empty.
    fn from(error: &crate::Error) -> Self {
        let inform = Inform::from(error);
        Self { status: inform.status, obj: inform.obj, inform, ..Self::default() }
    }
}

/// A checked proof that a problem has no solution.
#[derive(Clone, Debug, PartialEq)]
pub enum Certificate {
    /// `Aᵀy + z = 0`, while the sum of each multiplier times the bound that it pushes on is
    /// positive.
    Infeasible {
        /// The multipliers of the rows.
        y: Vec<f64>,
        /// The multipliers of the bounds on `x`.
        z: Vec<f64>,
    },
    /// From the solution's feasible `x`, the objective falls without limit along a ray.
    Unbounded {
        /// The direction of the ray.
        x: Vec<f64>,
    },
}

/// Where a solve starts. A start changes how soon the answer comes, never the test that it passes.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub enum Start<'a> {
    /// From the solver's last solution, if it has one.
    #[default]
    Warm,
    /// From nothing.
    Cold,
    /// From variables alone.
    Primal(&'a [f64]),
    /// From variables and multipliers.
    PrimalDual {
        /// The variables.
        x: &'a [f64],
        /// The multipliers of the rows.
        y: &'a [f64],
        /// The multipliers of the bounds on `x`.
        z: &'a [f64],
    },
}

impl<'a> From<&'a Solution> for Start<'a> {
    fn from(solution: &'a Solution) -> Self {
        Self::PrimalDual { x: &solution.x, y: &solution.y, z: &solution.z }
    }
}
