//! The factors of a whole matrix: its condensed columns, and the factors of its core or of a part
//! of that.

use std::fmt::Display;

use super::condensation::Condensation;
use super::levels::Levels;
use super::{DECOUPLED, Failure, Ldl, Precision, Root};
use crate::linalg::ordering::{self, Resources, Strategy};
use crate::linalg::symbolic::Cost;
use crate::linalg::threads::ThreadPool;
use crate::model::vector::all_finite;
use crate::{Error, Matrix};

pub(crate) struct Factors {
    condensation: Option<Condensation>,
    core: Ldl,
    /// The factors of the nodes that the shift leaves coupled, if those are in use, and the other
    /// nodes.
    part: Option<(Ldl, Vec<u32>)>,
}

impl Factors {
    /// Orders and analyses the matrix with the strict lower triangle `lower`, and takes its values.
    ///
    /// Nodes are condensed only if `weak` is given. It marks those whose pivots are sure to be
    /// tiny.
    pub fn analyse(
        lower: Matrix,
        strategy: Strategy,
        weak: Option<Vec<bool>>,
        resources: &mut Resources<'_, '_>,
    ) -> Result<Self, Failure> {
        let may_condense =
            matches!(strategy, Strategy::Automatic | Strategy::Once) && !ordering::is_dense(&lower);
        let levels = weak
            .filter(|_| may_condense)
            .map_or(Ok(None), |weak| Levels::new(&lower, weak, resources.interrupt))?;
        let Some(levels) = levels else {
            return Ok(Self {
                condensation: None,
                core: Ldl::analyse(lower, strategy, resources)?,
                part: None,
            });
        };
        let pattern = levels.core();
        // A dense matrix is factorised as it stands, so its columns must be sorted.
        let pattern =
            if ordering::is_dense(&pattern) { pattern.transpose().transpose() } else { pattern };
        let mut core = Ldl::analyse(pattern, strategy, resources)?;
        core.order.iter_mut().for_each(|index| *index = levels.core_nodes()[*index as usize]);
        Ok(Self { condensation: Some(levels.finish(lower, &core.lower.val)), core, part: None })
    }

    /// Takes new values, if their pattern lies within the analysed one.
    pub fn reload(&mut self, lower: &Matrix) -> bool {
        self.part = None;
        match &mut self.condensation {
            Some(condensation) => condensation.reload(lower),
            None => self.core.reload(lower),
        }
    }

    /// Changes to the kernel in twice the working precision, in the same order.
    pub fn extend_precision(&mut self) -> Result<(), Error> {
        self.part = None;
        let Some(condensation) = &self.condensation else {
            return self.core.extend_precision();
        };
        self.core = Ldl::extended(
            &condensation.lower,
            [&condensation.columns().nodes[..], &self.core.order].concat(),
            self.core.method,
        )?;
        self.condensation = None;
        Ok(())
    }

    pub fn precision(&self) -> Precision {
        self.core.precision()
    }

    /// The multiplications in one factorisation, and the entries of L.
    pub fn cost(&self) -> Cost {
        let Ldl { flops, nnz, .. } = self.core;
        let (pairs, rows, nodes) = self.condensed_counts();
        Cost { flops: flops + (pairs + rows) as f64, nnz: nnz + (rows + nodes) as f64 }
    }

    /// The integers and reals stored for the factors.
    pub fn storage(&self) -> (usize, usize) {
        let (integers, reals) = self.core.storage();
        let (pairs, rows, nodes) = self.condensed_counts();
        (integers + pairs + rows + nodes, reals + rows + nodes)
    }

    fn condensed_counts(&self) -> (usize, usize, usize) {
        let columns = self.condensation.as_ref().map(Condensation::columns);
        columns.map_or((0, 0, 0), |columns| {
            (columns.targets.len(), columns.rows.len(), columns.nodes.len())
        })
    }

    /// Describes the task graph for the log, if there is one.
    pub fn schedule(&self) -> Option<impl Display + '_> {
        self.core.schedule()
    }

    /// Grows the pool if the work is worth it, and shares the work out. Call this before
    /// factorising.
    pub fn share(&mut self, pool: &mut ThreadPool, threads: usize) -> Result<(), Error> {
        self.core.share(pool, threads)
    }

    /// Whether [`Self::share`] has dropped the factors.
    pub fn are_lost(&self) -> bool {
        self.core.has_lost_factors()
    }

    /// Whether the factors are those of a small part of the matrix, and so were cheap.
    pub fn are_restricted(&self) -> bool {
        self.part.is_some()
    }

    /// The Cholesky root of a dense positive definite matrix that has just been factorised.
    pub fn into_root(self) -> Option<Root> {
        Root::new(self.core).filter(|_| self.condensation.is_none())
    }

    /// Factorises the matrix whose diagonal is `base`, padded with zeros, plus `shift`.
    ///
    /// Returns how many pivots were regularised, or `None` if the factors overflowed or were
    /// abandoned.
    pub fn factor<'a>(
        &'a mut self,
        mut base: &'a [f64],
        shift: &[f64],
        resources: &mut Resources<'_, '_>,
    ) -> Option<usize> {
        self.part = None;
        let mut regularized = 0;
        if let Some(condensation) = &mut self.condensation {
            regularized = condensation.factor(base, shift, &mut self.core.lower.val);
            all_finite(condensation.inverse_pivots()).then_some(())?;
            base = condensation.diagonal();
        }
        if let Some(mut part) = self.core.restricted(shift, resources)
            && part.share(resources.pool, resources.threads).is_ok()
        {
            let others = self.core.order.iter().filter(|&&k| shift[k as usize].abs() >= DECOUPLED);
            self.part = Some((part, others.copied().collect()));
        }
        let ldl = self.part.as_mut().map_or(&mut self.core, |part| &mut part.0);
        Some(regularized + ldl.factor(base, shift, resources.pool, resources.interrupt)?)
    }

    /// Overwrites a right-hand side with the solution.
    pub fn solve(&mut self, rhs: &mut [f64], pool: &ThreadPool) {
        self.condensation.iter().for_each(|condensation| condensation.forward(rhs));
        match &mut self.part {
            Some((part, others)) => {
                part.solve(rhs, pool);
                others.iter().for_each(|&k| rhs[k as usize] = 0.0);
            }
            None => self.core.solve(rhs, pool),
        }
        self.condensation.iter().for_each(|condensation| condensation.backward(rhs));
    }
}

/// The line for the log.
impl Display for Factors {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Cost { flops, nnz } = self.cost();
        let method = self.core.method;
        let kernel = self.core.kernel_name();
        write!(f, "{method}, {nnz:.0} entries in L, {flops:.1e} multiplications {kernel}")?;
        match self.condensed_counts() {
            (.., 0) => Ok(()),
            (.., nodes) => write!(f, "; {nodes} columns are condensed first"),
        }
    }
}
