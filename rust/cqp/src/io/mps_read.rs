//! The reader of MPS and QPS files.

use foldhash::HashMap;

use super::mps_bounds::{BoundKind, Row, RowKind, Variable};
use super::mps_fields::{Fields, Section, heading, maximizing_comment, significant};
use super::text::{finite, number, quoted, real};
use super::watch::Poll;
use super::{MAX_DIMENSION, ProblemFile, parse_error};
use crate::{Error, Matrix, Names, Problem, Triangle};

/// The place in the table of rows that stands for the objective.
const OBJECTIVE: u32 = u32::MAX;

/// Reads the free format or, if that fails, the fixed one. If both fail, the error is that of the
/// one that got further.
pub(super) fn parse(text: &str, watch: &dyn Poll) -> Result<ProblemFile, Error> {
    let progress = |error: &Error| {
        if let Error::Parse { line: line @ 1.., .. } = error { *line } else { usize::MAX }
    };
    Reader::default().read(text, Fields::free, watch).or_else(|free| {
        Reader::default()
            .read(text, Fields::fixed, watch)
            .map_err(|fixed| if progress(&fixed) > progress(&free) { fixed } else { free })
    })
}

#[derive(Default)]
struct Reader<'a> {
    /// The number of the line being read.
    line: usize,
    name: &'a str,
    /// The sense, if OBJSENSE gives one.
    maximize: Option<bool>,
    /// An open section or marker whose first entry cannot be read: its line, and what it holds.
    unsupported: Option<(usize, &'static str)>,
    objective_name: Option<&'a str>,
    has_objective: bool,
    row_index: HashMap<&'a str, u32>,
    column_index: HashMap<&'a str, u32>,
    rows: Vec<(&'a str, Row)>,
    columns: Vec<(&'a str, Variable)>,
    g: Vec<f64>,
    /// The right-hand side of the objective.
    objective_rhs: Option<f64>,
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

    fn read(
        mut self,
        text: &'a str,
        cut: fn(&'a str) -> Fields<'a>,
        watch: &dyn Poll,
    ) -> Result<ProblemFile, Error> {
        let mut section = None;
        let mut lines = significant(text);
        while let Some((number, line)) = lines.next() {
            watch.tick()?;
            self.line = number;
            if let Some((new, argument)) = heading(line, section) {
                if new == Section::End {
                    // Some writers put the quadratic part after a first ENDATA, under a second
                    // NAME.
                    let mut rest =
                        lines.map(|(_, line)| heading(line, None).map(|heading| heading.0));
                    if rest.any(|next| matches!(next, Some(Section::Triangle | Section::Whole))) {
                        return self.error(
                            "a quadratic section follows this ENDATA: remove the ENDATA, and any \
                             second NAME",
                        );
                    }
                    return self.finish(maximizing_comment(text), watch);
                }
                self.open(new, argument)?;
                section = Some(new);
                continue;
            }
            let fields = cut(line).without_comment(|word| {
                self.row_index.contains_key(word) || self.column_index.contains_key(word)
            });
            match (section, fields.as_slice()) {
                (_, fields) if self.is_indented_comment(section, fields) => {}
                (Some(Section::Unsupported(_)), _) => self.refuse_unsupported()?,
                (Some(Section::Columns), fields) => self.column_entries(fields)?,
                (Some(Section::Rows), fields) => self.row(fields)?,
                (Some(section @ (Section::Rhs | Section::Ranges)), fields) => {
                    self.row_values(section, fields)?
                }
                (Some(Section::Bounds), fields) => self.bound(fields)?,
                (Some(Section::Triangle | Section::Whole), fields) => {
                    self.hessian_entries(fields)?
                }
                (Some(Section::Name), _)
                    if self.name.is_empty() && line.starts_with([' ', '\t']) =>
                {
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

    /// Only a `*` in the first column marks a comment. An indented one does if the line is not
    /// data.
    fn is_indented_comment(&self, section: Option<Section>, fields: &[&str]) -> bool {
        let Some(first) = fields.first().filter(|first| first.starts_with('*')) else {
            return false;
        };
        let holds_pairs = |table: &HashMap<&str, u32>| {
            let mut pairs = fields[fields.len() % 2..].chunks_exact(2);
            pairs.len() > 0
                && pairs.all(|pair| table.contains_key(pair[0]) && real(pair[1]).is_some())
        };
        !match section {
            Some(Section::Columns | Section::Rhs | Section::Ranges) => holds_pairs(&self.row_index),
            _ => self.column_index.contains_key(first),
        }
    }

    fn refuse_unsupported(&self) -> Result<(), Error> {
        self.unsupported.map_or(Ok(()), |(line, what)| {
            Err(parse_error(line, format!("{what} are not supported")))
        })
    }

    /// Warns of the first doubt of a kind.
    fn warn(&mut self, kind: &str, detail: impl FnOnce() -> String) {
        if !self.warnings.iter().any(|warning| warning.ends_with(kind)) {
            self.warnings.push(format!("line {}: {}{kind}", self.line, detail()));
        }
    }

    fn open(&mut self, section: Section, argument: &'a str) -> Result<(), Error> {
        self.unsupported = None;
        match section {
            Section::Unsupported(what) => self.unsupported = Some((self.line, what)),
            Section::Name => self.name = argument,
            Section::ObjectiveName if !argument.is_empty() => self.objective_name = Some(argument),
            Section::ObjectiveSense if !argument.is_empty() => {
                self.maximize = match argument.to_ascii_uppercase().as_str() {
                    "MAX" | "MAXIMIZE" | "MAXIMISE" => Some(true),
                    "MIN" | "MINIMIZE" | "MINIMISE" => Some(false),
                    _ => {
                        return self.error(format!(
                            "OBJSENSE must be MIN or MAX, not {}",
                            quoted(argument)
                        ));
                    }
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
        let &[code, name] = fields else {
            return self.error("a line of ROWS holds a type and a name");
        };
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

    fn known_row(&self, name: &str) -> Result<u32, Error> {
        self.row_index.get(name).map_or_else(
            || self.error(format!("row {} is not declared in ROWS", quoted(name))),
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
            self.unsupported =
                (!kind.to_ascii_uppercase().contains("END")).then_some((self.line, what));
            return Ok(());
        }
        self.refuse_unsupported()?;
        let (&[name, _, _] | &[name, _, _, _, _]) = fields else {
            return self.error(
                "a line of COLUMNS holds a column, then one or two pairs of a row and a value",
            );
        };
        let column = match self.columns.last() {
            Some(last) if last.0 == name => self.columns.len() as u32 - 1,
            _ => self.column(name)?,
        };
        for pair in fields[1..].chunks_exact(2) {
            match (self.known_row(pair[0])?, finite(pair[1], self.line, "a coefficient")?) {
                (OBJECTIVE, value) => self.g[column as usize] += value,
                (row, value) => self.a.push((row, column, value)),
            }
        }
        Ok(())
    }

    /// The number of a column, which is added if it is new.
    fn column(&mut self, name: &'a str) -> Result<u32, Error> {
        let count = self.columns.len();
        let column = *self.column_index.entry(name).or_insert(count as u32);
        if column as usize == count {
            self.columns.push((name, Variable::default()));
            self.g.push(0.0);
        }
        self.within_limit(self.columns.len()).map(|()| column)
    }

    /// The same after COLUMNS, from which some writers leave out a column with no entries.
    fn later_column(&mut self, name: &'a str) -> Result<u32, Error> {
        if !self.column_index.contains_key(name) {
            self.warn(" is not in COLUMNS, and is added with no cost and no rows", || {
                format!("column {}", quoted(name))
            });
        }
        self.column(name)
    }

    /// Whether a line with this set name is to be used. Only the first set of each kind is.
    fn is_in_use(&mut self, kind: usize, set: Option<&'a str>) -> bool {
        let in_use = set.is_none_or(|set| *self.sets[kind].get_or_insert(set) == set);
        if !in_use {
            let kinds = [
                "RHS holds more than one set, and only the first is used",
                "RANGES holds more than one set, and only the first is used",
                "BOUNDS holds more than one set, and only the first is used",
            ];
            self.warn(kinds[kind], String::new);
        }
        in_use
    }

    fn row_values(&mut self, section: Section, fields: &[&'a str]) -> Result<(), Error> {
        if !(2..=5).contains(&fields.len()) {
            return self.error(
                "this line should hold a set name, then one or two pairs of a row and a value",
            );
        }
        let (set, pairs) = fields.split_at(fields.len() % 2);
        let in_use = self.is_in_use(usize::from(section == Section::Ranges), set.first().copied());
        for pair in pairs.chunks_exact(2) {
            let row = self.known_row(pair[0])?;
            let value = number(pair[1], self.line, "the value")?;
            let (slot, value) = match (self.rows.get_mut(row as usize), section) {
                _ if !in_use => continue,
                (None, Section::Rhs) => (
                    &mut self.objective_rhs,
                    finite(pair[1], self.line, "the objective's constant")?,
                ),
                (None, _) => continue,
                (Some(row), Section::Rhs) => (&mut row.1.rhs, value),
                (Some(row), _) => (&mut row.1.range, value),
            };
            if let Some(earlier) = slot.replace(slot.map_or(value, |earlier| earlier + value)) {
                if (earlier + value).is_nan() {
                    return self.error(format!("row {} is given both infinities", quoted(pair[0])));
                }
                self.warn(" has a value already, and the two are summed", || {
                    format!("row {}", quoted(pair[0]))
                });
            }
        }
        Ok(())
    }

    fn bound(&mut self, fields: &[&'a str]) -> Result<(), Error> {
        let code = fields.first().copied().unwrap_or("");
        let kind = BoundKind::new(code)
            .or_else(|why| self.error(format!("bound type {}: {why}", quoted(code))))?;
        let (set, name, value) = match (kind.takes_value(), &fields[1..]) {
            (true, &[name, value]) => (None, name, value),
            (true, &[set, name, value]) => (Some(set), name, value),
            (false, &[name]) => (None, name, "0"),
            (false, &[name, last])
                if !self.column_index.contains_key(last)
                    && self.column_index.contains_key(name) =>
            {
                (None, name, last)
            }
            (false, &[set, name]) => (Some(set), name, "0"),
            (false, &[set, name, unused]) => (Some(set), name, unused),
            _ => {
                return self
                    .error("a line of BOUNDS holds a type, a set name, a column and a value");
            }
        };
        let column = self.later_column(name)?;
        let value = number(value, self.line, "a bound")?;
        if self.is_in_use(2, set) {
            self.columns[column as usize].1.set(kind, value);
        }
        Ok(())
    }

    fn hessian_entries(&mut self, fields: &[&'a str]) -> Result<(), Error> {
        if !matches!(fields.len(), 3 | 5) {
            return self.error("a line of the quadratic section holds two columns and a value");
        }
        let first = self.later_column(fields[0])?;
        for pair in fields[1..].chunks_exact(2) {
            let second = self.later_column(pair[0])?;
            self.h.push((first, second, finite(pair[1], self.line, "a coefficient")?, self.line));
        }
        Ok(())
    }

    /// The lower triangle of `sign · H`.
    fn lower_triangle(&self, sign: f64) -> Result<Matrix, Error> {
        let n = self.columns.len();
        let whole = self.h_is_whole == Some(true);
        let entries = self.h.iter().map(|&(i, j, value, _)| (i as usize, j as usize, value));
        let given = Matrix::from_triplets(n, n, entries.clone())?;
        for &(i, j, _, line) in self.h.iter().filter(|entry| entry.0 != entry.1) {
            let (i, j) = (i as usize, j as usize);
            let own = given.get(i, j);
            let mirror = given.get(j, i);
            let names = || [i, j].map(|k| quoted(self.columns[k].0)).join(" and ");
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
                    format!(
                        "{} are listed both ways in a triangle: use QMATRIX for the whole of H",
                        names()
                    ),
                ));
            }
        }
        let folded = entries.map(|(i, j, value)| {
            (i.max(j), i.min(j), sign * if whole && i != j { 0.5 * value } else { value })
        });
        Matrix::from_triplets(n, n, folded)
    }

    fn finish(
        mut self,
        maximizing_comment: Option<usize>,
        watch: &dyn Poll,
    ) -> Result<ProblemFile, Error> {
        let maximize = self.maximize.unwrap_or(maximizing_comment.is_some());
        if let (Some(line), None) = (maximizing_comment, self.maximize) {
            self.warnings.push(format!(
                "line {line}: the objective is maximised, as this comment says; other readers may \
                 minimise it"
            ));
        }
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
        let n = self.columns.len();
        let m = self.rows.len();
        let sign = if maximize { -1.0 } else { 1.0 };
        let (x_l, x_u): (Vec<f64>, Vec<f64>) =
            self.columns.iter().map(|column| column.1.bounds()).unzip();
        let (c_l, c_u): (Vec<f64>, Vec<f64>) = self.rows.iter().map(|row| row.1.bounds()).unzip();
        let names = Names {
            problem: self.name.into(),
            variables: self.columns.iter().map(|column| column.0.into()).collect(),
            rows: self.rows.iter().map(|row| row.0.into()).collect(),
        };
        watch.poll()?;
        self.g.iter_mut().for_each(|g| *g = sign * *g + 0.0);
        let a = Matrix::from_triplets(
            m,
            n,
            self.a.iter().map(|&(i, j, value)| (i as usize, j as usize, value)),
        )?;
        watch.poll()?;
        let objective = Problem::builder(n, m)
            .h_triangle(self.lower_triangle(sign)?, Triangle::Lower)
            .g(&self.g)
            .f(0.0 - sign * self.objective_rhs.unwrap_or(0.0));
        let problem = objective
            .a(a)
            .c_l(&c_l)
            .c_u(&c_u)
            .x_l(&x_l)
            .x_u(&x_u)
            .negated(maximize)
            .names(names)
            .build()?;
        Ok(ProblemFile { problem, warnings: self.warnings })
    }
}
