//! The lines of an MPS file: section headings, and data cut into fields by blanks or by columns.

use super::text::{numbered, real};

/// The character columns of the six fields of the fixed format.
const COLUMNS: [std::ops::Range<usize>; 6] = [1..3, 4..12, 14..22, 24..36, 39..47, 49..61];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Section {
    Name,
    ObjectiveSense,
    ObjectiveName,
    Rows,
    Columns,
    Rhs,
    Ranges,
    Bounds,
    /// One triangle of `H`.
    Triangle,
    /// The whole of `H`.
    Whole,
    End,
    /// A section for something other than a continuous QP, with what that is.
    Unsupported(&'static str),
}

const HEADINGS: [(&str, Section); 28] = [
    ("NAME", Section::Name),
    ("OBJSENSE", Section::ObjectiveSense),
    ("OBJSENS", Section::ObjectiveSense),
    ("OBJNAME", Section::ObjectiveName),
    ("ROWS", Section::Rows),
    ("COLUMNS", Section::Columns),
    ("RHS", Section::Rhs),
    ("RANGES", Section::Ranges),
    ("BOUNDS", Section::Bounds),
    ("QUADOBJ", Section::Triangle),
    ("QSECTION", Section::Triangle),
    ("QUADS", Section::Triangle),
    ("QUADRATIC", Section::Triangle),
    ("HESSIAN", Section::Triangle),
    ("QMATRIX", Section::Whole),
    ("ENDATA", Section::End),
    ("QCMATRIX", Section::Unsupported("quadratic constraints")),
    ("CSECTION", Section::Unsupported("conic constraints")),
    ("SOS", Section::Unsupported("special ordered sets")),
    ("SETS", Section::Unsupported("special ordered sets")),
    ("INDICATORS", Section::Unsupported("indicator constraints")),
    ("GENCONS", Section::Unsupported("general constraints")),
    ("PWLOBJ", Section::Unsupported("piecewise-linear objectives")),
    ("LAZYCONS", Section::Rows),
    ("USERCUTS", Section::Rows),
    ("VARIABLES", Section::Unsupported("SIF files that are not plain QPS")),
    ("GROUPS", Section::Unsupported("SIF files that are not plain QPS")),
    ("ELEMENT", Section::Unsupported("SIF files that are not plain QPS")),
];

/// The lines that are neither blank nor comments.
pub(super) fn significant(text: &str) -> impl Iterator<Item = (usize, &str)> {
    numbered(text).filter(|(_, line)| !line.starts_with('*') && !line.trim_ascii_start().is_empty())
}

/// The section that a line opens, and the rest of the line.
///
/// A heading starts in the first column, or stands alone. In the free format data may start there
/// too.
pub(super) fn heading(line: &str, current: Option<Section>) -> Option<(Section, &str)> {
    let indented = line.starts_with([' ', '\t']);
    let line = line.trim_ascii();
    if indented && current.is_some() && line.len() > 10 {
        return None;
    }
    let (word, rest) =
        line.split_once([' ', '\t']).map_or((line, ""), |(word, rest)| (word, rest.trim_ascii()));
    let section = HEADINGS.iter().find(|entry| entry.0.eq_ignore_ascii_case(word))?.1;
    let is_heading = match section {
        _ if rest.is_empty() => true,
        Section::Name => {
            matches!(current, None | Some(Section::ObjectiveSense | Section::ObjectiveName))
        }
        _ if indented => false,
        // Data ends in a number. Of the headings only a cone's does, and it has a word before that.
        _ if word.eq_ignore_ascii_case("CSECTION") => true,
        _ => {
            !rest.contains([' ', '\t'])
                || rest.split_ascii_whitespace().last().and_then(real).is_none()
        }
    };
    is_heading.then_some((section, rest))
}

/// The line, among the comments that open the file, in which PuLP states a maximisation.
pub(super) fn maximizing_comment(text: &str) -> Option<usize> {
    let mut comments = numbered(text)
        .take_while(|(_, line)| line.starts_with('*') || line.trim_ascii().is_empty());
    comments
        .find(|(_, line)| {
            line.replace([' ', '\t'], "").to_ascii_lowercase().starts_with("*sense:max")
        })
        .map(|entry| entry.0)
}

pub(super) fn looks_like_mps(text: &str) -> bool {
    significant(text).next().is_some_and(|(_, line)| heading(line, None).is_some())
}

/// The fields of a data line that are not blank.
pub(super) struct Fields<'a> {
    words: [&'a str; 7],
    len: usize,
}

impl<'a> Fields<'a> {
    /// Cuts at blanks. A `$` by itself after the second field opens a comment.
    pub fn free(line: &'a str) -> Self {
        let words = line.split_ascii_whitespace().enumerate();
        Self::collect(words.take_while(|(k, word)| *k < 2 || *word != "$").map(|entry| entry.1))
    }

    /// Cuts at the fixed columns, so that names may hold blanks. A line that is not aligned to them
    /// is cut at blanks.
    pub fn fixed(line: &'a str) -> Self {
        let offset =
            |column: usize| line.char_indices().nth(column).map_or(line.len(), |entry| entry.0);
        let part = |from: usize, to: usize| line[offset(from)..offset(to)].trim_ascii();
        let gaps = [(0, 1), (3, 4), (12, 14), (22, 24), (36, 39), (47, 49), (61, 62)];
        if line.contains('\t') || gaps.iter().any(|&(from, to)| !part(from, to).is_empty()) {
            return Self::free(line);
        }
        let fields = COLUMNS.iter().map(|span| part(span.start, span.end)).enumerate();
        let before_comment =
            fields.take_while(|(k, field)| !(matches!(k, 2 | 4) && field.starts_with('$')));
        Self::collect(before_comment.map(|entry| entry.1).filter(|field| !field.is_empty()))
    }

    fn collect(words: impl Iterator<Item = &'a str>) -> Self {
        let mut fields = Self { words: [""; 7], len: 0 };
        for (slot, word) in fields.words.iter_mut().zip(words) {
            *slot = word;
            fields.len += 1;
        }
        fields
    }

    /// Drops a comment that opens with `$` after the second field, unless that word is a known
    /// name.
    pub fn without_comment(mut self, is_name: impl Fn(&str) -> bool) -> Self {
        self.len = (2..self.len)
            .find(|&k| self.words[k].starts_with('$') && !is_name(self.words[k]))
            .unwrap_or(self.len);
        self
    }

    pub fn as_slice(&self) -> &[&'a str] {
        &self.words[..self.len]
    }
}
