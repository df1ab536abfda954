//! Problem files and specfiles.

mod lp;
mod mps_bounds;
mod mps_fields;
mod mps_read;
mod mps_write;
mod qplib_read;
mod qplib_write;
mod specfile;
mod text;
mod watch;
mod writing;

use std::path::Path;

use watch::Poll;
pub(crate) use watch::Watch;

use crate::model::slack_form::SlackForm;
use crate::{Control, Error, Observer, Problem};

/// The most variables, and the most rows, that a file may hold.
const MAX_DIMENSION: usize = 50_000_000;

/// What an entry `v` off the diagonal of a QPLIB file's Hessian adds to the objective.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dialect {
    /// `v·xᵢxⱼ`, as in GALAHAD.
    Galahad,
    /// `½·v·xᵢxⱼ`, as in the instances of the QPLIB library.
    Library,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Format {
    Lp,
    Mps,
    Qplib(Dialect),
}

/// A problem read from a file.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ProblemFile {
    /// The problem, with its names.
    pub problem: Problem,
    /// What the file left in doubt, and how it was read.
    pub warnings: Vec<String>,
}

/// Reads an MPS, QPS, plain SIF, CPLEX LP or QPLIB file, compressed with gzip or not.
///
/// The content tells the format. Without a `dialect`, a QPLIB file is in the one that a comment
/// left by [`write()`] names; or else the library's, if the problem is called `QPLIB_` and digits;
/// or else GALAHAD's.
pub fn read(path: impl AsRef<Path>, dialect: Option<Dialect>) -> Result<ProblemFile, Error> {
    read_with(path, dialect, &mut ())
}

/// [`read`], which ends with [`Error::Unsolved`] soon after the observer's `poll` breaks.
pub fn read_with(
    path: impl AsRef<Path>,
    dialect: Option<Dialect>,
    observer: &mut dyn Observer,
) -> Result<ProblemFile, Error> {
    Watch::run(&mut || observer.poll().is_break(), |watch| {
        read_watched(path.as_ref(), dialect, watch)
    })
}

fn read_watched(
    path: &Path,
    dialect: Option<Dialect>,
    watch: &dyn Poll,
) -> Result<ProblemFile, Error> {
    let (text, is_guessed) = text::load(path, watch)?;
    let is_qplib = qplib_read::looks_like_qplib(&text)
        || (extension(path).0 == "qplib" && !mps_fields::looks_like_mps(&text));
    let mut file = match (is_qplib, dialect) {
        (true, _) => qplib_read::parse(&text, dialect, watch),
        (false, None)
            if lp::looks_like_lp(&text)
                || (extension(path).0 == "lp" && !mps_fields::looks_like_mps(&text)) =>
        {
            lp::parse(&text, watch)
        }
        (false, None) => mps_read::parse(&text, watch),
        (false, Some(_)) => {
            Err(parse_error(0, "a dialect applies to QPLIB files only, and this is not one"))
        }
    }?;
    let names = file
        .problem
        .names()
        .into_iter()
        .flat_map(|names| names.variables.iter().chain(&names.rows));
    if is_guessed && let Some(name) = names.into_iter().find(|name| !name.is_ascii()) {
        let advice = "save it as UTF-8 if that is wrong";
        file.warnings.push(format!(
            "the file is not UTF-8, so names such as {} were read as Latin-1: {advice}",
            text::quoted(name)
        ));
    }
    Ok(file)
}

/// Writes a problem in the format that the extension names: `.mps`, `.qps`, `.sif`, `.lp` or
/// `.qplib`, then `.gz` if wanted.
///
/// The file appears whole or not at all, and every number reads back to the same bits. A QPLIB file
/// is in GALAHAD's dialect unless another is given. A least-squares term is written as further
/// variables `r` and rows `Rx − r = d`, after the others. So are penalties, in their slack form.
pub fn write(
    problem: &Problem,
    path: impl AsRef<Path>,
    dialect: Option<Dialect>,
) -> Result<(), Error> {
    write_with(problem, path, dialect, &mut ())
}

/// [`write()`], which ends with [`Error::Unsolved`] soon after the observer's `poll` breaks.
pub fn write_with(
    problem: &Problem,
    path: impl AsRef<Path>,
    dialect: Option<Dialect>,
    observer: &mut dyn Observer,
) -> Result<(), Error> {
    let path = path.as_ref();
    let refuse = |reason: &str| {
        Err(Error::InvalidProblem(format!("cannot write {}: {reason}", path.display())))
    };
    let format = match (extension(path).0.as_str(), dialect) {
        ("qplib", _) => Format::Qplib(dialect.unwrap_or(Dialect::Galahad)),
        ("mps" | "qps" | "sif", None) => Format::Mps,
        ("lp", None) => Format::Lp,
        ("mps" | "qps" | "sif" | "lp", Some(_)) => {
            return refuse("a dialect applies to QPLIB files only");
        }
        _ => {
            return refuse(
                "the name must end in .mps, .qps, .sif, .lp or .qplib, with .gz after it to \
                 compress",
            );
        }
    };
    Watch::run(&mut || observer.poll().is_break(), |watch| {
        write_as(problem, path, format, Control::default().infinity, watch)
    })
}

/// Writes a problem in which bounds of magnitude `infinity` are absent.
pub(crate) fn write_as(
    problem: &Problem,
    path: &Path,
    format: Format,
    infinity: f64,
    watch: &dyn Poll,
) -> Result<(), Error> {
    let stated = (!problem.penalties.is_empty()).then(|| SlackForm::default().state(problem));
    let stated = stated.transpose()?;
    let problem = stated.as_ref().map_or(problem, |stated| &stated.0);
    let lifted = problem
        .fit
        .as_ref()
        .map(|fit| crate::model::lifting::for_file(problem, fit))
        .transpose()?;
    let model = writing::Model::new(lifted.as_ref().unwrap_or(problem), infinity, watch)?;
    let lp = (format == Format::Lp).then(|| lp::Writer::new(&model, watch)).transpose()?;
    writing::atomically(path, extension(path).1, watch, |out| match (format, &lp) {
        (Format::Qplib(dialect), _) => qplib_write::write(&model, dialect, out),
        (_, Some(lp)) => lp.write(out),
        _ => mps_write::write(&model, out),
    })
}

/// The extension in lower case, and whether `.gz` follows it.
fn extension(path: &Path) -> (String, bool) {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    let plain = name.strip_suffix(".gz");
    (plain.unwrap_or(&name).rsplit_once('.').map_or("", |parts| parts.1).into(), plain.is_some())
}

fn parse_error(line: usize, message: impl Into<String>) -> Error {
    Error::Parse { line, message: message.into() }
}
