//! The primal-dual interior-point method.
//!
//! Each finite bound of an entity that is not fixed has a distance `s > 0` and a multiplier
//! `λ > 0`. With `v = (x, Ax)`, and `σ = 1` for a lower bound and `−1` for an upper one, the method
//! drives
//!
//! ```text
//! r_d = Hx + g − Aᵀy − z      r_p = Ax − b  (equality rows)
//! r_b = σ(v − bound) − s      s·λ
//! ```
//!
//! to zero. The multiplier of an entity with bounds is `Σ σλ`; that of an equality row is free.
//!
//! A side with a [cap](crate::model::caps) `c` has one more such pair: how far it gives way, `t`,
//! and the room `ν` that its multiplier has left. With its stiffness `q`, the residual is
//! `r_b = c + qt − σy − ν`, and the row's value is `Ax + Dy + Σ σt`.
//!
//! M. Friedlander and D. Orban, "A primal-dual regularized interior-point method for convex
//! quadratic programs", Math. Programming Computation 4 (2012).

mod arc;
mod bounds;
pub(crate) mod centre;
mod direction;
mod divergence;
mod homogeneous;
mod iterate;
mod mehrotra;
mod newton;
mod polish;
mod progress;
mod regularization;
mod roots;
mod run;
mod start;
mod stepper;

use direction::Direction;
use iterate::Iterate;
use newton::Newton;
pub(crate) use run::InteriorPoint;
pub(crate) use stepper::Safeguards;

use crate::linalg::System;
