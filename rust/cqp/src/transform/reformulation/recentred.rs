//! Recentring: the same problem with its origin at `t`, so that `x = t + d`.
//!
//! The new gradient `g + Ht` and the new bounds `bound − (t, At)` are summed in twice the working
//! precision and rounded once. Whatever cancelled in them is then gone, and the iteration can find
//! the digits of `x` that it hid.

use super::{Map, Reformulation};
use crate::model::Qp;
use crate::model::compensated::CompensatedSum;
use crate::model::vector::{dot, larger};

/// The centre keeps the leading half of the digits of the point given. The correction is then
/// small, but not so small that its own size says nothing.
const KEPT_BITS: u64 = !0 << 26;

impl Reformulation {
    /// The problem in `d`, and the largest `|A||t|`, to which the rounding of the original's rows
    /// is proportional. `None` if the new data would overflow.
    pub fn recentred(qp: &Qp, near: &[f64]) -> Option<(Self, f64)> {
        let centre: Vec<f64> =
            near.iter().map(|x| f64::from_bits(x.to_bits() & KEPT_BITS)).collect();
        let mut sums = vec![CompensatedSum::default(); qp.size()];
        let mut objective = qp.compensated_product(&centre, &vec![0.0; qp.m()], &mut sums);
        if !(objective.size.is_finite() && sums.iter().all(|sum| sum.size.is_finite())) {
            return None;
        }
        objective.add(dot(&qp.g, &centre), 1.0);
        let (gradient, rows) = sums.split_at(qp.n());
        let moved = |bounds: &[f64]| {
            let values = centre.iter().map(|&t| CompensatedSum::new(t)).chain(rows.iter().copied());
            values.zip(bounds).map(|(value, &bound)| -value.minus(bound)).collect()
        };
        let qp = Qp {
            caps: qp.caps.clone(),
            h: qp.h.clone(),
            a: qp.a.clone(),
            g: gradient.iter().map(|sum| sum.value()).collect(),
            f: qp.f + 0.5 * objective.value(),
            lower: moved(&qp.lower),
            upper: moved(&qp.upper),
        };
        let row_size = rows.iter().fold(0.0, |most, sum| larger(most, sum.size));
        Some((Self { qp, map: Map::Centred(centre) }, row_size))
    }
}
