//! The members of a certificate of infeasibility, and the order in which they are reported.

use crate::model::Qp;

/// The entities with a multiplier.
pub(super) fn members(w: &[f64]) -> impl Iterator<Item = usize> + Clone + '_ {
    (0..w.len()).filter(|&k| w[k] != 0.0)
}

/// What member `k` adds to the proof.
pub(super) fn support(qp: &Qp, w: &[f64], k: usize) -> f64 {
    w[k] * qp.pushed_bound(k, w[k])
}

/// The members in the order of a report: rows first, and each kind by its share of what is proved,
/// which no change of units affects.
pub(super) fn ranked(qp: &Qp, w: &[f64]) -> Vec<usize> {
    // Shares that differ only by rounding count as equal.
    let share = |k: usize| support(qp, w, k).abs() as f32;
    let mut order: Vec<usize> = members(w).collect();
    order.sort_by(|&a, &b| (b >= qp.n()).cmp(&(a >= qp.n())).then(share(b).total_cmp(&share(a))));
    order
}
