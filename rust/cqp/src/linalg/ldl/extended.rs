//! The factorisation in twice the working precision, one row at a time.
//!
//! It is slow, and serves the last attempt at a problem whose constraints are so nearly dependent
//! that doubles lose the Newton direction.

use qd::Quad;

use super::kernel::{DECOUPLED, Input, Kernel, LEAST_PIVOT, PIVOT_INFLATION, Rhs};
use crate::linalg::symbolic::Tree;
use crate::linalg::threads::{Interrupt, ThreadPool};
use crate::model::matrix::accumulate;
use crate::model::memory;
use crate::model::vector::{larger, vectorized};
use crate::{Error, Matrix};

/// The most corrections of one solve.
const MAX_REFINEMENTS: usize = 4;

pub(super) struct Extended {
    upper: Matrix,
    parent: Vec<u32>,
    /// The strict lower triangle of L by columns.
    ptr: Vec<u32>,
    row: Vec<u32>,
    val: Vec<Quad>,
    diagonal: Vec<Quad>,
    inverse: Vec<Quad>,
    work: Vec<Quad>,
}

impl Extended {
    /// Takes the values of the strict upper triangle.
    pub fn new(tree: &Tree, upper: Matrix) -> Result<Self, Error> {
        let mut ptr: Vec<u32> =
            [0].into_iter().chain(tree.counts.iter().map(|count| count - 1)).collect();
        accumulate(&mut ptr);
        let size = tree.parent.len();
        let nnz = ptr[ptr.len() - 1] as usize;
        Ok(Self {
            upper,
            parent: tree.parent.clone(),
            ptr,
            row: memory::filled(nnz, 0, "the factor's indices")?,
            val: memory::filled(nnz, Quad::ZERO, "the factor")?,
            diagonal: vec![Quad::ZERO; size],
            inverse: vec![Quad::ZERO; size],
            work: vec![Quad::ZERO; size],
        })
    }
}

impl Kernel for Extended {
    fn name(&self) -> &'static str {
        "in extended precision"
    }

    fn storage(&self) -> (usize, usize) {
        (self.row.len() + self.ptr.len(), 2 * (self.val.len() + self.inverse.len()))
    }

    fn factor(
        &mut self,
        input: Input<'_>,
        _: &ThreadPool,
        interrupt: &mut Interrupt<'_>,
    ) -> Option<usize> {
        let shift = input.shift;
        let mut next = self.ptr.clone();
        let mut seen = vec![usize::MAX; shift.len()];
        let mut pattern = Vec::new();
        let mut regularized = 0;
        self.work.fill(Quad::ZERO);
        vectorized!({
            for (i, &base) in input.base.iter().enumerate() {
                // Row i of L is the union of the tree's paths from the row's entries up to i.
                seen[i] = i;
                for (mut j, value) in self.upper.col(i).iter() {
                    self.work[j] = Quad::from_f64(value);
                    while std::mem::replace(&mut seen[j], i) != i {
                        pattern.push(j);
                        j = self.parent[j] as usize;
                    }
                }
                pattern.sort_unstable();
                interrupt.tick(pattern.len() * pattern.len()).ok()?;
                let mut pivot = Quad::from_f64(base).add_accurate(Quad::from_f64(shift[i]));
                self.diagonal[i] = pivot;
                for j in pattern.drain(..) {
                    let value = std::mem::replace(&mut self.work[j], Quad::ZERO);
                    let slot = next[j] as usize;
                    for earlier in self.ptr[j] as usize..slot {
                        subtract(
                            &mut self.work[self.row[earlier] as usize],
                            self.val[earlier],
                            value,
                        );
                    }
                    (self.row[slot], self.val[slot]) = (i as u32, value * self.inverse[j]);
                    subtract(&mut pivot, self.val[slot], value);
                    next[j] += 1;
                }
                if pivot.0 * shift[i].signum() < LEAST_PIVOT * shift[i].abs() {
                    regularized += 1;
                    pivot = Quad::from_f64(
                        (PIVOT_INFLATION * pivot.0.abs()).max(shift[i].abs()).copysign(shift[i]),
                    );
                }
                pivot.0.is_finite().then_some(())?;
                self.inverse[i] =
                    if shift[i].abs() < DECOUPLED { pivot.recip() } else { Quad::ZERO };
            }
            Some(regularized)
        })
    }

    fn solve(&mut self, rhs: Rhs<'_>, _: &ThreadPool) {
        rhs.in_order(|x| self.solve_refined(x));
    }
}

impl Extended {
    /// Solves, and refines in the same precision: a tiny pivot early in the order costs many
    /// digits.
    fn solve_refined(&mut self, x: &mut [f64]) {
        let mut solution = vec![Quad::ZERO; x.len()];
        let mut last = f64::INFINITY;
        for _ in 0..=MAX_REFINEMENTS {
            self.work.iter_mut().zip(&*x).for_each(|(work, &rhs)| *work = Quad::from_f64(rhs));
            vectorized!(for (j, &own) in solution.iter().enumerate() {
                subtract(&mut self.work[j], self.diagonal[j], own);
                for (i, value) in self.upper.col(j).iter() {
                    subtract(&mut self.work[i], Quad::from_f64(value), own);
                    subtract(&mut self.work[j], Quad::from_f64(value), solution[i]);
                }
            });
            self.substitute();
            let change = self.work.iter().fold(0.0, |most, change| larger(most, change.0.abs()));
            if change >= std::mem::replace(&mut last, change) {
                break;
            }
            solution
                .iter_mut()
                .zip(&self.work)
                .for_each(|(own, &change)| *own = own.add_accurate(change));
        }
        x.iter_mut().zip(solution).for_each(|(x, own)| *x = own.0);
    }

    fn substitute(&mut self) {
        let Self { ptr, row, val, inverse, work, .. } = self;
        vectorized!({
            for (j, span) in ptr.windows(2).enumerate() {
                let own = work[j];
                for slot in span[0] as usize..span[1] as usize {
                    subtract(&mut work[row[slot] as usize], val[slot], own);
                }
            }
            for (j, span) in ptr.windows(2).enumerate().rev() {
                let mut own = work[j] * inverse[j];
                for slot in span[0] as usize..span[1] as usize {
                    subtract(&mut own, val[slot], work[row[slot] as usize]);
                }
                work[j] = own;
            }
        })
    }
}

#[inline(always)]
fn subtract(target: &mut Quad, a: Quad, b: Quad) {
    *target = target.sub_accurate(a * b);
}
