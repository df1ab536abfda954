//! The factorisation in tiles of one SIMD register's width, on one thread or several.
//!
//! It suits factors whose dense blocks are too small for matrix products, and form no chain: there
//! is one index for sixteen entries, and no loop has a remainder. Each thread takes whole subtrees,
//! and the top of the tree comes after them.

use super::kernel::{Input, Kernel, Rhs, Shared};
use super::subtrees;
use super::tiles::{Pattern, Tiles};
use super::tiling::Tiling;
use crate::linalg::lanes::WIDTH;
use crate::linalg::threads::{Interrupt, ThreadPool, thread_count};
use crate::model::vector::all_finite;
use crate::{Error, Matrix};

/// A thread repays waking it, for each factorisation and twice for each solve, from this many tiles
/// on.
const TILES_PER_THREAD: f64 = 3000.0;

pub(super) struct Tiled {
    tiling: Tiling,
    /// The threads that the tree was last shared between.
    threads: usize,
    subtrees: Vec<Tiles>,
    /// With one thread this is everything. It is absent until the tree has been shared.
    top: Option<Tiles>,
}

impl Tiled {
    pub fn new(tiling: Tiling) -> Self {
        Self { tiling, threads: 0, subtrees: Vec::new(), top: None }
    }

    /// Lays the factor out for up to `threads` threads.
    fn lay_out(&mut self, threads: usize, lower: &Matrix) -> Result<(), Error> {
        (self.threads, self.subtrees, self.top) = (0, Vec::new(), None);
        let tiling = &self.tiling;
        let shares = subtrees::share(&tiling.tree, threads);
        let whole = tiling.pattern();
        let slot = tiling.slots();
        let mut local = vec![0; tiling.members.len()];
        let mut part = |own: &[u32], top: &[u32]| {
            let mut pattern = Pattern { start: vec![0], rows: Vec::new() };
            own.iter().chain(top).zip(0..).for_each(|(&j, place)| local[j as usize] = place);
            for &j in own.iter().chain(top) {
                pattern
                    .rows
                    .extend(whole.rows[whole.span(j as usize)].iter().map(|&i| local[i as usize]));
                pattern.start.push(pattern.rows.len() as u32);
            }
            let columns = own.iter().map(|&j| tiling.members[j as usize]).collect();
            Tiles::new(pattern, columns, lower, |i| {
                WIDTH * local[slot[i] as usize / WIDTH] as usize + slot[i] as usize % WIDTH
            })
        };
        self.subtrees =
            shares.own.iter().map(|own| part(own, &shares.top)).collect::<Result<_, _>>()?;
        (self.top, self.threads) = (Some(part(&shares.top, &[])?), threads);
        Ok(())
    }
}

impl Kernel for Tiled {
    fn name(&self) -> &'static str {
        "in tiles"
    }

    fn storage(&self) -> (usize, usize) {
        let parts = self.subtrees.iter().chain(&self.top).map(Tiles::storage);
        parts.fold((0, 0), |total, more| (total.0 + more.0, total.1 + more.1))
    }

    fn share(
        &mut self,
        lower: &Matrix,
        pool: &mut ThreadPool,
        threads: usize,
    ) -> Result<Shared<'_>, Error> {
        let worth = (self.tiling.tree.cost().nnz / TILES_PER_THREAD) as usize;
        let wanted = if worth > 1 { thread_count(threads).min(worth) } else { 1 };
        let lost_factors = wanted != self.threads;
        if lost_factors {
            self.lay_out(wanted, lower)?;
        }
        pool.grow(self.subtrees.len(), 0);
        Ok(Shared { lost_factors, schedule: None })
    }

    fn factor(
        &mut self,
        input: Input<'_>,
        pool: &ThreadPool,
        interrupt: &mut Interrupt<'_>,
    ) -> Option<usize> {
        let Self { subtrees, top: Some(top), .. } = self else { return None };
        if !subtrees.is_empty() {
            pool.run_watched(subtrees.iter_mut(), interrupt, |part, interrupt| {
                _ = part.factor(input, &[], interrupt)
            });
            interrupt.poll().ok()?;
        }
        top.factor(input, subtrees, interrupt).ok()?;
        let mut parts = subtrees.iter().chain([&*top]);
        parts.try_fold(0, |total, part| {
            all_finite(part.pivots()).then_some(total + part.regularized)
        })
    }

    fn solve(&mut self, Rhs { values: rhs, order, .. }: Rhs<'_>, pool: &ThreadPool) {
        let Self { subtrees, top: Some(top), .. } = self else { return };
        pool.run(subtrees.iter_mut(), |part| part.forward(rhs, order, &[]));
        top.forward(rhs, order, subtrees);
        top.backward(None);
        pool.run(subtrees.iter_mut(), |part| part.backward(Some(top)));
        subtrees.iter().chain([&*top]).for_each(|part| part.store(rhs, order));
    }
}
