//! `struct cqp_inform_type`. Its size is fixed: a new field takes its room from the start of the
//! reserve.

use cqp::{Inform, Times};

#[repr(C)]
pub struct CInform {
    status: i32,
    alloc_status: i32,
    iter: i32,
    factorization_status: i32,
    factor_status: i32,
    nfacts: i32,
    nbacts: i32,
    analyses: i32,
    threads: i32,
    feasible: bool,
    reduced_accuracy: bool,
    factorization_integer: i64,
    factorization_real: i64,
    obj: f64,
    primal_infeasibility: f64,
    dual_infeasibility: f64,
    complementary_slackness: f64,
    init_primal_infeasibility: f64,
    init_dual_infeasibility: f64,
    init_complementary_slackness: f64,
    potential: f64,
    non_negligible_pivot: f64,
    checkpoints_iter: [i32; 16],
    checkpoints_time: [f64; 16],
    /// CPU seconds, then wall-clock seconds.
    time: [[f64; 6]; 2],
    bad_alloc: [u8; 96],
    message: [u8; 1024],
    reserved: [u8; 512],
}

const _: () = assert!(size_of::<CInform>() == 2048);

/// As many whole characters as fit before a NUL.
fn text<const N: usize>(text: &str) -> [u8; N] {
    let len = (0..N).rfind(|&len| text.is_char_boundary(len)).unwrap_or(0);
    std::array::from_fn(|k| if k < len { text.as_bytes()[k] } else { 0 })
}

impl From<&Inform> for CInform {
    fn from(inform: &Inform) -> Self {
        let count = |count: usize| i32::try_from(count).unwrap_or(i32::MAX);
        let phases =
            |t: &Times| [t.total, t.preprocess, t.find_dependent, t.analyse, t.factorize, t.solve];
        Self {
            status: inform.status.code(),
            alloc_status: inform.alloc_status,
            iter: count(inform.iter),
            factorization_status: inform.factorization_status,
            factor_status: inform.factorization_status,
            nfacts: count(inform.nfacts),
            nbacts: count(inform.nbacts),
            analyses: count(inform.analyses),
            threads: count(inform.threads),
            feasible: inform.feasible,
            reduced_accuracy: inform.reduced_accuracy,
            factorization_integer: inform.factorization_integer as i64,
            factorization_real: inform.factorization_real as i64,
            obj: inform.obj,
            primal_infeasibility: inform.primal_infeasibility,
            dual_infeasibility: inform.dual_infeasibility,
            complementary_slackness: inform.complementary_slackness,
            init_primal_infeasibility: inform.init_primal_infeasibility,
            init_dual_infeasibility: inform.init_dual_infeasibility,
            init_complementary_slackness: inform.init_complementary_slackness,
            potential: inform.potential,
            non_negligible_pivot: inform.non_negligible_pivot,
            checkpoints_iter: inform.checkpoints_iter,
            checkpoints_time: inform.checkpoints_time,
            time: [phases(&inform.cpu_time), phases(&inform.clock_time)],
            bad_alloc: text(&inform.bad_alloc),
            message: text(&inform.message),
            reserved: [0; 512],
        }
    }
}
