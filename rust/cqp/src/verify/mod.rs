//! The checks behind every verdict, made on the caller's own data in twice the working precision.
//!
//! Each kind of [`Verdict`] holds a type whose fields are private to its check, so no other code
//! can make one.

mod certificate;
mod convexity;
mod give;
mod optimality;
mod products;
mod scaled;
pub(crate) mod stability;
mod termination;
#[cfg(test)]
mod tests;
mod tidy;
mod tolerances;
mod units;
pub(crate) mod wide;

pub(crate) use certificate::Farkas;
pub(crate) use convexity::{Convexity, offending_entry, test_convexity, test_final_face};
pub(crate) use products::Products;
pub(crate) use scaled::ScaledTest;
pub(crate) use termination::{Accepted, Buffers, Candidate, Provenance, TerminationTest, Verdict};
pub(crate) use tolerances::{ROUNDING, Tolerances};
pub(crate) use units::{Units, is_on_face};
