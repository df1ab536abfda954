//! The checks behind every verdict, made on the caller's own data in twice the working precision.
//!
//! Each kind of [`Verdict`] holds a type whose fields are private to its check, so no other code
//! can make one.

mod certificate;
mod convexity;
mod optimality;
mod products;
mod scaled;
mod termination;
#[cfg(test)]
mod tests;
mod tidy;
mod tolerances;

use certificate::sparsified;
pub(crate) use certificate::{Farkas, Ray, is_negligible};
pub(crate) use convexity::{Convexity, Indefinite, test_convexity, test_final_face};
pub(crate) use scaled::ScaledTest;
pub(crate) use termination::{Accepted, Buffers, Candidate, Provenance, TerminationTest};
pub(crate) use tolerances::Tolerances;

/// What a run proved about its problem.
pub(crate) enum Verdict {
    /// The incumbent of the termination test passed.
    Solved(Accepted),
    Infeasible(Farkas),
    /// The incumbent is feasible, and the objective falls without limit along the ray.
    Unbounded(Accepted, Ray),
    NotConvex(Indefinite),
}
