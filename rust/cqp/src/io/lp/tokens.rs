//! The words of an LP file.

use crate::Error;
use crate::io::parse_error;
use crate::io::text::quoted;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Section {
    Minimize,
    Maximize,
    Constraints,
    /// More rows, after an optional level.
    Lazy,
    Bounds,
    /// A section for something other than a continuous QP, with what that is.
    Unsupported(&'static str),
    End,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Relation {
    AtMost,
    AtLeast,
    Equal,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Kind {
    Section(Section),
    Relation(Relation),
    Number(f64),
    /// Whether `inf` is a number is for the grammar to say.
    Name,
    /// A name and its colon.
    Label,
    /// One of `+ - * ^ / [ ]`.
    Symbol(char),
    EndOfFile,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Token<'a> {
    pub kind: Kind,
    pub text: &'a str,
    pub line: usize,
}

impl Token<'_> {
    pub fn is_infinity(&self) -> bool {
        self.kind == Kind::Name && is_infinity(self.text)
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct Style {
    /// Whether only a blank ends a name.
    pub is_spaced: bool,
    /// Whether each keyword has a line to itself, from the first column on, as programs write it.
    pub is_laid_out: bool,
}

/// The words that open each section at the start of a line. Where one begins another, the longer
/// comes first.
const KEYWORDS: &[(Section, &[&str])] = &[
    (Section::Minimize, &["minimize", "minimise", "minimum", "min"]),
    (Section::Maximize, &["maximize", "maximise", "maximum", "max"]),
    (Section::Constraints, &["subject to", "such that", "s.t.", "st.", "st"]),
    (Section::Lazy, &["lazy constraints", "user cuts"]),
    (Section::Bounds, &["bounds", "bound"]),
    (Section::Unsupported("general constraints"), &["general constraints"]),
    (
        Section::Unsupported("integer variables"),
        &["generals", "general", "gen", "integers", "integer", "binaries", "binary", "bin"],
    ),
    (Section::Unsupported("semi-continuous variables"), &["semi-continuous", "semis", "semi"]),
    (Section::Unsupported("special ordered sets"), &["sos"]),
    (Section::Unsupported("piecewise-linear objectives"), &["pwlobj", "pwl"]),
    (Section::End, &["end"]),
];

const RELATIONS: [(&str, Relation); 10] = [
    ("<=", Relation::AtMost),
    ("=<", Relation::AtMost),
    (">=", Relation::AtLeast),
    ("=>", Relation::AtLeast),
    ("==", Relation::Equal),
    ("<", Relation::AtMost),
    ("≤", Relation::AtMost),
    (">", Relation::AtLeast),
    ("≥", Relation::AtLeast),
    ("=", Relation::Equal),
];

#[derive(Clone)]
pub(super) struct Tokens<'a> {
    rest: &'a str,
    style: Style,
    line: usize,
    opens_line: bool,
    is_indented: bool,
    /// The last section that was opened.
    section: Option<Section>,
    /// The first line on which text follows a starred comment.
    pub hidden_text: Option<usize>,
}

fn is_blank(c: char) -> bool {
    c.is_whitespace() && c != '\n'
}

fn ends_name(c: char) -> bool {
    c.is_whitespace()
        || matches!(c, '+' | '-' | '*' | '^' | ':' | '<' | '>' | '=' | '[' | ']' | '\\' | '≤' | '≥')
}

fn is_infinity(word: &str) -> bool {
    word.eq_ignore_ascii_case("inf") || word.eq_ignore_ascii_case("infinity")
}

fn is_number(word: &str) -> bool {
    word.starts_with(|c: char| c.is_ascii_digit() || c == '.') && word.parse::<f64>().is_ok()
}

fn ends_line(rest: &str) -> bool {
    let rest = rest.trim_start_matches(is_blank);
    rest.is_empty()
        || rest.starts_with(['\n', '\\'])
        || rest.starts_with("/*")
        || rest.starts_with("//")
}

/// Whether some reader would take a word for a keyword.
pub(super) fn is_keyword(word: &str) -> bool {
    let mut words =
        KEYWORDS.iter().flat_map(|section| section.1).flat_map(|words| words.split(' '));
    words.any(|own| own.eq_ignore_ascii_case(word)) || word.eq_ignore_ascii_case("free")
}

impl<'a> Tokens<'a> {
    pub fn new(text: &'a str, style: Style) -> Self {
        Self {
            rest: text,
            style,
            line: 1,
            opens_line: true,
            is_indented: false,
            section: None,
            hidden_text: None,
        }
    }

    /// The next token. If an operand is due, it is no keyword.
    pub fn next(&mut self, wants_operand: bool) -> Result<Token<'a>, Error> {
        self.skip_comments()?;
        let may_open = std::mem::take(&mut self.opens_line) && !wants_operand;
        let (kind, text, len) = match may_open.then(|| self.keyword()).flatten() {
            Some((section, len)) => {
                self.section = Some(section);
                (Kind::Section(section), &self.rest[..len], len)
            }
            None if self.rest.is_empty() => (Kind::EndOfFile, "", 0),
            None if self.style.is_spaced => self.spaced(),
            None => self.compact()?,
        };
        self.rest = &self.rest[len..];
        Ok(Token { kind, text, line: self.line })
    }

    /// The label that is `name` and a colon, if one follows.
    fn label(&self, name: &'a str) -> Option<(Kind, &'a str, usize)> {
        let after = self.rest[name.len()..].trim_start_matches(is_blank).strip_prefix(':')?;
        (!name.is_empty()).then_some((Kind::Label, name, self.rest.len() - after.len()))
    }

    /// The token, its text and its length, where operators end names.
    fn compact(&self) -> Result<(Kind, &'a str, usize), Error> {
        let rest = self.rest;
        if let Some(symbol) = rest.chars().next().filter(|c| "+-*^/[]".contains(*c)) {
            return Ok((Kind::Symbol(symbol), &rest[..1], 1));
        }
        if let Some(&(text, relation)) =
            RELATIONS.iter().find(|relation| rest.starts_with(relation.0))
        {
            return Ok((Kind::Relation(relation), text, text.len()));
        }
        let name = &rest[..name_length(rest)];
        // A name may follow a number directly, but only a label starts with a digit.
        if let Some(label) = self.label(name) {
            return Ok(label);
        }
        let number = &rest[..number_length(rest)];
        match number.parse() {
            Ok(value) if is_number(number) => Ok((Kind::Number(value), number, number.len())),
            _ if name.is_empty()
                || name.starts_with(|c: char| c.is_ascii_digit() || ".,;".contains(c)) =>
            {
                let word = rest.split_whitespace().next().unwrap_or(rest);
                Err(parse_error(
                    self.line,
                    format!("{} is neither a number nor a name", quoted(word)),
                ))
            }
            _ => Ok((Kind::Name, name, name.len())),
        }
    }

    /// The same where only blanks do. A sign may touch its number, and `^`, `]` and `/` their 2.
    fn spaced(&self) -> (Kind, &'a str, usize) {
        let word = self.rest.split(char::is_whitespace).next().unwrap_or(self.rest);
        let is_signed =
            word.strip_prefix(['+', '-']).is_some_and(|rest| is_number(rest) || is_infinity(rest));
        if is_signed
            || matches!(word, "+" | "-" | "*" | "^" | "/" | "[" | "]" | "^2" | "/2" | "]/" | "]/2")
        {
            return (Kind::Symbol(char::from(word.as_bytes()[0])), &word[..1], 1);
        }
        if let Some(&(_, relation)) = RELATIONS.iter().find(|relation| relation.0 == word) {
            return (Kind::Relation(relation), word, word.len());
        }
        if let Some(label) = self.label(word.strip_suffix(':').unwrap_or(word)) {
            return label;
        }
        let number = word.parse().ok().filter(|_| is_number(word));
        (number.map_or(Kind::Name, Kind::Number), word, word.len())
    }

    /// Skips blanks, `\` and `//` to the end of the line, `/*` to `*/`, and `\*` to a `*\` on a
    /// later line.
    fn skip_comments(&mut self) -> Result<(), Error> {
        loop {
            let trimmed = self.rest.trim_start();
            let to_line_end = || trimmed.find('\n').unwrap_or(trimmed.len());
            let blanks = &self.rest[..self.rest.len() - trimmed.len()];
            self.line += blanks.bytes().filter(|&byte| byte == b'\n').count();
            let comment = if let Some(body) = trimmed.strip_prefix("\\*") {
                // A block cannot hold another backslash, so a line of stars does not open one.
                let block =
                    body.find('\\').filter(|&end| body[..end].ends_with('*')).map(|end| end + 3);
                let line_end = to_line_end();
                if block.is_some_and(|end| end < line_end && !ends_line(&trimmed[end..])) {
                    self.hidden_text.get_or_insert(self.line);
                }
                block.unwrap_or(0).max(line_end)
            } else if let Some(body) = trimmed.strip_prefix("/*") {
                4 + body.find("*/").ok_or_else(|| parse_error(self.line, "this /* has no */"))?
            } else if trimmed.starts_with('\\') || trimmed.starts_with("//") {
                to_line_end()
            } else {
                0
            };
            let breaks = trimmed[..comment].bytes().filter(|&byte| byte == b'\n').count();
            self.line += breaks;
            self.opens_line |= breaks > 0 || blanks.contains('\n');
            self.is_indented = blanks.ends_with(is_blank);
            self.rest = &trimmed[comment..];
            if comment == 0 {
                return Ok(());
            }
        }
    }

    /// The section that this line opens, and the length of its keyword.
    fn keyword(&self) -> Option<(Section, usize)> {
        let (section, tail) = leading_keyword(self.rest)?;
        let next = tail.trim_start_matches(is_blank);
        let found = |tail: &str| Some((section, self.rest.len() - tail.len()));
        if self.style.is_laid_out {
            return found(tail)
                .filter(|_| !self.is_indented && (ends_line(tail) || section == Section::Lazy));
        }
        if let Some(after) = next.strip_prefix(':') {
            let may_go_on = self.section.is_none();
            return found(after).filter(|_| {
                (ends_line(after) || may_go_on) && !matches!(section, Section::Unsupported(_))
            });
        }
        // What follows shows a variable of that name.
        let mut words = next.split('\n').next().unwrap_or("").split_whitespace();
        let is_freed = words.next().is_some_and(|word| word.eq_ignore_ascii_case("free"))
            && self.section == Some(Section::Bounds);
        let is_compared = tail.trim_start().starts_with(['<', '>', '=', '*', '^', '≤', '≥']);
        let is_added = next.starts_with(['+', '-'])
            && match (section, self.section) {
                (_, None) => false,
                (Section::Constraints, Some(Section::Minimize | Section::Maximize)) => {
                    has_rows_heading(tail)
                }
                (Section::Bounds, _) => !starts_bound(&next[1..]),
                _ => true,
            };
        found(tail).filter(|_| !(is_freed || is_compared || is_added))
    }
}

/// The keyword that a text starts with as a whole word, and the text after it.
fn leading_keyword(text: &str) -> Option<(Section, &str)> {
    let after = |keyword: &str| {
        keyword.split(' ').try_fold(text, |rest, word| {
            let (head, tail) = rest.trim_start_matches(is_blank).split_at_checked(word.len())?;
            head.eq_ignore_ascii_case(word).then_some(tail)
        })
    };
    let ends_word =
        |tail: &&str| tail.starts_with(|c: char| c.is_whitespace() || c == ':') || ends_line(tail);
    let first = text.bytes().next()?.to_ascii_lowercase();
    KEYWORDS.iter().find_map(|&(section, words)| {
        let likely = words.iter().filter(|word| word.as_bytes()[0] == first);
        Some((section, likely.filter_map(|word| after(word)).find(ends_word)?))
    })
}

/// Whether a later line is the heading of the rows, and nothing else.
fn has_rows_heading(text: &str) -> bool {
    let mut headings = text.lines().skip(1).filter_map(|line| leading_keyword(line.trim_start()));
    headings.any(|(section, tail)| section == Section::Constraints && ends_line(tail))
}

/// Whether a text starts with a number and a relation.
fn starts_bound(text: &str) -> bool {
    let text = text.trim_start();
    let (value, rest) =
        text.split_at(text.find(|c: char| c.is_whitespace() || "<>=≤≥".contains(c)).unwrap_or(0));
    (is_number(value) || is_infinity(value))
        && rest.trim_start().starts_with(['<', '>', '=', '≤', '≥'])
}

/// A name ends at a blank or an operator. Brackets that close within it, as in `x[1,2]`, are part
/// of it.
fn name_length(text: &str) -> usize {
    let mut len = 0;
    loop {
        len += text[len..].find(ends_name).unwrap_or(text.len() - len);
        let index = text[len..].strip_prefix('[').filter(|_| len > 0);
        match index.and_then(|index| {
            index
                .find(|c: char| c.is_whitespace() || "[]^*".contains(c))
                .filter(|&end| index[end..].starts_with(']'))
        }) {
            Some(end) => len += end + 2,
            None => {
                return len
                    - usize::from(text[..len].ends_with('/') && text[len..].starts_with('*'));
            }
        }
    }
}

fn number_length(text: &str) -> usize {
    let digits = |from: usize, point: bool| {
        from + text[from..]
            .bytes()
            .take_while(|&b| b.is_ascii_digit() || (point && b == b'.'))
            .count()
    };
    let mantissa = digits(0, true);
    let Some(exponent) = text[mantissa..].strip_prefix(['e', 'E']) else { return mantissa };
    let start = mantissa + 1 + usize::from(exponent.starts_with(['+', '-']));
    if digits(start, false) > start { digits(start, false) } else { mantissa }
}
