//! Linear algebra: orderings, factorisations, the KKT system, Krylov refinement and threads.

mod assembly;
mod border;
mod helpers;
mod iterative;
mod kkt;
mod krylov;
pub(crate) mod lanes;
pub(crate) mod ldl;
pub(crate) mod lu;
mod minres;
pub(crate) mod ordering;
pub(crate) mod qr;
pub(crate) mod resources;
mod symbolic;
pub(crate) mod tall;
#[cfg(test)]
mod tests;
pub(crate) mod threads;

pub(crate) use assembly::strict_lower;
pub(crate) use kkt::Kkt;
pub(crate) use krylov::{Krylov, System};
pub(crate) use ldl::{DECOUPLED, Precision};
