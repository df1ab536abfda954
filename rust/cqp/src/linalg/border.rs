//! Solving with a changed shift on the old factors, by a Schur complement.
//!
//! Each entity whose shift has changed borders the factorised matrix `K` with a column of `V`:
//!
//! ```text
//! [ K   V ] [ p ]   [ b ]
//! [ Vᵀ  D ] [ q ] = [ c ]        S = D − VᵀK⁻¹V
//! ```
//!
//! An entity that `K` has decoupled brings its own column of the matrix, and its unknown is in `q`.
//! Any other has a unit column. If its shift has risen by `d`, then `D = −1/d`, which holds its
//! unknown at zero once it is decoupled. So a change costs one solve with `K`.
//!
//! P. Gill, W. Murray, M. Saunders and M. Wright, "A Schur-complement method for sparse quadratic
//! programming", in Reliable Numerical Computation, Oxford (1990).

use super::ldl::{DECOUPLED, Factors};
use super::threads::ThreadPool;
use crate::model::vector::{dot, subtract_columns, vectorized};
use crate::model::{Qp, memory};

/// The most columns. Each adds a pass over a vector or two to every solve.
pub(super) const MAX_COLUMNS: usize = 24;

type Square = [[f64; MAX_COLUMNS]; MAX_COLUMNS];

#[derive(Clone, Copy)]
struct Change {
    entity: usize,
    /// Whether `K` has decoupled it.
    enters: bool,
}

pub(super) struct Border {
    size: usize,
    changes: Vec<Change>,
    /// `V` and `K⁻¹V`, by columns.
    columns: Vec<f64>,
    images: Vec<f64>,
    /// `VᵀK⁻¹V`.
    overlaps: Square,
    /// The LU factors of `S` by rows, once both its sides are multiplied by `scale`, and the row
    /// that was swapped in at each step.
    factors: Square,
    scale: [f64; MAX_COLUMNS],
    swaps: [usize; MAX_COLUMNS],
}

fn is_decoupled(shift: f64) -> bool {
    shift.abs() >= DECOUPLED
}

fn zero_decoupled(values: &mut [f64], shift: &[f64]) {
    for (value, &shift) in values.iter_mut().zip(shift) {
        *value = if is_decoupled(shift) { 0.0 } else { *value };
    }
}

/// Whether two shifts of an entity give different matrices.
pub(super) fn differ(old: f64, new: f64) -> bool {
    old != new && !(is_decoupled(old) && is_decoupled(new))
}

/// An entry of the matrix off its diagonal.
fn entry(qp: &Qp, first: usize, second: usize) -> f64 {
    let (j, k) = (first.min(second), first.max(second));
    match k.checked_sub(qp.n()) {
        None => qp.h.coupled.get(k, j),
        Some(i) if j < qp.n() => qp.a.get(i, j),
        Some(_) => 0.0,
    }
}

impl Border {
    /// An empty one, if there is room for a full one.
    pub fn new(size: usize) -> Option<Box<Self>> {
        let room = || memory::reserved(MAX_COLUMNS * size, "the border").ok();
        Some(Box::new(Self {
            size,
            changes: Vec::with_capacity(MAX_COLUMNS),
            columns: room()?,
            images: room()?,
            overlaps: Square::default(),
            factors: Square::default(),
            scale: [0.0; MAX_COLUMNS],
            swaps: [0; MAX_COLUMNS],
        }))
    }

    pub fn len(&self) -> usize {
        self.changes.len()
    }

    pub fn clear(&mut self) {
        self.changes.clear();
    }

    /// Drops the columns of the entities whose shifts are again those of `K`.
    pub fn drop_unchanged(&mut self, old: &[f64], new: &[f64]) {
        for place in (0..self.len()).rev() {
            let k = self.changes[place].entity;
            if differ(old[k], new[k]) {
                continue;
            }
            self.changes.swap_remove(place);
            let last = self.len();
            for all in [&mut self.columns, &mut self.images] {
                all.copy_within(last * self.size..(last + 1) * self.size, place * self.size);
            }
            self.overlaps.swap(place, last);
            self.overlaps.iter_mut().for_each(|row| row.swap(place, last));
        }
    }

    /// Adds the columns that it lacks, of which there must be few enough. Returns false if `S` is
    /// singular.
    pub fn extend(
        &mut self,
        qp: &Qp,
        [old, new]: [&[f64]; 2],
        factors: &mut Factors,
        pool: &ThreadPool,
    ) -> bool {
        let size = self.size;
        let known = self.len();
        self.columns.truncate(known * size);
        self.images.truncate(known * size);
        for entity in (0..size).filter(|&k| differ(old[k], new[k])) {
            if self.changes[..known].iter().all(|change| change.entity != entity) {
                self.push(qp, entity, old);
            }
        }
        if self.len() > known {
            self.images.extend_from_slice(&self.columns[known * size..]);
            factors.solve_several(&mut self.images[known * size..], size, pool);
        }
        for place in known..self.len() {
            zero_decoupled(&mut self.images[place * size..][..size], old);
            for other in 0..=place {
                let overlap = self.overlap(other, &self.images[place * size..][..size]);
                (self.overlaps[place][other], self.overlaps[other][place]) = (overlap, overlap);
            }
        }
        self.form(qp, old, new);
        self.factor()
    }

    fn push(&mut self, qp: &Qp, entity: usize, old: &[f64]) {
        let enters = is_decoupled(old[entity]);
        let start = self.columns.len();
        self.changes.push(Change { entity, enters });
        self.columns.resize(start + self.size, 0.0);
        let column = &mut self.columns[start..];
        if !enters {
            column[entity] = 1.0;
            return;
        }
        let (variables, rows) = column.split_at_mut(qp.n());
        match entity.checked_sub(qp.n()) {
            None => {
                qp.h.coupled.col(entity).add_to(variables, 1.0);
                qp.a.col(entity).add_to(rows, 1.0);
            }
            Some(i) => variables.iter_mut().enumerate().for_each(|(j, own)| *own = qp.a.get(i, j)),
        }
        zero_decoupled(column, old);
    }

    /// The product of a column of `V` with a vector.
    fn overlap(&self, place: usize, vector: &[f64]) -> f64 {
        match self.changes[place] {
            Change { entity, enters: false } => vector[entity],
            _ => vectorized!(dot(&self.columns[place * self.size..][..self.size], vector)),
        }
    }

    /// Writes the scaled `S`.
    fn form(&mut self, qp: &Qp, old: &[f64], new: &[f64]) {
        for (i, &Change { entity: k, enters }) in self.changes.iter().enumerate() {
            let own = match enters {
                true => new[k] + qp.h.diag.get(k).unwrap_or(&0.0),
                false => -1.0 / (new[k] - old[k]),
            };
            self.factors[i][i] = own - self.overlaps[i][i];
            self.scale[i] = 1.0 / (own.abs() + self.overlaps[i][i].abs()).sqrt();
            self.factors[i][i] *= self.scale[i] * self.scale[i];
            for (j, other) in self.changes[..i].iter().enumerate() {
                let own = if enters && other.enters { entry(qp, k, other.entity) } else { 0.0 };
                let scaled = (own - self.overlaps[i][j]) * self.scale[i] * self.scale[j];
                (self.factors[i][j], self.factors[j][i]) = (scaled, scaled);
            }
        }
    }

    fn factor(&mut self) -> bool {
        let count = self.len();
        let rows = &mut self.factors[..count];
        for j in 0..count {
            let by_size = |&a: &usize, &b: &usize| rows[a][j].abs().total_cmp(&rows[b][j].abs());
            self.swaps[j] = (j..count).max_by(by_size).unwrap_or(j);
            rows.swap(j, self.swaps[j]);
            let pivot = rows[j];
            if !pivot[j].is_normal() {
                return false;
            }
            for row in &mut rows[j + 1..] {
                row[j] /= pivot[j];
                (j + 1..count).for_each(|k| row[k] -= row[j] * pivot[k]);
            }
        }
        true
    }

    /// Overwrites a right-hand side with the solution for the changed shift.
    pub fn solve(&self, rhs: &mut [f64], factors: &mut Factors, pool: &ThreadPool) {
        let count = self.len();
        let mut q = [0.0; MAX_COLUMNS];
        for (q, change) in q.iter_mut().zip(&self.changes).filter(|own| own.1.enters) {
            *q = std::mem::take(&mut rhs[change.entity]);
        }
        factors.solve(rhs, pool);
        for (i, q) in q[..count].iter_mut().enumerate() {
            *q = (*q - self.overlap(i, rhs)) * self.scale[i];
        }
        (0..count).for_each(|i| q.swap(i, self.swaps[i]));
        for (i, row) in self.factors[..count].iter().enumerate() {
            q[i] -= dot(&row[..i], &q);
        }
        for (i, row) in self.factors[..count].iter().enumerate().rev() {
            q[i] = (q[i] - dot(&row[i + 1..count], &q[i + 1..])) / row[i];
        }
        q.iter_mut().zip(&self.scale).for_each(|(q, scale)| *q *= scale);
        vectorized!(subtract_columns(rhs, &self.images, self.size, count, |i| q[i]));
        for (&q, change) in q.iter().zip(&self.changes).filter(|own| own.1.enters) {
            rhs[change.entity] = q;
        }
    }
}
