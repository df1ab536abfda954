//! The convexity tests: of `H` as a whole and, if that is slightly indefinite, on the final face.
//!
//! Curvature is measured with `H` scaled to a unit diagonal. A diagonal entry that is rounding
//! noise beside the largest is not scaled up, whatever its sign.

use crate::linalg::ldl::{Factors, Root};
use crate::linalg::ordering::Strategy;
use crate::linalg::resources::Resources;
use crate::linalg::strict_lower;
use crate::linalg::threads::ThreadPool;
use crate::model::matrix::Hessian;
use crate::model::settings::LinearSettings;
use crate::model::vector::{larger, norm_inf, vectorized};
use crate::model::{Monitor, Point, Qp};
use crate::{Matrix, Status};

/// Rounded data and covariances in single precision have eigenvalues down to minus this, and are
/// solved.
const SLACK: f64 = 1e-4;
/// Forming and factorising a semidefinite matrix in doubles can show eigenvalues down to minus
/// this.
const ROUNDING_SLACK: f64 = 1e-11;
/// A diagonal entry below this fraction of the largest is rounding noise.
const NOISE: f64 = 16.0 * f64::EPSILON;
/// The penalty that holds the active rows in the test on the final face. Its own rounding must stay
/// below [`ROUNDING_SLACK`].
const PENALTY: f64 = 1e3;

/// What passed the test of the whole Hessian.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Convexity {
    /// Positive semidefinite but for rounding.
    Convex,
    /// A stationary point may be a saddle, so the final face must be tested.
    SlightlyIndefinite,
}

/// Shows that a Hessian is not positive semidefinite.
pub(crate) struct Indefinite {
    reason: String,
}

impl Indefinite {
    pub fn message(&self) -> String {
        format!("H is not positive semidefinite: {}", self.reason)
    }
}

/// The scale of each variable's curvature.
#[derive(Clone, Copy)]
struct Scale {
    largest: f64,
}

impl Scale {
    fn new(h: &Hessian) -> Self {
        Self { largest: norm_inf(&h.diag) }
    }

    #[inline(always)]
    fn is_noise(self, diagonal: f64) -> bool {
        diagonal.abs() <= NOISE * self.largest
    }

    /// What may be added to a diagonal entry to make up for rounding.
    #[inline(always)]
    fn rounding(self, diagonal: f64) -> f64 {
        if self.is_noise(diagonal) { 2.0 * NOISE * self.largest } else { ROUNDING_SLACK * diagonal }
    }

    fn unit(self, diagonal: f64) -> f64 {
        if self.is_noise(diagonal) { self.largest } else { diagonal }
    }
}

/// How convex `h` is, or the evidence that it is not. If a dense factorisation showed it convex,
/// `root` gets that.
pub(crate) fn test_convexity(
    h: &Hessian,
    root: &mut Option<Root>,
    settings: LinearSettings,
    monitor: &mut dyn Monitor,
) -> Result<Result<Convexity, Indefinite>, Status> {
    let scale = Scale::new(h);
    if let Some(evidence) = offending_entry(h) {
        return Ok(Err(evidence));
    }
    if h.is_diagonal() || is_dominant(h, scale) {
        return Ok(Ok(Convexity::Convex));
    }
    let coupled: Vec<u32> =
        (0..h.diag.len() as u32).filter(|&j| h.coupled.col(j as usize).len() > 0).collect();
    let mut lower = strict_lower(&h.coupled, &Matrix::empty(0, h.diag.len()));
    if coupled.len() < h.diag.len() {
        lower = lower.principal(&coupled);
    }
    let diagonal: Vec<f64> = coupled.iter().map(|&j| h.diag[j as usize]).collect();
    let mut inertia = Inertia::new(lower, Strategy::Once, settings, monitor)?;
    let mut passes = |shift: &dyn Fn(f64) -> f64| {
        inertia.has_expected_signs(
            &diagonal,
            &diagonal.iter().map(|&d| shift(d)).collect::<Vec<_>>(),
            monitor,
        )
    };
    Ok(if passes(&|d| scale.rounding(d))? {
        *root = inertia.factors.into_root().filter(|_| coupled.len() == h.diag.len());
        Ok(Convexity::Convex)
    } else if passes(&|d| SLACK * scale.unit(d))? {
        Ok(Convexity::SlightlyIndefinite)
    } else {
        Err(Indefinite {
            reason: format!("scaled to a unit diagonal, it has an eigenvalue below -{SLACK:e}"),
        })
    })
}

/// The evidence, if there is any, that a stationary point is a saddle: negative curvature along a
/// direction that keeps every bound with a multiplier active.
///
/// Eliminating the active rows first leaves `H + PENALTY·AᵀA` on the free variables, which must be
/// definite.
pub(crate) fn test_final_face(
    qp: &Qp,
    point: &Point,
    values: &[f64],
    settings: LinearSettings,
    monitor: &mut dyn Monitor,
) -> Result<Option<Indefinite>, Status> {
    let n = qp.n();
    let scale = Scale::new(&qp.h);
    let value = |k: usize| if k < n { point.x[k] } else { values[k - n] };
    let is_held = |k: usize| {
        qp.is_fixed(k) || point.w[k].abs() > (value(k) - qp.pushed_bound(k, point.w[k])).abs()
    };
    let free: Vec<usize> = (0..n).filter(|&j| !is_held(j)).collect();
    if free.is_empty() {
        return Ok(None);
    }
    // The unknowns are the rows and then the free variables, in units that give H a unit diagonal.
    let m = qp.m();
    let mut place = vec![None; n];
    free.iter().enumerate().for_each(|(new, &j)| place[j] = Some(m + new));
    let unit: Vec<f64> = qp.h.diag.iter().map(|&d| scale.unit(d).sqrt().recip()).collect();
    let mut entries = Vec::new();
    let mut lengths = vec![0.0; m];
    for (own, &j) in (m..).zip(&free) {
        let below = qp.h.coupled.col(j).iter().filter(|entry| entry.0 > j);
        entries.extend(below.filter_map(|(i, v)| Some((place[i]?, own, v * unit[i] * unit[j]))));
        for (i, v) in qp.a.col(j).iter().filter(|entry| is_held(n + entry.0)) {
            entries.push((own, i, v * unit[j]));
            lengths[i] += (v * unit[j]).powi(2);
        }
    }
    let size = m + free.len();
    let lower = Matrix::from_triplets(size, size, entries.iter().copied())
        .map_err(|error| monitor.fail(&error))?;
    let scaled = |of: &dyn Fn(f64) -> f64| {
        free.iter().map(|&j| of(qp.h.diag[j]) * unit[j] * unit[j]).collect::<Vec<_>>()
    };
    let diagonal = [vec![0.0; m], scaled(&|d| d)].concat();
    let rows = lengths.iter().map(|length| -larger(length / PENALTY, f64::MIN_POSITIVE));
    let shift: Vec<f64> = rows.chain(scaled(&|d| ROUNDING_SLACK * scale.unit(d))).collect();
    let is_minimum = Inertia::new(lower, Strategy::Leading(m), settings, monitor)?
        .has_expected_signs(&diagonal, &shift, monitor)?;
    let reason = "it is slightly indefinite, and the stationary point found is a saddle; add a \
        small multiple of \
                  the identity, or set perturb_h";
    Ok((!is_minimum).then(|| Indefinite { reason: reason.into() }))
}

/// An entry that by itself shows negative curvature.
pub(crate) fn offending_entry(h: &Hessian) -> Option<Indefinite> {
    let scale = Scale::new(h);
    if let Some(j) = h.diag.iter().position(|&d| d < 0.0 && !scale.is_noise(d)) {
        return Some(Indefinite { reason: format!("H[{j}, {j}] = {:e} is negative", h.diag[j]) });
    }
    let flat = h.diag.iter().enumerate().filter(|entry| *entry.1 == 0.0).map(|entry| entry.0);
    let mut couplings = flat.flat_map(|j| h.coupled.col(j).iter().map(move |(i, v)| (i, j, v)));
    let is_large = |&(i, _, v): &(usize, usize, f64)| {
        v.abs() > (2.0 * SLACK * scale.largest).sqrt() * scale.unit(h.diag[i]).sqrt()
    };
    couplings
        .find(is_large)
        .map(|(i, j, v)| Indefinite { reason: format!("H[{j}, {j}] = 0 but H[{i}, {j}] = {v:e}") })
}

/// Whether diagonal dominance, as given or after scaling, proves convexity.
fn is_dominant(h: &Hessian, scale: Scale) -> bool {
    let raised: Vec<f64> = h.diag.iter().map(|&d| d + scale.rounding(d)).collect();
    let inverse_root: Vec<f64> = raised.iter().map(|d| d.sqrt().recip()).collect();
    let mut plain = true;
    let mut scaled = true;
    vectorized!(for (j, &d) in raised.iter().enumerate() {
        let others = h.coupled.col(j).iter().filter(|entry| entry.0 != j);
        let sums =
            others.fold((0.0, 0.0), |s, (i, v)| (s.0 + v.abs(), s.1 + v.abs() * inverse_root[i]));
        plain &= sums.0 <= d;
        scaled &= sums.1 * inverse_root[j] <= 1.0;
        if !(plain || scaled) {
            break;
        }
    });
    plain || scaled
}

/// A factorisation that is wanted only for the signs of its pivots.
struct Inertia {
    factors: Factors,
    settings: LinearSettings,
    pool: ThreadPool,
}

impl Inertia {
    fn new(
        lower: Matrix,
        strategy: Strategy,
        settings: LinearSettings,
        monitor: &mut dyn Monitor,
    ) -> Result<Self, Status> {
        let start = monitor.now();
        let mut pool = ThreadPool::default();
        let weak = vec![false; lower.ncols()];
        let analysis =
            |resources: &mut Resources<'_, '_>| Factors::analyse(lower, strategy, &weak, resources);
        let analysed = Resources::lend(settings, &mut pool, monitor, analysis)?;
        let mut factors = analysed.map_err(|failure| failure.report(monitor))?;
        factors.share(&mut pool, settings.threads).map_err(|error| monitor.fail(&error))?;
        monitor.charge(start, |times| &mut times.analyse);
        Ok(Self { factors, settings, pool })
    }

    /// Whether every pivot has the sign of its shift.
    fn has_expected_signs(
        &mut self,
        diagonal: &[f64],
        shift: &[f64],
        monitor: &mut dyn Monitor,
    ) -> Result<bool, Status> {
        let start = monitor.now();
        let regularized = Resources::lend(self.settings, &mut self.pool, monitor, |resources| {
            self.factors.factor(diagonal, shift, &mut None, resources)
        });
        monitor.charge(start, |times| &mut times.factorize);
        Ok(regularized? == Some(0))
    }
}
