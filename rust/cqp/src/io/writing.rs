//! What the writers share: the problem in a file's terms, safe names, exact numbers and atomic
//! output.

use std::borrow::Cow;
use std::fmt;
use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::Path;

use flate2::Compression;
use flate2::write::GzEncoder;
use foldhash::HashSet;

use super::watch::{Poll, Watched};
use crate::model::memory;
use crate::{Error, Problem};

/// What a model takes for each variable and row, apart from the text of its name.
const BYTES_PER_ENTITY: usize = 220;
/// A longer chain of symbolic links is a loop.
const MAX_LINKS: usize = 40;
/// Other readers refuse names longer than this many bytes.
const MAX_NAME: usize = 240;
/// Words that some reader takes for a keyword where a name stands.
const RESERVED: [&str; 12] = [
    "NAME", "OBJSENSE", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS", "QSECTION",
    "QCMATRIX", "CSECTION", "MARKER",
];

/// A problem as a file states it: in its own sense, with the squares multiplied out.
pub(super) struct Model<'a> {
    pub problem: &'a Problem,
    pub g: Vec<f64>,
    pub f: f64,
    /// The bounds of the variables and then the rows, infinite where absent.
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
    pub name: String,
    pub variables: Vec<String>,
    pub rows: Vec<String>,
}

impl<'a> Model<'a> {
    pub fn new(problem: &'a Problem, infinity: f64, watch: &dyn Poll) -> Result<Self, Error> {
        let text: usize = problem
            .names()
            .map_or(0, |names| names.variables.iter().chain(&names.rows).map(String::len).sum());
        memory::require(
            BYTES_PER_ENTITY * problem.lower.len() + 3 * text,
            "the names and bounds of the file",
        )?;
        let mut g = Vec::new();
        let names = problem.names();
        let f = problem.expand(&mut g);
        let widened = |bounds: &[f64]| {
            bounds
                .iter()
                .map(|&b| if b.abs() >= infinity { b * f64::INFINITY } else { b })
                .collect()
        };
        Ok(Self {
            problem,
            g: g.iter().map(|&g| problem.in_sense(g)).collect(),
            f: problem.in_sense(f),
            lower: widened(&problem.lower),
            upper: widened(&problem.upper),
            name: names
                .map(|names| safe(&names.problem))
                .filter(|name| !name.is_empty())
                .unwrap_or_else(|| "problem".into()),
            variables: distinct(
                names.map(|names| &names.variables[..]),
                'x',
                problem.n(),
                safe,
                watch,
            )?,
            rows: distinct(names.map(|names| &names.rows[..]), 'c', problem.m(), safe, watch)?,
        })
    }

    /// The lower triangle of `H`, column after column.
    pub fn hessian(&self) -> impl Iterator<Item = (usize, usize, f64)> + Clone + '_ {
        let lower = |j: usize| {
            self.problem.h.col(j).filter(move |entry| entry.0 >= j).map(move |(i, v)| (i, j, v))
        };
        (0..self.problem.n()).flat_map(lower).map(|(i, j, v)| (i, j, self.problem.in_sense(v)))
    }
}

/// The name with `_` for whatever would split it or start a comment.
fn safe(name: &str) -> String {
    let breaks = |c: char| {
        c.is_whitespace()
            || c.is_control()
            || matches!(c, '\'' | '\u{feff}' | '\u{200b}' | '\u{2212}')
    };
    let short = name.char_indices().take_while(|(at, _)| *at < MAX_NAME);
    let name: String = short.map(|(_, c)| if breaks(c) { '_' } else { c }).collect();
    let misleads = name.starts_with(['*', '$', '!', '%', '#', '|'])
        || RESERVED.iter().any(|word| word.eq_ignore_ascii_case(&name));
    if misleads { format!("_{name}") } else { name }
}

/// Safe names, no two alike. A name that needs no change keeps it.
pub(super) fn distinct(
    names: Option<&[String]>,
    letter: char,
    count: usize,
    safe: fn(&str) -> String,
    watch: &dyn Poll,
) -> Result<Vec<String>, Error> {
    let numbered = |k: usize| watch.tick().map(|()| format!("{letter}{k}"));
    let Some(names) = names else { return (1..=count).map(numbered).collect() };
    let mut taken = HashSet::<Cow<'_, str>>::with_capacity_and_hasher(count, Default::default());
    let mut kept = Vec::with_capacity(count);
    for name in names {
        watch.tick()?;
        kept.push(!name.is_empty() && safe(name) == *name && taken.insert(name.into()));
    }
    let rename = |(k, (name, kept)): (usize, (&String, bool))| {
        watch.tick()?;
        let mut name = if name.is_empty() { numbered(k + 1)? } else { safe(name) };
        while !kept && !taken.insert(name.clone().into()) {
            name = format!("{name}_{}", k + 1);
        }
        Ok(name)
    };
    names.iter().zip(kept).enumerate().map(rename).collect()
}

/// A name that is none of `names`.
pub(super) fn unused(name: &str, names: &[String]) -> String {
    let mut name = name.to_string();
    while names.contains(&name) {
        name.push('_');
    }
    name
}

/// A finite number in the fewest digits that read back to the same bits, with a decimal point for
/// Fortran's sake.
pub(super) struct Number(pub f64);

impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = format!("{:?}", self.0 + 0.0);
        f.pad(&if text.contains('.') { text } else { text.replace('e', ".0e") })
    }
}

/// Writes beside `path` and then renames, so that a failure leaves any old file as it was. A pipe
/// or a device is written to as it is.
pub(super) fn atomically(
    path: &Path,
    compress: bool,
    watch: &dyn Poll,
    body: impl Fn(&mut dyn Write) -> io::Result<()>,
) -> Result<(), Error> {
    let fill = |file: &mut File| {
        if !compress {
            let mut out = BufWriter::new(Watched(file, watch));
            return body(&mut out).and_then(|()| out.flush());
        }
        let mut out = BufWriter::new(Watched(GzEncoder::new(file, Compression::default()), watch));
        body(&mut out)?;
        out.into_inner()?.0.finish().map(drop)
    };
    let attempt = || {
        let old = fs::metadata(path).ok();
        if let Some(old) = &old {
            // Opening it also tells whether it may be written, which a rename would not ask.
            let mut file = File::options().append(true).open(path)?;
            if !old.is_file() {
                return fill(&mut file);
            }
        }
        // Renaming onto a symbolic link would replace the link, not its target, which need not
        // exist yet.
        let mut target = path.to_path_buf();
        for _ in 0..MAX_LINKS {
            let Ok(next) = fs::read_link(&target) else { break };
            target.pop();
            target.push(next);
        }
        let folder = target
            .parent()
            .filter(|folder| !folder.as_os_str().is_empty())
            .unwrap_or(Path::new("."));
        let mut file = tempfile::Builder::new()
            .prefix(".cqp")
            .make_in(folder, |name| File::create_new(name))?;
        old.map_or(Ok(()), |old| file.as_file().set_permissions(old.permissions()))?;
        fill(file.as_file_mut())?;
        file.as_file().sync_all()?;
        watch.poll().map_err(io::Error::other)?;
        file.persist(&target).map(drop).map_err(|error| error.error)
    };
    attempt().map_err(|source| Error::Io { path: path.into(), source })
}
