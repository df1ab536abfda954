//! Where the data of a problem lies: a point that moves with the origin, whether or not there is a
//! solution.
//!
//! It minimises the objective plus the squared distances of the entities from their bounds.
//! Directions that neither of them holds are left out.

use crate::Status;
use crate::linalg::{DECOUPLED, System};
use crate::model::vector::axpy;

/// The proximal term. A direction with less curvature counts as free.
const REGULARIZATION: f64 = 1e-8;
/// Each pass gains the digits of one solve.
const PASSES: usize = 3;

pub(crate) fn locate(system: &mut System<'_>) -> Result<Vec<f64>, Status> {
    let qp = system.qp;
    let n = system.qp.n();
    // Of two bounds, the further from zero may stand for infinity.
    let nearer =
        |(&lower, &upper): (&f64, &f64)| if lower.abs() <= upper.abs() { lower } else { upper };
    let targets: Vec<f64> = qp.lower.iter().zip(&qp.upper).map(nearer).collect();
    for (k, (shift, target)) in system.kkt.shift.iter_mut().zip(&targets).enumerate() {
        let weight = f64::from(target.is_finite());
        *shift = if k < n { weight + REGULARIZATION } else { -(1.0 / weight).min(DECOUPLED) };
    }
    system.kkt.factor(qp, system.monitor)?;
    let mut x = vec![0.0; n];
    let mut step = vec![0.0; qp.size()];
    let no_multipliers = vec![0.0; qp.m()];
    for _ in 0..PASSES {
        qp.product(&x, 1.0, &no_multipliers, &mut step);
        for (k, (step, &target)) in step.iter_mut().zip(&targets).enumerate() {
            let miss = |value: f64| if target.is_finite() { target - value } else { 0.0 };
            *step = if k < n { miss(x[k]) - qp.g[k] - *step } else { miss(*step) };
        }
        system.kkt.solve(&mut step, system.monitor);
        axpy(&mut x, 1.0, &step[..n]);
        // Along a free direction the step is a slope over the proximal term. This takes it back.
        step[n..].fill(0.0);
        system.kkt.solve(&mut step, system.monitor);
        axpy(&mut x, -REGULARIZATION, &step[..n]);
    }
    Ok(x)
}
