//! The least-squares term of an objective, `½‖Rx − d‖²`.

use std::sync::Arc;

use super::compensated::{CompensatedSum, CompensatedVector};
use super::vector::{norm_2, vectorized};
use crate::Matrix;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Fit {
    pub r: Arc<Matrix>,
    pub d: Vec<f64>,
}

impl Fit {
    /// `Rx + sign · offset` in twice the working precision.
    pub fn product(&self, x: &[f64], sign: f64, offset: &[f64]) -> Vec<CompensatedSum> {
        let mut sums = CompensatedVector::default();
        vectorized!({
            sums.reset(offset.len());
            for (j, &xj) in x.iter().enumerate() {
                if xj != 0.0 {
                    self.r.col(j).add_compensated(&mut sums, xj);
                }
            }
            let mut out = Vec::with_capacity(offset.len());
            for (i, &offset) in offset.iter().enumerate() {
                let mut sum = sums.get(i);
                sum.add(sign, offset);
                out.push(sum);
            }
            out
        })
    }

    /// `Rx − d`, each entry rounded once.
    pub fn residual(&self, x: &[f64]) -> Vec<f64> {
        self.product(x, -1.0, &self.d).iter().map(|sum| sum.value()).collect()
    }

    /// The length of each column of `R`.
    pub fn norms(&self) -> Vec<f64> {
        self.r.columns().map(|column| norm_2(column.val)).collect()
    }
}
