//! Active-set steps: they start a solve where that is cheap, finish one, and give exact zeros.

mod crossover;
mod dense;
mod face;
mod working_set;

pub(crate) use crossover::crossover;
pub(crate) use dense::solve_dense;
pub(crate) use face::{Face, Plan};

use crate::problem::Point;

/// Decides whether a point ends the solve.
pub(crate) type Judge<'a> = &'a mut dyn FnMut(&Point) -> bool;

/// Where an entity is held.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Side {
    Lower,
    Free,
    Upper,
}

impl Side {
    /// The sign of a multiplier on this side.
    #[inline(always)]
    fn sign(self) -> f64 {
        match self {
            Self::Lower => 1.0,
            Self::Free => 0.0,
            Self::Upper => -1.0,
        }
    }
}
