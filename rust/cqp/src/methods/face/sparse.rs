//! The sparse factors of a face: LDLᵀ of its scaled matrix, with proximal terms.
//!
//! ```text
//! [ H + δ₁   Aᵀ   Rᵀ ]
//! [ A       −δ₂   0  ]
//! [ R        0   −I  ]
//! ```

use std::sync::Arc;

use super::{Data, FaceFactors};
use crate::linalg::{Kkt, Precision};
use crate::model::matrix::DROPPED;
use crate::model::settings::LinearSettings;
use crate::model::{Monitor, PrimalDual, Qp, memory};
use crate::verify::is_on_face;
use crate::{Matrix, Status};

/// What the analysis takes for each entry of the matrix, apart from the factor.
const BYTES_PER_ENTRY: usize = 100;
/// The same for each of its rows.
const BYTES_PER_ROW: usize = 400;

pub(crate) struct SparseFactors {
    /// The free variables and then the held rows, as entities, each with its scale.
    kept: Vec<(usize, f64)>,
    scaled: Qp,
    /// Absent if nothing is kept.
    pub kkt: Option<Kkt>,
    work: Vec<f64>,
}

impl SparseFactors {
    /// Scales and analyses.
    pub fn new(
        Data { qp, fit }: Data<'_>,
        sign: &[f64],
        scale: &[f64],
        settings: LinearSettings,
        monitor: &mut dyn Monitor,
    ) -> Result<Self, Status> {
        let n = qp.n();
        let (fit_rows, fit_entries) = fit.map_or((0, 0), |fit| (fit.d.len(), fit.r.nnz()));
        let bytes =
            BYTES_PER_ENTRY * (qp.nnz() + fit_entries) + BYTES_PER_ROW * (qp.size() + fit_rows);
        memory::require(bytes, "the matrix of the active set")
            .map_err(|error| monitor.fail(&error))?;
        let on_face = (0..qp.size()).filter(|&k| is_on_face(qp, sign, k));
        let kept: Vec<(usize, f64)> = on_face.map(|k| (k, scale[k])).collect();
        let (variables, rows) = kept.split_at(kept.partition_point(|entity| entity.0 < n));
        let mut new_row = vec![DROPPED; qp.m()];
        rows.iter().zip(0..).for_each(|(&(k, _), place)| new_row[k - n] = place);
        let mut a =
            Matrix::with_capacity(rows.len() + fit_rows, variables.len(), qp.a.nnz() + fit_entries);
        for &(j, own) in variables {
            for (i, v) in qp.a.col(j).iter().filter(|entry| new_row[entry.0] != DROPPED) {
                a.push(new_row[i] as usize, v * own * scale[n + i]);
            }
            fit.iter()
                .flat_map(|fit| fit.r.col(j).iter())
                .for_each(|(i, v)| a.push(rows.len() + i, v * own));
            a.close_column();
        }
        let (free, own): (Vec<u32>, Vec<f64>) =
            variables.iter().map(|&(j, own)| (j as u32, own)).unzip();
        let size = kept.len() + fit_rows;
        let scaled = Qp {
            caps: Default::default(),
            h: Arc::new(qp.h.principal(&free).scaled(1.0, &own)),
            a: Arc::new(a),
            g: vec![0.0; free.len()],
            f: 0.0,
            lower: vec![f64::NEG_INFINITY; size],
            upper: vec![f64::INFINITY; size],
        };
        let kkt =
            (!kept.is_empty()).then(|| Kkt::new(&scaled, None, settings, monitor)).transpose()?;
        Ok(Self { kept, scaled, kkt, work: vec![0.0; size] })
    }

    pub fn precision(&self) -> Precision {
        self.kkt.as_ref().map_or(Precision::Double, Kkt::precision)
    }

    /// Factorises with these proximal terms, unless that is done.
    pub fn factor(
        &mut self,
        terms: PrimalDual,
        settings: LinearSettings,
        monitor: &mut dyn Monitor,
    ) -> Result<(), Status> {
        let Some(kkt) = &mut self.kkt else { return Ok(()) };
        kkt.start_threads(settings, monitor)?;
        kkt.shift.fill(-1.0);
        kkt.shift[..self.kept.len()].fill(-terms.dual);
        kkt.shift[..self.scaled.n()].fill(terms.primal);
        kkt.factor(&self.scaled, monitor).map(drop)
    }
}

impl SparseFactors {
    /// A pass of refinement with no right-hand side, on a scaled vector and in the working
    /// precision.
    pub fn shrink(&mut self, vector: &mut [f64], monitor: &mut dyn Monitor) {
        let Some(kkt) = &mut self.kkt else { return };
        let n = self.scaled.n();
        let kept = self.kept.len();
        let mut own: Vec<f64> = self.kept.iter().map(|&(k, _)| vector[k]).collect();
        own.resize(self.work.len(), 0.0);
        // With `Rx` as the unknowns of its own rows, those have no residual.
        if own.len() > kept {
            self.scaled.product(&own[..n], 1.0, &own[n..], &mut self.work);
            own[kept..].copy_from_slice(&self.work[kept..]);
        }
        self.scaled.product(&own[..n], 1.0, &own[n..], &mut self.work);
        self.work[kept..].fill(0.0);
        kkt.solve(&mut self.work, monitor);
        self.work.iter().zip(&self.kept).for_each(|(work, &(k, _))| vector[k] -= work);
    }
}

impl FaceFactors for SparseFactors {
    fn solve(&mut self, _: &Qp, step: &mut [f64], monitor: &mut dyn Monitor) {
        let Some(kkt) = &mut self.kkt else { return };
        self.work[self.kept.len()..].fill(0.0);
        self.work
            .iter_mut()
            .zip(&self.kept)
            .for_each(|(work, &(k, scale))| *work = step[k] * scale);
        kkt.solve(&mut self.work, monitor);
        self.work.iter().zip(&self.kept).for_each(|(work, &(k, scale))| step[k] = work * scale);
    }

    fn is_extended(&self) -> bool {
        self.precision() == Precision::Extended
    }
}
