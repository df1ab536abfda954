//! The reader of CPLEX's LP format, with its quadratic objective.

use foldhash::HashMap;

use super::lp_tokens::{Kind, Relation, Section, Token, Tokens};
use super::mps_bounds::widened;
use super::text::quoted;
use super::{MAX_DIMENSION, ProblemFile, parse_error};
use crate::model::memory;
use crate::{Error, Matrix, Names, Problem, Triangle};

/// A term may be as short as two letters, and takes this many bytes for each of them once it is
/// read.
const BYTES_PER_LETTER: usize = 16;

pub(super) fn parse(text: &str) -> Result<ProblemFile, Error> {
    memory::require(BYTES_PER_LETTER * text.len(), "the problem in the file")?;
    let mut tokens = Tokens::new(text);
    let mut reader =
        Reader { token: tokens.next()?, tokens, last_line: 1, model: Model::default() };
    reader.model.maximize = match reader.token.kind {
        Kind::Section(Section::Minimize) => false,
        Kind::Section(Section::Maximize) => true,
        Kind::EndOfFile => return Err(parse_error(0, "the file is empty")),
        _ => return reader.expected("Minimize or Maximize"),
    };
    reader.advance()?;
    reader.label()?;
    reader.model.objective = reader.expression()?;
    while reader.token.kind != Kind::Section(Section::End) {
        reader.section()?;
    }
    reader.advance()?;
    if reader.token.kind != Kind::EndOfFile && reader.token.line == reader.last_line {
        return reader
            .expected("nothing after End, which cannot be a name at the start of a line,");
    }
    reader.model.finish(title(text))
}

/// The name that CPLEX leaves in a comment.
fn title(text: &str) -> &str {
    let mut comments = text
        .lines()
        .filter(|line| !line.trim().is_empty())
        .map_while(|line| line.trim().strip_prefix('\\'));
    comments.find_map(|comment| comment.trim().strip_prefix("Problem name:")).unwrap_or("").trim()
}

#[derive(Default)]
struct Expression {
    constant: f64,
    linear: Vec<(usize, f64)>,
    /// Each term is its coefficient times two variables.
    quadratic: Vec<(usize, usize, f64)>,
}

/// The bounds given so far.
#[derive(Clone, Copy, Default)]
struct Sides {
    lower: Option<f64>,
    upper: Option<f64>,
}

impl Sides {
    /// Takes in `subject relation value`.
    fn set(&mut self, relation: Relation, value: f64) {
        if relation != Relation::AtMost {
            self.lower = Some(value);
        }
        if relation != Relation::AtLeast {
            self.upper = Some(value);
        }
    }
}

#[derive(Default)]
struct Model<'a> {
    maximize: bool,
    objective: Expression,
    index: HashMap<&'a str, usize>,
    variables: Vec<(&'a str, Sides)>,
    rows: Vec<(Option<&'a str>, Sides)>,
    a: Vec<(usize, usize, f64)>,
    warnings: Vec<String>,
}

struct Reader<'a> {
    tokens: Tokens<'a>,
    /// The next token, and the line of the one before it.
    token: Token<'a>,
    last_line: usize,
    model: Model<'a>,
}

impl<'a> Reader<'a> {
    fn advance(&mut self) -> Result<Token<'a>, Error> {
        self.last_line = self.token.line;
        Ok(std::mem::replace(&mut self.token, self.tokens.next()?))
    }

    fn take(&mut self, kind: Kind) -> Result<bool, Error> {
        (self.token.kind == kind).then(|| self.advance()).transpose().map(|token| token.is_some())
    }

    fn expected<T>(&self, what: &str) -> Result<T, Error> {
        Err(match self.token.kind {
            Kind::EndOfFile => {
                parse_error(self.last_line, "the file ends here with no End: it may be cut short")
            }
            _ => parse_error(
                self.token.line,
                format!("expected {what} but found {}", quoted(self.token.text)),
            ),
        })
    }

    fn section(&mut self) -> Result<(), Error> {
        let Token { kind: Kind::Section(section), line, .. } = self.token else {
            return self.expected("+, - or a section such as Subject To");
        };
        self.advance()?;
        while !matches!(self.token.kind, Kind::Section(_)) {
            match section {
                Section::Constraints => self.constraint()?,
                Section::Bounds => self.bound()?,
                _ if self.token.kind == Kind::EndOfFile => return self.expected("End"),
                Section::Unsupported(what) => {
                    return Err(parse_error(line, format!("{what} are not supported")));
                }
                _ => return Err(parse_error(line, "a second objective is not supported")),
            }
        }
        Ok(())
    }

    fn label(&mut self) -> Result<Option<&'a str>, Error> {
        let text = self.token.text;
        Ok(self.take(Kind::Label)?.then_some(text))
    }

    /// The product of any signs that come next, if there are some.
    fn sign(&mut self) -> Result<Option<f64>, Error> {
        let mut sign = None;
        while let Kind::Symbol(symbol @ ('+' | '-')) = self.token.kind {
            sign = Some(sign.unwrap_or(1.0) * if symbol == '-' { -1.0 } else { 1.0 });
            self.advance()?;
        }
        Ok(sign)
    }

    fn number(&mut self) -> Result<Option<f64>, Error> {
        let Kind::Number(value) = self.token.kind else { return Ok(None) };
        self.advance().map(|_| Some(value))
    }

    /// A signed number that bounds something.
    fn value(&mut self) -> Result<f64, Error> {
        let sign = self.sign()?.unwrap_or(1.0);
        self.number()?
            .map_or_else(|| self.expected("a number"), |value| Ok(widened(sign * value) + 0.0))
    }

    fn relation(&mut self) -> Result<Option<Relation>, Error> {
        let Kind::Relation(relation) = self.token.kind else { return Ok(None) };
        self.advance().map(|_| Some(relation))
    }

    fn variable(&mut self) -> Result<usize, Error> {
        if self.token.kind != Kind::Name {
            return self.expected("a variable");
        }
        let name = self.advance()?.text;
        let count = self.model.variables.len();
        let index = *self.model.index.entry(name).or_insert(count);
        if index == count {
            self.model.variables.push((name, Sides::default()));
        }
        Ok(index)
    }

    fn expression(&mut self) -> Result<Expression, Error> {
        let mut sum = Expression::default();
        self.terms(&mut sum, false)?;
        Ok(sum)
    }

    /// Adds terms to `sum` for as long as signs join them.
    fn terms(&mut self, sum: &mut Expression, is_bracketed: bool) -> Result<(), Error> {
        let mut is_first = true;
        loop {
            let starts_term =
                matches!(self.token.kind, Kind::Number(_) | Kind::Name | Kind::Symbol('['));
            let Some(sign) = self.sign()?.or((is_first && starts_term).then_some(1.0)) else {
                return Ok(());
            };
            let number = self.number()?;
            let line = self.last_line;
            let coefficient = sign * number.unwrap_or(1.0);
            if !coefficient.is_finite() {
                return Err(parse_error(line, "a coefficient must be finite"));
            }
            if !is_bracketed && self.take(Kind::Symbol('['))? {
                self.bracket(coefficient, sum)?;
            } else if number.is_none()
                || self.take(Kind::Symbol('*'))?
                || self.token.kind == Kind::Name
            {
                self.product(coefficient, sum)?;
            } else {
                sum.constant += coefficient;
            }
            is_first = false;
        }
    }

    /// A variable, its square, or its product with another.
    fn product(&mut self, coefficient: f64, sum: &mut Expression) -> Result<(), Error> {
        let first = self.variable()?;
        if self.take(Kind::Symbol('^'))? {
            if !self.take(Kind::Number(2.0))? {
                return self.expected("the power 2");
            }
            sum.quadratic.push((first, first, coefficient));
        } else if self.take(Kind::Symbol('*'))? {
            sum.quadratic.push((first, self.variable()?, coefficient));
        } else {
            sum.linear.push((first, coefficient));
        }
        Ok(())
    }

    /// The rest of `[ … ]` or `[ … ] / 2`.
    fn bracket(&mut self, mut factor: f64, sum: &mut Expression) -> Result<(), Error> {
        let mut inner = Expression::default();
        self.terms(&mut inner, true)?;
        if !self.take(Kind::Symbol(']'))? {
            return self.expected("+, - or ]");
        }
        if self.take(Kind::Symbol('/'))? {
            if !self.take(Kind::Number(2.0))? {
                return self.expected("2 after ] /");
            }
            factor *= 0.5;
        }
        sum.constant += factor * inner.constant;
        sum.linear.extend(inner.linear.iter().map(|&(j, value)| (j, factor * value)));
        sum.quadratic.extend(inner.quadratic.iter().map(|&(i, j, value)| (i, j, factor * value)));
        Ok(())
    }

    /// The `value relation` that may come before a subject, turned round to follow it.
    fn leading_side(&mut self) -> Result<Option<(Relation, f64)>, Error> {
        let mark = (self.tokens.clone(), self.token, self.last_line);
        if let Ok(value) = self.value()
            && let Some(relation) = self.relation()?
        {
            let turned = match relation {
                Relation::AtMost => Relation::AtLeast,
                Relation::AtLeast => Relation::AtMost,
                Relation::Equal => Relation::Equal,
            };
            return Ok(Some((turned, value)));
        }
        (self.tokens, self.token, self.last_line) = mark;
        Ok(None)
    }

    /// Applies the leading side, and reads and applies the one that follows the subject.
    fn sides(&mut self, leading: Option<(Relation, f64)>, sides: &mut Sides) -> Result<(), Error> {
        let line = self.token.line;
        let trailing = self
            .relation()?
            .map(|relation| Ok::<_, Error>((relation, self.value()?)))
            .transpose()?;
        match (leading, trailing) {
            (None, None) => return self.expected("+, -, <=, >= or ="),
            (Some((first, _)), Some((second, _)))
                if first == second || first == Relation::Equal || second == Relation::Equal =>
            {
                return Err(parse_error(
                    line,
                    "the two relations of a range must point the same way",
                ));
            }
            _ => leading
                .into_iter()
                .chain(trailing)
                .for_each(|(relation, value)| sides.set(relation, value)),
        }
        if self.token.line == self.last_line
            && !matches!(self.token.kind, Kind::Label | Kind::EndOfFile)
        {
            return self.expected("the line to end after a right-hand side, which is one number,");
        }
        Ok(())
    }

    fn constraint(&mut self) -> Result<(), Error> {
        let line = self.token.line;
        let name = self.label()?;
        let leading = self.leading_side()?;
        let mut sides = Sides::default();
        let Expression { constant, linear, quadratic } = self.expression()?;
        if !quadratic.is_empty() {
            return Err(parse_error(line, "quadratic constraints are not supported"));
        }
        self.sides(leading, &mut sides)?;
        let moved = |bound: Option<f64>| bound.map(|bound| bound - constant);
        let row = self.model.rows.len();
        self.model.a.extend(linear.into_iter().map(|(j, value)| (row, j, value)));
        self.model
            .rows
            .push((name, Sides { lower: moved(sides.lower), upper: moved(sides.upper) }));
        Ok(())
    }

    fn bound(&mut self) -> Result<(), Error> {
        let leading = self.leading_side()?;
        let count = self.model.variables.len();
        let index = self.variable()?;
        let (name, mut sides) = self.model.variables[index];
        if index == count && self.model.warnings.is_empty() {
            let warning = "is in no row and not in the objective";
            self.model.warnings.push(format!(
                "line {}: variable {} {warning}",
                self.last_line,
                quoted(name)
            ));
        }
        if leading.is_none()
            && self.token.text.eq_ignore_ascii_case("free")
            && self.take(Kind::Name)?
        {
            sides = Sides { lower: Some(f64::NEG_INFINITY), upper: Some(f64::INFINITY) };
        } else {
            self.sides(leading, &mut sides)?;
        }
        self.model.variables[index].1 = sides;
        Ok(())
    }
}

impl Model<'_> {
    fn finish(mut self, title: &str) -> Result<ProblemFile, Error> {
        let n = self.variables.len();
        let m = self.rows.len();
        let sign = if self.maximize { -1.0 } else { 1.0 };
        if n == 0 || n.max(m) > MAX_DIMENSION {
            return Err(parse_error(
                0,
                format!("the file must have from 1 to {MAX_DIMENSION} variables, and no more rows"),
            ));
        }
        let is_crossed =
            |sides: &Sides| sides.lower.is_none() && sides.upper.is_some_and(|upper| upper < 0.0);
        if let Some((name, _)) = self.variables.iter().find(|variable| is_crossed(&variable.1)) {
            self.warnings.push(format!(
                "variable {} has a negative upper bound, and keeps the lower bound 0",
                quoted(name)
            ));
        }
        let bounds = |sides: Sides, lower: f64| {
            (sides.lower.unwrap_or(lower), sides.upper.unwrap_or(f64::INFINITY))
        };
        let (x_l, x_u): (Vec<f64>, Vec<f64>) =
            self.variables.iter().map(|variable| bounds(variable.1, 0.0)).unzip();
        let (c_l, c_u): (Vec<f64>, Vec<f64>) =
            self.rows.iter().map(|row| bounds(row.1, f64::NEG_INFINITY)).unzip();
        let mut g = vec![0.0; n];
        self.objective.linear.iter().for_each(|&(j, value)| g[j] += sign * value);
        let lower = |&(i, j, value): &(usize, usize, f64)| {
            (i.max(j), i.min(j), sign * value * if i == j { 2.0 } else { 1.0 })
        };
        let names = Names {
            problem: title.into(),
            variables: self.variables.iter().map(|variable| variable.0.into()).collect(),
            rows: (1..)
                .zip(&self.rows)
                .map(|(k, row)| row.0.map_or_else(|| format!("c{k}"), String::from))
                .collect(),
        };
        let h = Matrix::from_triplets(n, n, self.objective.quadratic.iter().map(lower))?;
        let objective = Problem::builder(n, m)
            .h_triangle(h, Triangle::Lower)
            .g(&g)
            .f(sign * self.objective.constant + 0.0);
        let rows =
            objective.a(Matrix::from_triplets(m, n, self.a.iter().copied())?).c_l(&c_l).c_u(&c_u);
        let problem = rows.x_l(&x_l).x_u(&x_u).negated(self.maximize).names(names).build()?;
        Ok(ProblemFile { problem, warnings: self.warnings })
    }
}
