//! Following the answer from data for which a basis is optimal to the problem's own.
//!
//! The first data differ by a *covering* column times a parameter, which falls to zero. Each step
//! moves one unknown until a basic one reaches the end of its range. That one leaves the basis, and
//! its complement moves next. With `H = 0`, two steps are one of the simplex method.
//!
//! C. Lemke, "Bimatrix equilibrium points and mathematical programming", Management Science 11
//! (1965). The ratio test is that of P. Harris, Math. Programming 5 (1973).

use super::basis::{Basis, Data, column};
use crate::Status;
use crate::model::Monitor;
use crate::model::vector::{larger, smaller};

/// A smaller entry of a solve is what rounding has left of a zero.
const NOISE: f64 = 1e-14;
/// A smaller one is never a pivot.
const LEAST_PIVOT: f64 = 1e-9;
/// A basic unknown may leave its range by this fraction of its nudge, for a larger pivot.
const OVERSHOOT: f64 = 1e-3;
/// The steps between polls of the limits.
const POLL_STEPS: usize = 32;
/// What a step costs apart from its solve, in the work of a solve's entry.
const STEP_WORK: usize = 60;

pub(super) struct Path<'a> {
    pub basis: &'a mut Basis,
    pub data: Data<'a>,
    /// A value, or a multiplier, starts about this far inside its range, so that no two steps tie.
    pub nudges: [f64; 2],
    pub most_work: usize,
    pub steps: &'a mut usize,
}

/// A number in `[1, 2)` that follows no pattern in `k`.
#[inline(always)]
fn scatter(k: usize) -> f64 {
    let mixed = (k as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    f64::from_bits(1f64.to_bits() | (mixed ^ mixed >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 12)
}

impl Path<'_> {
    /// Moves each basic unknown inside its range. The covering column is what that takes for those
    /// that are more than `margins` outside.
    fn cover(&mut self, margins: [f64; 2]) {
        let Basis { unknowns, basic, ranges, covering, solution, .. } = &mut *self.basis;
        let size = basic.len();
        solution.clear();
        let mut longest = 0.0;
        for (&unknown, &[least, most]) in basic.iter().zip(&*ranges) {
            let kind = usize::from(unknown as usize >= size);
            let value = &mut unknowns[unknown as usize];
            let outside = larger(least - *value, *value - most);
            if outside > -self.nudges[kind] {
                let inside = larger(self.nudges[kind], outside) * scatter(unknown as usize);
                let inside = smaller(inside, (most - least) / 3.0 * scatter(unknown as usize));
                let moved =
                    if *value - least < most - *value { least + inside } else { most - inside };
                if outside > margins[kind] {
                    solution.push((unknown, moved - *value));
                    longest = larger(longest, (moved - *value).abs());
                }
                *value = moved;
            }
        }
        unknowns[2 * size] = longest;
        covering.clear();
        for &(unknown, change) in &*solution {
            column(self.data, &[], unknown as usize, |i, v| {
                covering.push((i as u32, -v * change / longest))
            });
        }
        covering.sort_unstable_by_key(|entry| entry.0);
        covering.dedup_by(|next, kept| {
            let is_same = next.0 == kept.0;
            kept.1 += if is_same { next.1 } else { 0.0 };
            is_same
        });
    }

    /// The slot that first stops an unknown which moves with this `sign`, and how far that gets.
    #[inline(always)]
    fn find_blocker(&self, sign: f64, room: f64) -> Option<(usize, f64, f64)> {
        let Basis { unknowns, basic, ranges, solution, .. } = &*self.basis;
        let size = basic.len();
        let distance = |slot: u32, rate: f64| {
            let value = unknowns[basic[slot as usize] as usize];
            let [least, most] = ranges[slot as usize];
            if sign * rate > 0.0 { value - least } else { most - value }
        };
        let mut longest = room;
        for &(slot, rate) in solution {
            let unknown = basic[slot as usize] as usize;
            let overshoot = if unknown == 2 * size {
                0.0
            } else {
                OVERSHOOT * self.nudges[usize::from(unknown >= size)]
            };
            let limit = larger(distance(slot, rate), 0.0) + overshoot;
            if limit < longest * rate.abs() && rate.abs() > LEAST_PIVOT {
                longest = limit / rate.abs();
            }
        }
        (longest < room).then_some(())?;
        let mut best = None;
        let mut largest = LEAST_PIVOT;
        for &(slot, rate) in solution {
            if distance(slot, rate) <= longest * rate.abs() * (1.0 + 4.0 * f64::EPSILON) {
                let ends = basic[slot as usize] as usize == 2 * size && rate.abs() > LEAST_PIVOT;
                if ends || rate.abs() > largest {
                    best =
                        Some((slot as usize, rate, larger(distance(slot, rate), 0.0) / rate.abs()));
                    largest = if ends { f64::INFINITY } else { rate.abs() };
                }
            }
        }
        best
    }

    /// Returns whether it reached the end within its work. It does not if there is no solution.
    pub fn follow(&mut self, margins: [f64; 2], monitor: &mut dyn Monitor) -> Result<bool, Status> {
        self.cover(margins);
        let data = self.data;
        let parameter = 2 * data.qp.size();
        let (mut moving, mut sign) = (parameter, -1.0);
        while self.basis.lu.work <= self.most_work {
            *self.steps += 1;
            if self.steps.is_multiple_of(POLL_STEPS) {
                monitor.poll()?;
            }
            if self.basis.lu.is_worn()
                && self.basis.factor(data, self.most_work) != Some(data.qp.size())
            {
                break;
            }
            let Basis { lu, covering, solution, .. } = &mut *self.basis;
            column(data, covering, moving, |i, v| lu.add(i, v));
            lu.solve(NOISE, solution);
            lu.work += STEP_WORK;
            let end = self.basis.range(data.qp, moving)[usize::from(sign > 0.0)];
            let room = larger(0.0, sign * (end - self.basis.unknowns[moving]));
            let blocker = self.find_blocker(sign, room);
            let basis = &mut *self.basis;
            let length = blocker.map_or(room, |own| own.2);
            if !length.is_finite() {
                break;
            }
            basis.advance(sign * length);
            let mut stopped = moving;
            if let Some((slot, rate, _)) = blocker {
                basis.unknowns[moving] += sign * length;
                sign = -sign * rate.signum();
                stopped = std::mem::replace(&mut basis.basic[slot], moving as u32) as usize;
                basis.unknowns[stopped] = basis.ranges[slot][usize::from(sign > 0.0)];
                basis.ranges[slot] = basis.range(data.qp, moving);
                basis.lu.update(slot, &basis.solution);
            } else {
                basis.unknowns[moving] = end;
            }
            if stopped == parameter {
                return Ok(true);
            }
            (moving, sign) = (basis.complement(stopped), -sign);
        }
        Ok(false)
    }
}
