//! Active-set steps: they start a solve where that is cheap, finish one, and give exact zeros.

mod crossover;
mod dense;
mod face;
mod working_set;

pub(crate) use crossover::crossover;
pub(crate) use dense::solve_dense;
pub(crate) use face::{Face, Plan};

use crate::problem::{Point, Qp};
use crate::vector::norm_inf;

/// In an earlier solution, a distance or a multiplier below this relative size is zero.
const NEGLIGIBLE: f64 = 1e-9;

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

/// The active set of an earlier solution: by its multipliers, or by its position if it has none.
fn guess(qp: &Qp, start: &Point) -> Vec<Side> {
    let values = qp.values(&start.x);
    let (primal, dual) = (norm_inf(&values), norm_inf(&start.w));
    let side = |(k, (value, w)): (usize, (&f64, &f64))| {
        let holds = |side: &Side| {
            let (bound, push) = (qp.pushed_bound(k, side.sign()), side.sign() * w);
            let is_near = (value - bound).abs() <= NEGLIGIBLE * primal;
            bound.is_finite() && (push > NEGLIGIBLE * dual || (is_near && (push > 0.0 || dual == 0.0)))
        };
        if qp.is_fixed(k) {
            Side::Lower
        } else {
            [Side::Lower, Side::Upper].into_iter().find(holds).unwrap_or(Side::Free)
        }
    };
    values.iter().zip(&start.w).enumerate().map(side).collect()
}
