//! The grammar of an LP file.

use super::model::{Expression, Model, Sides, Variable};
use super::tokens::{Kind, Relation, Section, Style, Token, Tokens};
use crate::Error;
use crate::io::mps_bounds::widened;
use crate::io::parse_error;
use crate::io::text::quoted;
use crate::io::watch::Poll;

pub(super) fn read<'a>(text: &'a str, style: Style, watch: &dyn Poll) -> Result<Model<'a>, Error> {
    let mut tokens = Tokens::new(text, style);
    let token = tokens.next(false)?;
    let mut reader =
        Reader { token, tokens, last_line: 1, model: Model { style, ..Model::default() }, watch };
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
    reader.end()?;
    if let Some(line) = reader.tokens.hidden_text {
        reader.model.warnings.push(format!(
            "line {line}: a backslash makes the rest of its line a comment, so the text after \
             *\\ is not read; other readers would read it"
        ));
    }
    Ok(reader.model)
}

struct Reader<'a, 'w> {
    tokens: Tokens<'a>,
    /// The next token, and the line of the one before it.
    token: Token<'a>,
    last_line: usize,
    model: Model<'a>,
    watch: &'w dyn Poll,
}

impl<'a> Reader<'a, '_> {
    fn advance(&mut self) -> Result<Token<'a>, Error> {
        self.watch.tick()?;
        self.last_line = self.token.line;
        let wants_operand =
            matches!(self.token.kind, Kind::Symbol('+' | '-' | '*' | '[') | Kind::Relation(_));
        Ok(std::mem::replace(&mut self.token, self.tokens.next(wants_operand)?))
    }

    /// Notes may follow the End, but no more of a model: that would make End the name of a
    /// variable.
    fn end(&mut self) -> Result<(), Error> {
        let line = self.token.line;
        let mut rest = self.tokens.clone();
        while let Ok(token) = rest.next(false)
            && token.kind != Kind::EndOfFile
        {
            self.watch.tick()?;
            if token.line == line
                || matches!(token.kind, Kind::Section(Section::Constraints | Section::Bounds))
            {
                self.token = token;
                return self
                    .expected("nothing after End, which cannot be a name at the start of a line,");
            }
        }
        Ok(())
    }

    /// Warns, unless it has already said as much.
    fn warn(&mut self, line: usize, subject: &str, rest: &str) {
        if !self.model.warnings.iter().any(|warning| warning.ends_with(rest)) {
            self.model.warnings.push(format!("line {line}: {subject} {rest}"));
        }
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
        let is_level = matches!(self.token.kind, Kind::Number(_)) && self.token.line == line;
        if section == Section::Lazy && is_level && self.tokens.clone().next(false)?.line > line {
            self.advance()?;
        }
        while !matches!(self.token.kind, Kind::Section(_)) {
            match section {
                Section::Constraints | Section::Lazy => self.constraint()?,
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
        let value = match self.token.kind {
            Kind::Number(value) => value,
            _ if self.token.is_infinity() => f64::INFINITY,
            _ => return self.expected("a number"),
        };
        self.advance().map(|_| widened(sign * value) + 0.0)
    }

    fn relation(&mut self) -> Result<Option<Relation>, Error> {
        let Kind::Relation(relation) = self.token.kind else { return Ok(None) };
        self.advance().map(|_| Some(relation))
    }

    fn variable(&mut self) -> Result<usize, Error> {
        match self.token.kind {
            Kind::Name => {}
            Kind::Number(_) => return self.expected("a variable, whose name cannot be a number,"),
            _ => return self.expected("a variable"),
        }
        let name = self.advance()?.text;
        let count = self.model.variables.len();
        let index = *self.model.index.entry(name).or_insert(count);
        if index == count {
            self.model.variables.push(Variable {
                name,
                line: self.last_line,
                ..Variable::default()
            });
        }
        self.model.variables[index].uses += 1;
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
            self.model.has_sums |= !is_first;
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
                let first = self.product(coefficient, sum, is_bracketed)?;
                self.model.variables[first].has_coefficient |= number.is_some();
            } else if matches!(self.token.kind, Kind::Number(_)) && self.model.style.is_laid_out {
                return self.variable().map(drop);
            } else {
                sum.constant += coefficient;
                sum.constant_line = Some(line);
            }
            is_first = false;
        }
    }

    /// A variable, its square, or its product with another.
    fn product(
        &mut self,
        coefficient: f64,
        sum: &mut Expression,
        is_bracketed: bool,
    ) -> Result<usize, Error> {
        let first = self.variable()?;
        let second = if self.take(Kind::Symbol('^'))? {
            if !self.take(Kind::Number(2.0))? {
                return self.expected("the power 2");
            }
            first
        } else if self.take(Kind::Symbol('*'))? {
            self.variable()?
        } else if is_bracketed && self.model.style.is_spaced {
            return self.expected("^ or *");
        } else {
            sum.linear.push((first, coefficient));
            return Ok(first);
        };
        for j in [first, second] {
            self.model.variables[j].is_declared |= is_bracketed;
        }
        let value = if is_bracketed || first != second { coefficient } else { 2.0 * coefficient };
        sum.hessian.push((first, second, value));
        Ok(first)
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
        } else if !inner.hessian.is_empty() {
            let rest = "has no / 2, and is read as it stands; CPLEX and Xpress would halve it";
            self.warn(self.last_line, "the bracket", rest);
        }
        self.model.has_linear_bracket |= !inner.linear.is_empty() || inner.constant_line.is_some();
        sum.constant += factor * inner.constant;
        sum.linear.extend(inner.linear.iter().map(|&(j, value)| (j, factor * value)));
        let entry = |&(i, j, value): &(usize, usize, f64)| {
            (i, j, value * if i == j { 2.0 * factor } else { factor })
        };
        sum.hessian.extend(inner.hessian.iter().map(entry));
        Ok(())
    }

    /// Whether a number comes next, and no variable after it on its line.
    fn is_at_right_hand_side(&self) -> bool {
        let mut rest = self.tokens.clone();
        let mut token = Ok(self.token);
        while token.as_ref().is_ok_and(|token| matches!(token.kind, Kind::Symbol('+' | '-'))) {
            token = rest.next(true);
        }
        token.is_ok_and(|number| {
            let goes_on = rest
                .next(false)
                .is_ok_and(|next| next.line == number.line && next.kind == Kind::Name);
            matches!(number.kind, Kind::Number(_)) && !goes_on
        })
    }

    /// The `value relation` that may come before a subject, turned round to follow it.
    fn leading_side(&mut self) -> Result<Option<(Relation, f64)>, Error> {
        if self.token.kind == Kind::Name && !self.token.is_infinity() {
            return Ok(None);
        }
        let mark = (self.tokens.clone(), self.token, self.last_line);
        if let Ok(value) = self.value()
            && let Some(relation) = self.relation()?
            // In `inf <= 5`, it is a variable.
            && !(value.is_infinite() && self.is_at_right_hand_side())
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
        Ok(())
    }

    /// Programs write no constant beside the variables of a row, but some write any name.
    fn doubt_constant(&mut self, line: Option<usize>) {
        if let Some(line) =
            line.filter(|_| self.model.style.is_laid_out && self.model.style.is_spaced)
        {
            self.warn(
                line,
                "a number",
                "is read as a constant, but could be the name of a variable",
            );
        }
    }

    fn constraint(&mut self) -> Result<(), Error> {
        let line = self.token.line;
        let name = self.label()?;
        let leading = self.leading_side()?;
        let mut sides = Sides::default();
        let Expression { constant, linear, hessian, constant_line } = self.expression()?;
        self.doubt_constant(constant_line);
        if !hessian.is_empty() {
            return Err(parse_error(line, "quadratic constraints are not supported"));
        }
        self.sides(leading, &mut sides)?;
        if self.token.line == self.last_line
            && !matches!(self.token.kind, Kind::Label | Kind::EndOfFile)
        {
            return self.expected("the line to end after a right-hand side, which is one number,");
        }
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
        let Variable { name, mut sides, .. } = self.model.variables[index];
        let subject = || format!("variable {}", quoted(name));
        if index == count && !self.model.style.is_laid_out {
            self.warn(self.last_line, &subject(), "is in no row and not in the objective");
        }
        if leading.is_none()
            && self.token.text.eq_ignore_ascii_case("free")
            && self.take(Kind::Name)?
        {
            // That is how CBC states an upper bound alone.
            let upper = sides.upper.filter(|upper| sides.lower.is_none() && upper.is_finite());
            if upper.is_some() {
                let rest = "is free below and keeps its upper bound, as CBC means it; CPLEX \
                            would drop the bound";
                self.warn(self.last_line, &subject(), rest);
            }
            sides = Sides { lower: Some(f64::NEG_INFINITY), upper: upper.or(Some(f64::INFINITY)) };
        } else {
            self.sides(leading, &mut sides)?;
        }
        let variable = &mut self.model.variables[index];
        (variable.sides, variable.is_declared) = (sides, true);
        Ok(())
    }
}
