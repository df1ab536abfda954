//! The factorisation of a chain of [stages](super::stages), on [packed panels](super::packed).
//!
//! Without its leaves the matrix is block tridiagonal. For the leaves `P` of a stage, with the
//! pivots `E`, and the factor's block `M` between it and the stage before,
//!
//! ```text
//! L D Lᵀ = S − P E⁻¹ Pᵀ − M D' Mᵀ
//! ```
//!
//! A change of the diagonal leaves the stages before it as they are. A control problem is taken
//! from its end, since its active set changes mostly near its start.
//!
//! A small full matrix is a chain of one stage.
//!
//! A right-hand side may be carried along. Each stage then serves it while still in the cache.

mod eliminate;
mod layout;
mod substitute;

pub(super) use layout::Chain;
use layout::Stage;
use pulp::{Simd, WithSimd};

use super::kernel::{Input, Kernel, Rhs};
use super::packed::WIDE;
use crate::Matrix;
use crate::linalg::symbolic::NONE;
use crate::linalg::threads::{Interrupt, ThreadPool};
use crate::model::vector::{all_finite, dispatch_widely};

/// It factorises this many times as fast as a sparse kernel, but solves hardly faster.
const SPEED: f64 = 3.0;

/// Factorises if there is an input, and solves if there is a right-hand side.
struct Sweep<'a, 'i> {
    chain: &'a mut Chain,
    input: Option<(Input<'a>, &'a mut Interrupt<'i>)>,
    rhs: Option<Rhs<'a>>,
}

impl WithSimd for Sweep<'_, '_> {
    type Output = Option<usize>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Option<usize> {
        let Self { chain, mut input, rhs } = self;
        let mut regularized = 0;
        let mut first = chain.stages.len();
        if let Some((input, _)) = input {
            regularized = chain.invert_leaves(input);
            first = chain.resume(input);
        }
        rhs.iter().for_each(|rhs| chain.gather(rhs));
        for index in 0..chain.stages.len() {
            if let Some((input, interrupt)) = input.as_mut().filter(|_| index >= first) {
                chain.eliminate(simd, index, *input);
                let Stage { width, height, leaves, .. } = &chain.stages[index];
                interrupt.tick(width * width * (height + leaves.len()) / 2).ok()?;
            }
            if rhs.is_some() {
                chain.forward(simd, index);
            }
        }
        if let Some(rhs) = rhs {
            chain.backward(simd);
            chain.scatter(rhs);
        }
        let is_sound =
            input.is_none() || (all_finite(&chain.inverse) && all_finite(&chain.leaf_inverse));
        is_sound.then(|| regularized + chain.regularized.iter().sum::<usize>())
    }
}

impl Sweep<'_, '_> {
    fn run(self) -> Option<usize> {
        dispatch_widely(self.chain.lanes == WIDE, self)
    }
}

impl Kernel for Chain {
    fn name(&self) -> &'static str {
        "on packed panels"
    }

    fn storage(&self) -> (usize, usize) {
        (self.nodes.len() + self.leaves.len(), self.panels.len() + self.factor.len())
    }

    fn speed(&self) -> f64 {
        SPEED
    }

    fn own_order(&self) -> Option<Vec<u32>> {
        Some(self.leaves.iter().chain(&self.nodes).copied().filter(|&k| k != NONE).collect())
    }

    fn stages(&self) -> Option<&[u32]> {
        (self.stages.len() > 1).then_some(&self.found.of)
    }

    fn reload(&mut self, lower: &Matrix) {
        self.take_values(lower);
    }

    fn factor(
        &mut self,
        input: Input<'_>,
        _: &ThreadPool,
        interrupt: &mut Interrupt<'_>,
    ) -> Option<usize> {
        Sweep { chain: self, input: Some((input, interrupt)), rhs: None }.run()
    }

    fn solve(&mut self, rhs: Rhs<'_>, _: &ThreadPool) {
        Sweep { chain: self, input: None, rhs: Some(rhs) }.run();
    }

    fn carries(&self) -> bool {
        true
    }

    fn factor_carrying(
        &mut self,
        input: Input<'_>,
        rhs: Rhs<'_>,
        _: &ThreadPool,
        interrupt: &mut Interrupt<'_>,
    ) -> Option<usize> {
        Sweep { chain: self, input: Some((input, interrupt)), rhs: Some(rhs) }.run()
    }
}
