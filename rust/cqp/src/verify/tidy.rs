//! Changes that can only bring a point closer to optimal, made before it is measured.

use std::sync::{Arc, Weak};

use super::products::Products;
use super::tolerances::ROUNDING;
use crate::Matrix;
use crate::model::vector::{clip, norm_inf, vectorized};
use crate::model::{Point, Qp};

/// A multiplier below this fraction of the terms beside it is rounding, and the dual test passes
/// without it.
const NOISE: f64 = 0.75 * ROUNDING;

/// A variable is put on the bound of its active row from this fraction of the largest variable
/// away.
const SNAP_DISTANCE: f64 = 1e-14;
/// The move must also change its gradient by less than this fraction of that row's pull.
const SNAP_PULL: f64 = 1e-12;

/// More than the number of any column.
const ONE_ENTRY: u64 = 1 << 32;

/// The rows with one entry. Unless they are soft, they hold exactly, as bounds do.
#[derive(Default)]
pub(super) struct Singletons {
    version: Weak<Matrix>,
    /// The row, the column and the value of each.
    entries: Vec<(usize, usize, f64)>,
    /// For each row, the sum of [`ONE_ENTRY`] and the column over its entries.
    tallies: Vec<u64>,
    /// The last entry of each row.
    values: Vec<f64>,
}

impl Singletons {
    /// Finds them, unless they are known for this `A`.
    pub fn track(&mut self, qp: &Qp) {
        if self.version.as_ptr() == Arc::as_ptr(&qp.a) {
            return;
        }
        self.version = Weak::new();
        self.entries.clear();
        if qp.a.columns().filter(|column| column.len() == qp.m()).nth(1).is_some() {
            return;
        }
        self.version = Arc::downgrade(&qp.a);
        self.tallies.clear();
        self.tallies.resize(qp.m(), 0);
        self.values.resize(qp.m(), 0.0);
        let (tallies, values) = (&mut self.tallies[..], &mut self.values[..]);
        vectorized!(for (tally, column) in (ONE_ENTRY..).zip(qp.a.columns()) {
            match column.run() {
                Some(run) => {
                    for ((own, value), &entry) in
                        tallies[run.clone()].iter_mut().zip(&mut values[run]).zip(column.val)
                    {
                        (*own, *value) = (*own + tally, entry);
                    }
                }
                None => {
                    for (i, entry) in column.iter() {
                        (tallies[i], values[i]) = (tallies[i] + tally, entry);
                    }
                }
            }
        });
        let singles = tallies.iter().enumerate().filter(|own| own.1 / ONE_ENTRY == 1);
        self.entries.extend(singles.map(|(i, tally)| (i, (tally - ONE_ENTRY) as usize, values[i])));
    }

    /// Moves each variable inside such rows, and onto an active one that only rounding keeps it
    /// off.
    pub fn enforce(&self, qp: &Qp, point: &mut Point) {
        if self.entries.is_empty() {
            return;
        }
        let near = SNAP_DISTANCE * norm_inf(&point.x);
        for &(i, j, entry) in &self.entries {
            let k = qp.n() + i;
            let x = &mut point.x[j];
            let y = point.w[k];
            let is_inside = (qp.lower[k]..=qp.upper[k]).contains(&(entry * *x));
            if (y == 0.0 && is_inside) || qp.caps.is_soft(i) {
                continue;
            }
            let distance = (*x - qp.pushed_bound(k, y) / entry).abs();
            let pull = SNAP_PULL * (entry * y).abs();
            let side = match entry * *x {
                value if value < qp.lower[k] => 1.0,
                value if value > qp.upper[k] => -1.0,
                _ if distance <= near && distance * qp.h.diag[j] < pull => y.signum(),
                _ => continue,
            };
            let bound = qp.pushed_bound(k, side);
            let on_bound = bound / entry + 0.0;
            let inside = if side * entry > 0.0 { on_bound.next_up() } else { on_bound.next_down() };
            let is_outside = side * (entry * on_bound - bound) < 0.0 && !qp.is_fixed(k);
            if on_bound.is_finite() {
                *x = if is_outside { inside } else { on_bound };
            }
        }
    }
}

/// Moves `x` inside its bounds, and the multipliers inside their caps. Drops those on absent
/// bounds.
pub(super) fn enforce_bounds(qp: &Qp, point: &mut Point) {
    for (y, sides) in point.w[qp.n()..].iter_mut().zip(&qp.caps.sides) {
        let [most, least] = sides.map(|own| if own.is_linear() { own.cap } else { f64::INFINITY });
        *y = clip(*y, -least, most);
    }
    for (x, (&lower, &upper)) in point.x.iter_mut().zip(qp.lower.iter().zip(&qp.upper)) {
        *x = clip(*x, lower, upper);
    }
    vectorized!(for (w, (&lower, &upper)) in point.w.iter_mut().zip(qp.lower.iter().zip(&qp.upper))
    {
        let bound = if *w > 0.0 { lower } else { upper };
        // Adding zero turns -0 into 0.
        *w = if bound.is_infinite() { 0.0 } else { *w + 0.0 };
    })
}

/// Whether a zero in `z` may become a multiplier.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Zeros {
    MayFill,
    /// As after crossover, which chose them.
    Keep,
    /// Nor does any other entry change: they belong to a finer `x` than the one that is stored.
    Refined,
}

/// Lets `z` take up the dual residual where `x` is on a bound. The products do not depend on `z`.
pub(super) fn absorb_dual_residual(qp: &Qp, products: &Products, point: &mut Point, zeros: Zeros) {
    if zeros == Zeros::Refined {
        return;
    }
    vectorized!(for (j, ((&x, z), sum)) in
        point.x.iter().zip(&mut point.w).zip(&products.sums).enumerate()
    {
        let rest = sum.value();
        let distance = (x - qp.pushed_bound(j, rest)).abs();
        if (distance == 0.0 && zeros == Zeros::MayFill) || (*z * rest > 0.0 && distance <= x.abs())
        {
            *z = rest;
        }
        // A multiplier that is only rounding would be magnified in the gap by a distant bound.
        if z.abs() <= NOISE * sum.size && x != qp.pushed_bound(j, *z) {
            *z = 0.0;
        }
    })
}
