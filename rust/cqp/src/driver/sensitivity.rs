//! How a solution moves with `g`, `d` and its active bounds.

use super::monitor::monitored;
use super::{choice, nearest};
use crate::methods::face::Data;
use crate::methods::refinement::{Choices, Linearisation};
use crate::model::error::invalid;
use crate::model::settings::{Goal, Settings};
use crate::model::slack_form::{self, SlackForm};
use crate::model::{Monitor, Point, Qp, Residuals, memory};
use crate::verify::{Buffers, TerminationTest, Tolerances};
use crate::{Control, Error, Observer, PenaltyResult, Problem, Status};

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
    pub penalties: &'a [PenaltyResult],
}

#[derive(Default)]
pub(crate) struct Sensitivity {
    pub linearisation: Linearisation,
    choices: Option<Choices>,
    qp: Option<Qp>,
    answer: Point,
    buffers: Buffers,
    form: SlackForm,
    /// The change that the last product found.
    change: Point,
}

/// The part of a point that has the first `n` variables and the first `m` rows.
fn truncated(point: &Point, n: usize, m: usize) -> Point {
    Point { x: point.x[..n].to_vec(), w: [&point.w[..n], &point.y()[..m]].concat() }
}

fn unchecked(what: &str) -> Error {
    let message = format!("{what}: the system of the active bounds is too ill-conditioned");
    Error::Unsolved { status: Status::IllConditioned, message }
}

impl Sensitivity {
    /// The errors of the answer on a problem, as they are and as multiples of the tolerances.
    fn errors(&mut self, Data { qp, fit }: Data<'_>, control: &Control) -> (Residuals, Residuals) {
        let tolerances = Tolerances::new(qp, control);
        let mut test = TerminationTest::reusing(
            std::mem::take(&mut self.buffers),
            qp,
            tolerances,
            Goal::Optimality,
        );
        fit.inspect(|fit| test.add_fit(fit, &tolerances));
        test.submit(&self.answer);
        let errors = test.incumbent().errors;
        self.buffers = test.into_buffers();
        let outside =
            self.answer.x.iter().enumerate().map(|(j, x)| (qp.lower[j] - x).max(x - qp.upper[j]));
        match outside.fold(0.0, f64::max) {
            0.0 => (errors.absolute, errors.excess),
            primal => (Residuals { primal, ..errors.absolute }, Residuals::INFINITE),
        }
    }

    /// Checks that the answer solves `qp`, or else the problem that a solve puts in place of
    /// single-precision data, which it then returns.
    fn verify(
        &mut self,
        problem: &Problem,
        qp: &Qp,
        reported: [f64; 3],
        control: &Control,
        observer: &mut dyn Observer,
    ) -> Result<Option<Qp>, Error> {
        let fit = problem.fit.as_ref();
        let own = self.errors(Data { qp, fit }, control);
        if own.1.are_within(1.0) {
            return Ok(None);
        }
        let moved =
            problem.rounded.constraints.then(|| nearest::admitting(qp, &self.answer.x)).flatten();
        let convex = |monitor: &mut dyn Monitor| {
            nearest::convex(moved.as_ref().unwrap_or(qp), &Settings::new(control), monitor)
        };
        let convex = if problem.rounded.h { monitored(control, observer, convex)? } else { None };
        let mut candidates = vec![(None, own)];
        for qp in [moved, convex].into_iter().flatten() {
            let errors = self.errors(Data { qp: &qp, fit }, control);
            candidates.push((Some(qp), errors));
        }
        candidates.sort_by_key(|(_, (_, excess))| !excess.are_within(1.0));
        let is_excused = |(absolute, excess): (Residuals, Residuals)| {
            (0..3).all(|k| excess.all()[k] <= 1.0 || absolute.all()[k] <= REPORTED * reported[k])
        };
        let Some((qp, _)) = candidates.into_iter().find(|candidate| is_excused(candidate.1)) else {
            let Residuals { primal, dual, gap } = own.0;
            invalid!(
                "the result does not solve this problem (primal residual {primal:.1e}, dual \
                 residual {dual:.1e}, gap {gap:.1e}): pass the problem that was solved, and its \
                 control"
            );
        };
        Ok(qp)
    }

    /// Factorises for an answer to `problem`, keeping what still holds. `control` must be valid.
    pub fn factor(
        &mut self,
        problem: &Problem,
        answer: Answer<'_>,
        control: &Control,
        observer: &mut dyn Observer,
    ) -> Result<(), Error> {
        if problem.penalties.is_empty() {
            return self.factor_plain(problem, answer, control, observer);
        }
        let lengths = answer.penalties.iter().map(|own| own.multiplier.len());
        if !lengths.eq(problem.penalties.iter().map(|penalty| penalty.rows(problem.n()))) {
            invalid!("the result does not solve this problem: it has other penalties");
        }
        let (stated, soft) = self.form.state(problem)?;
        let multipliers = answer.penalties.iter().flat_map(|own| &own.multiplier);
        let w = answer.z.iter().chain(answer.y).chain(multipliers).copied().collect();
        let Tolerances { primal, dual, .. } = Tolerances::new(&soft, control);
        let point = slack_form::enter(&soft, &Point { x: answer.x.to_vec(), w }, [primal, dual]);
        let (z, y) = point.w.split_at(stated.n());
        let extended = |stat: &[i32], w: &[f64]| {
            let own = w[stat.len()..].iter().map(|&w| i32::from(w < 0.0) - i32::from(w > 0.0));
            stat.iter().copied().chain(own).collect::<Vec<_>>()
        };
        let (x_stat, c_stat) = (&extended(answer.x_stat, z), &extended(answer.c_stat, y));
        self.factor_plain(
            &stated,
            Answer { x: &point.x, y, z, x_stat, c_stat, ..answer },
            control,
            observer,
        )?;
        // What the caller knows of the answer.
        self.linearisation.point = truncated(&self.linearisation.point, problem.n(), problem.m());
        Ok(())
    }

    fn factor_plain(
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
        let fit = problem.fit.as_ref();
        answer.x.clone_into(&mut self.answer.x);
        answer.z.clone_into(&mut self.answer.w);
        self.answer.w.extend_from_slice(answer.y);
        let linear = Settings::new(control).linear;
        let mut is_exact = self.linearisation.enter(Data { qp: &qp, fit }, &self.answer, linear);
        if !is_exact
            && let Some(altered) = self.verify(problem, &qp, answer.residuals, control, observer)?
        {
            qp = altered;
            is_exact = self.linearisation.enter(Data { qp: &qp, fit }, &self.answer, linear);
        }

        let data = Data { qp: &qp, fit };
        let choices = self.choices.insert(choice::faces(data, &Settings::new(control)));
        let indicated = |k: usize| {
            let stat = answer.x_stat.get(k).unwrap_or_else(|| &answer.c_stat[k - qp.n()]);
            if stat.abs() == 1 { -f64::from(*stat) } else { 0.0 }
        };
        let outcome = monitored(control, observer, |monitor| {
            if !is_exact {
                self.linearisation.find_active_set(
                    data,
                    &self.answer,
                    indicated,
                    choices,
                    monitor,
                )?;
            }
            self.linearisation.factor(data, choices, monitor)
        });
        self.linearisation.end_threads();
        self.qp = Some(qp);
        outcome?.then_some(()).ok_or_else(|| unchecked("the derivative cannot be computed"))
    }

    /// The change of the point, and of `Rx − d`, for changes of `g`, of `d`, and of the active
    /// bound of each variable and each row. It has passed the strict check.
    ///
    /// The map is symmetric, since it is the Hessian of the optimal value. So it also takes the
    /// gradient of a loss in `x` and in the multipliers to its gradient in `g` and in the active
    /// bounds.
    pub fn apply(
        &mut self,
        changes: [&[f64]; 3],
        control: &Control,
        observer: &mut dyn Observer,
    ) -> Result<(&Point, &[f64]), Error> {
        let [g, d, bounds] = changes;
        let (n, m) = (g.len(), bounds.len() - g.len());
        let (all, size) = self.qp.as_ref().map_or((n, n + m), |qp| (qp.n(), qp.size()));
        // The variables and the rows of the penalties do not change.
        let padded = (size > n + m).then(|| {
            let none = &vec![0.0; all - n][..];
            [
                [g, none].concat(),
                [&bounds[..n], none, &bounds[n..], &vec![0.0; size - all - m]].concat(),
            ]
        });
        let changes = padded.as_ref().map_or(changes, |[g, bounds]| [g, d, bounds]);
        let linearisation = &mut self.linearisation;
        let outcome = monitored(control, observer, |monitor| match &self.choices {
            Some(choices) => linearisation.solve(changes, choices, monitor),
            None => Ok(false),
        });
        linearisation.end_threads();
        let face = outcome?
            .then(|| linearisation.face())
            .ok_or_else(|| unchecked("the product failed its check"))?;
        if padded.is_some() {
            self.change = truncated(&face.point, n, m);
        }
        Ok((if padded.is_some() { &self.change } else { &face.point }, &face.products.residual))
    }
}
