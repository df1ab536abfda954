//! How a call ended.

use std::fmt;

macro_rules! statuses {
    ($($(#[doc = $doc:literal])+ $variant:ident = $code:literal, $name:literal;)+) => {
        /// How a call ended. The discriminants are the codes of the control/inform interface.
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum Status {
            #[default]
            $($(#[doc = $doc])+ $variant = $code,)+
        }

        impl Status {
            /// The name in capitals, as Python and the command line spell it.
            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name,)+ }
            }
        }
    };
}

statuses! {
    /// The answer passed the check on the caller's own data.
    Success = 0, "SUCCESS";
    /// The problem needs more memory than is available.
    AllocationFailed = -1, "ALLOCATION_FAILED";
    /// Part of the interface, but never returned: freeing memory cannot fail.
    DeallocationFailed = -2, "DEALLOCATION_FAILED";
    /// An argument is malformed, or a call is out of order.
    InvalidInput = -3, "INVALID_INPUT";
    /// A lower bound exceeds its upper bound.
    InconsistentBounds = -5, "INCONSISTENT_BOUNDS";
    /// The objective falls without limit along a checked ray from a feasible point.
    Unbounded = -6, "UNBOUNDED";
    /// A checked certificate shows that no point satisfies the constraints.
    Infeasible = -7, "INFEASIBLE";
    /// The system is too large for the indices of the factorisation.
    AnalysisFailed = -9, "ANALYSIS_FAILED";
    /// The factorisation overflowed, whatever the regularisation.
    FactorizationFailed = -10, "FACTORIZATION_FAILED";
    /// A solve with the factors overflowed, whatever the regularisation.
    SolveFailed = -11, "SOLVE_FAILED";
    /// The Hessian is not positive semidefinite.
    NotConvex = -15, "NOT_CONVEX";
    /// The iteration stopped making progress before the check passed.
    IllConditioned = -16, "ILL_CONDITIONED";
    /// The steps became too short to make progress.
    StepTooSmall = -17, "STEP_TOO_SMALL";
    /// `maxit` iterations were taken.
    IterationLimit = -18, "ITERATION_LIMIT";
    /// The CPU or clock time limit was reached.
    TimeLimit = -19, "TIME_LIMIT";
    /// An entry of `H` lies above the diagonal in a scheme that stores the lower triangle.
    UpperTriangleEntry = -23, "UPPER_TRIANGLE_ENTRY";
    /// The observer asked to stop.
    Stopped = -82, "STOPPED";
}

impl Status {
    /// The code of the control/inform interface: 0 for success, otherwise negative.
    pub fn code(self) -> i32 {
        self as i32
    }

    /// Whether the method broke down, so that another attempt may do better.
    pub(crate) fn is_breakdown(self) -> bool {
        matches!(
            self,
            Self::IllConditioned
                | Self::StepTooSmall
                | Self::FactorizationFailed
                | Self::SolveFailed
        )
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
