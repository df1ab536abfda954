//! The LDLᵀ factorisation of a symmetric quasi-definite matrix, analysed once and refactorised
//! often.
//!
//! A quasi-definite matrix can be factorised in any order with no pivoting, and the sign of each
//! pivot is known beforehand. [`Factors`] condenses what it can, and has an [`ordered`] core
//! factorised by one [`kernel::Kernel`]: faer's for short columns, and one of ours for stages,
//! tiles or supernodes. Ours keep their schedule between calls, can be interrupted, and regularise
//! each bad pivot on its own scale. The last two share the elimination tree between threads.

mod blocks;
mod chain;
mod condensation;
mod extended;
mod factors;
mod faer_ldlt;
mod kernel;
mod levels;
mod ordered;
mod packed;
mod panel;
mod root;
mod schedule;
mod stages;
mod substitute;
mod subtrees;
mod supernodal;
mod tiled;
mod tiles;
mod tiling;
mod update;

pub(crate) use factors::{Factors, Precision};
pub(crate) use kernel::DECOUPLED;
pub(crate) use root::Root;
