//! How the sparse attempts differ. Each restart changes whatever might have made the others fail.

use crate::LinearSolver;
use crate::linalg::Precision;
use crate::methods::interior::Safeguards;
use crate::transform::scaling::Equilibration;

#[derive(Clone, Copy)]
pub(super) struct Tactics {
    pub simplify: bool,
    /// Whether the active set has lately changed too much for the parametric method.
    pub expects_large_change: bool,
    pub scaling: Equilibration,
    pub safeguards: Safeguards,
    pub precision: Precision,
    /// In place of the caller's.
    pub solver: Option<LinearSolver>,
}

impl Tactics {
    pub const FIRST: Self = Self {
        simplify: true,
        expects_large_change: false,
        scaling: Equilibration::Automatic,
        safeguards: Safeguards { cautious: false, homogeneous: false, regularization: 1e-9 },
        precision: Precision::Double,
        solver: None,
    };

    /// The embedding tells most problems with no solution from those that are only hard.
    pub const EMBEDDED: Self = Self {
        safeguards: Safeguards { homogeneous: true, ..Self::FIRST.safeguards },
        ..Self::FIRST
    };

    /// For constraints so nearly dependent that doubles lose the Newton direction.
    pub const EXTENDED: Self = Self {
        precision: Precision::Extended,
        safeguards: Safeguards { regularization: 1e-14, ..Self::EMBEDDED.safeguards },
        ..Self::FIRST
    };

    pub const RESCALED: Self = Self { scaling: Equilibration::Alternative, ..Self::cautious(1e-7) };
    pub const UNREDUCED: Self = Self { simplify: false, ..Self::cautious(1e-11) };
    pub const UNSCALED: Self =
        Self { simplify: false, scaling: Equilibration::None, ..Self::cautious(1e-8) };
    /// Independent code, with another rule for a bad pivot.
    pub const BY_FAER: Self = Self { solver: Some(LinearSolver::Faer), ..Self::cautious(1e-9) };

    const fn cautious(regularization: f64) -> Self {
        Self {
            safeguards: Safeguards { cautious: true, homogeneous: false, regularization },
            ..Self::FIRST
        }
    }

    pub fn is_restart(self) -> bool {
        self.safeguards.cautious || self.safeguards.homogeneous
    }
}
