//! Rows that are multiples of each other become one row with the tighter bounds.

use super::{Conflict, Presolver, ROUNDING, Step, Tightened, Undo};
use crate::model::matrix::DROPPED;

/// The hash reads this many entries of a row. With the row's length they tell nearly all rows
/// apart.
const HASHED_ENTRIES: usize = 12;

/// A row that is `ratio` times the row `kept`.
pub(super) struct Duplicate {
    row: usize,
    pub kept: usize,
    ratio: f64,
    /// Which of the kept row's bounds it tightened.
    tightened: Tightened,
}

impl Presolver<'_> {
    /// Returns whether any rows were merged.
    pub(super) fn merge_duplicates(&mut self) -> Result<bool, Conflict> {
        let (n, m, before) = (self.qp.n(), self.qp.m(), self.steps.len());
        let mask = (2 * m).next_power_of_two() - 1;
        let mut table = vec![(DROPPED, 0u32); mask + 1];
        for i in 0..m {
            if !self.alive[n + i] || self.count[n + i] == 0 || self.qp.caps.is_soft(i) {
                continue;
            }
            let hash = self.hash(i);
            let mut slot = hash as usize & mask;
            while table[slot].0 != DROPPED && table[slot].1 != hash {
                slot = (slot + 1) & mask;
            }
            // Only the latest row with each hash is compared, so many near misses cost no more than
            // one.
            let kept = table[slot].0 as usize;
            match (table[slot].0 != DROPPED).then(|| self.ratio(i, kept)).flatten() {
                Some(ratio) => self.merge(i, kept, ratio)?,
                None => table[slot] = (i as u32, hash),
            }
        }
        Ok(self.steps.len() > before)
    }

    fn hash(&self, i: usize) -> u32 {
        let mut hash = u64::from(self.count[self.qp.n() + i]);
        let mut inverse = 0.0;
        let mut hashed = 0;
        for (j, v) in self.rows.row(i).iter() {
            if self.alive[j] {
                if hashed == 0 {
                    inverse = 1.0 / v;
                }
                let word = (j as u64) << 32 | u64::from(((v * inverse) as f32).to_bits());
                (hash, hashed) =
                    ((hash.rotate_left(29) ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15), hashed + 1);
                if hashed == HASHED_ENTRIES {
                    break;
                }
            }
        }
        (hash >> 32) as u32
    }

    fn ratio(&self, i: usize, kept: usize) -> Option<f64> {
        let n = self.qp.n();
        let ratio = self.row(i).next()?.1 / self.row(kept).next()?.1;
        let agree = |(a, b): ((usize, f64), (usize, f64))| {
            a.0 == b.0 && (a.1 - ratio * b.1).abs() <= ROUNDING * a.1.abs()
        };
        (self.count[n + i] == self.count[n + kept] && self.row(i).zip(self.row(kept)).all(agree))
            .then_some(ratio)
    }

    fn merge(&mut self, row: usize, kept: usize, ratio: f64) -> Result<(), Conflict> {
        let (own, other) = (self.qp.n() + row, self.qp.n() + kept);
        let ends = (self.lower[own] / ratio, self.upper[own] / ratio);
        let (lower, upper) = if ratio > 0.0 { ends } else { (ends.1, ends.0) };
        let old = (self.lower[other], self.upper[other]);
        for (side, excess, bound) in [(1.0, lower - old.1, lower), (-1.0, old.0 - upper, upper)] {
            if excess > 0.0 && excess * ratio.abs() > self.allowance(row, (bound * ratio).abs()) {
                return Err(vec![(row, side / ratio), (kept, -side)]);
            }
        }
        let (lower, upper) = (lower.max(old.0).min(old.1), upper.min(old.1).max(old.0));
        (self.lower[other], self.upper[other]) = (lower, upper);
        self.dirty[other] = true;
        self.drop_row(row);
        self.steps.push(Step::Duplicate(Duplicate {
            row,
            kept,
            ratio,
            tightened: Tightened { lower: lower > old.0, upper: upper < old.1 },
        }));
        Ok(())
    }
}

impl Duplicate {
    /// A multiplier on a bound that came from the duplicate belongs to the duplicate.
    pub(super) fn undo(&self, undo: &mut Undo<'_>) {
        if self.tightened.bears(undo.y[self.kept]) {
            undo.y[self.row] = std::mem::take(&mut undo.y[self.kept]) / self.ratio;
        }
    }

    pub(super) fn enter(&self, y: &mut [f64]) {
        y[self.kept] += self.ratio * y[self.row];
    }
}
