//! Telling the caller which of their settings concern a stage that the solve never reached.

use super::run::Stage;
use crate::Control;
use crate::model::Monitor;

const PRESOLVE_FIELDS: &[&str] = &["presolve", "scaling", "treat_separable_as_general"];
const FACTORIZATION_FIELDS: &[&str] = &["factorization", "linear_solver", "itref_max", "threads"];
const INTERIOR_FIELDS: &[&str] = &[
    "infeas_max",
    "muzero_fixed",
    "arc",
    "prfeas",
    "dufeas",
    "muzero",
    "reduce_infeas",
    "obj_unbounded",
    "mu_pounce",
    "getdua",
    "balance_initial_complentarity",
];
const ARC_FIELDS: &[&str] =
    &["series_order", "tau", "gamma_c", "gamma_f", "puiseux", "every_order"];

/// Logs each field that differs from its default, but that no stage up to `reached` reads.
pub(super) fn explain(control: &Control, reached: Stage, monitor: &mut dyn Monitor) {
    if control.print_level < 2 {
        return;
    }
    let defaults = Control::default();
    for (names, was_used, user) in [
        (PRESOLVE_FIELDS, reached >= Stage::Presolve, "presolve and scaling"),
        (FACTORIZATION_FIELDS, reached >= Stage::ActiveSet, "the sparse factorisation"),
        (INTERIOR_FIELDS, reached == Stage::Interior, "the interior point"),
        (ARC_FIELDS, reached == Stage::Interior && control.arc > 0, "arcs 1 to 5"),
    ] {
        for field in Control::FIELDS.iter().filter(|field| !was_used && names.contains(&field.name))
        {
            let name = field.name;
            let value = field.get(control);
            if value != field.get(&defaults) {
                monitor.explain(format_args!(
                    "unused: {name} = {value} is for {user}, which did not run"
                ));
            }
        }
    }
}
