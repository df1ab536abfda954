//! faer's sparse LDLᵀ, simplicial or supernodal as faer chooses, in the order that it is given.

use faer::dyn_stack::{MemBuffer, MemStack, StackReq};
use faer::linalg::cholesky::ldlt::factor::LdltRegularization;
use faer::sparse::linalg::cholesky::SymbolicCholeskyRaw::{Simplicial, Supernodal};
use faer::sparse::linalg::cholesky::{
    LdltRef, SymbolicCholesky, SymmetricOrdering, factorize_symbolic_cholesky, simplicial,
    supernodal,
};
use faer::sparse::{FaerError, SparseColMat, SymbolicSparseColMat, SymbolicSparseColMatRef};
use faer::{Conj, MatMut, Par, Side};

use super::kernel::{Input, Kernel, LEAST_PIVOT, Rhs};
use crate::linalg::resources::Failure;
use crate::linalg::threads::{Interrupt, PACKING_SPACE, ThreadPool};
use crate::model::memory;
use crate::model::vector::{min_by, norm_inf};
use crate::{Error, Matrix};

/// What replaces a pivot that is too small or has the wrong sign. faer takes one value for all, so
/// it cannot follow the size of what cancelled, and below 1e-6 the error grows through the column.
/// It is no round number, since such pivots are counted by their value.
const REGULARIZED_PIVOT: f64 = 1.000_271_828e-4;

pub(super) struct FaerLdlt {
    symbolic: SymbolicCholesky<u32>,
    /// The triangle that its routine reads, with the diagonal.
    triangle: SparseColMat<u32, f64>,
    /// For each entry of that, its place among the strict lower entries and then the diagonal ones.
    sources: Vec<u32>,
    signs: Vec<i8>,
    factor: Vec<f64>,
    scratch: MemBuffer,
}

impl FaerLdlt {
    pub fn new(strict: &Matrix) -> Result<Self, Failure> {
        let size = strict.ncols();
        let mut lower = Matrix::with_capacity(size, size, strict.nnz() + size);
        for j in 0..size {
            lower.push(j, (strict.nnz() + j) as f64);
            strict.span(j).for_each(|slot| lower.push(strict.row[slot] as usize, slot as f64));
            lower.close_column();
        }
        let upper = lower.transpose();
        let no_memory = || Failure::Memory(Error::OutOfMemory("the factor"));
        let order = SymmetricOrdering::Identity;
        let pattern =
            SymbolicSparseColMatRef::new_checked(size, size, &upper.ptr, None, &upper.row);
        let symbolic = factorize_symbolic_cholesky(pattern, Side::Upper, order, Default::default())
            .map_err(|error| {
                if error == FaerError::IndexOverflow { Failure::TooLarge } else { no_memory() }
            })?;
        let factor = memory::zeros(symbolic.len_val(), "the factor")?;
        let (triangle, factoring) = match symbolic.raw() {
            Simplicial(_) => {
                (upper, simplicial::factorize_simplicial_numeric_ldlt_scratch::<u32, f64>(size))
            }
            Supernodal(own) => {
                memory::require(PACKING_SPACE, "the factorisation's workspace")?;
                let scratch = supernodal::factorize_supernodal_numeric_ldlt_scratch::<u32, f64>;
                (lower, scratch(own, Par::Seq, Default::default()))
            }
        };
        let solving = symbolic.solve_in_place_scratch::<f64>(1, Par::Seq);
        let scratch =
            MemBuffer::try_new(StackReq::or(factoring, solving)).map_err(|_| no_memory())?;
        let sources = triangle.val.iter().map(|&source| source as u32).collect();
        let pattern = SymbolicSparseColMat::new_checked(
            size,
            size,
            triangle.ptr,
            None,
            triangle.row.to_vec(),
        );
        let triangle = SparseColMat::new(pattern, triangle.val);
        Ok(Self { symbolic, triangle, sources, signs: vec![0; size], factor, scratch })
    }

    /// faer counts only the regularised pivots that should have been positive.
    fn count_regularized(&self) -> usize {
        let count = |pivot: f64| usize::from(pivot.abs() == REGULARIZED_PIVOT);
        match self.symbolic.raw() {
            Simplicial(own) => {
                own.col_ptr()[..own.ncols()].iter().map(|&at| count(self.factor[at as usize])).sum()
            }
            Supernodal(own) => {
                let factor = supernodal::SupernodalLdltRef::new(own, &self.factor);
                let blocks = (0..own.n_supernodes()).map(|s| factor.supernode(s).val());
                blocks.flat_map(|block| (0..block.ncols()).map(move |j| count(block[(j, j)]))).sum()
            }
        }
    }
}

impl Kernel for FaerLdlt {
    fn name(&self) -> &'static str {
        match self.symbolic.raw() {
            Simplicial(_) => "by faer, simplicial",
            Supernodal(_) => "by faer, supernodal",
        }
    }

    fn storage(&self) -> (usize, usize) {
        let indices = match self.symbolic.raw() {
            Simplicial(own) => own.row_idx().len(),
            Supernodal(own) => own.row_idx().len(),
        };
        (indices + self.signs.len(), self.factor.len())
    }

    fn factor(
        &mut self,
        input: Input<'_>,
        _: &ThreadPool,
        interrupt: &mut Interrupt<'_>,
    ) -> Option<usize> {
        for (value, &source) in self.triangle.val_mut().iter_mut().zip(&self.sources) {
            let diagonal = || input.diagonal(source as usize - input.lower.nnz());
            *value = input.lower.val.get(source as usize).copied().unwrap_or_else(diagonal);
        }
        self.signs
            .iter_mut()
            .zip(input.shift)
            .for_each(|(sign, shift)| *sign = shift.signum() as i8);
        let least_shift = min_by(input.shift, input.shift, |shift, _| shift.abs());
        let rule = LdltRegularization {
            dynamic_regularization_signs: Some(&self.signs),
            dynamic_regularization_delta: REGULARIZED_PIVOT,
            dynamic_regularization_epsilon: (LEAST_PIVOT * least_shift).max(f64::MIN_POSITIVE),
        };
        let matrix = self.triangle.as_ref();
        let stack = MemStack::new(&mut self.scratch);
        let outcome = match self.symbolic.raw() {
            Simplicial(own) => simplicial::factorize_simplicial_numeric_ldlt(
                &mut self.factor,
                matrix,
                rule,
                own,
                stack,
            ),
            Supernodal(own) => {
                let factorize = supernodal::factorize_supernodal_numeric_ldlt;
                factorize(&mut self.factor, matrix, rule, own, Par::Seq, stack, Default::default())
            }
        };
        interrupt.tick(self.factor.len()).ok().and(outcome.ok())?;
        let count = self.count_regularized();
        // faer regularises a pivot that has overflowed, like any other of the wrong sign.
        (count == 0 || norm_inf(&self.factor) < f64::MAX.sqrt()).then_some(count)
    }

    fn solve(&mut self, rhs: Rhs<'_>, _: &ThreadPool) {
        rhs.in_order(|x| {
            let x = MatMut::from_column_major_slice_mut(x, self.signs.len(), 1);
            let stack = MemStack::new(&mut self.scratch);
            LdltRef::new(&self.symbolic, &self.factor).solve_in_place_with_conj(
                Conj::No,
                x,
                Par::Seq,
                stack,
            );
        });
    }
}
