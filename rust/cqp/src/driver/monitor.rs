//! The monitors: the one that holds a solve to its limits and keeps its record, and the one for
//! auxiliary problems.

use std::fmt::Arguments;
use std::mem::take;

use super::clock::Clock;
use super::log::Log;
use super::messages::failure;
use crate::Observer;
use crate::model::monitor::{Report, Stamp};
use crate::model::{Monitor, Residuals};
use crate::{Control, Error, Inform, Iteration, Phase, Solution, Status, Times};

/// The history starts with room for this many.
const USUAL_ITERATIONS: usize = 15;

pub(super) struct Recorder<'a> {
    control: &'a Control,
    clock: Clock,
    log: Log<'a>,
    observer: &'a mut dyn Observer,
    inform: Inform,
    history: Vec<Iteration>,
    /// -1 if objective values are reported negated, otherwise 1.
    sense: f64,
    is_stopped: bool,
}

impl<'a> Recorder<'a> {
    pub fn new(control: &'a Control, sense: f64, observer: &'a mut dyn Observer) -> Self {
        let clock = Clock::start();
        let log = Log::new(control);
        let history = Vec::new();
        Self {
            control,
            clock,
            log,
            observer,
            inform: Inform::default(),
            history,
            sense,
            is_stopped: false,
        }
    }

    /// Takes over the storage of a solution's message and history.
    pub fn reusing(mut self, solution: &mut Solution) -> Self {
        (self.inform.message, self.history) =
            (take(&mut solution.inform.message), take(&mut solution.history));
        self.inform.message.clear();
        self.history.clear();
        self
    }

    fn checkpoint(&mut self, residuals: Residuals, now: Stamp) {
        let inform = &mut self.inform;
        let mut level = 0.1;
        for (iter, time) in inform.checkpoints_iter.iter_mut().zip(&mut inform.checkpoints_time) {
            if !residuals.are_within(level) {
                break;
            }
            if *iter < 0 {
                (*iter, *time) = (inform.iter as i32, now.cpu);
            }
            level /= 10.0;
        }
    }

    /// Closes the report, whose status and message are set, logs its last line and moves it into
    /// `solution`.
    pub fn finish(mut self, residuals: Residuals, solution: &mut Solution) {
        self.begin(residuals);
        let now = self.clock.now();
        self.checkpoint(residuals, now);
        let inform = &mut self.inform;
        [inform.primal_infeasibility, inform.dual_infeasibility, inform.complementary_slackness] =
            residuals.all();
        (inform.cpu_time.total, inform.clock_time.total) = (now.cpu, now.wall);
        self.log.outcome(inform, self.observer);
        (solution.status, solution.obj) = (inform.status, inform.obj);
        (solution.inform, solution.history) = (self.inform, self.history);
    }
}

impl Monitor for Recorder<'_> {
    fn poll(&mut self) -> Result<(), Status> {
        self.is_stopped = self.is_stopped || self.observer.poll().is_break();
        if self.is_stopped {
            return Err(Status::Stopped);
        }
        let (cpu, wall) = (self.control.cpu_time_limit, self.control.clock_time_limit);
        if cpu >= 0.0 || wall >= 0.0 {
            let now = self.clock.now();
            if (0.0..=now.cpu).contains(&cpu) || (0.0..=now.wall).contains(&wall) {
                return Err(Status::TimeLimit);
            }
        }
        Ok(())
    }

    fn permit(&mut self) -> Result<(), Status> {
        if self.inform.iter >= self.control.maxit as usize {
            Err(Status::IterationLimit)
        } else {
            self.poll()
        }
    }

    fn begin(&mut self, residuals: Residuals) {
        let inform = &mut self.inform;
        if inform.init_primal_infeasibility == f64::INFINITY {
            [
                inform.init_primal_infeasibility,
                inform.init_dual_infeasibility,
                inform.init_complementary_slackness,
            ] = residuals.all();
        }
    }

    fn record(
        &mut self,
        Report { phase, objective, residuals, step }: Report,
    ) -> Result<(), Status> {
        self.inform.iter += 1;
        let now = self.clock.now();
        let Residuals { primal, dual, gap } = residuals;
        let mut obj = objective;
        if phase != Phase::Auxiliary {
            obj *= self.sense;
            self.begin(residuals);
            self.checkpoint(residuals, now);
        }
        let iteration = Iteration {
            iter: self.inform.iter,
            phase,
            obj,
            primal,
            dual,
            gap,
            step,
            time: now.wall,
        };
        if self.history.is_empty() {
            self.history.reserve(USUAL_ITERATIONS);
        }
        self.history.push(iteration);
        self.log.iteration(&iteration, self.observer);
        if self.observer.iteration(&iteration).is_break() { Err(Status::Stopped) } else { Ok(()) }
    }

    fn explain(&mut self, text: Arguments<'_>) {
        self.log.line(2, text, self.observer);
    }

    fn now(&mut self) -> Stamp {
        self.clock.now()
    }

    fn charge(&mut self, start: Stamp, phase: fn(&mut Times) -> &mut f64) {
        let now = self.clock.now();
        *phase(&mut self.inform.cpu_time) += (now.cpu - start.cpu).max(0.0);
        *phase(&mut self.inform.clock_time) += now.wall - start.wall;
    }

    fn add_cpu_time(&mut self, seconds: f64) {
        self.clock.helper_seconds += seconds;
    }

    fn inform(&mut self) -> &mut Inform {
        &mut self.inform
    }
}

/// Runs work that is no solve, but may meet the limits of one.
pub(super) fn monitored<T>(
    control: &Control,
    observer: &mut dyn Observer,
    work: impl FnOnce(&mut dyn Monitor) -> Result<T, Status>,
) -> Result<T, Error> {
    let mut recorder = Recorder::new(control, 1.0, observer);
    work(&mut recorder).map_err(|status| match status {
        Status::AllocationFailed => Error::OutOfMemory("the factor"),
        _ => Error::Unsolved {
            status,
            message: failure(status, recorder.inform.message, Residuals::INFINITE, control),
        },
    })
}

/// Passes on the work on an auxiliary problem, whose residuals and factors are not the caller's.
pub(super) struct Auxiliary<'a> {
    outer: &'a mut dyn Monitor,
    /// If set, the iterations are not the caller's business, and this many more may be taken.
    unrecorded: Option<usize>,
}

impl Auxiliary<'_> {
    pub fn run<T>(outer: &mut dyn Monitor, work: impl FnOnce(&mut dyn Monitor) -> T) -> T {
        Auxiliary { outer, unrecorded: None }.watch(work)
    }

    /// The same for work that only words the answer: it has its own limit, and is in no count or
    /// log.
    pub fn run_unrecorded<T>(
        outer: &mut dyn Monitor,
        iterations: usize,
        work: impl FnOnce(&mut dyn Monitor) -> T,
    ) -> T {
        let Inform { nfacts, analyses, non_negligible_pivot, .. } = *outer.inform();
        let outcome = Auxiliary { outer, unrecorded: Some(iterations) }.watch(work);
        let inform = outer.inform();
        (inform.nfacts, inform.analyses, inform.non_negligible_pivot) =
            (nfacts, analyses, non_negligible_pivot);
        outcome
    }

    fn watch<T>(mut self, work: impl FnOnce(&mut dyn Monitor) -> T) -> T {
        let Inform { factorization_integer, factorization_real, .. } = *self.inform();
        let outcome = work(&mut self);
        let inform = self.inform();
        (inform.factorization_integer, inform.factorization_real) =
            (factorization_integer, factorization_real);
        outcome
    }
}

impl Monitor for Auxiliary<'_> {
    fn poll(&mut self) -> Result<(), Status> {
        self.outer.poll()
    }

    fn permit(&mut self) -> Result<(), Status> {
        match self.unrecorded {
            Some(0) => Err(Status::IterationLimit),
            Some(_) => self.outer.poll(),
            None => self.outer.permit(),
        }
    }

    fn begin(&mut self, _: Residuals) {}

    fn record(&mut self, report: Report) -> Result<(), Status> {
        let Some(left) = &mut self.unrecorded else {
            return self.outer.record(Report { phase: Phase::Auxiliary, ..report });
        };
        *left = left.saturating_sub(1);
        Ok(())
    }

    fn explain(&mut self, text: Arguments<'_>) {
        if self.unrecorded.is_none() {
            self.outer.explain(format_args!("  {text}"));
        }
    }

    fn now(&mut self) -> Stamp {
        self.outer.now()
    }

    fn charge(&mut self, start: Stamp, phase: fn(&mut Times) -> &mut f64) {
        self.outer.charge(start, phase);
    }

    fn add_cpu_time(&mut self, seconds: f64) {
        self.outer.add_cpu_time(seconds);
    }

    fn inform(&mut self) -> &mut Inform {
        self.outer.inform()
    }
}
