//! Coordinate steps, which find nearly the right working set for one column of `H` each.
//!
//! With one row, each step moves the pair of variables that gains most along that row. Variables
//! are measured by their terms in the row, so that a pair moves by opposite amounts.
//!
//! R.-E. Fan, P.-H. Chen and C.-J. Lin, "Working set selection using second order information for
//! training support vector machines", J. Machine Learning Research 6 (2005).

use super::WorkingSet;
use crate::Status;
use crate::model::vector::{dispatch_widely, larger, min_by, smaller};
use crate::model::{Monitor, Qp};

/// The steps end once the steepest slope has fallen to this fraction of the first.
const REDUCTION: f64 = 3e-3;
/// With more steps than this for each variable, factorising is the quicker.
const STEPS_PER_VARIABLE: usize = 6;
/// The steps between polls of the limits.
const POLL_STEPS: usize = 256;
/// A curvature counts as at least this fraction of the diagonal entries that it comes from.
const LEAST_CURVATURE: f64 = 1e-12;

/// Each vector has an entry for each column of `H`.
struct Descent {
    /// The change of a variable for one unit of its term.
    unit: Vec<f64>,
    /// For a rise of the term and for a fall: the slope of the variable's own penalty with `g`,
    /// or infinity if it cannot move.
    offsets: [Vec<f64>; 2],
    gains: Vec<f64>,
    /// The variable in each column.
    variable: Vec<usize>,
}

/// The place of the largest value, unless all are minus infinity.
#[inline(always)]
fn largest(values: &[f64]) -> Option<usize> {
    const BLOCK: usize = 256;
    let mut top = (f64::INFINITY, None);
    for (block, values) in values.chunks(BLOCK).enumerate() {
        let least = min_by(values, values, |value, _| -value);
        if least < top.0 {
            top = (least, Some(block * BLOCK));
        }
    }
    let first = top.1?;
    values[first..].iter().position(|&value| value == -top.0).map(|k| first + k)
}

impl WorkingSet {
    /// Moves towards the answer, if `H` is dense and at most one equality, which must hold, couples
    /// the variables.
    pub fn descend(&mut self, qp: &Qp, monitor: &mut dyn Monitor) -> Result<(), Status> {
        let n = qp.n();
        let (mut unit, mut variable) = (vec![0.0; n], vec![0; n]);
        for (k, own) in self.variables.iter().enumerate() {
            let j = own.column;
            variable[j] = k;
            unit[j] = match self.rows[..] {
                [] => qp.h.diag[j].sqrt().recip(),
                [i] if qp.is_fixed(n + i) => qp.a.get(i, j).recip(),
                _ => return Ok(()),
            };
            if !unit[j].is_normal() || qp.h.diag[j] <= 0.0 {
                return Ok(());
            }
        }
        let offsets = [(); 2].map(|()| vec![f64::INFINITY; n]);
        let mut descent = Descent { unit, offsets, gains: vec![0.0; n], variable };
        (0..self.variables.len())
            .for_each(|k| self.note(qp, self.variables[k].column, &mut descent));
        let mut least = 0.0;
        for step in 0..STEPS_PER_VARIABLE * self.variables.len() {
            if step % POLL_STEPS == 0 {
                monitor.poll()?;
            }
            let slope = dispatch_widely(
                true,
                #[inline(always)]
                || match self.rows.is_empty() {
                    true => self.step_one(qp, &mut descent),
                    false => self.step_pair(qp, &mut descent),
                },
            );
            match slope {
                Some(slope) if slope > least => least = larger(least, REDUCTION * slope),
                _ => break,
            }
        }
        Ok(())
    }

    /// The end and the slope of the piece on which the term of variable `j` rises, or falls.
    #[inline(always)]
    fn way(&self, j: usize, rises: bool, descent: &Descent) -> (f64, f64) {
        let rises = rises == (descent.unit[j] > 0.0);
        let (ends, slope) = self.variables[descent.variable[j]].piece(self.point.x[j], rises);
        (ends[usize::from(rises)], slope)
    }

    #[inline(always)]
    fn note(&self, qp: &Qp, j: usize, descent: &mut Descent) {
        for (side, sign) in [1.0, -1.0].into_iter().enumerate() {
            let (end, slope) = self.way(j, side == 0, descent);
            let has_room = sign * descent.unit[j] * (end - self.point.x[j]) > 0.0;
            descent.offsets[side][j] =
                if has_room { sign * descent.unit[j] * (qp.g[j] + slope) } else { f64::INFINITY };
        }
    }

    /// How far the term of variable `j` can rise, or fall, on its piece.
    #[inline(always)]
    fn room(&self, j: usize, rises: bool, descent: &Descent) -> f64 {
        ((self.way(j, rises, descent).0 - self.point.x[j]) / descent.unit[j]).abs()
    }

    /// Changes the term of variable `j`, exactly to the end of its piece if it gets there.
    #[inline(always)]
    fn advance(&mut self, qp: &Qp, j: usize, change: f64, descent: &mut Descent) {
        let x = match change.abs() >= self.room(j, change > 0.0, descent) {
            true => self.way(j, change > 0.0, descent).0,
            false => self.point.x[j] + change * descent.unit[j],
        };
        let change = x - std::mem::replace(&mut self.point.x[j], x);
        match qp.h.coupled.col(j) {
            column if column.len() == 0 => self.curvature[j] = qp.h.diag[j] * x,
            column => column.add_to(&mut self.curvature, change),
        }
        self.note(qp, j, descent);
    }

    /// Moves the variable with the steepest slope. Returns that, unless no step can be taken.
    #[inline(always)]
    fn step_one(&mut self, qp: &Qp, descent: &mut Descent) -> Option<f64> {
        let Descent { unit, offsets: [up, down], gains, .. } = descent;
        let slopes = self.curvature.iter().zip(&*unit).zip(up.iter().zip(&*down));
        for (gain, ((hx, unit), (up, down))) in gains.iter_mut().zip(slopes) {
            *gain = -smaller(up + hx * unit, down - hx * unit);
        }
        let j = largest(gains).filter(|&j| gains[j] > 0.0)?;
        let slope = gains[j];
        let rises = up[j] + self.curvature[j] * unit[j] < 0.0;
        self.advance(qp, j, if rises { slope } else { -slope }, descent);
        slope.is_finite().then_some(slope)
    }

    /// Raises the term with the least slope, and lowers the one that gains most with it.
    #[inline(always)]
    fn step_pair(&mut self, qp: &Qp, descent: &mut Descent) -> Option<f64> {
        let Descent { unit, offsets: [up, down], gains, .. } = descent;
        let n = gains.len();
        let (hx, unit, up, down) = (&self.curvature[..n], &unit[..n], &up[..n], &down[..n]);
        for k in 0..n {
            gains[k] = -(up[k] + hx[k] * unit[k]);
        }
        let i = largest(gains)?;
        let fall = gains[i];
        // The gains first hold the curvatures that each variable shares with that one.
        gains.fill(0.0);
        qp.h.coupled.col(i).add_to(gains, 2.0 * unit[i]);
        let diag = &qp.h.diag[..n];
        let own = diag[i] * unit[i] * unit[i];
        let slope = |k: usize| fall - (down[k] - hx[k] * unit[k]);
        let curvature = |k: usize, shared: f64| {
            let apart = own + diag[k] * unit[k] * unit[k];
            larger(apart - shared * unit[k], LEAST_CURVATURE * apart)
        };
        for (k, gain) in gains.iter_mut().enumerate() {
            *gain = slope(k) * slope(k).abs() / curvature(k, *gain);
        }
        gains[i] = 0.0;
        let j = largest(gains).filter(|&j| gains[j] > 0.0)?;
        let (slope, length) = (slope(j), gains[j] / slope(j));
        let length = length.min(self.room(i, true, descent)).min(self.room(j, false, descent));
        length.is_finite().then(|| {
            self.advance(qp, i, length, descent);
            self.advance(qp, j, -length, descent);
            slope
        })
    }
}
