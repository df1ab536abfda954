//! Slack columns as limits on the multipliers of their rows.
//!
//! A variable `s ≥ 0` that is in one row alone, with the entry `a` and the cost `c s + ½ q s²`,
//! lets that row miss one of its bounds. Without it, the row's multiplier on that side has the
//! *cap* `c/|a|`, and beyond the cap the row gives way with the *compliance* `a²/q`.

use std::sync::Arc;

use crate::model::{Point, Qp};

/// How one side of an entity yields. A hard bound has no cap.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Yield {
    pub cap: f64,
    /// Infinite if the multiplier never passes its cap.
    pub compliance: f64,
}

const HARD: Yield = Yield { cap: f64::INFINITY, compliance: 0.0 };

/// A problem without its slack columns.
pub(crate) struct Capped {
    pub qp: Qp,
    /// The lower and the upper side of each of its entities.
    pub sides: Vec<[Yield; 2]>,
    /// Whether the last [`Self::reload`] left the same sides with a cap of zero.
    pub has_same_pieces: bool,
    zero_caps: Vec<bool>,
    kept: Vec<u32>,
    /// Each slack's column, row and entry.
    slacks: Vec<(usize, usize, f64)>,
}

/// The row and the entry of variable `j`, if it is a slack.
#[inline]
pub(super) fn slack_entry(qp: &Qp, j: usize) -> Option<(usize, f64)> {
    let has_form = qp.a.span(j).len() == 1 && qp.lower[j] == 0.0 && qp.upper[j] == f64::INFINITY;
    let is_priced = || {
        qp.h.coupled.span(j).is_empty()
            && qp.g[j] >= 0.0
            && qp.h.diag[j] >= 0.0
            && qp.g[j] + qp.h.diag[j] > 0.0
    };
    (has_form && is_priced()).then(|| qp.a.col(j).iter().next())?
}

impl Capped {
    /// Finds the slack columns, if there are some, and every other variable has curvature. There
    /// may be `most` of those.
    pub fn find(original: &Qp, most: usize) -> Option<Self> {
        let n = original.n();
        let mut slacks = Vec::new();
        for j in 0..n {
            match slack_entry(original, j) {
                Some((i, entry)) => slacks.push((j, i, entry)),
                None if original.h.diag[j] > 0.0 && j - slacks.len() < most => {}
                None => return None,
            }
        }
        if slacks.is_empty() || slacks.len() == n {
            return None;
        }
        let kept: Vec<u32> =
            (0..n).filter(|&j| slack_entry(original, j).is_none()).map(|j| j as u32).collect();
        let mut a = crate::Matrix::with_capacity(original.m(), kept.len(), original.a.nnz());
        for column in kept.iter().map(|&j| original.a.col(j as usize)) {
            a.row.extend_from_slice(column.row);
            a.val.extend_from_slice(column.val);
            a.close_column();
        }
        let h = Arc::new(original.h.principal(&kept));
        let qp =
            Qp { h, a: Arc::new(a), g: Vec::new(), f: 0.0, lower: Vec::new(), upper: Vec::new() };
        let mut capped = Self {
            qp,
            sides: Vec::new(),
            has_same_pieces: false,
            zero_caps: vec![false; slacks.len()],
            kept,
            slacks,
        };
        capped.reload(original).then_some(capped)
    }

    /// Takes the vectors of a problem with the same matrices. Returns false if it has lost a slack,
    /// or has two on one side of a row.
    pub fn reload(&mut self, original: &Qp) -> bool {
        let Self { qp, sides, kept, slacks, has_same_pieces, zero_caps } = self;
        *has_same_pieces = true;
        for (&(j, ..), was_zero) in slacks.iter().zip(zero_caps) {
            *has_same_pieces &=
                std::mem::replace(was_zero, original.g[j] == 0.0) == (original.g[j] == 0.0);
        }
        let n = original.n();
        qp.f = original.f;
        for (own, all) in [
            (&mut qp.g, &original.g),
            (&mut qp.lower, &original.lower),
            (&mut qp.upper, &original.upper),
        ] {
            own.clear();
            own.extend(kept.iter().map(|&j| all[j as usize]).chain(all[n..].iter().copied()));
        }
        sides.clear();
        sides.resize(qp.size(), [HARD; 2]);
        slacks.iter().all(|&(j, i, entry)| {
            let own = Yield {
                cap: original.g[j] / entry.abs(),
                compliance: entry * entry / original.h.diag[j],
            };
            let side = &mut sides[kept.len() + i][usize::from(entry < 0.0)];
            slack_entry(original, j).is_some() && std::mem::replace(side, own) == HARD
        })
    }

    /// This problem's point for one of the original.
    pub fn enter(&self, point: &Point) -> Point {
        let kept = |all: &[f64]| self.kept.iter().map(|&j| all[j as usize]).collect::<Vec<_>>();
        Point { x: kept(&point.x), w: [&kept(&point.w), point.y()].concat() }
    }

    /// Writes the original's point, given this problem's and its `Ax`.
    pub fn restore(&self, original: &Qp, own: &Point, values: &[f64], point: &mut Point) {
        let n = original.n();
        for ((&j, &x), &z) in self.kept.iter().zip(&own.x).zip(&own.w) {
            (point.x[j as usize], point.w[j as usize]) = (x, z);
        }
        point.w[n..].copy_from_slice(own.y());
        for &(j, i, entry) in &self.slacks {
            let pull = entry * own.y()[i];
            let gives_way = own.y()[i] * entry.signum()
                >= self.sides[self.kept.len() + i][usize::from(entry < 0.0)].cap;
            let slack = match original.h.diag[j] {
                _ if !gives_way || pull <= 0.0 => 0.0,
                0.0 => (original.pushed_bound(n + i, entry) - values[i]) / entry,
                curvature => (pull - original.g[j]) / curvature,
            };
            point.x[j] = slack.max(0.0);
            point.w[j] = if slack > 0.0 { 0.0 } else { original.g[j] - pull };
        }
    }
}
