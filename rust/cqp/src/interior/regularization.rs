//! The proximal terms `ρ` and `δ`, which keep the KKT matrix quasi-definite.
//!
//! They leave `ρ·dx` in the dual residual and `δ·dy` in the primal one, so each falls whenever it
//! holds the iteration back. Small ones make the factors inaccurate, so the factors have a floor
//! of their own, and refinement bridges the difference.

use super::iterate::Measures;

/// The first floor of the factors, and the least of the terms themselves, relative to the balance.
const LEAST: (f64, f64) = (1e-16, 1e-20);
/// A term aims to leave this fraction of the allowed error, and falls by at most this factor in a step.
const LOWERING: (f64, f64) = (0.5, 1e-2);
/// The floor rises by this factor at a time, until `ρδ` reaches this. Beyond that, refinement cannot
/// bridge it.
const STIFFENING: (f64, f64) = (30.0, 1e-14);

#[derive(Clone, Copy)]
pub(crate) struct Regularization {
    pub rho: f64,
    pub delta: f64,
    /// The least `ρ` and `δ` of the factors.
    pub floor: (f64, f64),
    /// The size of the dual variables over that of the primal ones. It gives `ρ` and `δ` their units.
    pub balance: f64,
}

impl Regularization {
    pub fn new(start: &Measures, level: f64) -> Self {
        let balance = balance(start);
        let least = LEAST.0;
        Self {
            rho: level * balance,
            delta: level / balance,
            floor: (least * balance, least / balance),
            balance,
        }
    }

    /// Lowers each term if the residual that it left after a step is more than `allowed`.
    pub fn adapt(&mut self, moves: (f64, f64), allowed: (f64, f64)) {
        let least = LEAST.1;
        let lowered =
            |term: f64, left: f64, allowed: f64| term * (LOWERING.0 * allowed / left).clamp(LOWERING.1, 1.0);
        if self.rho * moves.0 > 0.0 {
            self.rho = lowered(self.rho, self.rho * moves.0, allowed.1).max(least * self.balance);
        }
        if self.delta * moves.1 > 0.0 {
            self.delta = lowered(self.delta, self.delta * moves.1, allowed.0).max(least / self.balance);
        }
    }

    /// Raises the floor of the factors after they proved too inaccurate. Returns whether there was room to.
    pub fn stiffen(&mut self) -> bool {
        let (rho, delta) = (self.rho.max(self.floor.0), self.delta.max(self.floor.1));
        let rise = STIFFENING.0;
        self.floor = (rise * rho, rise * delta);
        if rho * delta > STIFFENING.1 {
            self.floor = (rho, delta);
            return false;
        }
        true
    }
}

/// The size of the dual variables over that of the primal ones.
pub(crate) fn balance(measures: &Measures) -> f64 {
    let ratio = measures.dual_size / measures.primal_size;
    if ratio.is_normal() { ratio.clamp(1e-30, 1e30) } else { 1.0 }
}
