//! Slack columns as [limits on the multipliers](crate::model::caps) of their rows.
//!
//! A variable `s ≥ 0` that is in one row alone, with the entry `a` and the cost `c s + ½ q s²`,
//! lets that row miss one of its bounds. Without it, that side has the cap `c/|a|` and the
//! compliance `a²/q`. A free one with the cost `½ q s²` gives the row itself that compliance.

use std::sync::Arc;

use bytemuck::cast_slice;

use crate::model::caps::Yield;
use crate::model::compensated::CompensatedVector;
use crate::model::vector::{clip, keep, larger, norm_inf, vectorized};
use crate::model::{Point, Qp};

/// With a smaller fraction of slacks among the variables, copying the rest costs more than it
/// saves.
const LEAST_SHARE: f64 = 0.2;
/// A row that misses its bound by less than this fraction of its terms needs no slack.
const ROUNDING: f64 = 4.0 * f64::EPSILON;
/// An entry below this fraction of the largest may be what rounding has left of a zero. Its column
/// stays, for the scaling to weigh.
const NEGLIGIBLE: f64 = 1e-14;

#[derive(Clone, Copy)]
struct Slack {
    column: usize,
    row: usize,
    entry: f64,
    is_free: bool,
}

/// The slack columns of a problem, and the way from the problem without them to that one.
pub(crate) struct Slacks {
    kept: Vec<u32>,
    /// The free ones come first.
    slacks: Vec<Slack>,
}

/// The row and the entry of variable `j`, if it is a slack of one side.
#[inline(always)]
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

/// The same for a free slack.
#[inline]
fn free_entry(qp: &Qp, j: usize) -> Option<(usize, f64)> {
    let has_form = qp.a.span(j).len() == 1
        && (qp.lower[j], qp.upper[j], qp.g[j]) == (f64::NEG_INFINITY, f64::INFINITY, 0.0)
        && qp.h.coupled.span(j).is_empty()
        && qp.h.diag[j] > 0.0;
    has_form.then(|| qp.a.col(j).iter().next())?
}

/// Whether enough of the variables have one entry and a cost, as slacks do.
pub(crate) fn has_many(qp: &Qp) -> bool {
    let lengths = qp.a.ptr.iter().zip(&qp.a.ptr[1..]).map(|(start, end)| end - start);
    let mut count = 0;
    vectorized!(for ((len, g), h) in lengths.zip(&qp.g).zip(&qp.h.diag) {
        count += usize::from((len == 1) & (g + h > 0.0));
    });
    count as f64 >= LEAST_SHARE * qp.n() as f64
}

impl Slacks {
    /// Takes one slack for each side of a row, and one free one, if that makes enough.
    pub fn find(qp: &Qp) -> Option<Self> {
        has_many(qp).then_some(())?;
        let mut taken = vec![[false; 3]; qp.m()];
        for (taken, sides) in taken.iter_mut().zip(&qp.caps.sides) {
            *taken = [sides[0].is_soft(), sides[1].is_soft(), false];
        }
        let least = NEGLIGIBLE * vectorized!(norm_inf(&qp.a.val));
        let found = Self::choose(qp, |slack| {
            let place = if slack.is_free { 2 } else { usize::from(slack.entry < 0.0) };
            slack.entry.abs() > least && !std::mem::replace(&mut taken[slack.row][place], true)
        });
        found.filter(|own| own.slacks.len() as f64 >= LEAST_SHARE * qp.n() as f64)
    }

    /// Takes those of the sides, if that leaves at most `most` variables, all with curvature.
    /// There may be none if the problem has caps already.
    pub fn find_all(qp: &Qp, most: usize) -> Option<Self> {
        let mut others = 0;
        for j in (0..qp.n()).filter(|&j| slack_entry(qp, j).is_none()) {
            others += 1;
            (qp.h.diag[j] > 0.0 && others <= most).then_some(())?;
        }
        (others < qp.n() || !qp.caps.is_empty())
            .then(|| Self::choose(qp, |slack| !slack.is_free))?
    }

    fn choose(qp: &Qp, mut takes: impl FnMut(&Slack) -> bool) -> Option<Self> {
        let mut kept = Vec::new();
        let mut slacks = Vec::new();
        for column in 0..qp.n() {
            let found = slack_entry(qp, column).or_else(|| free_entry(qp, column));
            let is_free = qp.lower[column] < 0.0;
            let slack = found.map(|(row, entry)| Slack { column, row, entry, is_free });
            match slack.filter(&mut takes) {
                Some(slack) => slacks.push(slack),
                None => kept.push(column as u32),
            }
        }
        if slacks.iter().any(|slack| slack.is_free) {
            slacks.sort_by_key(|slack| !slack.is_free);
        }
        (!kept.is_empty()).then_some(Self { kept, slacks })
    }

    /// The problem without them, with no vectors yet.
    pub fn matrices(&self, original: &Qp) -> Qp {
        if self.slacks.is_empty() {
            return Qp::of_matrices(original.h.clone(), original.a.clone());
        }
        let a = original.a.select_columns(&self.kept);
        Qp::of_matrices(Arc::new(original.h.principal(&self.kept)), Arc::new(a))
    }

    /// Gives `capped` the vectors of a problem with the same matrices. Returns false if that has
    /// lost a slack, or has two on one side of a row.
    pub fn load(&self, original: &Qp, capped: &mut Qp) -> bool {
        let n = original.n();
        capped.f = original.f;
        for (own, all) in [
            (&mut capped.g, &original.g),
            (&mut capped.lower, &original.lower),
            (&mut capped.upper, &original.upper),
        ] {
            own.clear();
            own.extend(self.kept.iter().map(|&j| all[j as usize]));
            own.extend_from_slice(&all[n..]);
        }
        let caps = &mut capped.caps;
        caps.set(&original.caps);
        caps.resize(original.m());
        self.slacks.iter().all(|&Slack { column: j, row, entry, is_free }| {
            let curvature = original.h.diag[j];
            let compliance =
                if curvature > 0.0 { entry * entry / curvature } else { f64::INFINITY };
            let is_in_range = curvature == 0.0 || compliance.is_normal();
            if is_free {
                caps.compliance[row] += compliance;
                return is_in_range && free_entry(original, j).is_some();
            }
            let own = Yield { cap: original.g[j] / entry.abs(), compliance };
            let old = std::mem::replace(&mut caps.sides[row][usize::from(entry < 0.0)], own);
            is_in_range && own.is_soft() && !old.is_soft() && slack_entry(original, j).is_some()
        })
    }

    /// Whether a problem has the same bounds and caps as `old`, and the same costs of its slacks.
    pub fn has_same_caps(&self, new: &Qp, old: &Qp) -> bool {
        let is_same = |a: &[f64], b: &[f64]| cast_slice::<f64, u8>(a) == cast_slice::<f64, u8>(b);
        is_same(&new.lower, &old.lower)
            && is_same(&new.upper, &old.upper)
            && cast_slice::<_, u8>(&new.caps.sides) == cast_slice::<_, u8>(&old.caps.sides)
            && is_same(&new.caps.compliance, &old.caps.compliance)
            && self.slacks.iter().all(|slack| new.g[slack.column] == old.g[slack.column])
    }

    /// Gives `capped` the objective of the other variables.
    pub fn load_objective(&self, original: &Qp, capped: &mut Qp) {
        capped.f = original.f;
        capped.g.iter_mut().zip(&self.kept).for_each(|(g, &j)| *g = original.g[j as usize]);
    }

    /// Makes a point of the original one of the capped problem.
    pub fn enter(&self, point: &mut Point) {
        let n = point.x.len();
        keep(&mut point.x, &self.kept);
        self.kept.iter().enumerate().for_each(|(new, &old)| point.w[new] = point.w[old as usize]);
        point.w.drain(self.kept.len()..n);
    }

    /// The product of the other columns with `x`.
    pub fn multiply(&self, original: &Qp, x: &[f64], rows: &mut CompensatedVector) {
        rows.reset(original.m());
        vectorized!(for (&j, &x) in self.kept.iter().zip(x) {
            original.a.col(j as usize).add_compensated(rows, x);
        })
    }

    /// Writes the original's point for the capped problem's. `miss` gives a bound less the value
    /// of a row there, and the size of that value's terms.
    ///
    /// A slack follows from its row or from its multiplier, whichever rounds the less.
    #[inline(always)]
    pub fn restore(
        &self,
        original: &Qp,
        own: &Point,
        miss: impl Fn(usize, f64) -> (f64, f64),
        compliance: &[f64],
        point: &mut Point,
    ) {
        let n = original.n();
        for ((&j, &x), &z) in self.kept.iter().zip(&own.x).zip(&own.w) {
            (point.x[j as usize], point.w[j as usize]) = (x, z);
        }
        let y = own.y();
        point.w[n..].copy_from_slice(y);
        for &Slack { column: j, row, entry, is_free } in &self.slacks {
            let pull = entry * y[row];
            let price = original.g[j];
            let curvature = original.h.diag[j];
            if is_free {
                (point.x[j], point.w[j]) = (pull / curvature, 0.0);
                continue;
            }
            let is_capped = y[row] * entry.signum() >= price / entry.abs();
            let (miss, size) = miss(row, original.pushed_bound(n + row, entry));
            let miss = (miss - compliance[row] * y[row]) / entry;
            let slack = if curvature > 0.0 && curvature * size >= (pull * entry).abs() {
                (pull - price) / curvature
            } else if is_capped || miss * entry.abs() > ROUNDING * size {
                miss
            } else {
                0.0
            };
            point.x[j] = larger(0.0, slack);
            let spare = price + curvature * point.x[j] - pull;
            point.w[j] = if slack > 0.0 && is_capped { 0.0 } else { spare };
        }
    }

    /// Zeroes what cannot be a part of a certificate: a multiplier on a soft side.
    pub fn harden(&self, y: &mut [f64]) {
        for &Slack { row, entry, is_free, .. } in &self.slacks {
            if is_free || entry * y[row] > 0.0 {
                y[row] = 0.0;
            }
        }
    }

    /// The original's direction for a ray of the capped problem.
    pub fn restore_ray(&self, original: &Qp, own: &[f64]) -> Vec<f64> {
        let mut ray = vec![0.0; original.n()];
        self.kept.iter().zip(own).for_each(|(&j, &d)| ray[j as usize] = d);
        let rates = original.values(&ray);
        for &Slack { column, row, entry, .. } in &self.slacks {
            let k = original.n() + row;
            if original.h.diag[column] == 0.0 && original.pushed_bound(k, entry).is_finite() {
                ray[column] = clip(-rates[k] / entry, 0.0, f64::INFINITY);
            }
        }
        ray
    }
}

/// The stage between presolve and scaling that takes the slack columns out.
pub(crate) struct Capping {
    pub slacks: Slacks,
    /// The problem that has them.
    pub original: Qp,
    compliance: Vec<f64>,
    rows: CompensatedVector,
    point: Point,
}

impl Capping {
    /// Returns the capped problem too. `earlier` has the slacks and the matrices of a problem with
    /// the same `H` and `A`.
    pub fn new(original: &Qp, earlier: Option<(Slacks, &Qp)>) -> Option<(Self, Qp)> {
        let (slacks, mut capped) = match earlier {
            Some((slacks, old)) => (slacks, Qp::of_matrices(old.h.clone(), old.a.clone())),
            None => {
                let slacks = Slacks::find(original)?;
                let capped = slacks.matrices(original);
                (slacks, capped)
            }
        };
        slacks.load(original, &mut capped).then_some(())?;
        let mut rows = CompensatedVector::default();
        rows.reset(original.m());
        let compliance = capped.caps.compliance.clone();
        let point = Point::zeros(original);
        Some((Self { slacks, original: original.clone(), compliance, rows, point }, capped))
    }

    /// Gives `capped` the vectors of a problem with the same matrices, if that has the same slacks.
    pub fn reload(&mut self, original: &Qp, capped: &mut Qp) -> bool {
        self.original.set_vectors(original);
        let fits = self.slacks.load(original, capped);
        self.compliance.copy_from_slice(&capped.caps.compliance);
        fits
    }

    /// The original's point for one of the capped problem.
    pub fn undo(&mut self, own: &Point) -> &Point {
        let Self { slacks, original, compliance, rows, point } = self;
        slacks.multiply(original, &own.x, rows);
        let miss = |i: usize, bound: f64| (-rows.get(i).minus(bound), rows.get(i).size);
        slacks.restore(original, own, miss, compliance, point);
        point
    }
}
