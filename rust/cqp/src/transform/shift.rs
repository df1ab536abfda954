//! The last answer moved on by one stage, which is the natural start of a controller in closed
//! loop.
//!
//! M. Diehl, H. J. Ferreau and N. Haverbeke, "Efficient numerical methods for nonlinear MPC and
//! moving horizon estimation", in Nonlinear Model Predictive Control, Springer (2009).

use super::scaling::Scaling;
use crate::model::matrix::DROPPED;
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
}

/// What entities are matched by, in the order in which they are sorted.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Part {
    stage: u32,
    /// The length of a column, or one of two numbers beyond those for the kinds of row.
    kind: u32,
    /// A checksum of the entries that depends neither on their order nor on the scaling.
    entries: u64,
    entity: u32,
}

/// The entity that plays the part of each one step later, or [`DROPPED`]. The stages run back in
/// time.
///
/// It pairs those that have the same entries, and the others of each kind in their order. The first
/// rule holds if the stages are alike, and the second if they are laid out alike.
fn successors(qp: &Qp, stage: &[u32]) -> Vec<u32> {
    let last = stage.iter().copied().max().unwrap_or(0);
    let part = |(k, &stage): (usize, &u32)| {
        let kind = if k < qp.n() { qp.a.span(k).len() as u32 } else { u32::MAX };
        let is_equality = k >= qp.n() && qp.is_fixed(k);
        Part {
            stage: last - stage,
            kind: kind - u32::from(is_equality),
            entries: 0,
            entity: k as u32,
        }
    };
    let mut parts: Vec<Part> = stage.iter().enumerate().map(part).collect();
    for (i, j, value) in qp.a.entries() {
        for k in [j, qp.n() + i] {
            parts[k].entries = parts[k].entries.wrapping_add(value.to_bits() & MANTISSA);
        }
    }
    let mut next = vec![DROPPED; qp.size()];
    let mut is_taken = vec![false; qp.size()];
    for _rule in 0..2 {
        parts.sort_unstable();
        let mut later = parts.iter().peekable();
        for own in &parts {
            let wanted = (own.stage + 1, own.kind, own.entries);
            let key = |other: &Part| (other.stage, other.kind, other.entries);
            if next[own.entity as usize] != DROPPED {
                continue;
            }
            let is_passed = |other: &&Part| key(other) < wanted || is_taken[other.entity as usize];
            while later.next_if(is_passed).is_some() {}
            if let Some(other) = later.next_if(|other| key(other) == wanted) {
                next[own.entity as usize] = other.entity;
                is_taken[other.entity as usize] = true;
            }
        }
        parts.iter_mut().for_each(|part| part.entries = 0);
    }
    next
}

impl Shift {
    /// Whether some start has missed an equality, as in closed loop.
    pub fn has_been_tried(&self) -> bool {
        !self.next.is_empty()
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
        let Self { next, point, values: [values, others] } = self;
        qp.write_values(&start.x, values);
        let least = UNCHANGED * norm_inf(values);
        let miss = |values: &[f64], k: usize| (values[k] - qp.lower[k]).abs();
        let missed = (qp.n()..qp.size()).filter(|&k| qp.is_fixed(k) && miss(values, k) > least);
        if missed.clone().next().is_none() {
            return false;
        }
        if next.is_empty() {
            *next = successors(qp, stage);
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
        }
        is_better
    }
}
