//! The check of soft rows: how far each gives way at a point, what that costs, and how well the
//! multiplier agrees with the slope of that cost.
//!
//! With its give added, a soft row is tested like a hard one.

use super::tolerances::Largest;
use crate::model::compensated::CompensatedSum;
use crate::model::vector::{larger, vectorized};
use crate::model::{PrimalDual, Qp, Tolerance};

#[derive(Default)]
pub(super) struct Give {
    /// `Ax` with the give of each row; empty if all are hard.
    rows: Vec<CompensatedSum>,
    pub totals: Totals,
}

/// Sums over the soft rows.
#[derive(Clone, Copy, Default)]
pub(super) struct Totals {
    /// Each give times the slope of its cost, and times its cap.
    pub work: CompensatedSum,
    pub at_caps: CompensatedSum,
    /// The errors of the multipliers that should equal those slopes, and those times the give.
    pub dual: Largest,
    pub dual_work: f64,
    /// The same product where a side gives way before its multiplier has reached the cap.
    pub complementarity: f64,
}

impl Totals {
    /// What the rows add to the objective.
    pub fn payment(&self) -> f64 {
        0.5 * (self.work.value() + self.at_caps.value())
    }

    #[inline(always)]
    fn note_error(&mut self, error: f64, size: f64, give: f64, dual: Tolerance) {
        self.dual.note(error, dual.at(size));
        self.dual_work += if error > dual.absolute { error * give.abs() } else { 0.0 };
    }
}

impl Give {
    /// The values to test against the bounds, given the `Ax` that was last measured.
    pub fn rows<'a>(&'a self, ax: &'a [CompensatedSum]) -> &'a [CompensatedSum] {
        if self.rows.is_empty() { ax } else { &self.rows }
    }

    /// `tolerances` gives those of a row's value and of its multiplier.
    #[inline(always)]
    pub fn measure(
        &mut self,
        qp: &Qp,
        ax: &[CompensatedSum],
        y: &[f64],
        tolerances: impl Fn(usize) -> [Tolerance; 2],
    ) {
        self.rows.clear();
        self.totals = Totals::default();
        if qp.caps.is_empty() {
            return;
        }
        self.rows.extend_from_slice(ax);
        let mut totals = Totals::default();
        let bounds = qp.lower[qp.n()..].iter().zip(&qp.upper[qp.n()..]);
        let rows = self.rows.iter_mut().zip(y).zip(bounds).enumerate();
        vectorized!(for (i, ((row, &y), (&lower, &upper))) in rows {
            if y == 0.0 && lower < row.value() && row.value() < upper {
                continue;
            }
            let [primal, dual] = tolerances(i);
            let compliance = qp.caps.compliance[i];
            let mut own = compliance * y;
            if own != 0.0 {
                row.add(own, 1.0);
            }
            let sides = [(1.0, lower), (-1.0, upper)].into_iter().zip(qp.caps.sides[i]);
            for ((sign, bound), side) in sides.filter(|own| own.0.1.is_finite()) {
                let miss = -sign * row.minus(bound);
                let pull = sign * y;
                if miss <= 0.0 && pull <= side.cap {
                    continue;
                }
                let allowed =
                    PrimalDual { primal: primal.at(row.size + miss.abs()), dual: dual.at(y.abs()) };
                if side.is_soft() {
                    let give = side.give(pull, miss, allowed);
                    let beyond = give / side.compliance;
                    let spare = side.cap - pull + beyond;
                    let size = side.cap + pull.abs() + beyond;
                    row.add(sign, give);
                    totals.work.add(side.cap + beyond, give);
                    totals.at_caps.add(side.cap, give);
                    if pull >= side.cap || spare <= dual.relative * size {
                        totals.note_error(spare.abs(), size, give, dual);
                    } else {
                        totals.complementarity += spare * larger(0.0, give - primal.absolute);
                    }
                } else if compliance > 0.0 && miss > allowed.primal {
                    row.add(sign, miss);
                    own += sign * miss;
                    totals.note_error(miss / compliance, 2.0 * y.abs(), own, dual);
                }
            }
            if own != 0.0 {
                totals.work.add(own, own / compliance);
            }
        });
        self.totals = totals;
    }
}
