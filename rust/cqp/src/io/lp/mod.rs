//! The LP format, in the dialects that programs write.
//!
//! They differ in where a name ends. In CPLEX's, any operator ends it, so `a-b` is a difference. In
//! Gurobi's and PuLP's, only a blank does. The writer's header decides, or else the file's own use
//! of such words.

mod evidence;
mod model;
mod read;
mod tokens;
mod write;

use tokens::{Kind, Section, Style, Tokens};
pub(super) use write::Writer;

use super::ProblemFile;
use super::watch::Poll;
use crate::Error;
use crate::model::memory;

/// A term may be as short as two letters, and takes this many bytes for each of them once it is
/// read.
const BYTES_PER_LETTER: usize = 16;

/// What the first comment of each writer holds, and whether only blanks end its names.
const HEADERS: [(&str, bool); 5] = [
    ("LP format - for model browsing", true),
    ("Source Pyomo model", true),
    ("File written by HiGHS", true),
    ("ENCODING=", false),
    ("FICO Xpress", false),
];

pub(super) fn looks_like_lp(text: &str) -> bool {
    let first = Tokens::new(text, Style::default()).next(false);
    first.is_ok_and(|token| {
        matches!(token.kind, Kind::Section(Section::Minimize | Section::Maximize))
    })
}

/// The style of the program that wrote the file, if its header tells.
fn announced(text: &str) -> Option<Style> {
    let header = || model::header(text);
    let known = HEADERS.iter().find(|writer| header().any(|line| line.contains(writer.0)));
    // PuLP's is the name of the problem between stars, with no blank in it.
    let is_pulp = || {
        let name = header().next().and_then(|line| line.strip_prefix("* ")?.strip_suffix(" *\\"));
        name.is_some_and(|name| !name.contains(' ')) && header().count() == 1
    };
    let is_spaced = known.map(|writer| writer.1).or_else(|| is_pulp().then_some(true))?;
    Some(Style { is_spaced, is_laid_out: true })
}

pub(super) fn parse(text: &str, watch: &dyn Poll) -> Result<ProblemFile, Error> {
    memory::require(BYTES_PER_LETTER * text.len(), "the problem in the file")?;
    let read = |style: Style| read::read(text, style, watch);
    let line = |error: &Error| if let Error::Parse { line, .. } = error { *line } else { 0 };
    let model = match announced(text).map(read) {
        Some(Ok(model)) => evidence::confirm(model, &read),
        // Someone may have edited the file.
        Some(Err(error)) => evidence::weigh(&read)
            .map_err(|other| if line(&other) > line(&error) { other } else { error })?,
        None => evidence::weigh(&read)?,
    };
    model.finish(text, watch)
}
