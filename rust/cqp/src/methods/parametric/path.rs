//! Following the answer from data for which a basis is optimal to the problem's own.
//!
//! On the way, the basic unknowns are off by a *covering* vector times a parameter, which falls to
//! zero. Each step moves one unknown, with the parameter, so that the *pinned* basic one stays at
//! the end of its range. When another reaches an end, one of the two leaves the basis, and the
//! complement of the newcomer moves next. With `H = 0`, two steps are one of the simplex method.
//!
//! While the parameter falls, a step need only look at the unknowns that its solve reaches, and at
//! those that would be outside their ranges if the parameter were zero, which are *watched*.
//!
//! C. Lemke, "Bimatrix equilibrium points and mathematical programming", Management Science 11
//! (1965). The ratio test is that of P. Harris, Math. Programming 5 (1973).

use super::basis::{Basis, Scaled, column};
use crate::Status;
use crate::model::Monitor;
use crate::model::vector::{larger, smaller};

/// A smaller entry of a solve is what rounding has left of a zero.
const NOISE: f64 = 1e-13;
/// A smaller one is never a pivot.
const LEAST_PIVOT: f64 = 1e-9;
/// A basic unknown may leave its range by this fraction of its nudge, for a larger pivot.
const OVERSHOOT: f64 = 1e-3;
/// The steps between polls of the limits.
const POLL_STEPS: usize = 32;
/// What a step costs apart from its entries, in the work of a solve's entry.
const STEP_WORK: usize = 150;
/// The same for each slot that it looks at.
const ENTRY_WORK: usize = 4;

/// A basic unknown on the way.
#[derive(Clone, Copy)]
struct Slot {
    /// Its value when the parameter was `since`.
    value: f64,
    since: f64,
    range: [f64; 2],
    /// Its entry of the covering vector.
    cover: f64,
    /// Its entry of the latest solve.
    rate: f64,
    overshoot: f64,
    is_watched: bool,
}

impl Slot {
    #[inline(always)]
    fn catch_up(&mut self, parameter: f64) {
        self.value += (parameter - self.since) * self.cover;
        self.since = parameter;
    }

    #[inline(always)]
    fn ends_outside(&self) -> bool {
        let last = self.value - self.since * self.cover;
        (self.cover != 0.0) & ((last < self.range[0]) | (last > self.range[1]))
    }
}

/// The slot that stops a step, the rate at which its unknown falls, and the step's length.
#[derive(Clone, Copy)]
struct Blocker {
    slot: usize,
    fall: f64,
    length: f64,
}

/// The slot that is pinned, the unknown that moves, and which way. At first the parameter moves
/// alone.
#[derive(Clone, Copy)]
struct Move {
    pinned: usize,
    unknown: Option<usize>,
    sign: f64,
}

#[derive(Default)]
pub(super) struct Path {
    slots: Vec<Slot>,
    watched: Vec<u32>,
    parameter: f64,
    /// A value, or a multiplier, starts about this far inside its range, so that no two steps tie.
    nudges: [f64; 2],
    candidates: Vec<Blocker>,
    /// The covering vector by unknowns, while the slots change.
    saved: Vec<f64>,
    pub steps: usize,
}

/// A number in `[1, 2)` that follows no pattern in `k`.
#[inline(always)]
fn scatter(k: usize) -> f64 {
    let mixed = (k as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    f64::from_bits(1f64.to_bits() | (mixed ^ mixed >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 12)
}

impl Path {
    /// Moves each basic unknown inside its range. The covering vector is what that takes for those
    /// that are more than `margins` outside.
    pub fn begin(&mut self, basis: &mut Basis, margins: [f64; 2], nudges: [f64; 2]) {
        let size = basis.basic.len();
        self.saved.clear();
        self.saved.resize(2 * size, 0.0);
        (self.parameter, self.nudges) = (0.0, nudges);
        for (unknown, &[least, most]) in
            basis.basic.iter().map(|&own| own as usize).zip(&basis.ranges)
        {
            let kind = usize::from(unknown >= size);
            let value = &mut basis.unknowns[unknown];
            let outside = larger(least - *value, *value - most);
            if outside > -nudges[kind] {
                let inside =
                    smaller(larger(nudges[kind], outside), (most - least) / 3.0) * scatter(unknown);
                let moved =
                    if *value - least < most - *value { least + inside } else { most - inside };
                if outside > margins[kind] {
                    self.saved[unknown] = moved - *value;
                    self.parameter = larger(self.parameter, (moved - *value).abs());
                }
                *value = moved;
            }
        }
        self.load(basis, 1.0 / self.parameter);
    }

    fn overshoot(&self, unknown: usize) -> f64 {
        OVERSHOOT * self.nudges[usize::from(2 * unknown >= self.saved.len())]
    }

    /// Fills the slots, with the saved covering vector times `factor`.
    fn load(&mut self, basis: &Basis, factor: f64) {
        self.slots.clear();
        self.watched.clear();
        for (unknown, &range) in basis.basic.iter().map(|&own| own as usize).zip(&basis.ranges) {
            self.slots.push(Slot {
                value: basis.unknowns[unknown],
                since: self.parameter,
                range,
                cover: factor * self.saved[unknown],
                rate: 0.0,
                overshoot: self.overshoot(unknown),
                is_watched: false,
            });
            self.watch(self.slots.len() - 1);
        }
    }

    fn store(&mut self, basis: &mut Basis) {
        for (&unknown, slot) in basis.basic.iter().zip(&mut self.slots) {
            slot.catch_up(self.parameter);
            (basis.unknowns[unknown as usize], self.saved[unknown as usize]) =
                (slot.value, slot.cover);
        }
    }

    #[inline(always)]
    fn watch(&mut self, slot: usize) {
        let own = &mut self.slots[slot];
        if own.ends_outside() & !own.is_watched {
            own.is_watched = true;
            self.watched.push(slot as u32);
        }
    }

    /// The slot that first stops a step which may be as long as `room`, along which the parameter
    /// rises at `slope` and the column of the latest solve gains `sign`. Of those that nearly tie,
    /// it is the fastest.
    #[inline(always)]
    fn find_blocker(
        &mut self,
        solution: &[(u32, f64)],
        [sign, slope]: [f64; 2],
        pinned: usize,
        room: f64,
    ) -> Option<Blocker> {
        let Self { slots, watched, candidates, parameter, .. } = self;
        let mut longest = room;
        candidates.clear();
        let mut examine = |slot: usize, own: &mut Slot| {
            own.catch_up(*parameter);
            let fall = sign * own.rate - slope * own.cover;
            let distance = (own.value - own.range[usize::from(fall < 0.0)]) * 1f64.copysign(fall);
            if distance < longest * fall.abs() && fall.abs() > LEAST_PIVOT && slot != pinned {
                let length = larger(distance, 0.0) / fall.abs();
                longest = smaller(longest, length + own.overshoot / fall.abs());
                candidates.push(Blocker { slot, fall, length });
            }
        };
        for &(slot, rate) in solution {
            let own = &mut slots[slot as usize];
            own.rate = rate;
            examine(slot as usize, own);
        }
        if slope > 0.0 {
            let others = slots.iter_mut().enumerate().filter(|own| own.1.rate == 0.0);
            others.for_each(|(slot, own)| examine(slot, own));
        } else if slope < 0.0 {
            watched.retain(|&slot| {
                let own = &mut slots[slot as usize];
                own.is_watched = own.ends_outside();
                if own.is_watched && own.rate == 0.0 {
                    examine(slot as usize, own);
                }
                own.is_watched
            });
        }
        let near = candidates.iter().filter(|own| longest < room && own.length <= longest);
        near.max_by(|a, b| a.fall.abs().total_cmp(&b.fall.abs())).copied()
    }

    /// Moves the slots of the latest solve, whose column has gained `gain`. If an unknown is to
    /// take the place of the one in slot `leaving`, it also clears that slot's cover from them.
    #[inline(always)]
    fn advance(&mut self, solution: &[(u32, f64)], gain: f64, leaving: Option<usize>) {
        let cover = leaving.map_or(0.0, |slot| self.slots[slot].cover / self.slots[slot].rate);
        for &(slot, rate) in solution {
            let own = &mut self.slots[slot as usize];
            own.catch_up(self.parameter);
            own.value -= gain * rate;
            own.cover =
                if leaving == Some(slot as usize) { cover } else { own.cover - rate * cover };
            own.rate = 0.0;
            self.watch(slot as usize);
        }
    }

    /// Puts an unknown, for which the latest solve was made, in place of the one in `slot`.
    #[inline(always)]
    fn exchange(&mut self, basis: &mut Basis, data: Scaled<'_>, slot: usize, unknown: usize) {
        basis.basic[slot] = unknown as u32;
        basis.lu.update(slot, &basis.solution);
        let (value, range) = (basis.unknowns[unknown], basis.range(data.qp, unknown));
        let overshoot = self.overshoot(unknown);
        self.slots[slot] = Slot { value, range, overshoot, ..self.slots[slot] };
        self.watch(slot);
    }

    /// Factorises afresh. Returns the new slot of the pinned unknown, unless that fails.
    fn refactor(
        &mut self,
        basis: &mut Basis,
        data: Scaled<'_>,
        pinned: usize,
        most_work: usize,
    ) -> Option<usize> {
        let unknown = basis.basic[pinned];
        let end = basis.unknowns[unknown as usize];
        self.store(basis);
        basis.unknowns[unknown as usize] = end;
        (basis.factor(data, most_work)? == self.slots.len()).then_some(())?;
        self.load(basis, 1.0);
        basis.basic.iter().position(|&own| own == unknown)
    }

    /// Returns whether it reached the end within its work. It does not if there is no solution.
    /// The basis then holds the answer for data on the way.
    pub fn follow(
        &mut self,
        basis: &mut Basis,
        data: Scaled<'_>,
        most_work: usize,
        monitor: &mut dyn Monitor,
    ) -> Result<bool, Status> {
        let mut next = Some(Move { pinned: usize::MAX, unknown: None, sign: 0.0 });
        basis.solution.clear();
        while let Some(mut own) = next.filter(|_| basis.lu.work <= most_work) {
            self.steps += 1;
            if self.steps.is_multiple_of(POLL_STEPS) {
                monitor.poll()?;
            }
            if basis.lu.is_worn() && own.unknown.is_some() {
                let Some(slot) = self.refactor(basis, data, own.pinned, most_work) else {
                    return Ok(false);
                };
                own.pinned = slot;
            }
            next = self.step(basis, data, own);
        }
        self.store(basis);
        basis.find_ranges(data.qp);
        Ok(self.parameter == 0.0)
    }

    /// Makes a move as far as it can go. Returns the next, unless the path ends or runs off.
    fn step(&mut self, basis: &mut Basis, data: Scaled<'_>, own: Move) -> Option<Move> {
        let Move { pinned, unknown: moving, sign } = own;
        let (mut slope, mut end, mut room) = (-1.0, 0.0, f64::INFINITY);
        if let Some(unknown) = moving {
            column(data, unknown, |i, v| basis.lu.add(i, v));
            basis.lu.solve(NOISE, &mut basis.solution);
            let found = basis.solution.binary_search_by_key(&(pinned as u32), |entry| entry.0);
            let rate = found.map_or(0.0, |at| basis.solution[at].1);
            slope =
                if rate.abs() > LEAST_PIVOT { sign * rate / self.slots[pinned].cover } else { 0.0 };
            end = basis.range(data.qp, unknown)[usize::from(sign > 0.0)];
            room = larger(0.0, sign * (end - basis.unknowns[unknown]));
        }
        basis.lu.work += STEP_WORK + ENTRY_WORK * (basis.solution.len() + self.watched.len() / 2);
        let rest = if slope < 0.0 { self.parameter / -slope } else { f64::INFINITY };
        let blocker = self.find_blocker(&basis.solution, [sign, slope], pinned, room.min(rest));
        let length = blocker.map_or(room.min(rest), |own| own.length);
        (length.is_finite() && slope.is_finite()).then_some(())?;
        let has_ended = blocker.is_none() && room >= rest;
        self.parameter = if has_ended { 0.0 } else { self.parameter + length * slope };
        moving.inspect(|&unknown| basis.unknowns[unknown] += sign * length);
        // Of the two terms that moved the blocker, the larger makes the better pivot.
        let stays =
            |slot: usize| self.slots[slot].rate.abs() < (slope * self.slots[slot].cover).abs();
        let (leaving, next_pinned) = match blocker {
            Some(Blocker { slot, .. }) if stays(slot) => (Some(pinned), slot),
            Some(Blocker { slot, .. }) => (Some(slot), pinned),
            None => (has_ended.then_some(pinned), pinned),
        };
        let exchange = leaving.zip(moving);
        self.advance(&basis.solution, sign * length, exchange.map(|own| own.0));
        let stopped = match blocker {
            Some(Blocker { slot, fall, .. }) => {
                let own = &mut self.slots[slot];
                (own.value, own.since) = (own.range[usize::from(fall < 0.0)], self.parameter);
                Some((basis.basic[slot] as usize, own.value, fall.signum()))
            }
            None => moving.filter(|_| !has_ended).map(|unknown| (unknown, end, -sign)),
        };
        stopped.inspect(|&(unknown, value, _)| basis.unknowns[unknown] = value);
        exchange.inspect(|&(slot, unknown)| self.exchange(basis, data, slot, unknown));
        let (unknown, _, sign) = stopped?;
        Some(Move { pinned: next_pinned, unknown: Some(basis.complement(unknown)), sign })
    }
}
