//! The proximal terms `ρ` and `δ`, which keep the KKT matrix quasi-definite.
//!
//! They leave `ρ·dx` in the dual residual and `δ·dy` in the primal one, so each falls whenever it
//! holds the iteration back. Small ones make the factors inaccurate, so the factors have a floor
//! of their own, and refinement bridges the difference.

use super::iterate::Measures;
use crate::linalg::Precision;
use crate::model::PrimalDual;

/// The first floor of the factors, relative to the balance.
const FIRST_FLOOR: f64 = 1e-16;
/// The least proximal term, relative to the balance.
const LEAST_TERM: f64 = 1e-20;
/// With factors in extended precision, this is both of those.
const LEAST_EXTENDED: f64 = 1e-30;
/// A term aims to leave this fraction of the allowed error.
const ERROR_SHARE: f64 = 0.5;
/// A term falls to no less than this fraction of itself in a step.
const FASTEST_FALL: f64 = 1e-2;
/// The floor rises by this factor at a time.
const FLOOR_RISE: f64 = 30.0;
/// One floor falls, and the other rises, by at most this factor in a step.
const MAX_TILT: f64 = 3.0;
/// Once `ρδ` reaches this, refinement could not bridge a higher floor.
const MAX_PRODUCT: f64 = 1e-14;

/// A balance outside these limits would take the terms towards underflow or overflow.
const LEAST_BALANCE: f64 = 1e-30;
const MAX_BALANCE: f64 = 1e30;

#[derive(Clone, Copy)]
pub(crate) struct Regularization {
    pub rho: f64,
    pub delta: f64,
    /// The least `ρ` and `δ` of the factors.
    pub floor: PrimalDual,
    /// The size of the dual variables over that of the primal ones. It gives `ρ` and `δ` their
    /// units.
    pub balance: f64,
    pub precision: Precision,
}

impl Regularization {
    pub fn new(start: &Measures, level: f64, precision: Precision) -> Self {
        let balance = balance(start);
        let floor = if precision == Precision::Extended { LEAST_EXTENDED } else { FIRST_FLOOR };

        Self {
            rho: level * balance,
            delta: level / balance,
            floor: PrimalDual { primal: floor * balance, dual: floor / balance },
            precision,
            balance,
        }
    }

    /// Lowers each term if the residual that it left after a step is more than `allowed`.
    ///
    /// If the steps are stuck with too large an error, the floor rises, unless it is the cause.
    pub fn adapt(&mut self, moves: PrimalDual, allowed: PrimalDual, is_stuck: bool) {
        let least = if self.precision == Precision::Extended { LEAST_EXTENDED } else { LEAST_TERM };
        let lowered = |term: f64, left: f64, allowed: f64| {
            term * (ERROR_SHARE * allowed / left).clamp(FASTEST_FALL, 1.0)
        };
        if self.rho * moves.primal > 0.0 {
            self.rho =
                lowered(self.rho, self.rho * moves.primal, allowed.dual).max(least * self.balance);
        }
        if self.delta * moves.dual > 0.0 {
            self.delta = lowered(self.delta, self.delta * moves.dual, allowed.primal)
                .max(least / self.balance);
        }
        // Accuracy depends on the product of the floors, so the one that holds the iteration back
        // may fall if the other rises.
        let left = PrimalDual {
            primal: self.floor.dual * moves.dual / allowed.primal,
            dual: self.floor.primal * moves.primal / allowed.dual,
        };
        let tilt = (left.primal / left.dual).sqrt();
        if left.primal.max(left.dual) > 1.0 && tilt.is_normal() {
            let tilt = tilt.clamp(1.0 / MAX_TILT, MAX_TILT);
            self.floor =
                PrimalDual { primal: self.floor.primal * tilt, dual: self.floor.dual / tilt };
        }
        if is_stuck && left.primal.max(left.dual) <= 1.0 {
            self.raise();
        }
    }

    /// Raises the floor of the factors after they proved too inaccurate. Returns whether there was
    /// room to.
    pub fn raise(&mut self) -> bool {
        let current = PrimalDual {
            primal: self.rho.max(self.floor.primal),
            dual: self.delta.max(self.floor.dual),
        };
        let is_highest = current.primal * current.dual > MAX_PRODUCT;
        self.floor = if is_highest { current } else { current.map(|term| FLOOR_RISE * term) };
        !is_highest
    }
}

/// The size of the dual variables over that of the primal ones.
pub(crate) fn balance(measures: &Measures) -> f64 {
    let ratio = measures.dual_size / measures.primal_size;
    if ratio.is_normal() { ratio.clamp(LEAST_BALANCE, MAX_BALANCE) } else { 1.0 }
}
