//! The reader of MPS and QPS files.

use std::collections::hash_map::Entry;

use foldhash::HashMap;

use super::mps_bounds::{BoundKind, Row, RowKind, Variable};
use super::mps_fields::{Fields, Section, heading, significant};
use super::text::{finite, number, quoted};
use super::{MAX_DIMENSION, ProblemFile, parse_error};
use crate::{Error, Matrix, Names, Problem, Triangle};

/// The place in the table of rows that stands for the objective.
const OBJECTIVE: u32 = u32::MAX;

/// Reads the free format or, if that fails, the fixed one. If both fail, the error is that of the one
/// that got further.
pub(super) fn parse(text: &str) -> Result<ProblemFile, Error> {
    let progress =
        |error: &Error| if let Error::Parse { line: line @ 1.., .. } = error { *line } else { usize::MAX };
    Reader::default().read(text, Fields::free).or_else(|free| {
        Reader::default()
            .read(text, Fields::fixed)
            .map_err(|fixed| if progress(&fixed) > progress(&free) { fixed } else { free })
    })
}

#[derive(Default)]
struct Reader<'a> {
    /// The number of the line being read.
    line: usize,
    name: &'a str,
    maximize: bool,
    objective_name: Option<&'a str>,
    has_objective: bool,
    row_index: HashMap<&'a str, u32>,
    column_index: HashMap<&'a str, u32>,
    rows: Vec<(&'a str, Row)>,
    columns: Vec<(&'a str, Variable)>,
    g: Vec<f64>,
    f: f64,
    a: Vec<(u32, u32, f64)>,
    /// Entries of `H` with their lines, and whether they are the whole of it.
    h: Vec<(u32, u32, f64, usize)>,
    h_is_whole: Option<bool>,
    /// The first named set of right-hand sides, of ranges and of bounds. Only these are used.
    sets: [Option<&'a str>; 3],
    warnings: Vec<String>,
}

impl<'a> Reader<'a> {
    fn error<T>(&self, message: impl Into<String>) -> Result<T, Error> {
        Err(parse_error(self.line, message))
    }

    fn read(mut self, text: &'a str, cut: fn(&'a str) -> Fields<'a>) -> Result<ProblemFile, Error> {
        let (mut section, mut lines) = (None, significant(text));
        while let Some((number, line)) = lines.next() {
            self.line = number;
            if let Some((new, argument)) = heading(line, section) {
                if new == Section::End {
                    // Some writers put the quadratic part after a first ENDATA, under a second NAME.
                    let mut rest = lines.map(|(_, line)| heading(line, None).map(|heading| heading.0));
                    if rest.any(|next| matches!(next, Some(Section::Triangle | Section::Whole))) {
                        return self.error(
                            "a quadratic section follows this ENDATA: remove the ENDATA, and any second NAME",
                        );
                    }
                    return self.finish();
                }
                self.open(new, argument)?;
                section = Some(new);
                continue;
            }
            let fields = cut(line);
            match (section, fields.as_slice()) {
                (_, [first, ..])
                    if first.starts_with('*')
                        && !self.column_index.contains_key(first)
                        && section != Some(Section::Columns) => {}
                (Some(Section::Columns), fields) => self.column_entries(fields)?,
                (Some(Section::Rows), fields) => self.row(fields)?,
                (Some(section @ (Section::Rhs | Section::Ranges)), fields) => {
                    self.row_values(section, fields)?
                }
                (Some(Section::Bounds), fields) => self.bound(fields)?,
                (Some(Section::Triangle | Section::Whole), fields) => self.hessian_entries(fields)?,
                (Some(Section::Name), _) if self.name.is_empty() && line.starts_with([' ', '\t']) => {
                    self.name = line.trim()
                }
                (Some(section @ (Section::ObjectiveSense | Section::ObjectiveName)), _) => {
                    self.open(section, line.trim())?
                }
                _ => {
                    return self.error(format!(
                        "{} is not a section of an MPS file: ROWS should come here",
                        quoted(line.trim())
                    ));
                }
            }
        }
        self.error(if section.is_some() {
            "the file ends here with no ENDATA: it may be cut short"
        } else {
            "the file is empty"
        })
    }

    fn open(&mut self, section: Section, argument: &'a str) -> Result<(), Error> {
        match section {
            Section::Unsupported(what) => return self.error(format!("{what} are not supported")),
            Section::Name => self.name = argument,
            Section::ObjectiveName if !argument.is_empty() => self.objective_name = Some(argument),
            Section::ObjectiveSense if !argument.is_empty() => {
                self.maximize = match argument.to_ascii_uppercase().as_str() {
                    "MAX" | "MAXIMIZE" | "MAXIMISE" => true,
                    "MIN" | "MINIMIZE" | "MINIMISE" => false,
                    _ => return self.error(format!("OBJSENSE must be MIN or MAX, not {}", quoted(argument))),
                };
            }
            Section::Triangle | Section::Whole => {
                if self.row_index.get(argument).is_some_and(|&row| row != OBJECTIVE) {
                    return self.error("quadratic constraints are not supported");
                }
                let whole = section == Section::Whole;
                if self.h_is_whole.replace(whole) == Some(!whole) {
                    return self.error("H is given both as a triangle and whole");
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn row(&mut self, fields: &[&'a str]) -> Result<(), Error> {
        let &[code, name] = fields else { return self.error("a line of ROWS holds a type and a name") };
        let Some(row) = Row::new(code) else {
            return self.error(format!("row type {} is not N, E, L or G", quoted(code)));
        };
        let is_objective = row.kind == RowKind::Free
            && !self.has_objective
            && self.objective_name.is_none_or(|wanted| wanted == name);
        if self
            .row_index
            .insert(name, if is_objective { OBJECTIVE } else { self.rows.len() as u32 })
            .is_some()
        {
            return self.error(format!("row {} is declared twice", quoted(name)));
        }
        self.has_objective |= is_objective;
        if !is_objective {
            self.rows.push((name, row));
        }
        self.within_limit(self.rows.len())
    }

    fn within_limit(&self, count: usize) -> Result<(), Error> {
        if count > MAX_DIMENSION {
            self.error(format!("more rows or columns than the limit of {MAX_DIMENSION}"))
        } else {
            Ok(())
        }
    }

    fn find(&self, table: &HashMap<&str, u32>, name: &str, kind: &str, section: &str) -> Result<u32, Error> {
        table.get(name).map_or_else(
            || self.error(format!("{kind} {} is not declared in {section}", quoted(name))),
            |&k| Ok(k),
        )
    }

    fn column_entries(&mut self, fields: &[&'a str]) -> Result<(), Error> {
        if let [_, marker, kind] = fields
            && marker.trim_matches('\'').eq_ignore_ascii_case("MARKER")
            && kind.starts_with(['\'', 'I', 'i'])
        {
            let what = if kind.to_ascii_uppercase().contains("SOS") {
                "special ordered sets"
            } else {
                "integer variables"
            };
            return self.error(format!("{what} are not supported"));
        }
        let (&[name, _, _] | &[name, _, _, _, _]) = fields else {
            return self
                .error("a line of COLUMNS holds a column, then one or two pairs of a row and a value");
        };
        let column = match self.columns.last() {
            Some(last) if last.0 == name => self.columns.len() as u32 - 1,
            _ => match self.column_index.entry(name) {
                Entry::Occupied(known) => *known.get(),
                Entry::Vacant(slot) => {
                    self.columns.push((name, Variable::default()));
                    self.g.push(0.0);
                    *slot.insert(self.columns.len() as u32 - 1)
                }
            },
        };
        for pair in fields[1..].chunks_exact(2) {
            match (
                self.find(&self.row_index, pair[0], "row", "ROWS")?,
                finite(pair[1], self.line, "a coefficient")?,
            ) {
                (OBJECTIVE, value) => self.g[column as usize] += value,
                (row, value) => self.a.push((row, column, value)),
            }
        }
        self.within_limit(self.columns.len())
    }

    /// Whether a line with this set name is to be used. Only the first set of each kind is.
    fn is_in_use(&mut self, kind: usize, set: Option<&'a str>) -> bool {
        let in_use = set.is_none_or(|set| *self.sets[kind].get_or_insert(set) == set);
        let section = ["RHS", "RANGES", "BOUNDS"][kind];
        if !in_use && !self.warnings.iter().any(|warning| warning.contains(section)) {
            self.warnings.push(format!(
                "line {}: {section} holds more than one set, and only the first is used",
                self.line
            ));
        }
        in_use
    }

    fn row_values(&mut self, section: Section, fields: &[&'a str]) -> Result<(), Error> {
        if !(2..=5).contains(&fields.len()) {
            return self
                .error("this line should hold a set name, then one or two pairs of a row and a value");
        }
        let (set, pairs) = fields.split_at(fields.len() % 2);
        let in_use = self.is_in_use(usize::from(section == Section::Ranges), set.first().copied());
        for pair in pairs.chunks_exact(2) {
            let (row, value) = (
                self.find(&self.row_index, pair[0], "row", "ROWS")?,
                number(pair[1], self.line, "the value")?,
            );
            match (self.rows.get_mut(row as usize), section) {
                _ if !in_use => {}
                (None, Section::Rhs) => self.f = -finite(pair[1], self.line, "the objective's constant")?,
                (None, _) => {}
                (Some(row), Section::Rhs) => row.1.rhs = value,
                (Some(row), _) => row.1.range = Some(value),
            }
        }
        Ok(())
    }

    fn bound(&mut self, fields: &[&'a str]) -> Result<(), Error> {
        let code = fields.first().copied().unwrap_or("");
        let kind =
            BoundKind::new(code).or_else(|why| self.error(format!("bound type {}: {why}", quoted(code))))?;
        let (set, name, value) = match (kind.takes_value(), &fields[1..]) {
            (true, &[name, value]) => (None, name, value),
            (true, &[set, name, value]) => (Some(set), name, value),
            (false, &[name]) => (None, name, "0"),
            (false, &[name, last])
                if !self.column_index.contains_key(last) && self.column_index.contains_key(name) =>
            {
                (None, name, last)
            }
            (false, &[set, name]) => (Some(set), name, "0"),
            (false, &[set, name, unused]) => (Some(set), name, unused),
            _ => return self.error("a line of BOUNDS holds a type, a set name, a column and a value"),
        };
        let (column, value) =
            (self.find(&self.column_index, name, "column", "COLUMNS")?, number(value, self.line, "a bound")?);
        if self.is_in_use(2, set) {
            self.columns[column as usize].1.set(kind, value);
        }
        Ok(())
    }

    fn hessian_entries(&mut self, fields: &[&'a str]) -> Result<(), Error> {
        if !matches!(fields.len(), 3 | 5) {
            return self.error("a line of the quadratic section holds two columns and a value");
        }
        let first = self.find(&self.column_index, fields[0], "column", "COLUMNS")?;
        for pair in fields[1..].chunks_exact(2) {
            let second = self.find(&self.column_index, pair[0], "column", "COLUMNS")?;
            self.h.push((first, second, finite(pair[1], self.line, "a coefficient")?, self.line));
        }
        Ok(())
    }

    /// The lower triangle of `sign · H`.
    fn lower_triangle(&self, sign: f64) -> Result<Matrix, Error> {
        let (n, whole) = (self.columns.len(), self.h_is_whole == Some(true));
        let entries = self.h.iter().map(|&(i, j, value, _)| (i as usize, j as usize, value));
        let given = Matrix::from_triplets(n, n, entries.clone())?;
        for &(i, j, _, line) in self.h.iter().filter(|entry| entry.0 != entry.1) {
            let (i, j) = (i as usize, j as usize);
            let (own, mirror, names) = (given.get(i, j), given.get(j, i), || {
                [i, j].map(|k| quoted(self.columns[k].0)).join(" and ")
            });
            if whole && (own - mirror).abs() > 1e-6 * own.abs() {
                let message = format!(
                    "QMATRIX must be symmetric, but {} have {own} one way and {mirror} the other",
                    names()
                );
                return Err(parse_error(line, message + ": use QUADOBJ for a triangle"));
            }
            if !whole && own != 0.0 && mirror != 0.0 {
                return Err(parse_error(
                    line,
                    format!("{} are listed both ways in a triangle: use QMATRIX for the whole of H", names()),
                ));
            }
        }
        let folded = entries.map(|(i, j, value)| {
            (i.max(j), i.min(j), sign * if whole && i != j { 0.5 * value } else { value })
        });
        Matrix::from_triplets(n, n, folded)
    }

    fn finish(mut self) -> Result<ProblemFile, Error> {
        if self.columns.is_empty() {
            return self.error("the file declares no columns");
        }
        if let (Some(name), false) = (self.objective_name, self.has_objective) {
            return self.error(format!("OBJNAME names {}, which is not an N row", quoted(name)));
        }
        if let Some((name, _)) = self.columns.iter().find(|column| column.1.loses_default()) {
            self.warnings.push(format!(
                "column {} has a negative upper bound and no lower one, so it is unbounded below",
                quoted(name)
            ));
        }
        let (n, m, sign) = (self.columns.len(), self.rows.len(), if self.maximize { -1.0 } else { 1.0 });
        let (x_l, x_u): (Vec<f64>, Vec<f64>) = self.columns.iter().map(|column| column.1.bounds()).unzip();
        let (c_l, c_u): (Vec<f64>, Vec<f64>) = self.rows.iter().map(|row| row.1.bounds()).unzip();
        let names = Names {
            problem: self.name.into(),
            variables: self.columns.iter().map(|column| column.0.into()).collect(),
            rows: self.rows.iter().map(|row| row.0.into()).collect(),
        };
        self.g.iter_mut().for_each(|g| *g = sign * *g + 0.0);
        let a =
            Matrix::from_triplets(m, n, self.a.iter().map(|&(i, j, value)| (i as usize, j as usize, value)))?;
        let objective = Problem::builder(n, m)
            .h_triangle(self.lower_triangle(sign)?, Triangle::Lower)
            .g(&self.g)
            .f(sign * self.f + 0.0);
        let problem = objective
            .a(a)
            .c_l(&c_l)
            .c_u(&c_u)
            .x_l(&x_l)
            .x_u(&x_u)
            .negated(self.maximize)
            .names(names)
            .build()?;
        Ok(ProblemFile { problem, warnings: self.warnings })
    }
}
