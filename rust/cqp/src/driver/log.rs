//! The lines of the log.

use std::fmt::Arguments;

use crate::Observer;
use crate::{Control, Inform, Iteration, Status};

const HEADER: &str =
    "iter  method           objective     primal       dual        gap   step   seconds";

pub(super) struct Log<'a> {
    control: &'a Control,
    header_due: bool,
}

impl<'a> Log<'a> {
    pub fn new(control: &'a Control) -> Self {
        Self { control, header_due: true }
    }

    /// Writes a line, if `print_level` is at least `level`.
    pub fn line(&self, level: i32, text: Arguments<'_>, observer: &mut dyn Observer) {
        if self.control.print_level >= level && self.control.out > 0 {
            self.emit(text, observer);
        }
    }

    pub fn iteration(&mut self, it: &Iteration, observer: &mut dyn Observer) {
        let Control { print_level, start_print, stop_print, .. } = *self.control;
        if print_level < 1
            || (it.iter as i32) < start_print
            || (0..it.iter as i32).contains(&stop_print)
        {
            return;
        }
        if std::mem::take(&mut self.header_due) {
            self.line(1, format_args!("{HEADER}"), observer);
        }
        let errors = [it.primal, it.dual, it.gap].map(|error| scientific(error, 2));
        let [primal, dual, gap] = errors;
        let obj = scientific(it.obj, 8);
        let iter = it.iter;
        let method = it.phase.name();
        let step = it.step;
        let time = it.time;
        self.line(
            1,
            format_args!(
                "{iter:4}  {method:10} {obj:>15} {primal:>10} {dual:>10} {gap:>10} {step:6.3} \
                 {time:9.4}"
            ),
            observer,
        );
    }

    /// Writes the last line: the status and the message.
    pub fn outcome(&self, inform: &Inform, observer: &mut dyn Observer) {
        let unit =
            if inform.status == Status::Success { self.control.out } else { self.control.error };
        if self.control.print_level > 0 && unit > 0 {
            self.emit(format_args!("{}: {}", inform.status, inform.message), observer);
        }
    }

    fn emit(&self, text: Arguments<'_>, observer: &mut dyn Observer) {
        let prefix = self.control.prefix.as_str();
        let unquoted =
            ['"', '\''].iter().find_map(|&mark| prefix.strip_prefix(mark)?.strip_suffix(mark));
        observer.log(&format!("{}{text}", unquoted.unwrap_or(prefix)));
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
