//! What every stage shares: problems, matrices, settings, solutions and the arithmetic on them.

pub(crate) mod caps;
pub(crate) mod compensated;
pub(crate) mod control;
pub(crate) mod error;
mod fit;
pub(crate) mod inform;
pub(crate) mod lifting;
pub(crate) mod matrix;
pub(crate) mod memory;
pub(crate) mod monitor;
pub(crate) mod observer;
pub(crate) mod penalty;
pub(crate) mod problem;
mod qp;
pub(crate) mod settings;
pub(crate) mod slack_form;
pub(crate) mod solution;
pub(crate) mod stack;
pub(crate) mod status;
pub(crate) mod vector;
pub(crate) mod versions;
pub(crate) mod wide;

pub(crate) use caps::Caps;
pub(crate) use fit::Fit;
pub(crate) use monitor::Monitor;
pub(crate) use qp::{Point, Qp};

/// A quantity that has one value for the primal side of a problem and one for the dual side.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct PrimalDual {
    pub primal: f64,
    pub dual: f64,
}

impl PrimalDual {
    pub fn map(self, change: impl Fn(f64) -> f64) -> Self {
        Self { primal: change(self.primal), dual: change(self.dual) }
    }

    pub fn sum(self) -> f64 {
        self.primal + self.dual
    }

    pub fn min(self) -> f64 {
        self.primal.min(self.dual)
    }
}

/// One number for each of the three optimality conditions.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Residuals {
    pub primal: f64,
    pub dual: f64,
    pub gap: f64,
}

impl Residuals {
    pub const INFINITE: Self =
        Self { primal: f64::INFINITY, dual: f64::INFINITY, gap: f64::INFINITY };

    pub fn all(self) -> [f64; 3] {
        [self.primal, self.dual, self.gap]
    }

    pub fn max(self) -> f64 {
        self.all().into_iter().fold(0.0, vector::larger)
    }

    /// Whether each is at most `limit`, and so none is NaN.
    pub fn are_within(self, limit: f64) -> bool {
        self.all().into_iter().all(|value| value <= limit)
    }
}

/// An error may be `absolute + relative × (size of the terms that it sums)`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tolerance {
    pub absolute: f64,
    pub relative: f64,
}

impl Tolerance {
    #[inline(always)]
    pub fn at(self, size: f64) -> f64 {
        self.absolute + self.relative * size
    }
}
