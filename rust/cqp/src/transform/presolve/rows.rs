//! Reductions that remove a row: free, empty, redundant, singleton and forcing rows. A soft row
//! goes only if it can never give way, or has no variable left.

use super::{Conflict, Presolver, ROUNDING, Step, Tightened, Undo};
use crate::model::Tolerance;
use crate::model::vector::{clip, larger};

/// A row with one entry, turned into bounds on its variable.
pub(super) struct Singleton {
    row: usize,
    col: usize,
    entry: f64,
    /// Which of the variable's bounds it tightened.
    tightened: Tightened,
}

/// A row that can only just hold, with each of its variables at one bound.
pub(super) struct Forcing {
    row: usize,
    /// 1 if it sits on its lower bound, -1 if on its upper one.
    side: f64,
    /// The variables that it fixed, with their entries.
    fixed: Vec<(usize, f64)>,
}

/// A soft row with no variable left, whose multiplier is therefore known.
pub(super) struct Constant {
    row: usize,
    multiplier: f64,
}

/// One end of the range of a row over the bounds on its variables.
#[derive(Clone, Copy, Default)]
struct Extreme {
    value: f64,
    size: f64,
}

impl Presolver<'_> {
    pub(super) fn drop_row(&mut self, i: usize) {
        self.alive[self.qp.n() + i] = false;
        for &j in self.rows.row(i).columns {
            self.count[j as usize] -= 1;
            self.dirty[j as usize] = true;
        }
    }

    pub(super) fn drop_if_free(&mut self, i: usize) {
        let k = self.qp.n() + i;
        if self.lower[k].is_infinite() && self.upper[k].is_infinite() {
            self.drop_row(i);
        }
    }

    /// The violation of row `i` that the check would let pass, given terms of this size.
    ///
    /// A row of small entries gets less, so that its units do not decide whether it is a conflict.
    pub(super) fn allowance(&self, i: usize, size: f64) -> f64 {
        let most = self.rows.row(i).iter().fold(0.0, |most, (_, v)| larger(most, v.abs()));
        let Tolerance { absolute, relative } = self.rules.tolerance;
        absolute * (if most > 0.0 { most.min(1.0) } else { 1.0 })
            + relative * (size + self.moved[self.qp.n() + i])
    }

    pub(super) fn examine_row(&mut self, i: usize) -> Result<(), Conflict> {
        let k = self.qp.n() + i;
        let [mut least, mut most] = [Extreme::default(); 2];
        for (j, v) in self.row(i) {
            let ends = (v * self.lower[j], v * self.upper[j]);
            let (low, high) = if v > 0.0 { ends } else { (ends.1, ends.0) };
            least = Extreme { value: least.value + low, size: least.size + low.abs() };
            most = Extreme { value: most.value + high, size: most.size + high.abs() };
            if least.size.is_infinite() && most.size.is_infinite() {
                break;
            }
        }
        let is_redundant = least.value >= self.lower[k] && most.value <= self.upper[k];
        let caps = &self.qp.caps;
        if caps.is_soft(i) && (self.count[k] > 0 || !caps.is_hard(i, self.lower[k])) {
            if is_redundant || self.count[k] == 0 {
                self.drop_soft_row(i, is_redundant);
            }
            return Ok(());
        }
        for (side, extreme, shortfall) in
            [(1.0, most, self.lower[k] - most.value), (-1.0, least, least.value - self.upper[k])]
        {
            if extreme.size.is_finite() && shortfall >= -ROUNDING * (extreme.size + self.moved[k]) {
                if shortfall > 0.0 && shortfall > self.allowance(i, extreme.size) {
                    return Err(vec![(i, side)]);
                }
                // Bounds that stand for infinity make the rounding too large to tell.
                if shortfall >= -0.5 * self.allowance(i, 0.0) {
                    self.force(i, side);
                    return Ok(());
                }
            }
        }
        if is_redundant {
            self.drop_row(i);
        } else if self.count[k] == 1 {
            self.bound_variable(i);
        }
        Ok(())
    }

    fn drop_soft_row(&mut self, row: usize, is_redundant: bool) {
        self.drop_row(row);
        if !is_redundant {
            let k = self.qp.n() + row;
            let bounds = [self.lower[k], self.upper[k]];
            let (multiplier, payment) = self.qp.caps.response(row, 0.0, bounds);
            self.f += payment;
            self.steps.push(Step::Constant(Constant { row, multiplier }));
        }
    }

    fn force(&mut self, i: usize, side: f64) {
        let fixed: Vec<_> = self.row(i).collect();
        self.drop_row(i);
        if !fixed.is_empty() {
            self.steps.push(Step::Forcing(Forcing { row: i, side, fixed: fixed.clone() }));
        }
        for (j, v) in fixed {
            self.fix(j, if v * side > 0.0 { self.upper[j] } else { self.lower[j] });
        }
    }

    fn bound_variable(&mut self, i: usize) {
        let Some((j, entry)) = self.row(i).next() else { return };
        let k = self.qp.n() + i;
        let ends = (self.lower[k] / entry, self.upper[k] / entry);
        let (lower, upper) = if entry > 0.0 { ends } else { (ends.1, ends.0) };
        let old = (self.lower[j], self.upper[j]);
        let (lower, upper) = (clip(lower, old.0, old.1), clip(upper, old.0, old.1));
        if lower == f64::INFINITY || upper == f64::NEG_INFINITY {
            return;
        }
        self.drop_row(i);
        self.steps.push(Step::Singleton(Singleton {
            row: i,
            col: j,
            entry,
            tightened: Tightened { lower: lower > old.0, upper: upper < old.1 },
        }));
        (self.lower[j], self.upper[j]) = (lower, upper);
        if lower == upper {
            return self.fix(j, lower);
        }
        // Its rows are marked once, when its own turn comes, however many of them tighten it.
        (self.dirty[j], self.has_new_bounds[j]) = (true, true);
    }
}

impl Singleton {
    /// A multiplier on a bound that came from the row belongs to the row.
    pub(super) fn undo(&self, undo: &mut Undo<'_>) {
        let z = &mut undo.z[self.col];
        if self.tightened.bears(*z) {
            undo.y[self.row] = std::mem::take(z) / self.entry;
        }
    }

    pub(super) fn enter(&self, z: &mut [f64], y: &[f64]) {
        z[self.col] += self.entry * y[self.row];
    }
}

impl Constant {
    pub(super) fn undo(&self, undo: &mut Undo<'_>) {
        if undo.moved.is_some() {
            undo.y[self.row] = self.multiplier;
        }
    }
}

impl Forcing {
    /// The row takes the least multiplier that gives each variable's the sign of its bound.
    pub(super) fn undo(&self, undo: &mut Undo<'_>) {
        let needed = |&(j, v): &(usize, f64)| self.side * undo.z[j] / v;
        let size = self.fixed.iter().map(needed).fold(0.0, larger);
        undo.y[self.row] = self.side * size;
        for &(j, v) in &self.fixed {
            let settled = self.side * undo.z[j] / v == size;
            undo.z[j] = if settled { 0.0 } else { undo.z[j] - v * self.side * size };
        }
    }
}
