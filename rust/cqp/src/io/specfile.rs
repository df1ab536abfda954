//! GALAHAD's specification files: `keyword value` lines between `BEGIN CQP` and `END`.

use std::fmt::Write;
use std::path::Path;

use super::text::{load, numbered, quoted, real};
use super::watch::Watch;
use crate::{Control, Error, Field, Value};

/// The fields whose keywords belong in a `BEGIN SBLS` block. They are also read in a `BEGIN CQP`
/// block.
const SBLS_FIELDS: [&str; 2] = ["factorization", "itref_max"];

#[derive(Clone, Copy, PartialEq)]
enum Block {
    Cqp,
    Sbls,
    Other,
}

impl Control {
    /// Sets the fields that a specfile names, and leaves the others alone.
    ///
    /// Returns a warning, with its line number, for each line that could not be used.
    pub fn read_specfile(&mut self, path: impl AsRef<Path>) -> Result<Vec<String>, Error> {
        let text = Watch::run(&mut || false, |watch| load(path.as_ref(), watch))?.0;
        let mut warnings = Vec::new();
        let mut block = Block::Other;
        let mut found = false;
        for (number, line) in numbered(&text) {
            let line = without_comment(line).trim();
            let (keyword, rest) = line.split_once(char::is_whitespace).unwrap_or((line, ""));
            let (keyword, rest) = (keyword.to_ascii_lowercase(), rest.trim_start());
            match keyword.as_str() {
                "" => {}
                "begin" => {
                    let package = rest.to_ascii_lowercase();
                    let named = [("cqp", Block::Cqp), ("sbls", Block::Sbls)]
                        .into_iter()
                        .find(|b| package.starts_with(b.0));
                    block = named.map_or(Block::Other, |named| named.1);
                    found |= block != Block::Other;
                }
                "end" => block = Block::Other,
                _ if block == Block::Other => {}
                _ => warnings.extend(
                    self.assign(block, &keyword, rest)
                        .err()
                        .map(|why| format!("line {number}: {why}")),
                ),
            }
        }
        if !found {
            warnings.push("there is no BEGIN CQP block, so nothing was set".into());
        }
        Ok(warnings)
    }

    fn assign(&mut self, block: Block, keyword: &str, rest: &str) -> Result<(), String> {
        let in_block = |field: &&Field| block == Block::Cqp || SBLS_FIELDS.contains(&field.name);
        let Some(field) =
            Self::FIELDS.iter().filter(in_block).find(|field| field.keywords.contains(&keyword))
        else {
            let package = if block == Block::Cqp {
                "a keyword of CQP"
            } else {
                "an SBLS keyword that applies here"
            };
            return Err(format!("{} is not {package}, and is ignored", quoted(keyword)));
        };
        let word = first_word(rest);
        let value = match field.get(self) {
            Value::Bool(_) => logical(word).map(Value::Bool),
            Value::Integer(_) => word.parse().ok().map(Value::Integer),
            Value::Real(_) => real(word).map(Value::Real),
            Value::Text(_) => (!rest.is_empty()).then(|| Value::Text(word.into())),
        };
        let value = value.ok_or_else(|| {
            format!("{keyword} must be {}, not {}, and is ignored", field.allowed(), quoted(word))
        })?;
        field.set(self, &value).map_err(|error| format!("{keyword}: {error}, and is ignored"))
    }

    /// A specfile with every keyword, its meaning and its default, each commented out.
    pub fn specfile_template() -> String {
        let (defaults, mut text) = (Self::default(), String::new());
        text += "! The specfile keywords of cqp with their defaults. Remove the ! before a \
            keyword to set it.\n";
        for (package, is_sbls) in [("CQP", false), ("SBLS", true)] {
            _ = write!(text, "\nBEGIN {package}\n");
            for field in
                Self::FIELDS.iter().filter(|field| SBLS_FIELDS.contains(&field.name) == is_sbls)
            {
                if let Some(keyword) = field.keywords.first() {
                    _ = write!(
                        text,
                        "\n* {}: {}\n! {keyword:45} {}\n",
                        field.name,
                        field.doc,
                        field.get(&defaults)
                    );
                }
            }
            _ = write!(text, "\nEND {package}\n");
        }
        text
    }
}

/// The line up to a `!` or `*` that is not within quote marks.
fn without_comment(line: &str) -> &str {
    let mut open = None;
    let starts_comment = |c: char| {
        match open {
            None if c == '"' || c == '\'' => open = Some(c),
            Some(mark) if c == mark => open = None,
            _ => {}
        }
        open.is_none() && (c == '!' || c == '*')
    };
    line.split(starts_comment).next().unwrap_or(line)
}

/// The first word, or what stands within the quote marks that open the text.
fn first_word(text: &str) -> &str {
    let within = |mark: char| Some(text.strip_prefix(mark)?.split_once(mark)?.0);
    within('"').or_else(|| within('\'')).or_else(|| text.split_whitespace().next()).unwrap_or("")
}

fn logical(word: &str) -> Option<bool> {
    match word.to_ascii_lowercase().as_str() {
        "" | "on" | "t" | "true" | ".true." | "y" | "yes" => Some(true),
        "off" | "f" | "false" | ".false." | "n" | "no" => Some(false),
        _ => None,
    }
}
