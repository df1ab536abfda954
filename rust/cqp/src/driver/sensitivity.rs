//! How a solution moves with `g` and with its active bounds: the factorised KKT system of its
//! active set.

use super::choice;
use super::messages::failure;
use super::monitor::Recorder;
use crate::methods::dense::held::HeldSystem;
use crate::methods::held::SparseHeldSystem;
use crate::model::settings::Settings;
use crate::model::vector::{larger, max_by, norm_inf};
use crate::model::{Monitor, Point, Qp, Residuals, lifting, memory};
use crate::{Control, Error, Observer, Problem, Status};

/// A multiplier below this fraction of the terms of the gradient is zero, and its bound only weakly
/// active.
const WEAK: f64 = 1e-11;

/// An answer: its variables, and the multiplier and the status of each variable and each row.
#[derive(Clone, Copy)]
pub(crate) struct Answer<'a> {
    pub x: &'a [f64],
    pub y: &'a [f64],
    pub z: &'a [f64],
    pub x_stat: &'a [i32],
    pub c_stat: &'a [i32],
}

#[derive(Default)]
pub(crate) struct Sensitivity {
    /// The problem, lifted if it has a least-squares term.
    qp: Option<Qp>,
    /// The variables and the rows that the lifting added.
    lifted: usize,
    /// The entities that stay on their bounds.
    held: Vec<usize>,
    dense: HeldSystem,
    /// The factors in use, unless the dense ones are.
    sparse: Option<SparseHeldSystem>,
    pub is_unique: bool,
}

/// Runs work that may meet the limits of a solve.
fn monitored<T>(
    control: &Control,
    observer: &mut dyn Observer,
    work: impl FnOnce(&mut dyn Monitor) -> Result<T, Status>,
) -> Result<T, Error> {
    let mut recorder = Recorder::new(control, 1.0, observer);
    work(&mut recorder).map_err(|status| match status {
        Status::AllocationFailed => Error::OutOfMemory("the factor"),
        _ => Error::Unsolved {
            status,
            message: failure(status, String::new(), Residuals::INFINITE, control),
        },
    })
}

impl Sensitivity {
    /// Factorises for an answer to `problem`, keeping what still holds. `control` must be valid.
    pub fn factor(
        &mut self,
        problem: &Problem,
        answer: Answer<'_>,
        control: &Control,
        observer: &mut dyn Observer,
    ) -> Result<(), Error> {
        memory::require(super::workspace_bytes(problem, control), "the workspace")?;
        let mut qp = self
            .qp
            .take()
            .map_or_else(|| Qp::new(problem, control), |qp| qp.reloaded(problem, control))?;
        let n = qp.n();
        let added = problem.d().map_or(0, <[f64]>::len);
        let gradient = larger(
            larger(norm_inf(&qp.g), norm_inf(answer.z)),
            max_by(&qp.h.diag, answer.x, |h, x| (h * x).abs()),
        );
        let entry = norm_inf(&qp.a.val);
        (self.is_unique, self.lifted, self.sparse) = (true, added, None);
        self.held.clear();
        for (k, (&stat, w)) in answer
            .x_stat
            .iter()
            .chain(answer.c_stat)
            .zip(answer.z.iter().chain(answer.y))
            .enumerate()
        {
            let pull = if k < n { w.abs() } else { w.abs() * entry };
            if qp.is_fixed(k) || (stat.abs() == 1 && pull > WEAK * gradient) {
                self.held.push(if k < n { k } else { k + added });
            } else if stat != 0 {
                self.is_unique = false;
            }
        }
        if let Some(fit) = &problem.fit {
            qp = lifting::problem(&qp, &fit.d, lifting::matrices(&qp.h, &qp.a, &fit.r)?);
            self.held.extend(qp.size() - added..qp.size());
        }
        let settings = Settings::new(control);
        if !(choice::small_budget(&qp, &settings).is_some() && self.dense.factor(&qp, &self.held)) {
            let sparse = monitored(control, observer, |monitor| {
                SparseHeldSystem::new(&qp, &self.held, settings.linear, monitor)
            })?;
            self.is_unique &= !sparse.is_singular;
            self.sparse = Some(sparse);
        }
        self.qp = Some(qp);
        Ok(())
    }

    /// The change of the point for a change of `g`, and of the active bound of each variable and
    /// each row.
    ///
    /// The map is symmetric, since it is the Hessian of the optimal value. So it also takes the
    /// gradient of a loss in `x` and in the multipliers to its gradient in `g` and in the active
    /// bounds.
    pub fn apply(
        &mut self,
        g: &[f64],
        bounds: &[f64],
        control: &Control,
        observer: &mut dyn Observer,
    ) -> Result<Point, Error> {
        let (n, Some(qp)) = (g.len(), &self.qp) else { return Ok(Point::default()) };
        let zeros = &vec![0.0; self.lifted][..];
        let force: Vec<f64> = g.iter().chain(zeros).map(|g| -g).collect();
        let target = [&bounds[..n], zeros, &bounds[n..], zeros].concat();
        let change = match &mut self.sparse {
            Some(sparse) => monitored(control, observer, |monitor| {
                sparse.solve(qp, &self.held, &force, &target, monitor)
            })?,
            None => {
                let mut change = Point::zeros(qp);
                self.dense.solve(qp, &self.held, &force, &target, &mut change.x, &mut change.w);
                change
            }
        };
        if self.lifted == 0 {
            return Ok(change);
        }
        let mut own = Point { x: vec![0.0; n], w: vec![0.0; bounds.len()] };
        lifting::restore(&change, &mut own);
        Ok(own)
    }
}
