//! The writer of MPS files: the free format, aligned to the fixed columns where names and numbers
//! fit.

use std::io::{self, Write};

use super::mps_bounds::INFINITE;
use super::writing::{Model, Number, unused};

/// How a row's bounds are stated.
struct RowForm {
    kind: char,
    rhs: f64,
    range: Option<f64>,
}

impl RowForm {
    /// `None` if the bounds cross, which a range cannot say.
    fn new(lower: f64, upper: f64) -> Option<Self> {
        let plain = |kind: char, rhs: f64| Some(Self { kind, rhs, range: None });
        match (lower == f64::NEG_INFINITY, upper == f64::INFINITY) {
            (true, true) => plain('N', 0.0),
            (true, false) => plain('L', upper),
            (false, true) => plain('G', lower),
            _ if lower == upper => plain('E', lower),
            _ if lower > upper => None,
            _ => {
                // The reader adds the range to one bound, which must round to the other. Where no
                // width does, starting from the smaller bound leaves the larger within one
                // rounding.
                let width = upper - lower;
                let forms =
                    [width, width.next_up(), width.next_down()].into_iter().flat_map(|width| {
                        [('G', lower, lower + width == upper), ('L', upper, upper - width == lower)]
                            .map(|form| (form, width))
                    });
                let nearest = if lower.abs() <= upper.abs() {
                    ('G', lower, false)
                } else {
                    ('L', upper, false)
                };
                let ((kind, rhs, _), width) =
                    forms.into_iter().find(|form| form.0.2).unwrap_or((nearest, width));
                Some(Self { kind, rhs, range: Some(width) })
            }
        }
    }
}

fn entry(out: &mut dyn Write, code: &str, first: &str, second: &str, value: f64) -> io::Result<()> {
    let value = if value.is_finite() { value } else { INFINITE.copysign(value) };
    writeln!(out, " {code:2} {first:8}  {second:8}  {}", Number(value))
}

pub(super) fn write(model: &Model<'_>, out: &mut dyn Write) -> io::Result<()> {
    let problem = model.problem;
    let n = model.problem.n();
    let form = |(k, name): (usize, &String)| {
        let crossed = || {
            io::Error::other(format!(
                "MPS cannot hold row {name}, whose lower bound exceeds its upper one: use QPLIB"
            ))
        };
        RowForm::new(model.lower[k], model.upper[k]).ok_or_else(crossed)
    };
    let forms: Vec<RowForm> = (n..).zip(&model.rows).map(form).collect::<io::Result<_>>()?;
    let rows = || model.rows.iter().zip(&forms);
    let [objective, rhs_set, range_set] =
        ["obj", "RHS1", "RNG1"].map(|name| unused(name, &model.rows));

    writeln!(out, "NAME          {}", model.name)?;
    if problem.is_negated() {
        writeln!(out, "OBJSENSE\n    MAX")?;
    }
    writeln!(out, "ROWS\n N  {objective}")?;
    rows().try_for_each(|(name, form)| writeln!(out, " {}  {name}", form.kind))?;
    writeln!(out, "COLUMNS")?;
    for (j, name) in model.variables.iter().enumerate() {
        if model.g[j] != 0.0 || problem.a.col(j).len() == 0 {
            entry(out, "", name, &objective, model.g[j])?;
        }
        problem
            .a
            .col(j)
            .iter()
            .try_for_each(|(i, value)| entry(out, "", name, &model.rows[i], value))?;
    }
    writeln!(out, "RHS")?;
    let constants =
        [(&objective, -model.f)].into_iter().chain(rows().map(|(name, form)| (name, form.rhs)));
    constants
        .filter(|entry| entry.1 != 0.0)
        .try_for_each(|(name, value)| entry(out, "", &rhs_set, name, value))?;
    if forms.iter().any(|form| form.range.is_some()) {
        writeln!(out, "RANGES")?;
        let mut ranges = rows().filter_map(|(name, form)| Some((name, form.range?)));
        ranges.try_for_each(|(name, range)| entry(out, "", &range_set, name, range))?;
    }
    write_bounds(model, out)?;
    if model.hessian().next().is_some() {
        writeln!(out, "QUADOBJ")?;
        model.hessian().try_for_each(|(i, j, value)| {
            entry(out, "", &model.variables[j], &model.variables[i], value)
        })?;
    }
    writeln!(out, "ENDATA")
}

fn write_bounds(model: &Model<'_>, out: &mut dyn Write) -> io::Result<()> {
    let set = unused("BND1", &model.variables);
    writeln!(out, "BOUNDS")?;
    for (name, (&lower, &upper)) in model.variables.iter().zip(model.lower.iter().zip(&model.upper))
    {
        if lower == upper {
            entry(out, "FX", &set, name, lower)?;
            continue;
        }
        if lower == f64::NEG_INFINITY {
            writeln!(out, " {} {set:8}  {name}", if upper == f64::INFINITY { "FR" } else { "MI" })?;
        } else if lower != 0.0 || upper < 0.0 {
            entry(out, "LO", &set, name, lower)?;
        }
        if upper < f64::INFINITY {
            entry(out, "UP", &set, name, upper)?;
        }
    }
    Ok(())
}
