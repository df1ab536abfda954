//! The writer of QPLIB files.

use std::io::{self, Write};

use super::Dialect;
use super::writing::{Model, Number};

/// The number written for infinity, unless a finite bound is as large.
const INFINITY: f64 = 1e30;

/// The comment that tells our reader which dialect a file is in.
pub(super) fn marker(dialect: Dialect) -> &'static str {
    match dialect {
        Dialect::Galahad => "cqp dialect: galahad",
        Dialect::Library => "cqp dialect: library",
    }
}

pub(super) fn write(model: &Model<'_>, dialect: Dialect, out: &mut dyn Write) -> io::Result<()> {
    let problem = model.problem;
    let n = model.problem.n();
    let m = model.problem.m();
    let is_linear = problem.h.is_zero();
    // GALAHAD's reader refuses the type LCB, so a linear objective always comes with a count of
    // rows.
    let has_rows = m > 0 || is_linear;
    writeln!(out, "! {}\n{}", marker(dialect), model.name)?;
    writeln!(out, "{}C{}", if is_linear { 'L' } else { 'Q' }, if has_rows { 'L' } else { 'B' })?;
    writeln!(
        out,
        "{}\n{n} # variables",
        if problem.is_negated() { "Maximize" } else { "Minimize" }
    )?;
    if has_rows {
        writeln!(out, "{m} # rows")?;
    }
    if !is_linear {
        let weight = if dialect == Dialect::Library { 2.0 } else { 1.0 };
        writeln!(out, "{} # entries in the lower triangle of H", model.hessian().count())?;
        matrix(
            out,
            model
                .hessian()
                .map(|(i, j, value)| (i, j, if i == j { value } else { weight * value })),
        )?;
    }
    vector(out, "g", &model.g)?;
    writeln!(out, "{} # f", Number(model.f))?;
    if has_rows {
        writeln!(out, "{} # entries in A", problem.a.nnz())?;
        matrix(out, problem.a.entries())?;
    }
    let is_large = |bound: &f64| bound.is_finite() && bound.abs() >= INFINITY;
    let infinity =
        if model.lower.iter().chain(&model.upper).any(is_large) { f64::MAX } else { INFINITY };
    writeln!(out, "{} # infinity", Number(infinity))?;
    let [lower, upper] = [&model.lower, &model.upper]
        .map(|side| side.iter().map(|b| b.clamp(-infinity, infinity)).collect::<Vec<_>>());
    let vectors = [
        ("c_l", &lower[n..]),
        ("c_u", &upper[n..]),
        ("x_l", &lower[..n]),
        ("x_u", &upper[..n]),
        ("x", &[]),
        ("y", &[]),
        ("z", &[]),
    ];
    for (name, values) in
        vectors.into_iter().filter(|(name, _)| has_rows || !matches!(*name, "c_l" | "c_u" | "y"))
    {
        vector(out, name, values)?;
    }
    for (kind, names) in [("variables", &model.variables), ("rows", &model.rows)] {
        let names = if problem.names().is_some() { &names[..] } else { &[] };
        writeln!(out, "{} # names of {kind}", names.len())?;
        (1..).zip(names).try_for_each(|(k, name)| writeln!(out, "{k} {name}"))?;
    }
    Ok(())
}

fn matrix(
    out: &mut dyn Write,
    mut entries: impl Iterator<Item = (usize, usize, f64)>,
) -> io::Result<()> {
    entries.try_for_each(|(i, j, value)| writeln!(out, "{} {} {}", i + 1, j + 1, Number(value)))
}

/// Writes a default, which is the majority value if there is one, and the entries that differ from
/// it.
fn vector(out: &mut dyn Write, name: &str, values: &[f64]) -> io::Result<()> {
    let vote = |(leader, lead): (f64, usize), &value: &f64| match lead {
        0 => (value, 1),
        _ if value == leader => (leader, lead + 1),
        _ => (leader, lead - 1),
    };
    let default = values.iter().fold((0.0, 0), vote).0;
    let mut others = (1..).zip(values).filter(|entry| *entry.1 != default);
    writeln!(
        out,
        "{} # default of {name}\n{} # other entries of {name}",
        Number(default),
        others.clone().count()
    )?;
    others.try_for_each(|(k, &value)| writeln!(out, "{k} {}", Number(value)))
}
