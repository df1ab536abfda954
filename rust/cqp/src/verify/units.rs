//! Units that the data itself gives to each entity, so that no decision depends on the caller's.
//!
//! A variable with curvature has the unit in which that is 1. Every other entity has the unit in
//! which its largest entry towards those that have one is 1. The free variables and the held rows
//! come first, so that the KKT matrix of the face is the one in balance.

use std::cell::OnceCell;
use std::ops::Range;

use crate::Matrix;
use crate::model::vector::{clip, larger, norm_inf};
use crate::model::{Point, Qp};

/// No scale is beyond this or its reciprocal, so that the product of two is in range.
const LARGEST_SCALE: f64 = 1e150;
/// A multiplier below this fraction of the largest is what refinement has left of a zero.
const NOISE: f64 = 1e-20;

#[derive(Default)]
pub(crate) struct Units {
    /// The diagonal `S` that balances the KKT matrix as `SKS`, in powers of two. An equation's
    /// residual is multiplied by it, and its unknown, `x` or `y`, divided.
    pub scale: Vec<f64>,
    /// The length of each column of `R`; empty without a least-squares term.
    pub norms: Vec<f64>,
    /// Each entity's largest scaled entry towards those that have a scale.
    reach: Vec<f64>,
    /// The entities whose scales are new, in the order that they were found.
    found: Vec<usize>,
}

fn power_of_two(value: f64) -> f64 {
    let exponent = f64::INFINITY.to_bits();
    f64::from_bits(clip(value, 1.0 / LARGEST_SCALE, LARGEST_SCALE).to_bits() & exponent)
}

/// Whether entity `k` has an unknown on the face: it is a free variable or a held row.
#[inline(always)]
pub(crate) fn is_on_face(qp: &Qp, sign: &[f64], k: usize) -> bool {
    (sign[k] == 0.0) == (k < qp.n())
}

impl Units {
    pub fn norm(&self, j: usize) -> f64 {
        self.norms.get(j).copied().unwrap_or(0.0)
    }

    /// Those of the problem that lacks the last variables, which are these.
    pub fn without(&self, variables: Range<usize>) -> Self {
        let scale = [&self.scale[..variables.start], &self.scale[variables.end..]].concat();
        let norms = self.norms.iter().take(variables.start).copied().collect();
        Self { scale, norms, ..Self::default() }
    }

    /// Finds the scales for the face whose held entities have a `sign`. Where nothing has
    /// curvature, `point` sets the balance of the variables and the multipliers.
    pub fn measure(&mut self, qp: &Qp, sign: &[f64], point: &Point) {
        self.scale.clear();
        for (j, h) in qp.h.diag.iter().enumerate() {
            let root = h.abs().sqrt();
            let root = if self.norms.is_empty() { root } else { root.hypot(self.norms[j]) };
            self.scale.push(if root > 0.0 { power_of_two(1.0 / root) } else { 0.0 });
        }
        let rows = OnceCell::new();
        let graph = Graph { qp, rows: self.scale.contains(&0.0).then_some(&rows) };
        self.scale.resize(qp.size(), 0.0);
        self.reach.clear();
        self.reach.resize(qp.size(), 0.0);
        let on_face = |k: usize| is_on_face(qp, sign, k);
        self.spread_from_known(graph, |k| k >= qp.n() && graph.rows.is_none() || on_face(k));
        let mut noise = None;
        for j in (0..qp.n()).filter(|&j| on_face(j)) {
            if self.scale[j] == 0.0 {
                self.scale[j] = 1.0;
                self.found.clear();
                self.found.push(j);
                self.spread(graph, on_face);
                self.balance(qp, point, *noise.get_or_insert_with(|| NOISE * norm_inf(point.y())));
            }
        }
        if self.scale.contains(&0.0) {
            self.spread_from_known(graph, |_| true);
            self.scale.iter_mut().filter(|scale| **scale == 0.0).for_each(|scale| *scale = 1.0);
        }
    }

    fn spread_from_known(&mut self, graph: Graph<'_>, takes_part: impl Fn(usize) -> bool) {
        self.found.clear();
        self.found.extend((0..self.scale.len()).filter(|&k| self.scale[k] > 0.0 && takes_part(k)));
        self.spread(graph, takes_part);
    }

    /// Gives scales to the neighbours of those `found`, and to theirs, a level at a time.
    fn spread(&mut self, graph: Graph<'_>, takes_part: impl Fn(usize) -> bool) {
        let Self { scale, reach, found, .. } = self;
        let mut level = 0..found.len();
        while !level.is_empty() {
            for place in level.clone() {
                let own = scale[found[place]];
                for (k, entry) in graph.neighbours(found[place]) {
                    if scale[k] == 0.0 && takes_part(k) {
                        if reach[k] == 0.0 {
                            found.push(k);
                        }
                        reach[k] = larger(larger(reach[k], f64::MIN_POSITIVE), entry.abs() * own);
                    }
                }
            }
            level = level.end..found.len();
            found[level.clone()].iter().for_each(|&k| scale[k] = power_of_two(1.0 / reach[k]));
        }
    }

    /// Trades the scales of the variables just `found` against those of their rows. That leaves the
    /// scaled matrix as it is.
    fn balance(&mut self, qp: &Qp, point: &Point, noise: f64) {
        let mut primal = 0.0;
        let mut dual = 0.0;
        for &k in &self.found {
            let scale = self.scale[k];
            let y = if point.w[k].abs() > noise { point.w[k].abs() } else { 0.0 };
            primal = larger(primal, point.x.get(k).map_or(0.0, |x| x.abs() / scale));
            dual = larger(dual, qp.g.get(k).map_or(y / scale, |g| g.abs() * scale));
        }
        let factor = match (primal > 0.0, dual > 0.0) {
            (true, true) => primal.sqrt() / dual.sqrt(),
            (true, false) => primal,
            (false, true) => 1.0 / dual,
            (false, false) => 1.0,
        };
        let factor = power_of_two(factor);
        for &k in &self.found {
            let scale = &mut self.scale[k];
            *scale = power_of_two(if k < qp.n() { *scale * factor } else { *scale / factor });
        }
    }
}

/// The graph of `A`. Without `rows`, which every curved problem can spare, they lead nowhere.
#[derive(Clone, Copy)]
struct Graph<'a> {
    qp: &'a Qp,
    rows: Option<&'a OnceCell<Matrix>>,
}

impl<'a> Graph<'a> {
    fn neighbours(self, k: usize) -> impl Iterator<Item = (usize, f64)> + 'a {
        let n = self.qp.n();
        let (column, offset) = match (k.checked_sub(n), self.rows) {
            (None, _) => (self.qp.a.col(k), n),
            (Some(i), Some(rows)) => (rows.get_or_init(|| self.qp.a.transpose()).col(i), 0),
            (Some(_), None) => (crate::model::matrix::Column { row: &[], val: &[] }, 0),
        };
        column.iter().map(move |(i, entry)| (i + offset, entry))
    }
}
