//! Recentring: the same problem with its origin at `t`, so that `x = t + d`.
//!
//! The new gradient `g + Ht` and the new bounds `bound − (t, At)` are summed in twice the working
//! precision and rounded once. Whatever cancelled in them is then gone, and the iteration can find
//! the digits of `x` that it hid.

use crate::model::vector::{CompensatedSum, dot, larger};
use crate::model::{Point, Qp};

/// The centre keeps the leading half of the digits of the point given. The correction is then
/// small, but not so small that its own size says nothing.
const KEPT_BITS: u64 = !0 << 26;

pub(crate) struct Translation {
    centre: Vec<f64>,
    /// The problem in `d`.
    pub moved: Qp,
    /// The largest `|A||t|`, to which the rounding of the caller's rows is proportional.
    pub row_size: f64,
}

impl Translation {
    /// `None` if the new data would overflow.
    pub fn new(qp: &Qp, near: &[f64]) -> Option<Self> {
        let centre: Vec<f64> =
            near.iter().map(|x| f64::from_bits(x.to_bits() & KEPT_BITS)).collect();
        let n = qp.n();
        let mut sums = vec![CompensatedSum::default(); qp.size()];
        let mut objective = qp.compensated_product(&centre, &vec![0.0; qp.m()], &mut sums);
        if !(objective.size.is_finite() && sums.iter().all(|sum| sum.size.is_finite())) {
            return None;
        }
        objective.add(dot(&qp.g, &centre), 1.0);
        let moved = |bounds: &[f64]| {
            let values =
                centre.iter().map(|&t| CompensatedSum::new(t)).chain(sums[n..].iter().copied());
            values.zip(bounds).map(|(value, &bound)| -value.minus(bound)).collect()
        };
        let moved = Qp {
            h: qp.h.clone(),
            a: qp.a.clone(),
            g: sums[..n].iter().map(|sum| sum.value()).collect(),
            f: qp.f + 0.5 * objective.value(),
            lower: moved(&qp.lower),
            upper: moved(&qp.upper),
        };
        let row_size = sums[n..].iter().fold(0.0, |most, sum| larger(most, sum.size));
        Some(Self { centre, moved, row_size })
    }

    pub fn centre(&self) -> &[f64] {
        &self.centre
    }

    pub fn enter(&self, point: &Point) -> Point {
        Point {
            x: point.x.iter().zip(&self.centre).map(|(x, t)| x - t).collect(),
            w: point.w.clone(),
        }
    }

    /// Writes the point of `original` for one of the moved problem. A variable on a bound stays on
    /// it.
    pub fn restore(&self, original: &Qp, moved: &Point, point: &mut Point) {
        point.w.copy_from_slice(&moved.w);
        for (j, (x, &d)) in point.x.iter_mut().zip(&moved.x).enumerate() {
            *x = match d {
                _ if d == self.moved.lower[j] => original.lower[j],
                _ if d == self.moved.upper[j] => original.upper[j],
                _ => self.centre[j] + d,
            };
        }
    }
}
