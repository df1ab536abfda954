//! Aggregation: an equality with two entries gives one variable in terms of another.
//!
//! Such rows link the variables into trees, and each tree becomes its root:
//! `x = offset + slope · x_root`. Unlike presolve, which follows it, this changes entries of `H`
//! and `A`. They depend only on which rows are equalities.
//!
//! E. Andersen and K. Andersen, "Presolving in linear programming", Math. Programming 71 (1995).

use std::sync::Arc;

use super::presolve::denoised;
use crate::model::compensated::CompensatedSum;
use crate::model::matrix::{DROPPED, Hessian};
use crate::model::vector::{dot, vectorized};
use crate::model::{Point, Qp};
use crate::{Matrix, Triangle};

/// It repays its passes over the matrices if there are this many such rows, and one for this many
/// variables.
const MIN_LINKS: usize = 8;
const VARIABLES_PER_LINK: usize = 30;
/// A slope beyond this or its reciprocal would magnify the errors of the root.
const MAX_SLOPE: f64 = 1e3;

/// A variable in a tree. Unless it is the root, `entry · x + parent_entry · x_parent` is the value
/// of `row`.
#[derive(Clone, Copy, PartialEq)]
struct Member {
    variable: u32,
    parent: u32,
    row: u32,
    entry: f64,
    parent_entry: f64,
    slope: f64,
}

/// The trees, and the matrices that they give.
#[derive(PartialEq)]
struct Forest {
    /// Tree after tree, each parent before its children.
    members: Vec<Member>,
    starts: Vec<u32>,
    /// The new number of each row, or [`DROPPED`].
    new_row: Vec<u32>,
}

pub(crate) struct Aggregation {
    /// The problem in the roots.
    pub qp: Qp,
    /// Whether its matrices are those of the aggregation before it.
    pub is_kept: bool,
    forest: Forest,
    /// The members whose bounds give each root's lower and upper one.
    bounded_by: Vec<[u32; 2]>,
    /// The point at which every root is zero, with no multipliers, and its products.
    offset: Point,
    sums: Vec<CompensatedSum>,
}

impl Forest {
    fn new(qp: &Qp) -> Option<Self> {
        let n = qp.n();
        let least = MIN_LINKS.max(qp.n() / VARIABLES_PER_LINK);
        let has_long_rows = qp.a.is_dense() && n > 2;
        if has_long_rows || (n..qp.size()).filter(|&k| qp.is_fixed(k)).count() < least {
            return None;
        }
        let mut counts = vec![0u32; qp.m()];
        qp.a.row.iter().for_each(|&i| counts[i as usize] += 1);
        let is_link = |i: usize| counts[i] == 2 && qp.is_equality(n + i);
        if (0..qp.m()).filter(|&i| is_link(i)).count() < least {
            return None;
        }
        // With one end of a link at hand, this gives the other.
        let mut ends = vec![0; qp.m()];
        (0..n).for_each(|j| qp.a.col(j).row.iter().for_each(|&i| ends[i as usize] ^= j));
        let mut members = Vec::with_capacity(n);
        let mut starts = vec![0];
        let mut new_row = vec![0; qp.m()];
        let mut is_taken = vec![false; n];
        for root in 0..n as u32 {
            if std::mem::replace(&mut is_taken[root as usize], true) {
                continue;
            }
            let mut next = members.len();
            members.push(Member {
                variable: root,
                parent: root,
                row: DROPPED,
                entry: 0.0,
                parent_entry: 0.0,
                slope: 1.0,
            });
            while let Some(&Member { variable: parent, slope, .. }) = members.get(next) {
                for (i, parent_entry) in
                    qp.a.col(parent as usize).iter().filter(|entry| is_link(entry.0))
                {
                    let j = ends[i] ^ parent as usize;
                    let entry = qp.a.get(i, j);
                    let slope = -slope * parent_entry / entry;
                    if (1.0 / MAX_SLOPE..=MAX_SLOPE).contains(&slope.abs())
                        && !std::mem::replace(&mut is_taken[j], true)
                    {
                        members.push(Member {
                            variable: j as u32,
                            parent,
                            row: i as u32,
                            entry,
                            parent_entry,
                            slope,
                        });
                        new_row[i] = DROPPED;
                    }
                }
                next += 1;
            }
            starts.push(members.len() as u32);
        }
        new_row
            .iter_mut()
            .filter(|row| **row != DROPPED)
            .zip(0..)
            .for_each(|(row, new)| *row = new);
        Some(Self { members, starts, new_row })
    }

    fn trees(&self) -> impl ExactSizeIterator<Item = &[Member]> {
        self.starts.windows(2).map(|span| &self.members[span[0] as usize..span[1] as usize])
    }

    /// The rows that are left, by their old numbers.
    fn kept_rows(&self) -> impl Iterator<Item = usize> + Clone + '_ {
        (0..self.new_row.len()).filter(|&i| self.new_row[i] != DROPPED)
    }

    /// The matrix whose column for each tree sums the entries that `gather` gives for its members.
    fn merged(
        &self,
        nrows: usize,
        nnz: usize,
        gather: impl Fn(usize, &Member, &mut Vec<(u32, f64)>),
    ) -> Matrix {
        let mut merged = Matrix::with_capacity(nrows, self.trees().len(), nnz);
        let mut entries = Vec::new();
        for (new, tree) in self.trees().enumerate() {
            entries.clear();
            tree.iter().for_each(|member| gather(new, member, &mut entries));
            entries.sort_by_key(|entry| entry.0);
            for terms in entries.chunk_by(|a, b| a.0 == b.0) {
                let (sum, size) = terms
                    .iter()
                    .fold((0.0, 0.0), |total, term| (total.0 + term.1, total.1 + term.1.abs()));
                if denoised(sum, size) != 0.0 {
                    merged.push(terms[0].0 as usize, sum);
                }
            }
            merged.close_column();
        }
        merged
    }

    fn matrices(&self, qp: &Qp) -> Option<(Arc<Hessian>, Arc<Matrix>)> {
        let a = self.merged(self.kept_rows().count(), qp.a.nnz(), |_, member, entries| {
            let column =
                qp.a.col(member.variable as usize)
                    .iter()
                    .map(|(i, v)| (self.new_row[i], member.slope * v));
            entries.extend(column.filter(|entry| entry.0 != DROPPED));
        });
        let mut place = vec![(0, 0.0); qp.n()];
        for (tree, new) in self.trees().zip(0..) {
            tree.iter().for_each(|member| place[member.variable as usize] = (new, member.slope));
        }
        let lower =
            self.merged(a.ncols(), qp.n() + qp.h.coupled.nnz() / 2, |new, member, entries| {
                let column =
                    qp.h.col(member.variable as usize)
                        .map(|(i, v)| (place[i].0, place[i].1 * member.slope * v));
                entries.extend(column.filter(|entry| entry.0 as usize >= new));
            });
        a.require_finite("A").ok()?;
        Some((Arc::new(Hessian::new(lower, Some(Triangle::Lower)).ok()?), Arc::new(a)))
    }
}

impl Member {
    /// Its value, given its parent's in `x`.
    fn value(&self, qp: &Qp, x: &[f64]) -> f64 {
        (qp.lower[qp.n() + self.row as usize] - self.parent_entry * x[self.parent as usize])
            / self.entry
    }
}

impl Aggregation {
    /// `None` if it does not pay, or if the bounds of some tree cross. `old` must be of the same
    /// `H` and `A`. Its matrices are kept if they hold.
    pub fn new(qp: &Qp, old: Option<Self>) -> Option<Self> {
        let forest = Forest::new(qp)?;
        let old = old.filter(|old| old.forest == forest);
        let is_kept = old.is_some();
        let (h, a) = old.map(|old| (old.qp.h, old.qp.a)).or_else(|| forest.matrices(qp))?;
        let mut new = Qp::of_matrices(h, a);
        new.caps = qp.caps.select(forest.kept_rows());
        let mut own = Self {
            qp: new,
            is_kept,
            bounded_by: Vec::with_capacity(forest.starts.len()),
            forest,
            offset: Point::zeros(qp),
            sums: vec![CompensatedSum::default(); qp.size()],
        };
        own.load(qp).then_some(own)
    }

    /// Takes the vectors of a problem with the same matrices, if it has the same links and caps.
    pub fn reload(&mut self, qp: &Qp) -> bool {
        let mut links = self.forest.members.iter().filter(|member| member.row != DROPPED);
        links.all(|member| qp.is_equality(qp.n() + member.row as usize))
            && qp.caps.select(self.forest.kept_rows()) == self.qp.caps
            && self.load(qp)
    }

    fn load(&mut self, qp: &Qp) -> bool {
        let n = qp.n();
        let Self { qp: new, forest, bounded_by, offset, sums, .. } = self;
        for member in forest.members.iter().filter(|member| member.row != DROPPED) {
            offset.x[member.variable as usize] = member.value(qp, &offset.x);
        }
        let quadratic = qp.compensated_product(&offset.x, offset.y(), sums);
        let offset = &offset.x;
        let f = qp.f + 0.5 * (quadratic.value() + dot(&qp.g, offset));
        new.f = f;
        [&mut new.g, &mut new.lower, &mut new.upper].into_iter().for_each(Vec::clear);
        bounded_by.clear();
        for (tree, &first) in forest.trees().zip(&forest.starts) {
            let mut lower = f64::NEG_INFINITY;
            let mut upper = f64::INFINITY;
            let mut by = [first; 2];
            let mut g = 0.0;
            let mut size = 0.0;
            for (&Member { variable, slope, .. }, place) in tree.iter().zip(first..) {
                let j = variable as usize;
                let [low, high] =
                    [slope, -slope].map(|side| (qp.pushed_bound(j, side) - offset[j]) / slope);
                if low > lower {
                    (lower, by[0]) = (low, place);
                }
                if high < upper {
                    (upper, by[1]) = (high, place);
                }
                (g, size) = (g + slope * sums[j].value(), size + slope.abs() * sums[j].size);
            }
            let moved = |place: u32| {
                let Member { variable, slope, .. } = forest.members[place as usize];
                (offset[variable as usize] / slope).abs()
            };
            if lower > upper
                && denoised(lower - upper, lower.abs() + moved(by[0]) + moved(by[1])) == 0.0
            {
                upper = lower;
            }
            if lower > upper
                || lower == f64::INFINITY
                || upper == f64::NEG_INFINITY
                || !(size + f).is_finite()
            {
                return false;
            }
            new.g.push(denoised(g, size));
            new.lower.push(lower);
            new.upper.push(upper);
            bounded_by.push(by);
        }
        for k in forest.kept_rows().map(|i| n + i) {
            let moved = |bound: f64| {
                if bound.is_finite() {
                    denoised(-sums[k].minus(bound), sums[k].size)
                } else {
                    bound
                }
            };
            new.lower.push(moved(qp.lower[k]));
            new.upper.push(moved(qp.upper[k]));
        }
        sums.iter().all(|sum| sum.size.is_finite())
    }

    /// Turns a point of the aggregated problem into one of the original.
    pub fn undo(&self, qp: &Qp, reduced: &Point, full: &mut Point) {
        for (new, tree) in self.forest.trees().enumerate() {
            let root = reduced.x[new];
            let held = [(self.qp.lower[new], 1.0), (self.qp.upper[new], -1.0)]
                .into_iter()
                .zip(self.bounded_by[new]);
            for (member, place) in tree.iter().zip(self.forest.starts[new]..) {
                let j = member.variable as usize;
                full.x[j] =
                    match held.clone().find(|&((bound, _), by)| bound == root && by == place) {
                        Some(((_, side), _)) => qp.pushed_bound(j, side * member.slope),
                        None if member.row == DROPPED => root,
                        None => member.value(qp, &full.x),
                    };
            }
        }
        let Point { x, w } = full;
        self.restore_multipliers(qp, &reduced.w, w, |j| qp.h.dot(j, x) + qp.g[j]);
    }

    /// The same for the multipliers `y` of a certificate.
    pub fn undo_certificate(&self, qp: &Qp, y: &[f64]) -> Vec<f64> {
        let z = (0..self.qp.n()).map(|j| -self.qp.a.col(j).dot(y));
        let mut w = vec![0.0; qp.size()];
        self.restore_multipliers(
            qp,
            &z.chain(y.iter().copied()).collect::<Vec<_>>(),
            &mut w,
            |_| 0.0,
        );
        w.split_off(qp.n())
    }

    /// A root's multiplier goes to the member whose bound it pushes on. Each link then takes what
    /// is left of its child's gradient.
    fn restore_multipliers(
        &self,
        qp: &Qp,
        reduced: &[f64],
        full: &mut [f64],
        gradient: impl Fn(usize) -> f64,
    ) {
        full.fill(0.0);
        let (z, y) = full.split_at_mut(qp.n());
        let (reduced_z, reduced_y) = reduced.split_at(self.qp.n());
        self.forest.kept_rows().zip(reduced_y).for_each(|(i, &value)| y[i] = value);
        for (by, &value) in self.bounded_by.iter().zip(reduced_z) {
            let member = self.forest.members[by[usize::from(value < 0.0)] as usize];
            z[member.variable as usize] = value / member.slope;
        }
        vectorized!(for member in
            self.forest.members.iter().rev().filter(|member| member.row != DROPPED)
        {
            let j = member.variable as usize;
            let mut pull = qp.a.col(j).compensated_dot(y);
            pull.add(z[j], 1.0);
            y[member.row as usize] = denoised(-pull.minus(gradient(j)), pull.size) / member.entry;
        });
    }

    /// The same for a ray.
    pub fn undo_ray(&self, reduced: &[f64]) -> Vec<f64> {
        let mut ray = vec![0.0; self.forest.members.len()];
        for (tree, d) in self.forest.trees().zip(reduced) {
            tree.iter().for_each(|member| ray[member.variable as usize] = member.slope * d);
        }
        ray
    }

    /// Writes the point of the aggregated problem that corresponds to one of the original.
    pub fn enter(&self, full: &Point, Point { x, w }: &mut Point) {
        x.clear();
        w.clear();
        for (new, tree) in self.forest.trees().enumerate() {
            let z: f64 =
                tree.iter().map(|member| member.slope * full.w[member.variable as usize]).sum();
            let bound = self.qp.pushed_bound(new, z);
            x.push(if z != 0.0 && tree.len() > 1 && bound.is_finite() {
                bound
            } else {
                full.x[tree[0].variable as usize]
            });
            w.push(z);
        }
        w.extend(self.forest.kept_rows().map(|i| full.y()[i]));
    }
}
