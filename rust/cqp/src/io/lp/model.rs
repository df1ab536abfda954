//! What an LP file states, and the problem that it makes.

use foldhash::HashMap;

use super::tokens::{Relation, Style};
use crate::io::text::quoted;
use crate::io::watch::Poll;
use crate::io::{MAX_DIMENSION, ProblemFile, parse_error};
use crate::{Error, Matrix, Names, Problem, Triangle};

/// Our writer's comments, each before two names. The first two give a variable or a row its own
/// name back, and the last makes two rows the sides of one.
pub(super) const VARIABLE: &str = "cqp variable";
pub(super) const ROW: &str = "cqp row";
pub(super) const RANGE: &str = "cqp range";

/// The comments before the model.
pub(super) fn header(text: &str) -> impl Iterator<Item = &str> {
    text.lines()
        .map(str::trim)
        .filter(|line| !line.is_empty())
        .map_while(|line| line.strip_prefix('\\'))
}

/// The pairs of names in one kind of those comments.
fn pairs<'a>(text: &'a str, kind: &str) -> HashMap<&'a str, &'a str> {
    header(text).filter_map(|line| line.trim().strip_prefix(kind)?.trim().split_once(' ')).collect()
}

#[derive(Default)]
pub(super) struct Expression {
    pub constant: f64,
    /// Where a constant stands, if one does.
    pub constant_line: Option<usize>,
    pub linear: Vec<(usize, f64)>,
    /// Entries of `H`, in either triangle. Until a bracket closes, they are its coefficients.
    pub hessian: Vec<(usize, usize, f64)>,
}

/// The bounds given so far.
#[derive(Clone, Copy, Default)]
pub(super) struct Sides {
    pub lower: Option<f64>,
    pub upper: Option<f64>,
}

impl Sides {
    /// Takes in `subject relation value`.
    pub fn set(&mut self, relation: Relation, value: f64) {
        if relation != Relation::AtMost {
            self.lower = Some(value);
        }
        if relation != Relation::AtLeast {
            self.upper = Some(value);
        }
    }

    fn or(self, lower: f64) -> (f64, f64) {
        (self.lower.unwrap_or(lower), self.upper.unwrap_or(f64::INFINITY))
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct Variable<'a> {
    pub name: &'a str,
    pub sides: Sides,
    /// Where it first stands, and how often it does.
    pub line: usize,
    pub uses: u32,
    /// Whether it is in a bound or a bracket.
    pub is_declared: bool,
    pub has_coefficient: bool,
}

#[derive(Default)]
pub(super) struct Model<'a> {
    pub style: Style,
    /// Whether a sign joins two terms somewhere.
    pub has_sums: bool,
    /// Whether a bracket holds anything but squares and products.
    pub has_linear_bracket: bool,
    pub maximize: bool,
    pub objective: Expression,
    pub index: HashMap<&'a str, usize>,
    pub variables: Vec<Variable<'a>>,
    pub rows: Vec<(Option<&'a str>, Sides)>,
    /// Row after row.
    pub a: Vec<(usize, usize, f64)>,
    pub warnings: Vec<String>,
}

impl Model<'_> {
    /// Makes one row of each pair that `ranges` names, if they still have the same terms.
    fn join(&mut self, ranges: &HashMap<&str, &str>) {
        let terms = |i: usize| {
            let start = self.a.partition_point(|entry| entry.0 < i);
            self.a[start..]
                .iter()
                .take_while(move |entry| entry.0 == i)
                .map(|entry| (entry.1, entry.2))
        };
        let mut kept: Vec<(Option<&str>, Sides)> = Vec::new();
        let mut places = Vec::new();
        for (i, &(name, sides)) in self.rows.iter().enumerate() {
            let is_second = |first: &&mut (Option<&str>, Sides)| {
                let is_named =
                    name.is_some() && first.0.and_then(|first| ranges.get(first).copied()) == name;
                is_named
                    && first.1.upper.is_none()
                    && sides.lower.is_none()
                    && terms(i - 1).eq(terms(i))
            };
            let first = kept.last_mut().filter(is_second).map(|first| first.1.upper = sides.upper);
            places.push(first.is_none().then_some(kept.len()));
            kept.extend(first.is_none().then_some((name, sides)));
        }
        self.a.retain_mut(|entry| places[entry.0].map(|place| entry.0 = place).is_some());
        self.rows = kept;
    }

    pub fn finish(mut self, text: &str, watch: &dyn Poll) -> Result<ProblemFile, Error> {
        let ranges = pairs(text, RANGE);
        if !ranges.is_empty() {
            self.join(&ranges);
        }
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
            |own: &&Variable<'_>| own.sides.lower.is_none() && own.sides.or(0.0).1 < 0.0;
        if let Some(Variable { name, .. }) = self.variables.iter().find(is_crossed) {
            self.warnings.push(format!(
                "variable {} has a negative upper bound, and keeps the lower bound 0",
                quoted(name)
            ));
        }
        let (x_l, x_u): (Vec<f64>, Vec<f64>) =
            self.variables.iter().map(|own| own.sides.or(0.0)).unzip();
        let (c_l, c_u): (Vec<f64>, Vec<f64>) =
            self.rows.iter().map(|row| row.1.or(f64::NEG_INFINITY)).unzip();
        let mut g = vec![0.0; n];
        self.objective.linear.iter().for_each(|&(j, value)| g[j] += sign * value);
        let [own_variables, own_rows] = [VARIABLE, ROW].map(|kind| pairs(text, kind));
        let named = |own: &HashMap<&str, &str>, name: &str| {
            own.get(name).map_or(name, |own| *own).to_string()
        };
        let row_name = |(k, row): (usize, &(Option<&str>, Sides))| {
            row.0.map_or_else(|| format!("c{k}"), |name| named(&own_rows, name))
        };
        let title = header(text).find_map(|comment| comment.trim().strip_prefix("Problem name:"));
        let names = Names {
            problem: title.unwrap_or("").trim().into(),
            variables: self.variables.iter().map(|own| named(&own_variables, own.name)).collect(),
            rows: (1..).zip(&self.rows).map(row_name).collect(),
        };
        watch.poll()?;
        let lower = |&(i, j, value): &(usize, usize, f64)| (i.max(j), i.min(j), sign * value);
        let h = Matrix::from_triplets(n, n, self.objective.hessian.iter().map(lower))?;
        let objective = Problem::builder(n, m)
            .h_triangle(h, Triangle::Lower)
            .g(&g)
            .f(sign * self.objective.constant + 0.0);
        watch.poll()?;
        let rows =
            objective.a(Matrix::from_triplets(m, n, self.a.iter().copied())?).c_l(&c_l).c_u(&c_u);
        let problem = rows.x_l(&x_l).x_u(&x_u).negated(self.maximize).names(names).build()?;
        Ok(ProblemFile { problem, warnings: self.warnings })
    }
}
