//! Crossover: moving the multipliers onto a linearly independent subset of the active constraints.
//!
//! N. Megiddo, "On finding primal- and dual-optimal bases", ORSA J. Computing 3 (1991).

use crate::Status;
use crate::model::Monitor;
use crate::model::Qp;
use crate::transform::dependence::{Accumulator, Sparse, vanishing_combinations};

/// Changes `w`, keeping `Aᵀy + z` and every sign, until the active entities that `stat` leaves at
/// ±1 are independent. The others get ±2 and a zero multiplier.
///
/// Each dependence among the active normals is a direction in which the multipliers are free to
/// move. They move along it until one of them is zero, and that one leaves the remaining
/// directions.
pub(crate) fn crossover(
    qp: &Qp,
    w: &mut [f64],
    stat: &mut [i32],
    monitor: &mut dyn Monitor,
) -> Result<(), Status> {
    let n = qp.n();
    let rows = qp.a.transpose();
    stat.iter_mut().for_each(|stat| *stat = stat.signum());
    let active_rows = (0..qp.m()).filter(|&i| stat[n + i] != 0);
    let combinations =
        vanishing_combinations(qp, &rows, active_rows, |j| stat[j] == 0, usize::MAX, monitor)?;
    let mut sum = Accumulator::new(qp.size());
    let mut directions: Vec<Sparse> = Vec::with_capacity(combinations.len());
    for combination in combinations {
        combination.iter().for_each(|&(i, weight)| _ = sum.add(n + i, weight));
        for &(i, weight) in &combination {
            rows.col(i)
                .iter()
                .filter(|entry| stat[entry.0] != 0)
                .for_each(|(j, v)| _ = sum.add(j, -weight * v));
        }
        directions.push(sum.take());
    }
    // The directions that hold each entity, or once did.
    let mut holders = vec![Vec::new(); qp.size()];
    for (index, direction) in directions.iter().enumerate() {
        direction.iter().for_each(|&(k, _)| holders[k].push(index));
    }
    while let Some(direction) = directions.pop() {
        monitor.poll()?;
        let Some(&(own, own_weight)) = direction.first() else { continue };
        let mut step = -w[own] / own_weight;
        let mut leaving = (own, own_weight);
        for &(k, weight) in direction.iter().filter(|entry| entry.0 != own && !qp.is_fixed(entry.0))
        {
            let towards_zero = f64::from(stat[k]) * step * weight > 0.0;
            if towards_zero && (step * weight).abs() > w[k].abs() {
                (step, leaving) = (-w[k] / weight, (k, weight));
            }
        }
        direction.iter().for_each(|&(k, weight)| w[k] += step * weight);
        (w[leaving.0], stat[leaving.0]) = (0.0, 2 * stat[leaving.0]);
        for index in std::mem::take(&mut holders[leaving.0]) {
            let Some(other) = directions.get_mut(index).filter(|_| leaving.0 != own) else {
                continue;
            };
            if let Some(&(_, weight)) = other.iter().find(|entry| entry.0 == leaving.0) {
                other.iter().for_each(|&(k, v)| _ = sum.add(k, v));
                for &(k, v) in &direction {
                    if sum.add(k, -weight / leaving.1 * v) {
                        holders[k].push(index);
                    }
                }
                *other = sum.take();
            }
        }
    }
    Ok(())
}
