//! The control as the stages read it: typed, grouped by stage, and resolved once for each run.

use crate::{Control, LinearSolver, Method};

/// The settings of one run: the caller's solve, or an auxiliary one.
#[derive(Clone, Copy)]
pub(crate) struct Settings {
    pub goal: Goal,
    pub assumes_convex: bool,
    pub method: Method,
    pub presolve: PresolveSettings,
    pub scaling: bool,
    pub linear: LinearSettings,
    pub interior: InteriorSettings,
}

/// What a point must satisfy to end the run.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Goal {
    Optimality,
    Feasibility,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct PresolveSettings {
    /// Otherwise only fixed variables and free rows go, which the later stages cannot hold.
    pub simplify: bool,
    /// Whether to solve for variables that nothing couples.
    pub separable: bool,
    pub remove_dependencies: bool,
}

/// The form in which the KKT matrix is factorised.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Form {
    Automatic,
    SchurComplement,
    Augmented,
}

#[derive(Clone, Copy)]
pub(crate) struct LinearSettings {
    pub solver: LinearSolver,
    pub form: Form,
    /// The most threads; 0 means one for each core.
    pub threads: usize,
    pub max_refinements: usize,
    /// Whether Krylov solves may stand in for a factor that is only heavy. They always may for one
    /// that does not fit.
    pub prefers_iterative: bool,
    /// Whether nodes of low degree may be eliminated before the rest is ordered.
    pub condenses: bool,
}

#[derive(Clone, Copy)]
pub(crate) struct InteriorSettings {
    /// One of CQP's arcs, in place of the predictor-corrector step.
    pub arc: Option<ArcSettings>,
    pub start: StartSettings,
    /// For how many iterations the barrier parameter keeps its first value.
    pub fixed_iterations: usize,
    /// The barrier parameter from which on an iterate may be polished; `None` for never.
    pub polish_below: Option<f64>,
    /// Whether an accepted iterate is polished whatever `polish_below` says.
    pub always_polishes_last: bool,
    /// Whether the iterate before the accepted one is wanted, for the Tapia indicator.
    pub keeps_previous: bool,
    /// An iteration makes progress if it cuts the least error so far to this fraction.
    pub progress_ratio: f64,
    /// The iterations without progress that end a run.
    pub max_idle: usize,
    /// Whether the iterates are watched for signs that there is no solution.
    pub watches_divergence: bool,
    /// An objective below this is such a sign.
    pub least_objective: f64,
}

#[derive(Clone, Copy)]
pub(crate) struct StartSettings {
    pub estimates_multipliers: bool,
    pub least_distance: f64,
    pub least_multiplier: f64,
    /// The first barrier parameter, if the caller chose it.
    pub barrier: Option<f64>,
    /// Whether every product `sλ` starts equal.
    pub balanced: bool,
}

/// The trajectories of CQP's arcs 1 to 5.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ArcKind {
    Zhang,
    ZhaoSun,
    ZhangThenZhaoSun,
    Mixed,
    ZhangThenMixed,
}

#[derive(Clone, Copy)]
pub(crate) struct ArcSettings {
    pub kind: ArcKind,
    pub order: usize,
    pub puiseux: bool,
    pub every_order: bool,
    pub tau: f64,
    pub gamma_c: f64,
    pub gamma_f: f64,
}

impl Settings {
    /// The settings of the caller's solve. `control` must be valid.
    pub fn new(control: &Control) -> Self {
        let form = [Form::Automatic, Form::SchurComplement, Form::Augmented]
            [control.factorization as usize];
        Self {
            goal: if control.just_feasible { Goal::Feasibility } else { Goal::Optimality },
            method: control.method,
            presolve: PresolveSettings {
                simplify: control.presolve,
                separable: !control.treat_separable_as_general,
                remove_dependencies: control.remove_dependencies,
            },
            scaling: control.scaling,
            assumes_convex: control.assume_convex,
            linear: LinearSettings {
                solver: control.linear_solver,
                form,
                threads: control.threads as usize,
                max_refinements: control.itref_max as usize,
                prefers_iterative: false,
                condenses: true,
            },
            interior: InteriorSettings::new(control),
        }
    }

    /// The settings for an auxiliary problem, which always has a solution.
    pub fn auxiliary(&self) -> Self {
        Self {
            goal: Goal::Optimality,
            presolve: PresolveSettings { remove_dependencies: false, ..self.presolve },
            interior: InteriorSettings {
                arc: None,
                fixed_iterations: 0,
                keeps_previous: false,
                watches_divergence: false,
                ..self.interior
            },

            ..*self
        }
    }
}

impl InteriorSettings {
    fn new(control: &Control) -> Self {
        use ArcKind::{Mixed, Zhang, ZhangThenMixed, ZhangThenZhaoSun, ZhaoSun};
        let kinds = [Zhang, ZhaoSun, ZhangThenZhaoSun, Mixed, ZhangThenMixed];
        let Control { puiseux, every_order, tau, gamma_c, gamma_f, .. } = *control;
        let arc = (control.arc as usize).checked_sub(1).map(|index| ArcSettings {
            kind: kinds[index],
            order: control.series_order as usize,
            puiseux,
            every_order,
            tau,
            gamma_c,
            gamma_f,
        });
        let barrier = (control.muzero > 0.0).then_some(control.muzero);
        Self {
            arc,
            start: StartSettings {
                estimates_multipliers: control.getdua,
                least_distance: control.prfeas,
                least_multiplier: control.dufeas,
                barrier,
                balanced: control.balance_initial_complentarity,
            },
            fixed_iterations: (control.muzero_fixed as usize).max(usize::from(barrier.is_some())),
            polish_below: (control.mu_pounce > 0.0).then_some(control.mu_pounce),
            always_polishes_last: control.feasol,
            keeps_previous: control.indicator_type == 3,
            progress_ratio: control.reduce_infeas.powi(2),
            max_idle: control.infeas_max as usize,
            watches_divergence: true,
            least_objective: control.obj_unbounded,
        }
    }
}
