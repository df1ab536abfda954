//! The writer of LP files, in what every dialect has in common.
//!
//! That leaves out two-sided rows, and most punctuation in names. Comments tell our reader how to
//! put both back.

use std::fmt::{self, Display};
use std::io::{self, Write};

use super::model::{RANGE, ROW, VARIABLE};
use super::tokens::is_keyword;
use crate::io::mps_bounds::INFINITE;
use crate::io::watch::Poll;
use crate::io::writing::{Model, Number, distinct, unused};
use crate::model::memory;
use crate::{Error, Matrix};

/// Other readers limit the length of a line, so the next term starts a new one from here on.
const WIDTH: usize = 78;
/// What the writer takes for each variable and row, apart from the text of its name.
const BYTES_PER_ENTITY: usize = 300;

pub(in crate::io) struct Writer<'a> {
    model: &'a Model<'a>,
    variables: Vec<String>,
    /// The rows, and then the upper sides of those that have two.
    rows: Vec<String>,
    transposed: Matrix,
}

/// The name with `_` for whatever some reader would not take as a part of it.
fn safe(name: &str) -> String {
    let kept = |c: char| if c.is_ascii_alphanumeric() || "_.,()#@".contains(c) { c } else { '_' };
    let name: String = name.chars().map(kept).collect();
    // C's `strtod` finds a number at the start of `inflow`, and of `2 e1` once the blank is lost.
    let start = name.get(..3).unwrap_or(&name).to_ascii_lowercase();
    let is_number = matches!(start.as_bytes(), b"inf" | b"nan" | [b'e', b'0'..=b'9', ..] | b"e");
    let starts_well = name.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_');
    if is_number || !starts_well || is_keyword(&name) { format!("_{name}") } else { name }
}

/// A bound as a number that every reader takes for it.
fn bound(value: f64) -> Number {
    Number(if value.is_finite() { value } else { INFINITE.copysign(value) })
}

/// A coefficient, with a blank after its sign.
struct Signed(f64);

impl Display for Signed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", if self.0 < 0.0 { '-' } else { '+' }, Number(self.0.abs()))
    }
}

/// One statement, over as many lines as it needs.
struct Lines<'a> {
    out: &'a mut dyn Write,
    line: String,
}

impl Lines<'_> {
    fn add(&mut self, text: fmt::Arguments<'_>) -> io::Result<()> {
        if self.line.len() >= WIDTH {
            self.end()?;
            self.line.push(' ');
        }
        fmt::write(&mut self.line, format_args!(" {text}")).map_err(io::Error::other)
    }

    fn end(&mut self) -> io::Result<()> {
        writeln!(self.out, "{}", self.line)?;
        self.line.clear();
        Ok(())
    }
}

fn is_range(model: &Model<'_>, i: usize) -> bool {
    let k = model.variables.len() + i;
    model.lower[k] != model.upper[k]
        && model.lower[k] > f64::NEG_INFINITY
        && model.upper[k] < f64::INFINITY
}

impl<'a> Writer<'a> {
    pub fn new(model: &'a Model<'a>, watch: &dyn Poll) -> Result<Self, Error> {
        let a = &model.problem.a;
        let text: usize = model.variables.iter().chain(&model.rows).map(String::len).sum();
        memory::require(
            BYTES_PER_ENTITY * model.lower.len() + 6 * text + 12 * a.nnz(),
            "the rows of the file",
        )?;
        let ranges = (0..a.nrows()).filter(|&i| is_range(model, i));
        let rows: Vec<String> = model
            .rows
            .iter()
            .cloned()
            .chain(ranges.map(|i| format!("{}_upper", model.rows[i])))
            .collect();
        Ok(Self {
            model,
            variables: distinct(Some(&model.variables), 'x', a.ncols(), safe, watch)?,
            rows: distinct(Some(&rows), 'c', rows.len(), safe, watch)?,
            transposed: a.transpose(),
        })
    }

    pub fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        let model = self.model;
        let (rows, uppers) = self.rows.split_at(model.rows.len());
        writeln!(out, "\\Problem name: {}", model.name)?;
        for (kind, written, own) in
            [(VARIABLE, &self.variables, &model.variables), (ROW, &self.rows, &model.rows)]
        {
            let mut changed = written.iter().zip(own).filter(|(written, own)| written != own);
            changed.try_for_each(|(written, own)| writeln!(out, "\\ {kind} {written} {own}"))?;
        }
        for (i, upper) in (0..rows.len()).filter(|&i| is_range(model, i)).zip(uppers) {
            writeln!(out, "\\ {RANGE} {} {upper}", rows[i])?;
        }
        writeln!(out, "{}", if model.problem.is_negated() { "Maximize" } else { "Minimize" })?;
        self.write_objective(&mut Lines { out, line: String::new() })?;
        writeln!(out, "Subject To")?;
        self.write_rows(&mut Lines { out, line: String::new() })?;
        writeln!(out, "Bounds")?;
        for (name, (&lower, &upper)) in
            self.variables.iter().zip(model.lower.iter().zip(&model.upper))
        {
            match (lower, upper) {
                (0.0, f64::INFINITY) => {}
                (f64::NEG_INFINITY, f64::INFINITY) => writeln!(out, " {name} free")?,
                (_, f64::INFINITY) => writeln!(out, " {name} >= {}", bound(lower))?,
                (f64::NEG_INFINITY, _) => writeln!(out, " -inf <= {name} <= {}", bound(upper))?,
                _ => writeln!(out, " {} <= {name} <= {}", bound(lower), bound(upper))?,
            }
        }
        writeln!(out, "End")
    }

    /// It names every variable, since they are numbered as they appear.
    fn write_objective(&self, lines: &mut Lines<'_>) -> io::Result<()> {
        let Self { model, variables, .. } = self;
        lines.add(format_args!("{}:", unused("obj", &self.rows)))?;
        model
            .g
            .iter()
            .zip(variables)
            .try_for_each(|(&g, name)| lines.add(format_args!("{} {name}", Signed(g))))?;
        if model.hessian().next().is_some() {
            lines.add(format_args!("+ ["))?;
            for (i, j, value) in model.hessian() {
                let (first, second) = (&variables[j], &variables[i]);
                if i == j {
                    lines.add(format_args!("{} {first} ^2", Signed(value)))?;
                } else if (2.0 * value).is_finite() {
                    lines.add(format_args!("{} {first} * {second}", Signed(2.0 * value)))?;
                } else {
                    lines.add(format_args!(
                        "{0} {first} * {second} {0} {first} * {second}",
                        Signed(value)
                    ))?;
                }
            }
            lines.add(format_args!("] / 2"))?;
        }
        if model.f != 0.0 {
            lines.add(format_args!("{}", Signed(model.f)))?;
        }
        lines.end()
    }

    fn write_rows(&self, lines: &mut Lines<'_>) -> io::Result<()> {
        let model = self.model;
        let n = self.variables.len();
        let (rows, uppers) = self.rows.split_at(model.rows.len());
        let mut uppers = uppers.iter();
        for (i, name) in rows.iter().enumerate() {
            let (lower, upper) = (model.lower[n + i], model.upper[n + i]);
            let first = match () {
                () if lower == upper => (name, "=", lower),
                () if lower == f64::NEG_INFINITY => (name, "<=", upper),
                () => (name, ">=", lower),
            };
            let second =
                is_range(model, i).then(|| uppers.next()).flatten().map(|name| (name, "<=", upper));
            for (name, relation, value) in [first].into_iter().chain(second) {
                lines.add(format_args!("{name}:"))?;
                let row = self.transposed.col(i);
                for (j, entry) in row.iter().chain((row.len() == 0).then_some((0, 0.0))) {
                    lines.add(format_args!("{} {}", Signed(entry), self.variables[j]))?;
                }
                lines.add(format_args!("{relation} {}", bound(value)))?;
                lines.end()?;
            }
        }
        Ok(())
    }
}
