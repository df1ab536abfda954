//! The soft rows of a guess.
//!
//! A held row that has passed its cap is *beyond* that side. If the side is compliant, the row
//! stays held and gives way in proportion. Otherwise it is free, and its multiplier rests at the
//! cap.

use crate::methods::face::Face;
use crate::model::Qp;
use crate::model::caps::Yield;

/// In a guess, this times the sign of a side says that the row is beyond it.
pub(crate) const BEYOND: f64 = 2.0;

#[derive(Default)]
pub(super) struct SoftRows {
    /// For each row, the sign of the side that it is beyond, or zero. It is empty if all are hard.
    pub beyond: Vec<f64>,
    /// The shift of the face's own matrix: minus the compliance of each held row.
    pub shift: Vec<f64>,
}

impl SoftRows {
    pub fn new(qp: &Qp) -> Self {
        match qp.caps.is_empty() {
            true => Self::default(),
            false => Self { beyond: vec![0.0; qp.m()], shift: vec![0.0; qp.size()] },
        }
    }

    /// Each row that is beyond a side, with that side and its sign.
    pub fn passed<'a>(&'a self, qp: &'a Qp) -> impl Iterator<Item = (usize, f64, Yield)> + 'a {
        let rows = self.beyond.iter().enumerate().filter(|row| *row.1 != 0.0);
        rows.map(|(i, &sign)| (i, sign, qp.caps.side(i, sign)))
    }

    /// Takes the rows that are beyond out of a fresh guess, which is left with the face's signs.
    pub fn read(&mut self, qp: &Qp, guess: &mut [f64]) {
        let n = qp.n();
        for (i, (beyond, sign)) in self.beyond.iter_mut().zip(&mut guess[n..]).enumerate() {
            let is_equality = qp.is_fixed(n + i);
            let side = qp.caps.side(i, *sign);
            let is_beyond =
                sign.abs() == BEYOND || (*sign != 0.0 && side.cap == 0.0 && !is_equality);
            *beyond = if is_beyond { sign.signum() } else { 0.0 };
            let mut compliance = qp.caps.compliance[i];
            if is_beyond && side.compliance.is_finite() {
                (*sign, compliance) = (*beyond, compliance + side.compliance);
            } else if is_beyond {
                *sign = 0.0;
            }
            self.shift[n + i] = -compliance;
        }
    }

    /// Makes a fresh guess of `corrected`, in which a row that was beyond a side has kept the
    /// face's `sign` unless it has come back.
    pub fn write(&self, qp: &Qp, sign: &[f64], corrected: &mut [f64]) {
        for (i, beyond, side) in self.passed(qp) {
            let k = qp.n() + i;
            corrected[k] = match corrected[k] == sign[k] {
                true => BEYOND * beyond,
                false if side.cap == 0.0 && !qp.is_fixed(k) => 0.0,
                false => beyond,
            };
        }
    }

    /// Puts the multipliers of the free rows that are beyond a side at their caps.
    pub fn hold(&self, qp: &Qp, face: &mut Face) {
        for (i, sign, side) in self.passed(qp).filter(|row| row.2.compliance.is_infinite()) {
            face.point.w[qp.n() + i] = sign * side.cap;
        }
    }

    /// Adds the give of each row to its value, after an evaluation of the face.
    pub fn add_give(&self, qp: &Qp, face: &mut Face) {
        let n = qp.n();
        for (i, &beyond) in self.beyond.iter().enumerate() {
            let k = n + i;
            let y = face.point.w[k];
            let side = qp.caps.side(i, beyond);
            let is_held = face.sign[k] != 0.0;
            let outer = if beyond != 0.0 && is_held {
                side.compliance * (y - beyond * side.cap)
            } else {
                0.0
            };
            let give = qp.caps.compliance[i] * y + outer;
            face.values[k] += give;
            face.step[k] -= if is_held { give } else { 0.0 };
        }
    }

    /// Marks in `corrected` each held row whose multiplier is more than `margin` past its cap.
    pub fn find_overruns(&self, qp: &Qp, y: &[f64], margin: f64, corrected: &mut [f64]) {
        let rows = self.beyond.iter().zip(y).zip(&mut corrected[qp.n()..]);
        for (i, ((&beyond, &y), corrected)) in rows.enumerate() {
            let overruns =
                (beyond == 0.0) & (*corrected != 0.0) & (y.abs() > qp.caps.side(i, y).cap + margin);
            *corrected = if overruns { BEYOND.copysign(y) } else { *corrected };
        }
    }

    /// What the rows that are beyond a side pay, apart from half their give times their multiplier.
    pub fn payment(&self, qp: &Qp, face: &Face) -> f64 {
        let pays = |(i, sign, side): (usize, f64, Yield)| {
            let k = qp.n() + i;
            side.cap
                * match side.compliance.is_finite() {
                    true => 0.5 * side.compliance * (sign * face.point.w[k] - side.cap),
                    false => sign * (qp.pushed_bound(k, sign) - face.values[k]),
                }
        };
        self.passed(qp).map(pays).sum()
    }
}
