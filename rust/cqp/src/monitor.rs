//! What goes on around the numerics of one solve: clocks, counts, limits, the log and the observer.

use std::fmt::Arguments;
use std::ops::ControlFlow;
use std::time::Instant;

use cpu_time::ThreadTime;

use crate::team::Team;
use crate::{Control, Error, Inform, Iteration, Phase, Status, Times};

/// Watches a solve. The library prints and stops only through this.
///
/// A closure `FnMut(&Iteration) -> ControlFlow<()>` is an observer, and `()` is one that does nothing.
pub trait Observer {
    /// Sees each iteration. `Break` ends the solve with [`Status::Stopped`].
    fn iteration(&mut self, _iteration: &Iteration) -> ControlFlow<()> {
        ControlFlow::Continue(())
    }

    /// Takes one line of the log, with no line end, when `print_level` is above 0.
    fn log(&mut self, _line: &str) {}
}

impl Observer for () {}

impl<F: FnMut(&Iteration) -> ControlFlow<()>> Observer for F {
    fn iteration(&mut self, iteration: &Iteration) -> ControlFlow<()> {
        self(iteration)
    }
}

/// Reading the CPU clock is a system call. Within this many seconds of a reading, wall time stands in.
const CPU_CLOCK_PERIOD: f64 = 2e-4;

/// Seconds since the solve began.
#[derive(Clone, Copy, Default)]
pub(crate) struct Stamp {
    cpu: f64,
    wall: f64,
}

/// The state of one solve that every stage may see.
pub(crate) struct Monitor<'a> {
    pub control: &'a Control,
    pub inform: Inform,
    pub history: Vec<Iteration>,
    pub team: Team,
    /// Whether the iterations belong to an auxiliary problem.
    pub auxiliary: bool,
    /// -1 if objective values are reported negated, otherwise 1.
    sense: f64,
    observer: &'a mut dyn Observer,
    began: Instant,
    /// The first reading of this thread's CPU clock, and the wall time that stands in for what came
    /// before it.
    first_reading: Option<(ThreadTime, f64)>,
    reading: Stamp,
    header_due: bool,
}

impl<'a> Monitor<'a> {
    pub fn new(control: &'a Control, sense: f64, observer: &'a mut dyn Observer) -> Self {
        Self {
            control,
            inform: Inform::default(),
            history: Vec::with_capacity(32),
            team: Team::default(),
            auxiliary: false,
            sense,
            observer,
            began: Instant::now(),
            first_reading: None,
            reading: Stamp::default(),
            header_due: true,
        }
    }

    pub fn now(&mut self) -> Stamp {
        let wall = self.began.elapsed().as_secs_f64();
        if wall - self.reading.wall > CPU_CLOCK_PERIOD {
            let own = ThreadTime::try_now().map_or(wall, |now| {
                let (first, before) = *self.first_reading.get_or_insert((now, wall));
                before + now.duration_since(first).as_secs_f64()
            });
            self.reading = Stamp { cpu: own + self.team.helper_seconds(), wall };
        }
        Stamp { cpu: self.reading.cpu + (wall - self.reading.wall), wall }
    }

    /// Adds the time since `start` to a phase.
    pub fn charge(&mut self, start: Stamp, phase: fn(&mut Times) -> &mut f64) {
        let now = self.now();
        *phase(&mut self.inform.cpu_time) += (now.cpu - start.cpu).max(0.0);
        *phase(&mut self.inform.clock_time) += now.wall - start.wall;
    }

    /// Records an error, and returns the status that ends the solve.
    pub fn fail(&mut self, error: &Error) -> Status {
        self.inform.fail(error);
        error.status()
    }

    /// Fails if either time limit has passed.
    pub fn check_time(&mut self) -> Result<(), Status> {
        let (cpu, wall) = (self.control.cpu_time_limit, self.control.clock_time_limit);
        if cpu >= 0.0 || wall >= 0.0 {
            let now = self.now();
            if (0.0..=now.cpu).contains(&cpu) || (0.0..=now.wall).contains(&wall) {
                return Err(Status::TimeLimit);
            }
        }
        Ok(())
    }

    /// Fails if no further iteration may begin.
    pub fn permit(&mut self) -> Result<(), Status> {
        if self.inform.iter >= self.control.maxit as usize {
            Err(Status::IterationLimit)
        } else {
            self.check_time()
        }
    }

    /// Notes the primal residual, dual residual and gap of the first iterate.
    pub fn begin(&mut self, errors: [f64; 3]) {
        let inform = &mut self.inform;
        if inform.init_primal_infeasibility == f64::INFINITY && !self.auxiliary {
            [
                inform.init_primal_infeasibility,
                inform.init_dual_infeasibility,
                inform.init_complementary_slackness,
            ] = errors;
        }
    }

    /// Counts, logs and shows an iteration. Fails if the observer asks to stop.
    pub fn record(&mut self, phase: Phase, obj: f64, errors: [f64; 3], step: f64) -> Result<(), Status> {
        self.begin(errors);
        self.inform.iter += 1;
        let (now, [primal, dual, gap]) = (self.now(), errors);
        let (phase, obj) = if self.auxiliary { (Phase::Auxiliary, obj) } else { (phase, self.sense * obj) };
        let iteration =
            Iteration { iter: self.inform.iter, phase, obj, primal, dual, gap, step, time: now.wall };
        if !self.auxiliary {
            self.checkpoint(errors, now);
        }
        self.history.push(iteration);
        self.log_iteration(&iteration);
        if self.observer.iteration(&iteration).is_break() { Err(Status::Stopped) } else { Ok(()) }
    }

    fn checkpoint(&mut self, errors: [f64; 3], now: Stamp) {
        let mut level = 0.1;
        for slot in 0..self.inform.checkpoints_iter.len() {
            if !errors.iter().all(|&error| error <= level) {
                break;
            }
            if self.inform.checkpoints_iter[slot] < 0 {
                (self.inform.checkpoints_iter[slot], self.inform.checkpoints_time[slot]) =
                    (self.inform.iter as i32, now.cpu);
            }
            level /= 10.0;
        }
    }

    /// Writes a line of the log, if `print_level` is at least `level`.
    pub fn say(&mut self, level: i32, text: Arguments<'_>) {
        if self.control.print_level >= level && self.control.out > 0 {
            self.emit(text);
        }
    }

    fn emit(&mut self, text: Arguments<'_>) {
        let prefix = self.control.prefix.as_str();
        let unquoted = ['"', '\''].iter().find_map(|&mark| prefix.strip_prefix(mark)?.strip_suffix(mark));
        self.observer.log(&format!("{}{text}", unquoted.unwrap_or(prefix)));
    }

    fn log_iteration(&mut self, it: &Iteration) {
        let Control { print_level, start_print, stop_print, .. } = *self.control;
        if print_level < 1 || (it.iter as i32) < start_print || (0..it.iter as i32).contains(&stop_print) {
            return;
        }
        if std::mem::take(&mut self.header_due) {
            self.say(
                1,
                format_args!(
                    "iter  method           objective     primal       dual        gap   step   seconds"
                ),
            );
        }
        let errors = [it.primal, it.dual, it.gap].map(|error| scientific(error, 2));
        let ([primal, dual, gap], obj) = (errors, scientific(it.obj, 8));
        let (iter, method, step, time) = (it.iter, it.phase.name(), it.step, it.time);
        self.say(
            1,
            format_args!(
                "{iter:4}  {method:10} {obj:>15} {primal:>10} {dual:>10} {gap:>10} {step:6.3} {time:9.4}"
            ),
        );
    }

    /// Closes the report, whose status, message and residuals are set, and logs its last line.
    pub fn finish(mut self) -> (Inform, Vec<Iteration>) {
        let inform = &self.inform;
        let errors = [inform.primal_infeasibility, inform.dual_infeasibility, inform.complementary_slackness];
        self.begin(errors);
        let now = self.now();
        self.checkpoint(errors, now);
        (self.inform.cpu_time.total, self.inform.clock_time.total) = (now.cpu, now.wall);
        self.inform.threads = self.team.size();
        let unit = if self.inform.status == Status::Success { self.control.out } else { self.control.error };
        if self.control.print_level > 0 && unit > 0 {
            let (status, message) = (self.inform.status, self.inform.message.clone());
            self.emit(format_args!("{status}: {message}"));
        }
        // A copy of the right size: many results are kept, and shrinking in place would leave holes
        // between them.
        (self.inform, self.history.clone())
    }
}

/// Scientific notation with a signed two-digit exponent, so that columns line up.
fn scientific(value: f64, digits: usize) -> String {
    let text = format!("{value:.digits$e}");
    match text
        .split_once('e')
        .and_then(|(mantissa, exponent)| Some((mantissa, exponent.parse::<i32>().ok()?)))
    {
        Some((mantissa, exponent)) => format!("{mantissa}e{exponent:+03}"),
        None => text,
    }
}
