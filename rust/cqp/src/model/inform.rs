//! The report of a solve.

use crate::Status;

/// Seconds spent in each phase.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Times {
    /// The whole solve.
    pub total: f64,
    /// Presolve and scaling.
    pub preprocess: f64,
    /// The search for dependent rows.
    pub find_dependent: f64,
    /// Ordering and symbolic analysis.
    pub analyse: f64,
    /// Numeric factorisations.
    pub factorize: f64,
    /// Solves with the factors.
    pub solve: f64,
}

/// The report of a solve. Residuals are those of the caller's problem at the returned point.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Inform {
    /// How the solve ended.
    pub status: Status,
    /// The same in words, with the cause of a failure.
    pub message: String,
    /// 1 after a failed allocation, otherwise 0.
    pub alloc_status: i32,
    /// What could not be allocated.
    pub bad_alloc: String,
    /// Iterations, of both the interior-point and the active-set kind.
    pub iter: usize,
    /// 0, or the status code with which the latest analysis or factorisation failed.
    pub factorization_status: i32,
    /// Integers stored for the factors.
    pub factorization_integer: usize,
    /// Reals stored for the factors.
    pub factorization_real: usize,
    /// Numeric factorisations.
    pub nfacts: usize,
    /// Bisection steps in the line searches of arcs 1 to 5.
    pub nbacts: usize,
    /// Symbolic analyses of the KKT system; 0 if an earlier one served.
    pub analyses: usize,
    /// The threads used.
    pub threads: usize,
    /// The objective, `f` included.
    pub obj: f64,
    /// The largest violation of a bound on `Ax`.
    pub primal_infeasibility: f64,
    /// The largest entry of `|Hx + g − Aᵀy − z|`.
    pub dual_infeasibility: f64,
    /// The duality gap, `|xᵀHx + gᵀx − Σ multiplier × its bound|`.
    pub complementary_slackness: f64,
    /// The primal residual of the first iterate.
    pub init_primal_infeasibility: f64,
    /// The dual residual of the first iterate.
    pub init_dual_infeasibility: f64,
    /// The sum of the complementarity products of the first iterate.
    pub init_complementary_slackness: f64,
    /// `−Σ ln(distance from a bound)` if the analytic centre was returned, otherwise `∞`.
    pub potential: f64,
    /// The least pivot accepted in the search for dependent rows, or 0 if there was none.
    pub non_negligible_pivot: f64,
    /// Whether the returned point passes the primal check.
    pub feasible: bool,
    /// Whether a success fell short of the usual accuracy. The message then says what was reached.
    pub reduced_accuracy: bool,
    /// Slot `i`: the first iteration with all three residuals at most `10^-(i+1)`, or -1.
    pub checkpoints_iter: [i32; 16],
    /// The CPU seconds at those iterations, or -1.
    pub checkpoints_time: [f64; 16],
    /// CPU seconds of this solve's own threads.
    pub cpu_time: Times,
    /// Wall-clock seconds.
    pub clock_time: Times,
}

impl Default for Inform {
    fn default() -> Self {
        Self {
            status: Status::Success,
            message: String::new(),
            alloc_status: 0,
            bad_alloc: String::new(),
            iter: 0,
            factorization_status: 0,
            factorization_integer: 0,
            factorization_real: 0,
            nfacts: 0,
            nbacts: 0,
            analyses: 0,
            threads: 1,
            obj: f64::INFINITY,
            primal_infeasibility: f64::INFINITY,
            dual_infeasibility: f64::INFINITY,
            complementary_slackness: f64::INFINITY,
            init_primal_infeasibility: f64::INFINITY,
            init_dual_infeasibility: f64::INFINITY,
            init_complementary_slackness: f64::INFINITY,
            potential: f64::INFINITY,
            non_negligible_pivot: 0.0,
            feasible: false,
            reduced_accuracy: false,
            checkpoints_iter: [-1; 16],
            checkpoints_time: [-1.0; 16],
            cpu_time: Times::default(),
            clock_time: Times::default(),
        }
    }
}

impl Inform {
    /// Records a failure that an [`Error`](crate::Error) describes.
    pub(crate) fn fail(&mut self, error: &crate::Error) {
        (self.status, self.message) = (error.status(), error.to_string());
        if let crate::Error::OutOfMemory(array) = error {
            (self.alloc_status, self.bad_alloc) = (1, (*array).into());
        }
    }
}

impl From<&crate::Error> for Inform {
    /// The report of a call that failed with this error.
    fn from(error: &crate::Error) -> Self {
        let mut inform = Self::default();
        inform.fail(error);
        inform
    }
}

/// The method that took an iteration.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Phase {
    /// The interior-point method.
    Interior,
    /// An active-set step.
    ActiveSet,
    /// Any step on an auxiliary problem, for a certificate or the analytic centre.
    Auxiliary,
}

impl Phase {
    /// The name that the log uses.
    pub fn name(self) -> &'static str {
        match self {
            Self::Interior => "interior",
            Self::ActiveSet => "active-set",
            Self::Auxiliary => "auxiliary",
        }
    }
}

/// One iteration, in the units of the caller's problem.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Iteration {
    /// Its number, from 1.
    pub iter: usize,
    /// The method that took it.
    pub phase: Phase,
    /// The objective.
    pub obj: f64,
    /// The largest entry of the primal residual.
    pub primal: f64,
    /// The largest entry of the dual residual.
    pub dual: f64,
    /// The sum of the complementarity products.
    pub gap: f64,
    /// The length of the step, from 0 to 1.
    pub step: f64,
    /// Wall-clock seconds since the solve began.
    pub time: f64,
}
