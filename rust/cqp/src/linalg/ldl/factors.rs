//! The factors of a whole matrix: its condensed columns, and the factors of its core or of a part
//! of that.

use std::fmt::Display;

use super::condensation::Condensation;
use super::kernel::{DECOUPLED, Shared};
use super::levels::Levels;
use super::ordered::Ordered;
use super::root::Root;
use super::stages::Stages;
use crate::linalg::ordering::{self, Strategy};
use crate::linalg::resources::{Failure, Resources};
use crate::linalg::symbolic::Cost;
use crate::linalg::threads::ThreadPool;
use crate::model::vector::all_finite;
use crate::{Error, LinearSolver, Matrix};

/// The arithmetic of the factors.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Precision {
    Double,
    Extended,
}

pub(crate) struct Factors {
    condensation: Option<Condensation>,
    core: Ordered,
    /// The factors of the nodes that the shift leaves coupled, if those are in use, and the other
    /// nodes.
    part: Option<(Ordered, Vec<u32>)>,
    pub precision: Precision,
}

impl Factors {
    /// Orders and analyses the matrix with the strict lower triangle `lower`, and takes its values.
    ///
    /// `weak` marks the nodes whose pivots are sure to be tiny, so that they are not condensed.
    pub fn analyse(
        lower: Matrix,
        strategy: Strategy,
        weak: &[bool],
        resources: &mut Resources<'_, '_>,
    ) -> Result<Self, Failure> {
        let may_condense = resources.settings.condenses
            && resources.settings.solver == LinearSolver::Auto
            && strategy.is_automatic()
            && !ordering::is_dense(&lower);
        if let Some(stages) = may_condense.then(|| Stages::find(&lower, weak)).flatten() {
            return Ok(Self::new(None, Ordered::staged(lower, stages)?));
        }
        let levels = may_condense.then(|| Levels::new(&lower, weak, resources.interrupt));
        let Some(levels) = levels.transpose()?.flatten() else {
            return Ok(Self::new(None, Ordered::analyse(lower, strategy, resources)?));
        };
        let pattern = levels.core();
        // A dense matrix is factorised as it stands, so its columns must be sorted.
        let pattern =
            if ordering::is_dense(&pattern) { pattern.transpose().transpose() } else { pattern };
        let core = Ordered::analyse(pattern, strategy, resources)?.renumbered(levels.core_nodes());
        Ok(Self::new(Some(levels.finish(lower, &core.lower.val)), core))
    }

    fn new(condensation: Option<Condensation>, core: Ordered) -> Self {
        Self { condensation, core, part: None, precision: Precision::Double }
    }

    /// Takes new values, if their pattern lies within the analysed one.
    pub fn reload(&mut self, lower: &Matrix) -> bool {
        self.part = None;
        match &mut self.condensation {
            Some(condensation) => condensation.reload(lower),
            None => self.precision == Precision::Double && self.core.reload(lower),
        }
    }

    /// Changes to the kernel in twice the working precision, in the same order.
    pub fn extend_precision(&mut self) -> Result<(), Error> {
        let Ordered { lower, order, method, kernel, .. } = &self.core;
        let own_order = || kernel.own_order().unwrap_or_else(|| (0..order.len() as u32).collect());
        let core = match &self.condensation {
            Some(whole) => Ordered::extended(
                &whole.lower,
                [&whole.columns().nodes[..], order].concat(),
                method,
            )?,
            None => Ordered::extended(lower, own_order(), method)?.renumbered(order),
        };
        *self = Self { precision: Precision::Extended, ..Self::new(None, core) };
        Ok(())
    }

    pub fn cost(&self) -> Cost {
        self.with_condensed(self.core.cost)
    }

    /// That of the factors at hand, which may be those of a part.
    pub fn current_cost(&self) -> Cost {
        self.with_condensed(self.part.as_ref().map_or(&self.core, |part| &part.0).cost)
    }

    fn with_condensed(&self, Cost { flops, nnz }: Cost) -> Cost {
        let [pairs, rows, nodes] = self.condensed_counts();
        Cost { flops: flops + (pairs + rows) as f64, nnz: nnz + (rows + nodes) as f64 }
    }

    /// See [`super::kernel::Kernel::speed`].
    pub fn speed(&self) -> f64 {
        self.core.kernel.speed()
    }

    /// See [`super::kernel::Kernel::stages`].
    pub fn stages(&self) -> Option<&[u32]> {
        self.core.kernel.stages()
    }

    /// The integers and reals stored for the factors.
    pub fn storage(&self) -> (usize, usize) {
        let (integers, reals) = self.core.kernel.storage();
        let [pairs, rows, nodes] = self.condensed_counts();
        (integers + pairs + rows + nodes, reals + rows + nodes)
    }

    fn condensed_counts(&self) -> [usize; 3] {
        let columns = self.condensation.as_ref().map(Condensation::columns);
        columns.map_or([0; 3], |columns| {
            [&columns.targets, &columns.rows, &columns.nodes].map(Vec::len)
        })
    }

    /// Grows the pool if the work is worth it, and shares the work out. Call this before
    /// factorising.
    pub fn share(&mut self, pool: &mut ThreadPool, threads: usize) -> Result<Shared<'_>, Error> {
        self.core.kernel.share(&self.core.lower, pool, threads)
    }

    /// Whether the factors are those of a small part of the matrix, and so were cheap.
    pub fn are_restricted(&self) -> bool {
        self.part.is_some()
    }

    /// The Cholesky root of a dense positive definite matrix that has just been factorised.
    pub fn into_root(self) -> Option<Root> {
        Root::new(self.core).filter(|_| self.condensation.is_none())
    }

    /// Factorises the matrix whose diagonal is `base`, padded with zeros, plus `shift`. It takes a
    /// right-hand side that is `waiting`, if the kernel can solve for that on its way.
    ///
    /// Returns how many pivots were regularised, or `None` if the factors overflowed or were
    /// abandoned.
    pub fn factor<'a>(
        &'a mut self,
        mut base: &'a [f64],
        shift: &[f64],
        waiting: &mut Option<&mut [f64]>,
        resources: &mut Resources<'_, '_>,
    ) -> Option<usize> {
        self.part = None;
        let has_new_core = self.condensation.is_some();
        let mut regularized = 0;
        if let Some(condensation) = &mut self.condensation {
            regularized = condensation.factor(base, shift, &mut self.core.lower.val);
            all_finite(condensation.inverse_pivots()).then_some(())?;
            base = condensation.diagonal();
        }
        if self.precision == Precision::Double
            && let Some(mut part) = self.core.restricted(shift, resources)
            && part.kernel.share(&part.lower, resources.pool, resources.settings.threads).is_ok()
        {
            let others = self.core.order.iter().filter(|&&k| shift[k as usize].abs() >= DECOUPLED);
            self.part = Some((part, others.copied().collect()));
        }
        if let Some((part, _)) = &mut self.part {
            return Some(regularized + part.factor(base, shift, None, resources)?);
        }
        if has_new_core {
            self.core.kernel.reload(&self.core.lower);
        }
        let carried = waiting.take_if(|_| !has_new_core && self.core.kernel.carries());
        Some(regularized + self.core.factor(base, shift, carried, resources)?)
    }

    /// Overwrites a right-hand side with the solution.
    pub fn solve(&mut self, rhs: &mut [f64], pool: &ThreadPool) {
        self.solve_several(rhs, rhs.len(), pool);
    }

    /// The same for several, each `len` long.
    pub fn solve_several(&mut self, all: &mut [f64], len: usize, pool: &ThreadPool) {
        if let Some(condensation) = &self.condensation {
            all.chunks_exact_mut(len).for_each(|rhs| condensation.forward(rhs));
        }
        match &mut self.part {
            Some((part, others)) => {
                part.solve(all, len, pool);
                for rhs in all.chunks_exact_mut(len) {
                    others.iter().for_each(|&k| rhs[k as usize] = 0.0);
                }
            }
            None => self.core.solve(all, len, pool),
        }
        if let Some(condensation) = &self.condensation {
            all.chunks_exact_mut(len).for_each(|rhs| condensation.backward(rhs));
        }
    }
}

/// The line for the log.
impl Display for Factors {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Cost { flops, nnz } = self.cost();
        let Ordered { method, kernel, .. } = &self.core;
        write!(
            f,
            "{method}, {nnz:.0} entries in L, {flops:.1e} multiplications {}",
            kernel.name()
        )?;
        match self.condensed_counts() {
            [.., 0] => Ok(()),
            [.., nodes] => write!(f, "; {nodes} columns are condensed first"),
        }
    }
}
