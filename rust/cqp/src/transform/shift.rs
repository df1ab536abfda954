//! The last answer moved on by one stage, which is the natural start of a controller in closed
//! loop.
//!
//! M. Diehl, H. J. Ferreau and N. Haverbeke, "Efficient numerical methods for nonlinear MPC and
//! moving horizon estimation", in Nonlinear Model Predictive Control, Springer (2009).

use super::scaling::Scaling;
use crate::model::matrix::{DROPPED, accumulate};
use crate::model::vector::norm_inf;
use crate::model::{Point, Qp};

/// An equality that a point misses by less than this fraction of its largest value has not changed.
const UNCHANGED: f64 = 1e-9;
/// The bits of a double that a change of sign or of scale leaves alone.
const MANTISSA: u64 = (1 << 52) - 1;

/// It is for one pair of matrices.
#[derive(Default)]
pub(crate) struct Shift {
    /// See [`successors`]. It is empty until it is needed.
    next: Vec<u32>,
    point: Point,
    /// The values at the start, and at that point.
    values: [Vec<f64>; 2],
    has_been_used: bool,
}

/// The step of time of each entity. Stages with no equality, as a dense `H` gives to the states,
/// join the stage before them.
///
/// Time begins where the equalities are `missed`, or else at the last stage.
fn steps(qp: &Qp, stage: &[u32], missed: impl Iterator<Item = usize>) -> Vec<u32> {
    let last = stage.iter().copied().max().unwrap_or(0);
    let mut steps = vec![0; last as usize + 1];
    (qp.n()..qp.size()).filter(|&k| qp.is_fixed(k)).for_each(|k| steps[stage[k] as usize] = 1);
    let is_forward = missed.map(|k| stage[k]).all(|own| own <= last / 4);
    if !is_forward {
        steps.reverse();
    }
    accumulate(&mut steps);
    stage.iter().map(|&own| steps[if is_forward { own } else { last - own } as usize]).collect()
}

/// The entity that plays the part of each one step later, or [`DROPPED`].
///
/// Three rules pair them in turn, each in the entities' order: by their entries, which holds if the
/// steps are alike; by the lengths of their columns, which holds if the steps are laid out alike;
/// and by their bounds and curvature, for a first step that lacks some rows.
fn successors(qp: &Qp, steps: &[u32]) -> Vec<u32> {
    let n = qp.n();
    let digits = |value: f64| value.to_bits() & MANTISSA;
    let mut entries = vec![0u64; qp.size()];
    for (i, j, value) in qp.a.entries() {
        [j, n + i].into_iter().for_each(|k| entries[k] = entries[k].wrapping_add(digits(value)));
    }
    let rules: [&dyn Fn(usize) -> u64; 3] =
        [&|k| entries[k], &|k| if k < n { qp.a.span(k).len() as u64 } else { 0 }, &|k| {
            digits(qp.lower[k]) + digits(qp.upper[k]) + qp.h.diag.get(k).map_or(0, |&h| digits(h))
        }];
    let mut next = vec![DROPPED; qp.size()];
    let mut is_taken = vec![false; qp.size()];
    for rule in rules {
        let key = |k: usize| (steps[k], k < n, qp.is_fixed(k), rule(k));
        let is_open = |&k: &usize| next[k] == DROPPED || !is_taken[k];
        let mut open: Vec<_> = (0..qp.size()).filter(is_open).map(|k| (key(k), k)).collect();
        open.sort_unstable();
        let mut later = open.iter().peekable();
        for &(own, k) in &open {
            if next[k] != DROPPED {
                continue;
            }
            let wanted = (own.0 + 1, own.1, own.2, own.3);
            while later.next_if(|other| other.0 < wanted || is_taken[other.1]).is_some() {}
            if let Some(&(_, other)) = later.next_if(|other| other.0 == wanted) {
                (next[k], is_taken[other]) = (other as u32, true);
            }
        }
    }
    next
}

impl Shift {
    /// Whether it has ever improved a start.
    pub fn has_been_used(&self) -> bool {
        self.has_been_used
    }

    /// Moves the start on by a stage, if that is nearer to most of the equalities that it misses.
    /// Returns whether it did.
    pub fn improve(
        &mut self,
        qp: &Qp,
        scaling: &Scaling,
        stage: &[u32],
        start: &mut Point,
    ) -> bool {
        let Self { next, point, values: [values, others], .. } = self;
        qp.write_values(&start.x, values);
        let least = UNCHANGED * norm_inf(values);
        let miss = |values: &[f64], k: usize| (values[k] - qp.lower[k]).abs();
        let missed = (qp.n()..qp.size()).filter(|&k| qp.is_fixed(k) && miss(values, k) > least);
        if missed.clone().next().is_none() {
            return false;
        }
        if next.is_empty() {
            *next = successors(qp, &steps(qp, stage, missed.clone()));
        }
        // An entity with no successor keeps its value, and is free.
        point.x.clone_from(&start.x);
        point.w.clear();
        point.w.resize(qp.size(), 0.0);
        for (k, &next) in next.iter().enumerate().filter(|own| *own.1 != DROPPED) {
            let ratio = scaling.unit[next as usize] / scaling.unit[k];
            point.w[k] = start.w[next as usize] / ratio;
            if let Some(x) = point.x.get_mut(k) {
                *x = start.x[next as usize] * ratio;
            }
        }
        qp.write_values(&point.x, others);
        let votes = missed.map(|k| if miss(others, k) < miss(values, k) { 1 } else { -1 });
        let is_better = votes.sum::<i64>() > 0;
        if is_better {
            start.set(point);
            self.has_been_used = true;
        }
        is_better
    }
}
