//! A complementary basis of the optimality conditions
//!
//! ```text
//! Hx − Aᵀy − z = −g        Ax − c = 0
//! ```
//!
//! Each entity has two *unknowns*, its value and its multiplier. One of them is *basic*, and the
//! equations give it. The other stays where it is, and says what range the basic one may have. It
//! need not be at the end of its own range, so an answer that is no vertex has a basis too.

use crate::Matrix;
use crate::linalg::lu::{Columns, Lu};
use crate::methods::active_set::guess;
use crate::model::compensated::CompensatedSum;
use crate::model::vector::{clip, larger};
use crate::model::{Point, Qp};

/// In exact arithmetic one exchange of the dependent columns is enough.
const MAX_REPAIRS: usize = 4;

/// The scaled problem, with the transpose of its `A`.
#[derive(Clone, Copy)]
pub(super) struct Scaled<'a> {
    pub qp: &'a Qp,
    pub rows: &'a Matrix,
}

/// Unknown `k` is the value of entity `k`, and unknown `size + k` is its multiplier.
#[derive(Default)]
pub(super) struct Basis {
    pub unknowns: Vec<f64>,
    /// The basic unknown in each slot of the factors, and its range.
    pub basic: Vec<u32>,
    pub ranges: Vec<[f64; 2]>,
    /// For an entity whose value is not basic, the sign of the bound that it is on, or zero.
    sides: Vec<f64>,
    pub lu: Lu,
    /// The latest solution of the factors.
    pub solution: Vec<(u32, f64)>,
    matrix: Columns,
    order: Vec<u32>,
    listed: Vec<u32>,
    residual: Vec<f64>,
    sums: Vec<CompensatedSum>,
}

/// Hands over each entry in the column of an unknown.
#[inline(always)]
pub(super) fn column(
    Scaled { qp, rows }: Scaled<'_>,
    unknown: usize,
    mut take: impl FnMut(usize, f64),
) {
    let (n, size) = (qp.n(), qp.size());
    if unknown < n {
        qp.h.col(unknown).for_each(|(i, v)| take(i, v));
        qp.a.col(unknown).iter().for_each(|(i, v)| take(n + i, v));
    } else if unknown < size + n {
        take(if unknown < size { unknown } else { unknown - size }, -1.0);
    } else {
        rows.col(unknown - size - n).iter().for_each(|(j, v)| take(j, -v));
    }
}

impl Basis {
    /// The other unknown of the same entity.
    #[inline(always)]
    pub fn complement(&self, unknown: usize) -> usize {
        let size = self.basic.len();
        if unknown < size { unknown + size } else { unknown - size }
    }

    /// The range that its complement leaves an unknown.
    #[inline(always)]
    pub fn range(&self, qp: &Qp, unknown: usize) -> [f64; 2] {
        let size = qp.size();
        let other = self.unknowns[self.complement(unknown)];
        let k = if unknown < size { unknown } else { unknown - size };
        let (lower, upper) = (qp.lower[k], qp.upper[k]);
        if unknown < size {
            [if other < 0.0 { upper } else { lower }, if other > 0.0 { lower } else { upper }]
        } else {
            [
                if other >= upper { f64::NEG_INFINITY } else { 0.0 },
                if other <= lower { f64::INFINITY } else { 0.0 },
            ]
        }
    }

    /// Takes the active set of a point.
    pub fn enter(&mut self, qp: &Qp, point: &Point) {
        self.sides = guess(qp, point);
        self.unknowns = [qp.values(&point.x), point.w.clone()].concat();
        self.basic.clear();
        for (k, &side) in self.sides.iter().enumerate() {
            self.basic.push((k + if side == 0.0 { 0 } else { qp.size() }) as u32);
            if side == 0.0 {
                self.unknowns[qp.size() + k] = 0.0;
            }
        }
    }

    /// Notes which bounds the values are on, so that they can follow those.
    pub fn note_sides(&mut self, qp: &Qp) {
        let size = qp.size();
        let bounds = qp.lower.iter().zip(&qp.upper).zip(&self.unknowns[size..]);
        for ((side, value), ((lower, upper), w)) in
            self.sides.iter_mut().zip(&self.unknowns).zip(bounds)
        {
            let is_upper = (value == upper) & ((value != lower) | (*w < 0.0));
            *side = if is_upper { -1.0 } else { f64::from(value == lower) };
        }
    }

    /// Puts the unknowns that are not basic where the problem's bounds allow.
    pub fn follow_bounds(&mut self, qp: &Qp) {
        let size = qp.size();
        for unknown in self.basic.iter().map(|&unknown| unknown as usize) {
            if let Some(k) = unknown.checked_sub(size) {
                let bound = qp.pushed_bound(k, self.sides[k]);
                let is_held = self.sides[k] != 0.0 && bound.is_finite();
                self.unknowns[k] =
                    if is_held { bound } else { clip(self.unknowns[k], qp.lower[k], qp.upper[k]) };
            } else if qp.pushed_bound(unknown, self.unknowns[size + unknown]).is_infinite() {
                self.unknowns[size + unknown] = 0.0;
            }
        }
        self.find_ranges(qp);
    }

    pub fn find_ranges(&mut self, qp: &Qp) {
        let mut ranges = std::mem::take(&mut self.ranges);
        ranges.clear();
        ranges.extend(self.basic.iter().map(|&unknown| self.range(qp, unknown as usize)));
        self.ranges = ranges;
    }

    /// Factorises afresh, and returns the rank. The dependent unknowns are then the last.
    pub fn factor(&mut self, data: Scaled<'_>, most_work: usize) -> Option<usize> {
        let (n, size) = (data.qp.n(), data.qp.size());
        // Those with a column of the identity come first, so that none of them is left out.
        let is_unit = |unknown: &u32| (n..size + n).contains(&(*unknown as usize));
        self.listed.clear();
        self.listed.extend(self.basic.iter().copied().filter(is_unit));
        self.listed.extend(self.basic.iter().copied().filter(|unknown| !is_unit(unknown)));
        self.matrix.clear();
        for &unknown in &self.listed {
            column(data, unknown as usize, |i, v| self.matrix.push(i, v));
            self.matrix.close();
        }
        let rank = self.lu.factor(&self.matrix, most_work, &mut self.order)?;
        self.basic.iter_mut().zip(&self.order).for_each(|(own, &j)| *own = self.listed[j as usize]);
        self.find_ranges(data.qp);
        Some(rank)
    }

    /// The same, with each dependent unknown left where it is and its complement made basic. A
    /// symmetric matrix is then no longer singular.
    pub fn factor_and_repair(&mut self, data: Scaled<'_>, most_work: usize) -> Option<()> {
        let (qp, size) = (data.qp, data.qp.size());
        for _ in 0..MAX_REPAIRS {
            let rank = self.factor(data, most_work)?;
            if rank == size {
                return Some(());
            }
            for slot in rank..size {
                let unknown = self.basic[slot] as usize;
                let [least, most] = self.range(qp, unknown);
                self.unknowns[unknown] = clip(self.unknowns[unknown], least, most);
                self.basic[slot] = self.complement(unknown) as u32;
            }
        }
        None
    }

    /// Corrects the basic unknowns by the residuals of the equations.
    pub fn refine(&mut self, qp: &Qp, is_compensated: bool) {
        let (n, size) = (qp.n(), qp.size());
        let (values, w) = self.unknowns.split_at(size);
        let own = w[..n].iter().chain(&values[n..]);
        self.residual.resize(size, 0.0);
        if is_compensated {
            self.sums.resize(size, CompensatedSum::default());
            qp.compensated_product(&values[..n], &w[n..], &mut self.sums);
            self.residual
                .iter_mut()
                .zip(&self.sums)
                .zip(own)
                .for_each(|((r, sum), &own)| *r = sum.minus(own));
        } else {
            qp.product(&values[..n], -1.0, &w[n..], &mut self.residual);
            self.residual.iter_mut().zip(&qp.g).for_each(|(r, g)| *r += g);
            self.residual.iter_mut().zip(own).for_each(|(r, own)| *r -= own);
        }
        for (row, &residual) in self.residual.iter().enumerate().filter(|entry| *entry.1 != 0.0) {
            self.lu.add(row, residual);
        }
        self.lu.solve(0.0, &mut self.solution);
        for &(slot, change) in &self.solution {
            self.unknowns[self.basic[slot as usize] as usize] -= change;
        }
    }

    /// Whether some basic value, or multiplier, is further outside its range than its margin.
    pub fn is_outside(&self, margins: [f64; 2]) -> bool {
        let size = self.basic.len();
        self.basic.iter().zip(&self.ranges).any(|(&unknown, &[least, most])| {
            let value = self.unknowns[unknown as usize];
            larger(least - value, value - most) > margins[usize::from(unknown as usize >= size)]
        })
    }

    /// Writes the point, with each basic unknown moved into its range, and onto an end of that from
    /// within `noise`.
    pub fn write(&self, noise: [f64; 2], point: &mut Point) {
        let (n, size) = (point.x.len(), point.w.len());
        point.x.copy_from_slice(&self.unknowns[..n]);
        point.w.copy_from_slice(&self.unknowns[size..]);
        for (&unknown, &[least, most]) in self.basic.iter().zip(&self.ranges) {
            let unknown = unknown as usize;
            let own = if unknown < size {
                point.x.get_mut(unknown)
            } else {
                point.w.get_mut(unknown - size)
            };
            let noise = noise[usize::from(unknown >= size)];
            if let Some(own) = own {
                *own = if *own <= least + noise {
                    least
                } else if *own >= most - noise {
                    most
                } else {
                    *own
                };
            }
        }
    }
}
