//! The face solver: refinement on the caller's own data, with whichever factors make it converge.
//!
//! No one factorisation suits every face. Small proximal terms lose a singular matrix to rounding,
//! and large ones hide an ill-conditioned one. So there is a table of them, cheapest first, and the
//! strict check says when to go on to the next.

mod primal;
mod tangent;
mod wide;

pub(crate) use tangent::Linearisation;

use std::sync::Arc;

use super::dense::DenseDual;
use super::face::{ColumnFactors, Data, Face, FaceFactors, SparseFactors};
use crate::Status;
use crate::linalg::Precision;
use crate::model::matrix::Hessian;
use crate::model::settings::LinearSettings;
use crate::model::versions::Versions;
use crate::model::{Monitor, PrimalDual, Qp};
use crate::verify::Units;

/// The most multiplications of a dense factorisation.
const MAX_DENSE_WORK: f64 = 1e11;
/// The most multiplications in extended precision, over all the faces of one problem.
const MAX_EXTENDED_WORK: f64 = 2e9;

/// A way to factorise a face.
#[derive(Clone, Copy, PartialEq)]
enum Way {
    /// The dense dual method's Cholesky and QR factors.
    Range,
    /// Sparse factors of the normal equations.
    Normal,
    /// The pivoted QR factorisation, if the problem is dense or else as a last resort.
    Columns { if_dense: bool },
    /// Sparse factors of the augmented system, with these primal and dual proximal terms.
    Sparse(f64, f64, Precision),
}

/// The proximal terms that suit a regular face.
const FINE: f64 = 1e-10;

const WAYS: [Way; 12] = [
    Way::Range,
    Way::Normal,
    Way::Columns { if_dense: true },
    Way::Sparse(FINE, FINE, Precision::Double),
    Way::Sparse(1e-5, 1e-5, Precision::Double),
    Way::Sparse(3e-8, 3e-8, Precision::Double),
    Way::Sparse(1e-13, 1e-6, Precision::Double),
    Way::Sparse(1e-7, 1e-14, Precision::Double),
    Way::Columns { if_dense: false },
    Way::Sparse(1e-13, 1e-13, Precision::Extended),
    Way::Sparse(1e-26, 1e-7, Precision::Extended),
    Way::Sparse(1e-7, 1e-26, Precision::Extended),
];

/// What the driver has decided about a problem's faces.
#[derive(Clone)]
pub(crate) struct Choices {
    pub linear: LinearSettings,
    /// Whether the dense dual method's factors suit it.
    pub is_small: bool,
    /// Whether dense factors would be quicker than sparse ones.
    pub is_dense: bool,
    /// `H + RᵀR`, if that is at hand and well-conditioned.
    pub normal: Option<Arc<Hessian>>,
}

/// The factors of each kind, and which of them serve the face in hand.
#[derive(Default)]
struct Factors {
    versions: Versions,
    range: DenseDual,
    columns: Option<ColumnFactors>,
    /// With whether they are of the normal equations.
    sparse: Option<(SparseFactors, bool)>,
    /// The place in [`WAYS`] of those in use.
    way: usize,
    extended_work: f64,
}

impl Factors {
    /// Factorises in the current way. Returns false if that does not suit the problem or the face.
    fn factor(
        &mut self,
        data: Data<'_>,
        sign: &[f64],
        scale: &[f64],
        choices: &Choices,
        monitor: &mut dyn Monitor,
    ) -> Result<bool, Status> {
        let qp = data.qp;
        let (terms, precision, normal) = match WAYS[self.way] {
            Way::Range => return Ok(choices.is_small && self.range.factor_face(qp, sign)),
            Way::Columns { if_dense } => {
                let held = sign[qp.n()..].iter().filter(|&&sign| sign != 0.0).count();
                if if_dense != choices.is_dense || ColumnFactors::work(data, held) > MAX_DENSE_WORK
                {
                    return Ok(false);
                }
                let columns = match &mut self.columns {
                    Some(columns) => columns,
                    empty => empty.insert(ColumnFactors::new(data, scale, monitor)?),
                };
                return columns.factor(qp, sign, scale, monitor).map(|()| true);
            }
            Way::Normal if choices.normal.is_none() => return Ok(false),
            Way::Normal => {
                (PrimalDual { primal: FINE, dual: FINE }, Precision::Double, choices.normal.clone())
            }
            Way::Sparse(primal, dual, precision) => (PrimalDual { primal, dual }, precision, None),
        };
        let is_normal = normal.is_some();
        let suits = |(old, was_normal): &(SparseFactors, bool)| {
            *was_normal == is_normal && (precision == Precision::Extended || !old.is_extended())
        };
        let sparse = match self.sparse.take().filter(suits) {
            Some((old, _)) => old,
            None => {
                let multiplied = normal.map(|h| Qp { h, ..qp.clone() });
                let data = multiplied.as_ref().map_or(data, |qp| Data { qp, fit: None });
                SparseFactors::new(data, sign, scale, choices.linear, monitor)?
            }
        };
        let (sparse, _) = self.sparse.insert((sparse, is_normal));
        if let (Some(kkt), Precision::Extended) = (&mut sparse.kkt, precision) {
            let work = self.extended_work + kkt.work();
            if work > MAX_EXTENDED_WORK || !(kkt.precision() == precision || kkt.extend_precision())
            {
                return Ok(false);
            }
            self.extended_work = work;
        }
        match sparse.factor(terms, choices.linear, monitor) {
            Err(status) if status.is_breakdown() => Ok(false),
            outcome => outcome.map(|()| true),
        }
    }

    /// The factors that [`Self::factor`] has made.
    fn current(&mut self) -> &mut dyn FaceFactors {
        match (WAYS[self.way], &mut self.columns, &mut self.sparse) {
            (Way::Columns { .. }, Some(columns), _) => columns,
            (Way::Normal | Way::Sparse(..), _, Some((sparse, _))) => sparse,
            _ => self.range.face_factors(),
        }
    }

    fn are_updated(&self) -> bool {
        matches!(WAYS[self.way], Way::Range | Way::Columns { .. })
    }
}

#[derive(Default)]
pub(crate) struct FaceSolver {
    pub face: Face,
    pub units: Units,
    factors: Factors,
    /// The face that the units and the sparse factors were made for.
    measured: Vec<f64>,
}

impl FaceSolver {
    /// Turns to a problem, and keeps what it has derived from the matrices that have not changed.
    pub fn begin(&mut self, Data { qp, fit }: Data<'_>, linear: LinearSettings) {
        let factors = &mut self.factors;
        let changes = factors.versions.advance(qp, fit, linear);
        factors.range.invalidate(changes);
        if changes.h || changes.a || changes.r || fit.is_none() {
            factors.columns = None;
        }
        if changes.r || fit.is_none() {
            self.units.norms.clear();
        }
        (factors.way, factors.extended_work) = (0, 0.0);
        self.face.reset(qp);
        self.face.allowances.least = 0.0;
        self.measured.clear();
    }

    /// Finds the units of the face, if it has changed.
    pub fn measure(&mut self, Data { qp, fit }: Data<'_>) {
        if let Some(fit) = fit.filter(|_| self.units.norms.is_empty()) {
            self.units.norms = fit.norms();
        }
        if self.measured != self.face.sign {
            self.measured.clone_from(&self.face.sign);
            self.units.measure(qp, &self.face.sign, &self.face.point);
            self.factors.sparse = None;
        }
    }

    fn factor(
        &mut self,
        data: Data<'_>,
        choices: &Choices,
        monitor: &mut dyn Monitor,
    ) -> Result<bool, Status> {
        self.measure(data);
        self.factors.factor(data, &self.face.sign, &self.units.scale, choices, monitor)
    }

    pub fn end_threads(&mut self) {
        let kkt = self.factors.sparse.iter_mut().flat_map(|(sparse, _)| &mut sparse.kkt);
        kkt.for_each(|kkt| kkt.end_threads());
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Control, Problem};

    #[test]
    fn a_product_that_is_wrong_in_one_small_entry_fails_the_strict_check() {
        let problem = Problem::builder(2, 0).h_diagonal(&[1e12, 1e-12]).g(&[-1e6, -1e-6]).build();
        let qp = &Qp::new(&problem.unwrap(), &Control::default()).unwrap();
        let passes = |x: [f64; 2]| {
            let mut solver = FaceSolver::default();
            solver.face.reset(qp);
            solver.face.point.x = x.to_vec();
            solver.measure(Data { qp, fit: None });
            solver.face.check(Data { qp, fit: None }, &solver.units).is_solved()
        };
        assert!(passes([1e-6, 1e6]));
        assert!(
            !passes([1e-6 + 1e-18, 1e6]) && !passes([1e-6, 1e6 + 1e-6]) && !passes([f64::NAN, 1e6])
        );
    }
}
