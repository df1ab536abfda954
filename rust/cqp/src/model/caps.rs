//! Soft rows: limits on the multipliers, in place of slack variables.
//!
//! A row with the multiplier `y` holds as `lower ≤ Ax + Dy + below − above ≤ upper`. `D` is its own
//! *compliance*. On each side it gives way, by `below` or `above`, only once `|y|` has reached that
//! side's *cap*, and from there on with that side's compliance.

use bytemuck::{Pod, Zeroable};

use super::PrimalDual;
use super::vector::larger;

/// How one side of a row yields. A hard bound has no cap.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Yield {
    pub cap: f64,
    /// Infinite if the multiplier never passes its cap.
    pub compliance: f64,
}

impl Yield {
    pub const HARD: Self = Self { cap: f64::INFINITY, compliance: 0.0 };

    #[inline(always)]
    pub fn is_soft(self) -> bool {
        self.cap < f64::INFINITY
    }

    /// Whether each unit of a miss costs the cap, and no more.
    #[inline(always)]
    pub fn is_linear(self) -> bool {
        self.compliance == f64::INFINITY
    }

    /// How far a soft side gives way, if the multiplier has this `pull` towards it and the row
    /// would otherwise `miss` it. The two agree at an exact answer. Here the one is taken that
    /// leaves the smaller error beside what is `allowed`.
    #[inline(always)]
    pub fn give(self, pull: f64, miss: f64, allowed: PrimalDual) -> f64 {
        let by_row = larger(0.0, miss);
        if self.is_linear() {
            return if pull >= self.cap || miss > allowed.primal { by_row } else { 0.0 };
        }
        let by_multiplier = self.compliance * larger(0.0, pull - self.cap);
        let is_stiff = self.compliance * allowed.dual <= allowed.primal;
        let agrees = (by_multiplier - by_row).abs() <= allowed.primal;
        if is_stiff && agrees { by_multiplier } else { by_row }
    }
}

/// Both vectors have an entry for each row, or are empty if every row is hard.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Caps {
    /// The lower and the upper side.
    pub sides: Vec<[Yield; 2]>,
    /// `D`.
    pub compliance: Vec<f64>,
}

impl Caps {
    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.sides.is_empty()
    }

    /// Whether row `i` can give way at all.
    #[inline(always)]
    pub fn is_soft(&self, i: usize) -> bool {
        let gives = |sides: &[Yield; 2]| sides[0].is_soft() | sides[1].is_soft();
        self.sides.get(i).is_some_and(|sides| gives(sides) || self.compliance[i] > 0.0)
    }

    /// Whether that side of row `i` is a constraint, if it has a bound.
    #[inline(always)]
    pub fn is_hard(&self, i: usize, sign: f64) -> bool {
        self.is_empty() || !(self.side(i, sign).is_soft() || self.compliance[i] > 0.0)
    }

    /// Takes those of `other`, in the storage that it has.
    pub fn set(&mut self, other: &Self) {
        self.sides.clone_from(&other.sides);
        self.compliance.clone_from(&other.compliance);
    }

    /// Keeps this many rows. New ones are hard.
    pub fn resize(&mut self, rows: usize) {
        self.sides.resize(rows, [Yield::HARD; 2]);
        self.compliance.resize(rows, 0.0);
    }

    /// Those of a problem that has hard rows after these, up to this many.
    pub fn extended(&self, rows: usize) -> Self {
        let mut caps = self.clone();
        caps.resize(if self.is_empty() { 0 } else { rows });
        caps
    }

    /// Those of some rows.
    pub fn select(&self, rows: impl Iterator<Item = usize> + Clone) -> Self {
        if self.is_empty() || !rows.clone().any(|i| self.is_soft(i)) {
            return Self::default();
        }
        let (sides, compliance) = rows.map(|i| (self.sides[i], self.compliance[i])).unzip();
        Self { sides, compliance }
    }

    /// The multiplier of a soft row `i` that has this value and these bounds, and what it pays.
    pub fn response(&self, i: usize, value: f64, [lower, upper]: [f64; 2]) -> (f64, f64) {
        let (sign, miss) = if value < lower { (1.0, lower - value) } else { (-1.0, value - upper) };
        if miss <= 0.0 || self.is_hard(i, sign) {
            return (0.0, 0.0);
        }
        let side = self.side(i, sign);
        let own = self.compliance[i];
        let (pull, beyond) = if own > 0.0 && miss <= own * side.cap {
            (miss / own, 0.0)
        } else if side.is_linear() {
            (side.cap, 0.0)
        } else {
            let excess = (miss - own * side.cap) / (own + side.compliance);
            (side.cap + excess, side.compliance * excess * excess)
        };
        (sign * pull, pull * miss - 0.5 * (own * pull * pull + beyond))
    }

    /// The side of row `i` on which a multiplier of this sign pushes.
    #[inline(always)]
    pub fn side(&self, i: usize, sign: f64) -> Yield {
        self.sides[i][usize::from(sign < 0.0)]
    }

    /// Each side that has a cap, with its row.
    pub fn soft_sides(&self) -> impl Iterator<Item = (usize, Yield)> + Clone + '_ {
        let all = self.sides.iter().enumerate().flat_map(|(i, sides)| sides.map(|side| (i, side)));
        all.filter(|own| own.1.is_soft())
    }

    /// Whether row `i` gives way to the least force on this side.
    #[inline(always)]
    pub fn is_compliant(&self, i: usize, side: Yield) -> bool {
        self.compliance[i] > 0.0 || side.cap == 0.0
    }

    /// Changes to rows in these units, and to an objective that is `cost` times as large.
    pub fn scale(&mut self, units: &[f64], cost: f64) {
        for ((sides, own), unit) in self.sides.iter_mut().zip(&mut self.compliance).zip(units) {
            let force = cost * unit;
            *own /= force * unit;
            for side in sides {
                *side =
                    Yield { cap: side.cap * force, compliance: side.compliance / (force * unit) };
            }
        }
    }
}
