//! Soft rows: limits on the multipliers, in place of slack variables.
//!
//! A row with the multiplier `y` holds as `lower ≤ Ax + Dy + below − above ≤ upper`. `D` is its own
//! *compliance*. On each side it gives way, by `below` or `above`, only once `|y|` has reached that
//! side's *cap*, and from there on with that side's compliance.

/// How one side of a row yields. A hard bound has no cap.
#[derive(Clone, Copy, Debug, PartialEq)]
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
}

/// Both vectors have an entry for each row, or are empty if every row is hard.
#[derive(Clone, Debug, Default)]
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
