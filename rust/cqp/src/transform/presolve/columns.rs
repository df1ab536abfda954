//! Reductions that remove a variable: fixed, empty and dominated columns, and column singletons.

use super::{Presolver, ROUNDING, Step, Undo};
use crate::model::matrix::ByRows;
use crate::model::vector::{clip, larger};
use crate::transform::slacks::slack_entry;

/// A singleton with a cost is eliminated only if its entry is this fraction of its row's largest:
/// dividing by a smaller one would swamp the other costs.
const SINGLETON_PIVOT: f64 = 1e-3;
/// Nor if its row has more entries than this: reading a long row for each of its singletons takes
/// quadratic time.
const LONG_ROW: u32 = 1000;

/// A variable whose value is known.
pub(super) struct Fixed {
    col: usize,
    value: f64,
}

/// A linear variable that appears in one equality row only, and so is that row's slack.
///
/// Its bounds become the row's, and its cost moves to the row's other variables.
pub(super) struct Slack {
    col: usize,
    row: usize,
    entry: f64,
    rhs: f64,
    bounds: (f64, f64),
    /// The multiple of the row that was taken from `g`.
    price: f64,
}

impl Presolver<'_> {
    pub(super) fn examine_column(&mut self, j: usize) {
        if std::mem::take(&mut self.has_new_bounds[j]) {
            self.qp.a.col(j).row.iter().for_each(|&i| self.dirty[self.qp.n() + i as usize] = true);
        }
        if self.coupling[j] > 0 || self.settled[j] {
            return;
        }
        // A negative curvature that has passed the convexity test is rounding.
        let curvature = larger(0.0, self.qp.h.diag[j]);
        let g = self.g[j];
        let lower = self.lower[j];
        let upper = self.upper[j];
        if self.count[j] == 0 {
            let free_optimum = if g == 0.0 { 0.0 } else { -g / curvature };
            let value = clip(free_optimum, lower, upper);
            if self.rules.settings.separable && value.is_finite() {
                self.fix(j, value);
            }
        } else if curvature == 0.0 {
            // With no cost, any bound would do, but one that stands for infinity would swamp its
            // rows.
            let pushes_to = |bound: f64, cost: f64| {
                (cost > 0.0 && bound.is_finite()) || (cost == 0.0 && bound == 0.0)
            };
            if pushes_to(lower, g) && self.moves_freely(j, -1.0) {
                self.fix(j, lower);
            } else if pushes_to(upper, -g) && self.moves_freely(j, 1.0) {
                self.fix(j, upper);
            } else if self.count[j] == 1 {
                self.eliminate_singleton(j);
            }
        }
    }

    /// Whether no row objects to variable `j` moving in `direction`.
    fn moves_freely(&self, j: usize, direction: f64) -> bool {
        self.column(j).all(|(k, v)| {
            (if v * direction > 0.0 { self.upper[k] } else { self.lower[k] }).is_infinite()
        })
    }

    pub(super) fn fix(&mut self, j: usize, value: f64) {
        let qp = self.qp;
        let n = self.qp.n();
        self.alive[j] = false;
        self.f += value * (self.g[j] + 0.5 * qp.h.diag[j] * value);
        for (i, v) in qp.h.coupled.col(j).iter().filter(|entry| entry.0 != j) {
            self.add_cost(i, v * value);
            self.coupling[i] -= 1;
            self.dirty[i] = true;
        }
        for (i, v) in qp.a.col(j).iter() {
            self.moved[n + i] += (v * value).abs();
            for bound in [&mut self.lower[n + i], &mut self.upper[n + i]] {
                *bound = denoised(*bound - v * value, self.moved[n + i]);
            }
            self.count[n + i] -= 1;
            self.dirty[n + i] = true;
        }
        self.steps.push(Step::Fixed(Fixed { col: j, value }));
    }

    fn add_cost(&mut self, j: usize, term: f64) {
        self.moved[j] += term.abs();
        self.g[j] = denoised(self.g[j] + term, self.moved[j]);
    }

    /// Whether `j` is a slack of its row, which has another.
    fn has_partner(&self, j: usize, row: usize) -> bool {
        let is_slack = |j: usize| self.alive[j] && slack_entry(self.qp, j).is_some();
        let mut others = self.rows.row(row).columns.iter().rev().map(|&other| other as usize);
        is_slack(j) && others.any(|other| other != j && is_slack(other))
    }

    fn eliminate_singleton(&mut self, j: usize) {
        let Some((k, entry)) = self.column(j).next() else { return };
        let row = k - self.qp.n();
        if self.qp.caps.is_soft(row) {
            return;
        }
        let price = self.g[j] / entry;
        let bounds = (self.lower[j], self.upper[j]);
        let is_free = bounds.0.is_infinite() && bounds.1.is_infinite();
        // A free variable's multiplier is zero, so the row's is its price, whose sign says which
        // side is active.
        let rhs = match (self.lower[k], self.upper[k]) {
            (lower, upper) if lower == upper => lower,
            _ if !is_free => return,
            (lower, upper) if price == 0.0 => clip(0.0, lower, upper),
            (lower, upper) => *(if price > 0.0 { &lower } else { &upper }),
        };
        if rhs.is_infinite() {
            return;
        }
        if price != 0.0 {
            let is_kept = self.rules.keeps_slacks && self.has_partner(j, row);
            if is_kept || (!is_free && self.count[k] > LONG_ROW) {
                return;
            }
            let largest = if self.rows.row(row).columns.len() > LONG_ROW as usize {
                self.row_norms.get_or_init(|| self.qp.a.row_norms())[row]
            } else {
                self.row(row).fold(0.0, |most, e| larger(most, e.1.abs()))
            };
            if entry.abs() < SINGLETON_PIVOT * largest {
                return;
            }
        }
        self.alive[j] = false;
        self.count[k] -= 1;
        self.f += price * rhs;
        for (other, v) in self.rows.row(row).iter() {
            self.add_cost(other, -price * v);
            self.dirty[other] = true;
        }
        let ends = (rhs - entry * bounds.0, rhs - entry * bounds.1);
        (self.lower[k], self.upper[k]) = (ends.0.min(ends.1), ends.0.max(ends.1));
        self.moved[k] += rhs.abs();
        self.dirty[k] = true;
        self.steps.push(Step::Slack(Slack { col: j, row, entry, rhs, bounds, price }));
        self.drop_if_free(row);
    }
}

/// Zero, if that is what terms of this size sum to but for rounding. A cost of 1e-17 would draw a
/// free variable off to infinity.
pub(crate) fn denoised(sum: f64, size: f64) -> f64 {
    if sum.abs() <= 2.0 * ROUNDING * size { 0.0 } else { sum }
}

impl Fixed {
    pub(super) fn restore_value(&self, x: &mut [f64]) {
        x[self.col] = self.value;
    }

    /// The variable's multiplier is what is left of its gradient.
    pub(super) fn undo(&self, undo: &mut Undo<'_>) {
        let j = self.col;
        let col = undo.qp.a.col(self.col);
        undo.z[j] = -col.dot(undo.y);
        if let Some(moved) = &undo.moved {
            undo.z[j] += undo.qp.h.dot(j, undo.x) + undo.qp.g[j] - col.dot(moved);
        }
    }
}

impl Slack {
    /// Variables that went before this one are still zero in `x`, as they were gone from the row.
    pub(super) fn restore_value(&self, rows: &ByRows, x: &mut [f64], moved: &mut [f64]) {
        let rest = crate::model::vector::vectorized!(rows.row(self.row).compensated_dot(x));
        let value = -rest.minus(self.rhs) / self.entry;
        let noise = ROUNDING * rest.size / self.entry.abs();
        let bound =
            [self.bounds.0, self.bounds.1].into_iter().find(|bound| (value - bound).abs() <= noise);
        x[self.col] = bound.unwrap_or(clip(value, self.bounds.0, self.bounds.1));
        moved[self.row] += self.price;
    }

    pub(super) fn restore_direction(&self, rows: &ByRows, ray: &mut [f64]) {
        let change = -rows.row(self.row).compensated_dot(ray).value() / self.entry;
        let bound = if change > 0.0 { self.bounds.1 } else { self.bounds.0 };
        ray[self.col] = if bound.is_finite() { 0.0 } else { change };
    }

    pub(super) fn undo(&self, undo: &mut Undo<'_>) {
        undo.z[self.col] = -self.entry * undo.y[self.row];
        if let Some(moved) = &mut undo.moved {
            undo.y[self.row] += self.price;
            moved[self.row] -= self.price;
        }
    }

    pub(super) fn enter(&self, z: &[f64], y: &mut [f64]) {
        y[self.row] = -z[self.col] / self.entry;
    }
}
