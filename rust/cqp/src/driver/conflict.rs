//! From a certificate of infeasibility to an irreducible one, with few rows.
//!
//! The multipliers of a certificate lie in a polyhedron whose vertices are the irreducible
//! conflicts. An auxiliary problem picks those that prove the most for each row, and elimination
//! moves them to a vertex. There the normals are dependent in one way only, so without any one of
//! them the rest can all hold as equalities.
//!
//! J. Gleeson and J. Ryan, "Identifying minimally infeasible subsystems of inequalities", ORSA J.
//! Computing 2 (1990).

use super::admit::require_room;
use super::diagnose::best_point;
use super::members::{members, support};
use crate::methods::crossover::crossover;
use crate::model::settings::{Goal, Settings};
use crate::model::vector::clip;
use crate::model::{Monitor, Point, Qp};
use crate::transform::decomposition::strongest_part;
use crate::transform::dependence::vanishing_combinations;
use crate::transform::reformulation::{Reformulation, equilibrated, linear};
use crate::verify::{Farkas, TerminationTest, Tolerances, Verdict};
use crate::{Matrix, Status};

/// A multiplier of a bound below this fraction of the terms beside it is what rounding left of a
/// zero.
const CANCELLED: f64 = 1e-10;

/// Elimination takes a pass over the members for each dependence among them. Above this many, a
/// decomposition, which leaves few dependences, takes the place of the auxiliary problem.
const MANY_MEMBERS: usize = 2000;

/// The bounds make a full row beside the normals. This factor keeps elimination from pivoting there
/// while it has a choice.
const LAST_PIVOT: f64 = 1.0 / (1u128 << 100) as f64;

pub(super) struct Reducer<'a> {
    pub qp: &'a Qp,
    pub tolerances: Tolerances,
    pub settings: &'a Settings,
    pub monitor: &'a mut dyn Monitor,
}

/// Whether entry `j` of `Aᵀy` is zero but for rounding.
fn cancels(qp: &Qp, j: usize, y: &[f64]) -> bool {
    let sum = qp.a.col(j).compensated_dot(y);
    sum.value().abs() <= CANCELLED * sum.size
}

impl Reducer<'_> {
    /// Replaces the certificate by a smaller one wherever that passes the check. Returns whether it
    /// is then irreducible.
    pub fn reduce(&mut self, farkas: &mut Farkas) -> Result<bool, Status> {
        if self.is_circuit(farkas.multipliers())? {
            return Ok(true);
        }
        let w = farkas.multipliers();
        let (y, x) = if members(w).count() > MANY_MEMBERS {
            self.decomposed(w)?
        } else {
            self.strongest(w)?
        };
        self.replace(farkas, &y, &x);
        if self.is_circuit(farkas.multipliers())? {
            return Ok(true);
        }
        let y = self.vertex(farkas.multipliers())?;
        self.replace(farkas, &y, &x);
        self.is_circuit(farkas.multipliers())
    }

    fn replace(&self, farkas: &mut Farkas, y: &[f64], x: &[f64]) {
        // A certificate would lean on a bound even for what rounding left, so those bounds are
        // hidden from it.
        let hidden = (0..self.qp.n()).filter(|&j| cancels(self.qp, j, y));
        let qp = Reformulation::without_bounds(self.qp, hidden).qp;
        let mut test = TerminationTest::new(&qp, self.tolerances, Goal::Feasibility);
        let narrow = |test: &mut TerminationTest<'_>| {
            test.take_narrow_proof().filter(|_| !farkas.is_decisive())
        };
        if let Some(Verdict::Infeasible(smaller)) =
            test.certify(y, x, |y| y).or_else(|| narrow(&mut test))
            && members(smaller.multipliers()).count() <= members(farkas.multipliers()).count()
        {
            *farkas = smaller;
        }
    }

    /// Whether the members' normals are dependent in one way only, which involves them all.
    pub fn is_circuit(&mut self, w: &[f64]) -> Result<bool, Status> {
        let qp = self.qp;
        let n = self.qp.n();
        let rows = members(w).filter(|&k| k >= n).map(|k| k - n);
        let combinations = vanishing_combinations(
            qp,
            &qp.a.transpose(),
            rows.clone(),
            |j| w[j] == 0.0,
            2,
            self.monitor,
        )?;
        let [only] = &combinations[..] else { return Ok(false) };
        let mut y = vec![0.0; qp.m()];
        only.iter().for_each(|&(i, weight)| y[i] = weight);
        Ok(only.len() == rows.count() && !members(&w[..n]).any(|j| cancels(qp, j, &y)))
    }

    /// Minimises the largest violation of the certificate's rows, in equilibrated units. Returns
    /// the multipliers and the point.
    fn strongest(&mut self, w: &[f64]) -> Result<(Vec<f64>, Vec<f64>), Status> {
        let n = self.qp.n();
        let form = equilibrated(&self.qp.without_objective(), self.monitor)?;
        let qp = &form.qp;
        let sides = members(w).filter(|&k| k >= n).flat_map(|k| [(k, 1.0), (k, -1.0)]);
        let sides: Vec<(usize, f64)> =
            sides.filter(|&(k, sign)| qp.pushed_bound(k, sign).is_finite()).collect();
        // Each side is a row `sign · (Ax)ₖ + t ≥ sign · bound`, and `t` is the last variable.
        let rows = qp.a.transpose();
        let mut transposed = Matrix::with_capacity(n + 1, sides.len(), 0);
        for &(k, sign) in &sides {
            rows.col(k - n).iter().for_each(|(j, value)| transposed.push(j, sign * value));
            transposed.push(n, 1.0);
            transposed.close_column();
        }
        let lower = qp.lower[..n]
            .iter()
            .copied()
            .chain([0.0])
            .chain(sides.iter().map(|&(k, sign)| sign * qp.pushed_bound(k, sign)));
        let upper = [&qp.upper[..n], &vec![f64::INFINITY; 1 + sides.len()]].concat();
        let problem = linear(
            transposed.transpose(),
            [vec![0.0; n], vec![1.0]].concat(),
            lower.collect(),
            upper,
        );
        let point = best_point(&problem, self.settings, self.monitor)?;
        let mut nearest = Point { x: point.x[..n].to_vec(), ..Point::zeros(qp) };
        sides.iter().zip(point.y()).for_each(|(&(k, sign), own)| nearest.w[k] += sign * own);
        let Point { x, mut w } = form.restore(self.qp, &nearest);
        Ok((w.split_off(n), x))
    }

    /// The part of the certificate that proves the most for its rows, and a point within the
    /// bounds.
    fn decomposed(&mut self, w: &[f64]) -> Result<(Vec<f64>, Vec<f64>), Status> {
        let qp = self.qp;
        require_room(qp, self.settings, self.monitor)?;
        let norms = qp.a.row_norms();
        let cost = |k: usize| k.checked_sub(qp.n()).map_or(0.0, |i| w[k].abs() * norms[i]);
        let weights = strongest_part(&self.normals(w), members(w).map(cost), self.monitor)?;
        let x = (0..qp.n()).map(|j| clip(0.0, qp.lower[j], qp.upper[j])).collect();
        Ok((self.weighted(w, weights.into_iter()), x))
    }

    /// Moves the multipliers, keeping what they prove, until the members with their bounds are
    /// independent.
    fn vertex(&mut self, w: &[f64]) -> Result<Vec<f64>, Status> {
        let normals = self.normals(w).transpose();
        let (count, len) = (normals.nrows(), normals.ncols());
        let each = |variables: f64, rows: f64| [vec![variables; len], vec![rows; count]].concat();
        let cone = linear(
            normals,
            vec![0.0; len],
            each(f64::NEG_INFINITY, 0.0),
            each(f64::INFINITY, f64::INFINITY),
        );
        let mut weights = each(0.0, 1.0);
        let mut stat: Vec<i32> = weights.iter().map(|&weight| -(weight as i32)).collect();
        crossover(&cone, &mut weights, &mut stat, self.monitor)?;
        Ok(self.weighted(w, weights[len..].iter().copied()))
    }

    /// A column for each member: its normal and then its bound, times its multiplier.
    fn normals(&self, w: &[f64]) -> Matrix {
        let n = self.qp.n();
        let rows = self.qp.a.transpose();
        let mut normals = Matrix::with_capacity(n + 1, members(w).count(), 0);
        for k in members(w) {
            match k.checked_sub(n) {
                Some(i) => rows.col(i).iter().for_each(|(j, value)| normals.push(j, w[k] * value)),
                None => normals.push(k, w[k]),
            }
            normals.push(n, LAST_PIVOT * support(self.qp, w, k));
            normals.close_column();
        }
        normals.canonical()
    }

    /// The multipliers of the rows, once each member's is multiplied by its weight.
    fn weighted(&self, w: &[f64], weights: impl Iterator<Item = f64>) -> Vec<f64> {
        let mut own = vec![0.0; w.len()];
        members(w).zip(weights).for_each(|(k, weight)| own[k] = w[k] * weight.max(0.0));
        own.split_off(self.qp.n())
    }
}
