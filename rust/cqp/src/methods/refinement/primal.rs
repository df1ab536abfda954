//! From a point that is nearly optimal to the exact active set.
//!
//! It first corrects every wrong guess at once, which a well-conditioned problem needs only a few
//! times. If that does not converge, it is the primal active-set method: move towards the face's
//! minimiser until a bound blocks, and at a minimiser release the bounds that pull the wrong way.
//!
//! C. Lawson and R. Hanson, "Solving least squares problems", Prentice-Hall (1974), chapter 23.

use super::{Choices, FaceSolver, WAYS};
use crate::Status;
use crate::methods::face::{ColumnFactors, Data, Face};
use crate::model::vector::{clip, larger, norm_2};
use crate::model::{Monitor, Point, Qp};
use crate::verify::stability::SLACK;
use crate::verify::{ROUNDING, Units, is_on_face};

/// The most faces for each entity, where a face costs only an update of the factors.
const FACES_PER_ENTITY: usize = 10;
/// The faces that are factorised afresh may together visit about this many entries of the matrices.
const REFACTORED_ENTRIES: usize = 3_000_000;
/// But there may always be this many.
const LEAST_FACES: usize = 30;
/// Correcting every guess at once ends after this many rounds that do not lower their number.
const MAX_POOR_ROUNDS: usize = 2;
/// A multiplier is released once its wrong sign is this multiple of its rounding.
const WRONG_SIGN: f64 = 4.0;
/// In the first guess, an entity further than this fraction of the point from its bound is free.
const NEAR: f64 = 1e-7;

/// The last feasible point, with its values `(x, Ax)` and the face that it lies on.
struct Anchor {
    point: Point,
    values: Vec<f64>,
    sign: Vec<f64>,
}

/// How far entity `k` is inside the bound on this `side`, in twice the working precision.
pub(super) fn slack(face: &Face, qp: &Qp, k: usize, side: f64) -> f64 {
    let bound = qp.pushed_bound(k, side);
    side * match face.point.x.get(k) {
        Some(x) => (x - bound) + face.low.get(k).unwrap_or(&0.0),
        None => face.products.sums[k].minus(bound),
    }
}

/// Each entity's multiplier as a multiple of what rounding explains, with its sign.
///
/// A row's counts by its largest term in the equation of a variable.
pub(super) fn strengths(face: &Face, qp: &Qp, out: &mut Vec<f64>) {
    let n = qp.n();
    let allowed = &face.allowances.allowed;
    let ratio = |term: f64, j: usize| if term == 0.0 { 0.0 } else { term / allowed[j] };
    out.clear();
    out.extend((0..n).map(|j| ratio(face.multiplier(j), j)));
    out.resize(qp.size(), 0.0);
    if face.sign[n..].iter().any(|&sign| sign != 0.0) {
        for (j, (column, allowed)) in qp.a.columns().zip(allowed).enumerate() {
            let weight = if *allowed > 0.0 { ratio(1.0, j) } else { 0.0 };
            let rows = &mut out[n..];
            match column.run() {
                Some(run) => rows[run]
                    .iter_mut()
                    .zip(column.val)
                    .for_each(|(out, v)| *out = larger(*out, v.abs() * weight)),
                None => {
                    column.iter().for_each(|(i, v)| rows[i] = larger(rows[i], v.abs() * weight))
                }
            }
        }
        for (out, &y) in out[n..].iter_mut().zip(face.point.y()) {
            *out = if y == 0.0 { 0.0 } else { *out * y };
        }
    }
}

/// The free entities that are outside a bound, each with that side.
fn violated(face: &Face, qp: &Qp) -> Vec<(usize, f64)> {
    let free = (0..qp.size()).filter(|&k| face.sign[k] == 0.0);
    let sides = free.flat_map(|k| [(k, 1.0), (k, -1.0)]);
    let rounding = |k: usize| if k < qp.n() { 0.0 } else { face.allowances.allowed[k] };
    sides.filter(|&(k, side)| slack(face, qp, k, side) < -rounding(k)).collect()
}

/// Whether the objective is a fit alone, and the point meets `d` but for rounding. Then a zero
/// residual is its witness, and no bound need be released.
fn fits_exactly(face: &Face, Data { qp, fit }: Data<'_>) -> bool {
    let is_rounding = norm_2(&face.products.residual) <= ROUNDING * face.products.fit_size;
    fit.is_some() && is_rounding && !face.resolves_zeros && !qp.has_objective()
}

impl Anchor {
    /// Puts each variable that has only one bound on it, for a problem with no rows.
    fn retreat(&mut self, qp: &Qp) {
        for j in (0..qp.n()).filter(|&j| qp.lower[j].is_finite() != qp.upper[j].is_finite()) {
            self.sign[j] = if qp.lower[j].is_finite() { 1.0 } else { -1.0 };
            self.point.x[j] = qp.pushed_bound(j, self.sign[j]);
            self.values[j] = self.point.x[j];
        }
    }

    /// Moves towards the face's point until some of the `violated` bounds block, and holds those.
    /// Returns whether it moved.
    fn advance(&mut self, face: &mut Face, qp: &Qp, violated: &[(usize, f64)]) -> bool {
        let reach = |&(k, side): &(usize, f64)| {
            let room = side * (self.values[k] - qp.pushed_bound(k, side));
            let rounding = if k < qp.n() { 0.0 } else { face.allowances.allowed[k] };
            if room > rounding { room / (room - slack(face, qp, k, side)) } else { 0.0 }
        };
        let reaches: Vec<f64> = violated.iter().map(reach).collect();
        let step = reaches.iter().copied().fold(1.0, f64::min);
        for (&(k, side), _) in
            violated.iter().zip(reaches).filter(|pair| pair.1 <= step * (1.0 + ROUNDING))
        {
            face.sign[k] = side;
        }
        for (k, (value, w)) in self.values.iter_mut().zip(&mut self.point.w).enumerate() {
            *value += step * (face.point.x.get(k).unwrap_or(&face.values[k]) - *value);
            *w += step * (face.point.w[k] - *w);
        }
        for (j, x) in self.point.x.iter_mut().enumerate() {
            *x = clip(self.values[j], qp.lower[j], qp.upper[j]);
        }
        face.enter(qp, &self.point);
        step > 0.0
    }

    fn take(&mut self, face: &Face) {
        let n = face.point.x.len();
        self.point.set(&face.point);
        self.values[..n].copy_from_slice(&face.point.x);
        self.values[n..].copy_from_slice(&face.values[n..]);
    }
}

/// Holds the entities that are nearer to a bound than their multipliers are to zero.
fn guess(qp: &Qp, start: &Point, values: &[f64], units: &Units, sign: &mut [f64]) {
    let size = start
        .x
        .iter()
        .zip(&units.scale)
        .fold(0.0, |most, (x, scale)| larger(most, x.abs() / scale));
    for (k, sign) in sign.iter_mut().enumerate() {
        let unit = if k < qp.n() { units.scale[k] } else { 1.0 / units.scale[k] };
        let side = if start.w[k] > 0.0 { 1.0 } else { -1.0 };
        let distance = side * (values[k] - qp.pushed_bound(k, side)) / unit;
        let holds = start.w[k] != 0.0 && distance <= (start.w[k].abs() * unit).min(NEAR * size);
        *sign = match qp.is_fixed(k) {
            true => 1.0,
            false if holds => side,
            // A variable that is exactly on a bound was put there.
            false if k < qp.n() => {
                f64::from(values[k] == qp.lower[k]) - f64::from(values[k] == qp.upper[k])
            }
            false => 0.0,
        };
    }
}

impl FaceSolver {
    /// Takes a point, and guesses its face.
    pub fn enter(&mut self, data: Data<'_>, start: &Point) -> Vec<f64> {
        let qp = data.qp;
        let values = qp.values(&start.x);
        self.face.point.set(start);
        for (k, (sign, &w)) in self.face.sign.iter_mut().zip(&start.w).enumerate() {
            let is_held =
                start.x.get(k).map_or(w != 0.0, |&x| x == qp.lower[k] || x == qp.upper[k]);
            *sign = f64::from(is_held || qp.is_fixed(k));
        }
        self.measure(data);
        guess(qp, start, &values, &self.units, &mut self.face.sign);
        self.measure(data);
        values
    }

    /// Looks for the minimiser, from a `start` that is feasible but for its tolerance. If it
    /// returns true, the face has it, with its multipliers and its products.
    pub fn minimise(
        &mut self,
        data: Data<'_>,
        start: &Point,
        choices: &Choices,
        monitor: &mut dyn Monitor,
    ) -> Result<bool, Status> {
        let qp = data.qp;
        let values = self.enter(data, start);
        let mut anchor = Anchor { point: start.clone(), values, sign: self.face.sign.clone() };
        self.face.low.resize(qp.n(), 0.0);
        self.face.enter(qp, start);
        let entries = qp.nnz() + qp.size() + data.fit.map_or(0, |fit| fit.r.nnz());
        let mut refactorisations = LEAST_FACES.max(REFACTORED_ENTRIES / entries);
        // The fewest wrong guesses so far and the poor rounds, while all are corrected at once.
        let mut block_steps = Some((usize::MAX, 0));
        // These have been released since the anchor last moved, and would only cycle.
        let mut released = vec![false; qp.size()];
        let mut strength = Vec::new();
        for _ in 0..LEAST_FACES + FACES_PER_ENTITY * qp.size() {
            let is_solved = self.solve_face(data, choices, &mut strength, monitor)?;
            let is_updated = self.factors.are_updated();
            let face = &mut self.face;
            let violated = if is_solved.is_some() { violated(face, qp) } else { Vec::new() };
            let is_wrong = |k: &usize| {
                face.sign[*k] * strength[*k] < -WRONG_SIGN && !qp.is_fixed(*k) && !released[*k]
            };
            let mut wrong: Vec<usize> = (0..strength.len()).filter(is_wrong).collect();
            if is_solved == Some(true) && !wrong.is_empty() && fits_exactly(face, data) {
                wrong.clear();
                if violated.is_empty() {
                    face.point.w.fill(0.0);
                    face.products.residual.fill(0.0);
                    return Ok(true);
                }
            }
            let count = violated.len() + wrong.len();
            if is_solved == Some(true) && count == 0 {
                return Ok(self.finish(data));
            }
            refactorisations -= usize::from(!is_updated);
            if refactorisations == 0 {
                break;
            }
            if let Some((fewest, poor)) = block_steps {
                let poor = poor + usize::from(count >= fewest);
                block_steps = Some((fewest.min(count), poor))
                    .filter(|_| poor < MAX_POOR_ROUNDS && is_solved == Some(true));
                if block_steps.is_some() {
                    violated.iter().for_each(|&(k, side)| face.sign[k] = side);
                    wrong.iter().for_each(|&k| face.sign[k] = 0.0);
                    face.hold(qp);
                    continue;
                }
                // Each face holds one more bound, and a vertex has few free variables.
                let rank = self.factors.columns.as_ref().map_or(qp.n(), ColumnFactors::rank);
                if qp.m() == 0 && anchor.sign.iter().filter(|&&sign| sign == 0.0).count() > 2 * rank
                {
                    anchor.retreat(qp);
                }
                if face.sign != anchor.sign {
                    face.sign.clone_from(&anchor.sign);
                    face.enter(qp, &anchor.point);
                    continue;
                }
            }
            if is_solved.is_none() || count == 0 {
                break;
            }
            if !violated.is_empty() {
                if anchor.advance(face, qp, &violated) {
                    released.fill(false);
                }
                continue;
            }
            if is_solved == Some(true) {
                if anchor.point.x != face.point.x {
                    released.fill(false);
                }
                anchor.take(face);
            }
            if is_updated {
                let pull = |k: &usize| {
                    face.multiplier(*k).abs()
                        * self.units.scale[*k].powi(if *k < qp.n() { 1 } else { -1 })
                };
                wrong =
                    Vec::from_iter(wrong.into_iter().max_by(|a, b| pull(a).total_cmp(&pull(b))));
            }
            wrong.iter().for_each(|&k| (face.sign[k], released[k]) = (0.0, true));
            face.enter(qp, &anchor.point);
        }
        Ok(false)
    }

    /// Refines on the face in one way after another, from the one that last served.
    ///
    /// Returns whether it is solved, or else `Some(false)` if it has no minimiser and the point
    /// shows which guess is to blame. That is a bound that a ray has crossed, or a multiplier that
    /// inconsistent rows have driven to the wrong sign.
    fn solve_face(
        &mut self,
        data: Data<'_>,
        choices: &Choices,
        strength: &mut Vec<f64>,
        monitor: &mut dyn Monitor,
    ) -> Result<Option<bool>, Status> {
        let qp = data.qp;
        let start = self.face.point.clone();
        strength.clear();
        for _ in 0..WAYS.len() {
            if self.factor(data, choices, monitor)? {
                let face = &mut self.face;
                let reached = face.refine(data, &self.units, self.factors.current(), monitor)?;
                strengths(face, qp, strength);
                if reached.is_solved() {
                    return Ok(Some(true));
                }
                let is_wrong = |k: usize| face.sign[k] * strength[k] < -SLACK && !qp.is_fixed(k);
                let is_blamed = || match reached.excess.primal > SLACK {
                    true => {
                        reached.excess.primal > reached.excess.dual && (0..qp.size()).any(is_wrong)
                    }
                    false => !violated(face, qp).is_empty(),
                };
                if !reached.diverges && is_blamed() {
                    return Ok(Some(false));
                }
                face.enter(qp, &start);
            }
            self.factors.way = (self.factors.way + 1) % WAYS.len();
        }
        Ok(None)
    }

    /// Completes the multipliers, without the signs that rounding has turned. Returns whether the
    /// point passes the strict check.
    fn finish(&mut self, data: Data<'_>) -> bool {
        let qp = data.qp;
        let face = &mut self.face;
        let is_wrong =
            |face: &Face, k: usize| face.sign[k] * face.multiplier(k) < 0.0 && !qp.is_fixed(k);
        let rows: Vec<usize> = (qp.n()..qp.size())
            .filter(|&k| is_on_face(qp, &face.sign, k) && is_wrong(face, k))
            .collect();
        if !rows.is_empty() {
            rows.iter().for_each(|&k| face.point.w[k] = 0.0);
            face.check(data, &self.units);
        }
        for j in 0..qp.n() {
            face.point.w[j] = if is_wrong(face, j) { 0.0 } else { face.multiplier(j) };
        }
        face.allowances.excess(qp, &face.point, face.products.sums.iter()) <= SLACK
    }
}
