//! Every control field, declared once: doc, name, type, default, range and specfile keywords.
//!
//! The struct, its checks, the specfile reader and template, the Python class and the C header
//! follow from this table. A new field goes at the end, since compiled C callers rely on the order.

use std::ops::RangeInclusive;

use super::{Field, FieldType, LinearSolver, Method, Value};

const INF: f64 = f64::INFINITY;
/// The default relative tolerance: a few roundings.
pub(crate) const ROUNDING_LEVEL: f64 = 1.5e-15;
const TINY: f64 = f64::MIN_POSITIVE;
const BELOW_ONE: f64 = 1.0 - f64::EPSILON;

macro_rules! control_fields {
    ($(
        $(#[doc = $doc:literal])+
        $name:ident: $type:ty = $default:expr, $range:expr, $keywords:expr;
    )+) => {
        /// The settings of a solve.
        ///
        /// Start from [`Control::default`] and assign to the fields. A solve with a field out of
        /// its range ends at once with [`Status::InvalidInput`](crate::Status::InvalidInput).
        #[derive(Clone, Debug, PartialEq)]
        #[non_exhaustive]
        pub struct Control {
            $($(#[doc = $doc])+ pub $name: $type,)+
        }

        impl Default for Control {
            fn default() -> Self {
                Self { $($name: $default.into(),)+ }
            }
        }

        impl Control {
            /// Whether every field is within its range. It is part of every solve, and so is
            /// written out.
            pub(super) fn is_valid(&self) -> bool {
                true $(& $range.contains(&self.$name.number()))+
            }
        }

        pub(super) const FIELDS: &[Field] = &[$(Field {
            name: stringify!($name),
            doc: concat!($($doc),+).trim_ascii(),
            keywords: &$keywords,
            range: $range,
            get: |control| control.$name.to_value(),
            set: |control, value| <$type>::from_value(value).map(|value| control.$name = value),
            number: |control| control.$name.number(),
            expects: <$type>::DESCRIPTION,
        },)+];
    };
}

const ANY: RangeInclusive<f64> = -INF..=INF;
const FROM_ZERO: RangeInclusive<f64> = 0.0..=f64::MAX;

control_fields! {
    /// Indices and pointers given to the import start at 1, not 0.
    f_indexing: bool = false, ANY, [];
    /// With `print_level` above 0, a failed solve prints its message unless this is 0 or less.
    error: i32 = 6, ANY, ["error-printout-device"];
    /// 0 or less silences the log.
    out: i32 = 6, ANY, ["printout-device"];
    /// 0 is silent, 1 logs a line for each iteration, 2 or more adds the route, presolve, ordering,
    /// recovery and what went unused.
    print_level: i32 = 0, ANY, ["print-level"];
    /// The first iteration logged; negative means from the start.
    start_print: i32 = -1, ANY, ["start-print"];
    /// The last iteration logged; negative means to the end.
    stop_print: i32 = -1, ANY, ["stop-print"];
    /// The most iterations of a solve, restarts and auxiliary problems included.
    maxit: i32 = 1000, FROM_ZERO, ["maximum-number-of-iterations"];
    /// Iterations without progress before the solver looks for a certificate or restarts.
    infeas_max: i32 = 15, FROM_ZERO, ["maximum-poor-iterations-before-infeasible"];
    /// The barrier parameter stays at its first value for this many iterations.
    muzero_fixed: i32 = 0, FROM_ZERO, ["barrier-fixed-until-iteration"];
    /// Fortran only: the caller's data is never reordered.
    restore_problem: i32 = 2, 0.0..=2.0, ["restore-problem-on-output"];
    /// How `x_stat` and `c_stat` are decided: 1 primal, 2 primal-dual, 3 Tapia.
    indicator_type: i32 = 2, 1.0..=3.0, ["indicator-type-used"];
    /// The step rule: 0 predictor-corrector; the series 1 Zhang, 2 Zhao-Sun, 3 Zhang then Zhao-Sun,
    /// 4 mixed, 5 Zhang then mixed.
    arc: i32 = 0, 0.0..=5.0, ["arc-used"];
    /// The highest order of the series of arcs 1 to 5.
    series_order: i32 = 2, 0.0..=100.0, ["series-order"];
    /// Fortran only: a unit number.
    sif_file_device: i32 = 52, ANY, ["sif-file-device"];
    /// Fortran only: a unit number.
    qplib_file_device: i32 = 53, ANY, ["qplib-file-device"];
    /// A lower bound at or below minus this, or an upper bound at or above it, is absent.
    infinity: f64 = 1e19, TINY..=INF, ["infinity-value"];
    /// The absolute tolerance on each entry of the primal residual.
    stop_abs_p: f64 = 1e-8, FROM_ZERO, ["absolute-primal-accuracy"];
    /// The relative tolerance on each entry of the primal residual.
    stop_rel_p: f64 = ROUNDING_LEVEL, FROM_ZERO, ["relative-primal-accuracy"];
    /// The absolute tolerance on each entry of the dual residual.
    stop_abs_d: f64 = 1e-8, FROM_ZERO, ["absolute-dual-accuracy"];
    /// The relative tolerance on each entry of the dual residual.
    stop_rel_d: f64 = ROUNDING_LEVEL, FROM_ZERO, ["relative-dual-accuracy"];
    /// The absolute tolerance on the duality gap and on complementarity.
    stop_abs_c: f64 = 1e-8, FROM_ZERO, ["absolute-complementary-slackness-accuracy"];
    /// The relative tolerance on the duality gap and on complementarity.
    stop_rel_c: f64 = ROUNDING_LEVEL, FROM_ZERO, ["relative-complementary-slackness-accuracy"];
    /// Solve and check with this multiple of the identity added to H. The objective is reported
    /// without it.
    perturb_h: f64 = 0.0, FROM_ZERO, ["perturb-hessian-by"];
    /// The least starting distance from a bound, in scaled units.
    prfeas: f64 = 0.0, FROM_ZERO,
        ["minimum-initial-primal-feasibility", "mininum-initial-primal-feasibility"];
    /// The least starting multiplier of a bound, in scaled units.
    dufeas: f64 = 0.0, FROM_ZERO,
        ["minimum-initial-dual-feasibility", "mininum-initial-dual-feasibility"];
    /// The first barrier parameter, in scaled units; 0 or less means automatic.
    muzero: f64 = -1.0, -f64::MAX..=f64::MAX, ["initial-barrier-parameter"];
    /// Arcs 1 to 5: the weight of the residual in the merit function.
    tau: f64 = 1.0, FROM_ZERO, ["feasibility-vs-complementarity-weight"];
    /// Arcs 1 to 5: how far a product may fall below the mean, relative to the start.
    gamma_c: f64 = 1e-5, 0.0..=BELOW_ONE,
        ["balance-complementarity-factor", "balance-complentarity-factor"];
    /// Arcs 1 to 5: how far the gap may run ahead of the residual, relative to the start.
    gamma_f: f64 = 1e-5, 0.0..=BELOW_ONE, ["balance-feasibility-factor"];
    /// An iteration makes progress if it cuts the least error so far by the square of this.
    reduce_infeas: f64 = 0.95, TINY..=1.0, ["poor-iteration-tolerance"];
    /// An iterate with an objective below this starts the search for a ray at once.
    obj_unbounded: f64 = -1e32, ANY, ["minimum-objective-before-unbounded"];
    /// The search for an analytic centre gives up when the potential for each bound falls below
    /// this.
    potential_unbounded: f64 = -40.0, ANY, ["minimum-potential-before-unbounded"];
    /// A pair of bounds this close is replaced by its mean.
    identical_bounds_tol: f64 = 0.0, FROM_ZERO, ["identical-bounds-tolerance"];
    /// Polish only once the scaled barrier parameter is this small; 0 or less turns polishing off.
    /// Any finite value rules out an automatic active-set start.
    mu_pounce: f64 = INF, ANY, ["required-barrier-value-before-pounce"];
    /// Indicator 1: a bound is active within this distance.
    indicator_tol_p: f64 = 6.8285e-6, FROM_ZERO, ["primal-indicator-tolerance"];
    /// Indicator 2: a bound is active within this multiple of its multiplier, if that is also near.
    indicator_tol_pd: f64 = 1.0, FROM_ZERO, ["primal-dual-indicator-tolerance"];
    /// Indicator 3: a bound is active if the last step cut its distance to this fraction.
    indicator_tol_tapia: f64 = 0.9, FROM_ZERO, ["tapia-indicator-tolerance"];
    /// The most CPU seconds of a solve; negative means no limit.
    cpu_time_limit: f64 = -1.0, ANY, ["maximum-cpu-time-limit"];
    /// The most wall-clock seconds of a solve; negative means no limit.
    clock_time_limit: f64 = -1.0, ANY, ["maximum-clock-time-limit"];
    /// Drop linearly dependent equality rows first. The method does not need it.
    remove_dependencies: bool = false, ANY, ["remove-linear-dependencies"];
    /// Fortran only: every bound is treated alike.
    treat_zero_bounds_as_general: bool = false, ANY, ["treat-zero-bounds-as-general"];
    /// Iterate even on variables that have a closed-form answer.
    treat_separable_as_general: bool = false, ANY, ["treat-separable-as-general"];
    /// Stop at the first feasible iterate. Success then means only that the primal check passed.
    just_feasible: bool = false, ANY, ["just-find-feasible-point"];
    /// Estimate the starting multipliers from the gradient; otherwise they all start equal.
    getdua: bool = true, ANY, ["get-advanced-dual-variables"];
    /// Arcs 1 to 3: use the Puiseux series, not Taylor's.
    puiseux: bool = true, ANY, ["puiseux-series"];
    /// Arcs 1 to 5: try every order up to `series_order`, not only the highest.
    every_order: bool = true, ANY, ["try-every-order-of-series"];
    /// Polish the last interior point even if polishing is off, and put each variable on its bound
    /// or zero its multiplier if the check allows.
    feasol: bool = false, ANY, ["move-final-solution-onto-bound"];
    /// Start with every product of a distance and its multiplier equal, to `muzero` if that is
    /// positive.
    balance_initial_complentarity: bool = false, ANY,
        ["balance-initial-complementarity", "balance-initial-complentarity"];
    /// At the end, move the multipliers onto an independent set of active constraints.
    crossover: bool = false, ANY, ["cross-over-solution"];
    /// Free the analysis and the factors after each solve.
    space_critical: bool = false, ANY, ["space-critical"];
    /// Fortran only: freeing memory cannot fail.
    deallocate_error_fatal: bool = false, ANY, ["deallocate-error-fatal"];
    /// Write the problem to `sif_file_name` at each solve.
    generate_sif_file: bool = false, ANY, ["generate-sif-file"];
    /// Write the problem to `qplib_file_name` at each solve.
    generate_qplib_file: bool = false, ANY, ["generate-qplib-file"];
    /// The file that `generate_sif_file` writes.
    sif_file_name: String = "CQPPROB.SIF", ANY, ["sif-file-name"];
    /// The file that `generate_qplib_file` writes.
    qplib_file_name: String = "CQPPROB.qplib", ANY, ["qplib-file-name"];
    /// The start of each line of the log. Quote marks around it are dropped.
    prefix: String = "", ANY, ["output-line-prefix"];
    /// The most threads that one solve uses; 0 means one for each core. Small problems use one.
    threads: i32 = 0, 0.0..=1024.0, ["number-of-threads"];
    /// Simplify the problem first. Fixed variables and free rows are removed even without this.
    presolve: bool = true, ANY, ["use-presolve"];
    /// Equilibrate the problem first.
    scaling: bool = true, ANY, ["use-scaling"];
    /// 0 chooses from the structure; 1 eliminates the variables first (the Schur complement) if H
    /// is diagonal; 2 orders the augmented system by minimum degree.
    factorization: i32 = 0, 0.0..=2.0, ["factorization-used"];
    /// The most refinement steps for one linear system.
    itref_max: i32 = 10, 0.0..=100.0, ["maximum-refinements"];
    /// The method to try first. If it fails the check, the interior point takes over.
    method: Method = Method::Auto, ANY, ["method-used"];
    /// Whose sparse factorisation to use: the fastest for the pattern, or always faer's.
    linear_solver: LinearSolver = LinearSolver::Auto, ANY, ["linear-solver-used"];
    /// Take H to be convex, and do not factorise it to test that. Negative curvature that a method
    /// meets is still reported.
    assume_convex: bool = false, ANY, ["assume-convex"];
}

impl FieldType for bool {
    const DESCRIPTION: &str = "true or false";

    fn to_value(&self) -> Value {
        Value::Bool(*self)
    }

    fn from_value(value: &Value) -> Option<Self> {
        if let Value::Bool(flag) = value { Some(*flag) } else { None }
    }
}

impl FieldType for i32 {
    const DESCRIPTION: &str = "a 32-bit integer";

    fn to_value(&self) -> Value {
        Value::Integer((*self).into())
    }

    fn from_value(value: &Value) -> Option<Self> {
        if let Value::Integer(integer) = value { (*integer).try_into().ok() } else { None }
    }

    fn number(&self) -> f64 {
        (*self).into()
    }
}

impl FieldType for f64 {
    const DESCRIPTION: &str = "a real number";

    fn to_value(&self) -> Value {
        Value::Real(*self)
    }

    fn from_value(value: &Value) -> Option<Self> {
        match *value {
            Value::Real(real) => Some(real),
            Value::Integer(integer) => Some(integer as f64),
            _ => None,
        }
    }

    fn number(&self) -> f64 {
        *self
    }
}

impl FieldType for String {
    const DESCRIPTION: &str = "text";

    fn to_value(&self) -> Value {
        Value::Text(self.clone())
    }

    fn from_value(value: &Value) -> Option<Self> {
        if let Value::Text(text) = value { Some(text.clone()) } else { None }
    }
}

/// A choice among named values is text, in any letter case.
macro_rules! choice {
    ($type:ty, $description:literal) => {
        impl FieldType for $type {
            const DESCRIPTION: &str = $description;

            fn to_value(&self) -> Value {
                Value::Text(self.name().into())
            }

            fn from_value(value: &Value) -> Option<Self> {
                let Value::Text(text) = value else { return None };
                Self::ALL.into_iter().find(|choice| text.eq_ignore_ascii_case(choice.name()))
            }
        }
    };
}

choice!(Method, "\"auto\", \"interior\" or \"active-set\"");
choice!(LinearSolver, "\"auto\" or \"faer\"");
