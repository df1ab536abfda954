//! How a solution moves with `g`, `d` and its active bounds.

use super::monitor::monitored;
use super::{choice, nearest};
use crate::methods::face::{Data, Face};
use crate::methods::refinement::{Choices, Linearisation};
use crate::model::error::invalid;
use crate::model::settings::{Goal, Settings};
use crate::model::{Monitor, Point, Qp, Residuals, memory};
use crate::verify::{Buffers, Provenance, TerminationTest, Tolerances};
use crate::{Control, Error, Observer, Problem, Status};

/// An answer may have this multiple of the errors that were reported with it.
const REPORTED: f64 = 2.0;

/// An answer: its variables, and the multiplier and the status of each variable and each row.
#[derive(Clone, Copy)]
pub(crate) struct Answer<'a> {
    pub x: &'a [f64],
    pub y: &'a [f64],
    pub z: &'a [f64],
    pub x_stat: &'a [i32],
    pub c_stat: &'a [i32],
    /// Its primal residual, dual residual and gap, as its solve found them.
    pub residuals: [f64; 3],
}

#[derive(Default)]
pub(crate) struct Sensitivity {
    pub linearisation: Linearisation,
    choices: Option<Choices>,
    qp: Option<Qp>,
    answer: Point,
    buffers: Buffers,
}

fn unchecked(what: &str) -> Error {
    let message = format!("{what}: the system of the active bounds is too ill-conditioned");
    Error::Unsolved { status: Status::IllConditioned, message }
}

impl Sensitivity {
    /// The errors of the answer on `qp`, unless they are within the tolerances or as reported.
    fn errors(&mut self, data: Data<'_>, reported: [f64; 3], control: &Control) -> Option<Residuals> {
        let Data { qp, fit } = data;
        let tolerances = Tolerances::new(qp, control);
        let mut test = TerminationTest::reusing(std::mem::take(&mut self.buffers), qp, tolerances, Goal::Optimality);
        fit.inspect(|fit| test.add_fit(fit, &tolerances));
        test.submit_with(Provenance::Ordinary, |point| point.set(&self.answer));
        let best = test.incumbent();
        let is_excused = |k: usize| {
            best.errors.excess.all()[k] <= 1.0 || best.errors.absolute.all()[k] <= REPORTED * reported[k]
        };
        let is_within = self.answer.x.iter().enumerate().all(|(j, x)| (qp.lower[j]..=qp.upper[j]).contains(x));
        let errors = (!(best.errors.is_known() && is_within && (0..3).all(is_excused))).then_some(best.errors.absolute);
        self.buffers = test.into_buffers();
        errors
    }

    /// The problem that a solve would have put in place of single-precision data, if the answer is
    /// that one's.
    fn mended(
        &mut self,
        problem: &Problem,
        qp: &Qp,
        reported: [f64; 3],
        control: &Control,
        monitor: &mut dyn Monitor,
    ) -> Result<Option<Qp>, Status> {
        let fit = problem.fit.as_ref();
        let moved = problem.rounded.constraints.then(|| nearest::admitting(qp, &self.answer.x)).flatten();
        let qp = moved.as_ref().unwrap_or(qp);
        if self.errors(Data { qp, fit }, reported, control).is_none() {
            return Ok(moved);
        }
        let convex = problem.rounded.h.then(|| nearest::convex(qp, &Settings::new(control), monitor));
        Ok(convex.transpose()?.flatten().filter(|qp| self.errors(Data { qp, fit }, reported, control).is_none()))
    }

    /// Factorises for an answer to `problem`, keeping what still holds. `control` must be valid.
    pub fn factor(
        &mut self,
        problem: &Problem,
        answer: Answer<'_>,
        control: &Control,
        observer: &mut dyn Observer,
    ) -> Result<(), Error> {
        memory::require(super::workspace_bytes(problem, control), "the workspace")?;
        let mut qp = self.qp.take().map_or_else(|| Qp::new(problem, control), |qp| qp.reloaded(problem, control))?;
        let fit = problem.fit.as_ref();
        answer.x.clone_into(&mut self.answer.x);
        answer.z.clone_into(&mut self.answer.w);
        self.answer.w.extend_from_slice(answer.y);
        if let Some(Residuals { primal, dual, gap }) = self.errors(Data { qp: &qp, fit }, answer.residuals, control) {
            let mend = |monitor: &mut dyn Monitor| self.mended(problem, &qp, answer.residuals, control, monitor);
            let Some(mended) = monitored(control, observer, mend)? else {
                invalid!(
                    "the result does not solve this problem (primal residual {primal:.1e}, dual \
                     residual {dual:.1e}, gap {gap:.1e}, or x outside its bounds): pass the problem \
                     that was solved, and its control"
                );
            };
            qp = mended;
        }

        let data = Data { qp: &qp, fit };
        let choices = self.choices.insert(choice::faces(data, &Settings::new(control)));
        let indicated = |k: usize| {
            let stat = answer.x_stat.get(k).unwrap_or_else(|| &answer.c_stat[k - qp.n()]);
            if stat.abs() == 1 { -f64::from(*stat) } else { 0.0 }
        };
        let outcome = monitored(control, observer, |monitor| {
            self.linearisation.factor(data, &self.answer, indicated, choices, monitor)
        });
        self.linearisation.end_threads();
        self.qp = Some(qp);
        outcome?.then_some(()).ok_or_else(|| unchecked("the derivative cannot be computed"))
    }

    /// The change of the point, and of `Rx − d`, for changes of `g`, of `d`, and of the active bound
    /// of each variable and each row. It has passed the strict check.
    ///
    /// The map is symmetric, since it is the Hessian of the optimal value. So it also takes the
    /// gradient of a loss in `x` and in the multipliers to its gradient in `g` and in the active
    /// bounds.
    pub fn apply(&mut self, changes: [&[f64]; 3], control: &Control, observer: &mut dyn Observer) -> Result<&Face, Error> {
        let linearisation = &mut self.linearisation;
        let outcome = monitored(control, observer, |monitor| match &self.choices {
            Some(choices) => linearisation.solve(changes, choices, monitor),
            None => Ok(false),
        });
        linearisation.end_threads();
        outcome?.then(|| linearisation.face()).ok_or_else(|| unchecked("the product failed its check"))
    }
}
