//! The words of a file in CPLEX's LP format.

use super::parse_error;
use super::text::quoted;
use crate::Error;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Section {
    Minimize,
    Maximize,
    Constraints,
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

/// The words that open each section at the start of a line. Where one begins another, the longer
/// comes first.
const KEYWORDS: &[(Section, &[&str])] = &[
    (Section::Minimize, &["minimize", "minimise", "minimum", "min"]),
    (Section::Maximize, &["maximize", "maximise", "maximum", "max"]),
    (
        Section::Constraints,
        &["subject to", "such that", "s.t.", "st.", "st", "lazy constraints", "user cuts"],
    ),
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

#[derive(Clone)]
pub(super) struct Tokens<'a> {
    rest: &'a str,
    line: usize,
    opens_line: bool,
}

pub(super) fn looks_like_lp(text: &str) -> bool {
    let first = Tokens::new(text).next();
    first.is_ok_and(|token| {
        matches!(token.kind, Kind::Section(Section::Minimize | Section::Maximize))
    })
}

fn is_blank(c: char) -> bool {
    c.is_whitespace() && c != '\n'
}

fn ends_name(c: char) -> bool {
    c.is_whitespace() || "+-*^:<>=[]\\≤≥".contains(c)
}

impl<'a> Tokens<'a> {
    pub fn new(text: &'a str) -> Self {
        Self { rest: text, line: 1, opens_line: true }
    }

    pub fn next(&mut self) -> Result<Token<'a>, Error> {
        self.skip_comments();
        let rest = self.rest;
        let line = self.line;
        let keyword = std::mem::take(&mut self.opens_line).then(|| keyword(rest)).flatten();
        let starts = |forms: &[&str]| {
            forms.iter().find(|form| rest.starts_with(**form)).map(|form| form.len())
        };
        let (kind, len) = match rest.chars().next() {
            None => (Kind::EndOfFile, 0),
            Some(_) if keyword.is_some() => {
                keyword.map_or((Kind::EndOfFile, 0), |(section, len)| (Kind::Section(section), len))
            }
            Some(c @ ('+' | '-' | '*' | '^' | '/' | '[' | ']')) => (Kind::Symbol(c), 1),
            Some(c) if "<>=≤≥".contains(c) => {
                let at_most = starts(&["<=", "=<", "<", "≤"]).map(|len| (Relation::AtMost, len));
                let at_least =
                    || starts(&[">=", "=>", ">", "≥"]).map(|len| (Relation::AtLeast, len));
                let (relation, len) = at_most
                    .or_else(at_least)
                    .unwrap_or((Relation::Equal, starts(&["=="]).unwrap_or(1)));
                (Kind::Relation(relation), len)
            }
            Some(c) => return self.word(c),
        };
        self.rest = &rest[len..];
        Ok(Token { kind, text: &rest[..len], line })
    }

    /// A label, a number or a name.
    fn word(&mut self, first: char) -> Result<Token<'a>, Error> {
        let rest = self.rest;
        let line = self.line;
        let is_number = first.is_ascii_digit() || first == '.';
        // A name may follow a number directly, but only a label starts with a digit.
        let name = &rest[..name_length(rest)];
        if let Some(after) = rest[name.len()..]
            .trim_start_matches(is_blank)
            .strip_prefix(':')
            .filter(|_| !name.is_empty())
        {
            self.rest = after;
            return Ok(Token { kind: Kind::Label, text: name, line });
        }
        let text = if is_number { &rest[..number_length(rest)] } else { name };
        let kind = match text.parse() {
            Ok(value) if is_number => Kind::Number(value),
            _ if ["inf", "infinity"].iter().any(|word| word.eq_ignore_ascii_case(text)) => {
                Kind::Number(f64::INFINITY)
            }
            _ if is_number
                || text.is_empty()
                || text.starts_with([',', ';'])
                || text.eq_ignore_ascii_case("nan") =>
            {
                let word = rest.split_whitespace().next().unwrap_or(rest);
                return Err(parse_error(
                    line,
                    format!("{} is neither a number nor a name", quoted(word)),
                ));
            }
            _ => Kind::Name,
        };
        self.rest = &rest[text.len()..];
        Ok(Token { kind, text, line })
    }

    /// Skips blanks, `\` to the end of its line, and `\*` to `*\`.
    fn skip_comments(&mut self) {
        loop {
            let trimmed = self.rest.trim_start();
            let comment = match trimmed.strip_prefix('\\') {
                Some(body) => {
                    // A block cannot hold another backslash, so a line of stars does not open one.
                    let block = body.find('\\').filter(|&end| {
                        end > 1 && body.starts_with('*') && body[..end].ends_with('*')
                    });
                    1 + block.map_or_else(|| body.find('\n').unwrap_or(body.len()), |end| end + 1)
                }
                None => 0,
            };
            let (skipped, rest) = self.rest.split_at(self.rest.len() - trimmed.len() + comment);
            let breaks = skipped.bytes().filter(|&byte| byte == b'\n').count();
            (self.rest, self.line, self.opens_line) =
                (rest, self.line + breaks, self.opens_line || breaks > 0);
            if comment == 0 {
                return;
            }
        }
    }
}

/// The section that a line opens, and the length of its keyword. A word that goes on as a name is
/// none.
fn keyword(line: &str) -> Option<(Section, usize)> {
    let after = |keyword: &str| {
        keyword.split(' ').try_fold(line, |rest, word| {
            let (head, tail) = rest.trim_start_matches(is_blank).split_at_checked(word.len())?;
            head.eq_ignore_ascii_case(word).then_some(tail)
        })
    };
    KEYWORDS.iter().find_map(|&(section, words)| {
        let tail = words.iter().filter_map(|word| after(word)).find(|tail| {
            tail.chars().next().is_none_or(|c| c.is_whitespace() || ":\\".contains(c))
        })?;
        let next = tail.trim_start_matches(is_blank);
        let is_objective = matches!(section, Section::Minimize | Section::Maximize);
        let stands_alone = |rest: &str| rest.is_empty() || rest.starts_with(['\n', '\\']);
        let tail = match next.strip_prefix(':') {
            Some(rest)
                if stands_alone(rest.trim_start_matches(is_blank))
                    && !matches!(section, Section::Unsupported(_)) =>
            {
                rest
            }
            Some(_) => return None,
            None if next.starts_with(['<', '>', '=', '*', '^'])
                || (!is_objective && next.starts_with(['+', '-'])) =>
            {
                return None;
            }
            None if next
                .split_whitespace()
                .next()
                .is_some_and(|word| word.eq_ignore_ascii_case("free")) =>
            {
                return None;
            }
            None => tail,
        };
        Some((section, line.len() - tail.len()))
    })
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
            None => return len,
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
