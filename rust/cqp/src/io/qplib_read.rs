//! The reader of QPLIB files with continuous variables and linear constraints.

use super::qplib_write::marker;
use super::text::{finite, number, numbered, quoted};
use super::watch::Poll;
use super::{Dialect, MAX_DIMENSION, ProblemFile, parse_error};
use crate::model::memory;
use crate::{Error, Matrix, Names, Problem, Triangle};

const COMMENT_MARKS: [char; 4] = ['!', '%', '#', '|'];

fn significant(text: &str) -> impl Iterator<Item = (usize, &str)> {
    numbered(text)
        .map(|(k, line)| (k, line.trim()))
        .filter(|(_, line)| !line.is_empty() && !line.starts_with(COMMENT_MARKS))
}

fn sense(word: &str) -> Option<bool> {
    match word.to_ascii_lowercase().as_str() {
        "minimize" | "minimise" => Some(false),
        "maximize" | "maximise" => Some(true),
        _ => None,
    }
}

/// Whether the second and third lines hold a type and a sense.
pub(super) fn looks_like_qplib(text: &str) -> bool {
    let mut words =
        significant(text).skip(1).filter_map(|(_, line)| line.split_whitespace().next());
    words.next().is_some_and(|code| code.len() == 3) && words.next().and_then(sense).is_some()
}

/// A vector as its default and the entries that differ. It takes no room until the whole file has
/// proved sound.
struct Sparse {
    len: usize,
    default: f64,
    others: Vec<(usize, f64)>,
}

impl Sparse {
    fn expand(&self, convert: impl Fn(f64) -> f64) -> Vec<f64> {
        let mut values = vec![convert(self.default); self.len];
        self.others.iter().for_each(|&(k, value)| values[k] = convert(value));
        values
    }
}

type Parse = fn(&str, usize, &str) -> Result<f64, Error>;

struct Lines<'a, I: Iterator<Item = (usize, &'a str)>> {
    rest: std::iter::Peekable<I>,
    /// The number of the last line read.
    line: usize,
    /// The bytes in the file, which bound every count of lines.
    size: usize,
}

impl<'a, I: Iterator<Item = (usize, &'a str)>> Lines<'a, I> {
    fn error<T>(&self, message: impl Into<String>) -> Result<T, Error> {
        Err(parse_error(self.line, message))
    }

    /// The first words of the next line. Anything after them is a comment.
    fn words<const COUNT: usize>(&mut self, what: &str) -> Result<[&'a str; COUNT], Error> {
        let Some((number, line)) = self.rest.next() else {
            return self.error(format!("the file ends here, before {what}"));
        };
        self.line = number;
        let mut words = line.split_whitespace();
        let words = std::array::from_fn(|_| words.next().unwrap_or(""));
        if words.contains(&"") {
            self.error(format!("{what} needs {COUNT} values on this line"))
        } else {
            Ok(words)
        }
    }

    fn integer(
        &self,
        word: &str,
        range: std::ops::RangeInclusive<usize>,
        what: &str,
    ) -> Result<usize, Error> {
        match word.parse() {
            Ok(value) if range.contains(&value) => Ok(value),
            _ => self.error(format!(
                "{what} must be an integer from {} to the limit of {}, not {}",
                range.start(),
                range.end(),
                quoted(word)
            )),
        }
    }

    fn count(
        &mut self,
        range: std::ops::RangeInclusive<usize>,
        what: &str,
    ) -> Result<usize, Error> {
        let [word] = self.words(what)?;
        self.integer(word, range, what)
    }

    /// A count, and that many lines as `entry` reads them.
    fn list<T>(
        &mut self,
        name: &str,
        mut entry: impl FnMut(&mut Self, &str) -> Result<T, Error>,
    ) -> Result<Vec<T>, Error> {
        let count = self.count(0..=self.size, &format!("the number of entries of {name}"))?;
        let what = format!("an entry of {name}");
        (0..count).map(|_| entry(self, &what)).collect()
    }

    fn scalar(&mut self, parse: Parse, what: &str) -> Result<f64, Error> {
        let [word] = self.words(what)?;
        parse(word, self.line, what)
    }

    fn vector(&mut self, name: &str, len: usize, parse: Parse) -> Result<Sparse, Error> {
        let default = self.scalar(parse, &format!("the default of {name}"))?;
        let others = self.list(name, |lines, what| {
            let [index, value] = lines.words(what)?;
            Ok((lines.integer(index, 1..=len, "the index")? - 1, parse(value, lines.line, what)?))
        })?;
        Ok(Sparse { len, default, others })
    }

    fn matrix(
        &mut self,
        name: &str,
        nrows: usize,
        ncols: usize,
    ) -> Result<Vec<(usize, usize, f64)>, Error> {
        self.list(name, |lines, what| {
            let [i, j, value] = lines.words(what)?;
            let i = lines.integer(i, 1..=nrows, "the row")?;
            let j = lines.integer(j, 1..=ncols, "the column")?;
            Ok((i - 1, j - 1, finite(value, lines.line, what)?))
        })
    }

    fn names(&mut self, name: &str, len: usize) -> Result<Vec<(usize, &'a str)>, Error> {
        self.list(name, |lines, what| {
            let [index, name] = lines.words(what)?;
            Ok((lines.integer(index, 1..=len, "the index")? - 1, name))
        })
    }

    /// Reads the type. Returns whether there is an `H`, and whether there are rows.
    fn kind(&mut self) -> Result<(bool, bool), Error> {
        let [word] = self.words("the problem type")?;
        match word.to_ascii_uppercase().as_bytes() {
            [objective @ (b'L' | b'D' | b'C' | b'Q'), b'C', rows @ (b'N' | b'B' | b'L')] => {
                Ok((*objective != b'L', *rows == b'L'))
            }
            [_, b'B' | b'M' | b'I' | b'G', _] => {
                self.error(format!("type {word}: integer variables are not supported"))
            }
            [_, _, b'D' | b'C' | b'Q'] => {
                self.error(format!("type {word}: quadratic constraints are not supported"))
            }
            _ => self.error(format!(
                "the problem type must be three letters such as QCL, not {}",
                quoted(word)
            )),
        }
    }
}

pub(super) fn parse(
    text: &str,
    dialect: Option<Dialect>,
    watch: &dyn Poll,
) -> Result<ProblemFile, Error> {
    let mut lines = Lines {
        rest: significant(text).take_while(|_| watch.tick().is_ok()).peekable(),
        line: 0,
        size: text.len(),
    };
    let [name] = lines.words("the problem's name")?;
    let (has_hessian, has_rows) = lines.kind()?;
    let [word] = lines.words("Minimize or Maximize")?;
    let Some(maximize) = sense(word) else {
        return lines.error(format!("Minimize or Maximize should come here, not {}", quoted(word)));
    };
    let n = lines.count(1..=MAX_DIMENSION, "the number of variables")?;
    let m = if has_rows { lines.count(0..=MAX_DIMENSION, "the number of rows")? } else { 0 };
    let h = if has_hessian { lines.matrix("H", n, n)? } else { Vec::new() };
    let g = lines.vector("g", n, finite)?;
    let f = lines.scalar(finite, "f")?;
    let a = if has_rows { lines.matrix("A", m, n)? } else { Vec::new() };
    let infinity = lines.scalar(number, "the value of infinity")?;
    if infinity <= 0.0 {
        return lines.error("the value of infinity must be positive");
    }
    let mut vector = |name: &str, len: usize, present: bool| match present {
        true => lines.vector(name, len, number),
        false => Ok(Sparse { len, default: 0.0, others: Vec::new() }),
    };
    let bounds = [
        vector("c_l", m, has_rows)?,
        vector("c_u", m, has_rows)?,
        vector("x_l", n, true)?,
        vector("x_u", n, true)?,
    ];
    for (name, len, present) in
        [("the starting x", n, true), ("the starting y", m, has_rows), ("the starting z", n, true)]
    {
        vector(name, len, present)?;
    }
    let variables = lines.names("the variables' names", n)?;
    let rows = if has_rows || lines.rest.peek().is_some() {
        lines.names("the rows' names", m)?
    } else {
        Vec::new()
    };
    memory::require(160 * (n + m), "the problem in the file")?;

    let (dialect, is_guess) = choose_dialect(text, name, dialect);
    let mut warnings = Vec::new();
    if is_guess && h.iter().any(|&(i, j, value)| i != j && value != 0.0) {
        let doubt = "the file does not say which QPLIB dialect it is in, and was read as \
            GALAHAD's, where an entry v off the diagonal \
                     adds v*xi*xj; give the dialect \"library\" if it adds half of that, or \
                     \"galahad\" to confirm";
        warnings.push(doubt.into());
    }
    let sign = if maximize { -1.0 } else { 1.0 };
    let weight = if dialect == Dialect::Library { 0.5 } else { 1.0 };
    let lower = h.iter().map(|&(i, j, value)| {
        (i.max(j), i.min(j), sign * if i == j { value } else { weight * value })
    });
    let [c_l, c_u, x_l, x_u] = bounds.map(|side| {
        side.expand(|b| if b.abs() >= infinity { f64::INFINITY.copysign(b) } else { b })
    });
    let named = |letter: char, len: usize, given: Vec<(usize, &str)>| {
        let mut names: Vec<String> = (1..=len).map(|k| format!("{letter}{k}")).collect();
        given.into_iter().for_each(|(k, name)| names[k] = name.into());
        names
    };
    let names = Names {
        problem: name.into(),
        variables: named('x', n, variables),
        rows: named('c', m, rows),
    };
    let builder =
        Problem::builder(n, m).h_triangle(Matrix::from_triplets(n, n, lower)?, Triangle::Lower);
    let builder = builder
        .g(&g.expand(|g| sign * g + 0.0))
        .f(sign * f + 0.0)
        .a(Matrix::from_triplets(m, n, a.iter().copied())?);
    let problem =
        builder.c_l(&c_l).c_u(&c_u).x_l(&x_l).x_u(&x_u).negated(maximize).names(names).build()?;
    Ok(ProblemFile { problem, warnings })
}

/// The dialect, and whether it is only a guess. Our writer's comment outranks the name, which a
/// rewritten file keeps.
fn choose_dialect(text: &str, name: &str, given: Option<Dialect>) -> (Dialect, bool) {
    let header = text
        .lines()
        .map(str::trim)
        .take_while(|line| line.is_empty() || line.starts_with(COMMENT_MARKS));
    let says = |dialect: &Dialect| {
        header.clone().any(|line| {
            line.to_ascii_lowercase().split_whitespace().skip(1).eq(marker(*dialect).split(' '))
        })
    };
    let numbered = name.split_once('_').is_some_and(|(stem, digits)| {
        stem.eq_ignore_ascii_case("QPLIB") && digits.parse::<u32>().is_ok()
    });
    let known = given
        .or_else(|| [Dialect::Galahad, Dialect::Library].into_iter().find(says))
        .or(numbered.then_some(Dialect::Library));
    (known.unwrap_or(Dialect::Galahad), known.is_none())
}
