//! The methods. None decides when it runs, and none ends a solve on its own opinion.

pub(crate) mod active_set;
pub(crate) mod crossover;
pub(crate) mod dense;
pub(crate) mod face;
pub(crate) mod interior;
pub(crate) mod locate;
pub(crate) mod parametric;
pub(crate) mod refinement;
