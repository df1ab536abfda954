//! The arguments that make or change a problem: copied with the GIL held, and assembled without it.

use std::sync::Arc;

use cqp::{Error, Matrix, Names, Problem, ProblemBuilder, Triangle};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;
use pyo3::types::{IntoPyDict, PyDict, PyTuple};

use crate::arrays::{Numbers, Operand, is_labelled, is_single, names, numbers, operand, vector};
use crate::errors::{hint, invalid, reserve};
use crate::forms::{Form, Forms, ROUNDED_PARTS};
use crate::penalty::Penalty;

const BOUNDS: [(&str, f64); 4] = [
    ("c_l", f64::NEG_INFINITY),
    ("c_u", f64::INFINITY),
    ("x_l", f64::NEG_INFINITY),
    ("x_u", f64::INFINITY),
];

/// The order in which `solve_qp` passes its arguments.
const QP_PARTS: [&str; 10] =
    ["H", "triangle", "g", "f", "A", "c_l", "c_u", "x_l", "x_u", "penalties"];

type Labels = Option<Vec<String>>;

/// Each part is `None` if it was not mentioned.
#[derive(Default)]
pub struct Parts {
    h: Option<Operand>,
    /// The inner `None` is a triangle given as `None`.
    triangle: Option<Option<Triangle>>,
    w: Option<Numbers>,
    x0: Option<Vec<f64>>,
    r: Option<Operand>,
    d: Option<Numbers>,
    g: Option<Numbers>,
    f: Option<f64>,
    /// The inner `None` is a matrix given as `None`.
    a: Option<Option<Operand>>,
    /// In the order of [`BOUNDS`].
    bounds: [Option<Numbers>; 4],
    names: Option<Names>,
    /// The labels of the variables and of the rows, either of which may be missing.
    labels: Option<(Labels, Labels)>,
    /// The inner `None` stands for observations with no labels.
    observations: Option<Option<Arc<Vec<String>>>>,
    penalties: Option<Vec<cqp::Penalty>>,
    negated: Option<bool>,
    /// The forms that a pickle recalls, in place of those of its own matrices.
    forms: Option<[Form; 3]>,
    /// For each of [`ROUNDED_PARTS`], whether it is in single precision.
    single: [Option<bool>; 6],
}

/// What a change needs to know of the problem that it changes.
#[derive(Default)]
pub struct Shape {
    n: usize,
    m: usize,
    /// The old weights if only the shifts change, and the other way round.
    w: Option<Vec<f64>>,
    x0: Option<Vec<f64>>,
    /// The old `d`, if the least-squares term changes.
    d: Option<Vec<f64>>,
}

impl Shape {
    pub fn of(old: &Problem, parts: &Parts) -> PyResult<Self> {
        let w = old.w().filter(|_| parts.x0.is_some());
        let x0 = old.x0().filter(|_| parts.w.is_some());
        let d = old.d().filter(|_| parts.r.is_some() || parts.d.is_some());
        reserve([w, x0, d].into_iter().flatten().map(size_of_val).sum(), "the problem's vectors")?;
        let [w, x0, d] = [w, x0, d].map(|own| own.map(Vec::from));
        Ok(Self { n: old.n(), m: old.m(), w, x0, d })
    }
}

impl Parts {
    /// Labelled arguments are aligned with each other and with the names of the `old` problem, if
    /// there is one.
    pub fn copy(given: &Bound<'_, PyDict>, old: Option<(&Problem, &Forms)>) -> PyResult<Self> {
        static ALIGN: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
        let py = given.py();
        let mut parts = Self::default();
        if !given.iter().any(|(_, value)| is_labelled(&value)) {
            given.iter().try_for_each(|(key, value)| parts.set(key.extract()?, &value))?;
            if parts.r.is_some() && parts.d.is_some() {
                parts.observations.get_or_insert(None);
            }
            return Ok(parts);
        }
        let replaces_fit = given.contains("R")? && given.contains("d")?;
        let known =
            old.map(|(problem, forms)| forms.labels(py, problem, replaces_fit)).transpose()?;
        let (aligned, labels): (Bound<'_, PyDict>, [Bound<'_, PyAny>; 3]) =
            ALIGN.import(py, "cqp._labels", "align")?.call1((given, known))?.extract()?;
        aligned.iter().try_for_each(|(key, value)| parts.set(key.extract()?, &value))?;
        // Aligning has made them double.
        given.iter().try_for_each(|(key, value)| parts.note_precision(key.extract()?, &value))?;
        let [variables, rows, observations] =
            labels.map(|own| (!own.is_none()).then(|| names(&own)).transpose());
        let labels = (variables?, rows?);
        let has_names = old.is_some_and(|(problem, _)| problem.names().is_some());
        parts.labels = Some(labels).filter(|labels| !has_names && *labels != (None, None));
        let observations = observations?.map(Arc::new);
        let has_observations = old.is_some_and(|(_, forms)| forms.observations.is_some());
        if replaces_fit || !has_observations {
            parts.observations = Some(observations);
        }
        Ok(parts)
    }

    /// The same for the arguments of `solve_qp`, which come with no dictionary to make and read.
    pub fn copy_qp(given: &Bound<'_, PyTuple>) -> PyResult<Self> {
        let named = || QP_PARTS.into_iter().zip(given.iter_borrowed());
        if given.iter_borrowed().any(|value| is_labelled(&value)) {
            return Self::copy(&named().into_py_dict(given.py())?, None);
        }
        let mut parts = Self::default();
        named().try_for_each(|(name, value)| parts.set(name, &value))?;
        Ok(parts)
    }

    /// The key "single" lists the parts that were in single precision before they became doubles.
    fn note_precision(&mut self, name: &str, value: &Bound<'_, PyAny>) -> PyResult<()> {
        if let Some(k) = ROUNDED_PARTS.iter().position(|part| *part == name) {
            self.single[k] = Some(is_single(value));
        } else if name == "single" {
            let listed: Vec<String> = value.extract()?;
            self.single = ROUNDED_PARTS.map(|part| Some(listed.iter().any(|name| name == part)));
        }
        Ok(())
    }

    fn set(&mut self, name: &str, value: &Bound<'_, PyAny>) -> PyResult<()> {
        self.note_precision(name, value)?;
        match name {
            "single" => {}
            "H" if value.is_none() => self.h = Some(Operand::Numbers(Numbers::Scalar(0.0))),
            "H" => self.h = Some(operand(value, "H")?),
            "triangle" => self.triangle = Some(triangle(value)?),
            "w" => self.w = Some(numbers(value, "w", None)?),
            "x0" => self.x0 = Some(vector(value, "x0")?),
            "R" => self.r = Some(operand(value, "R")?),
            "d" => self.d = Some(numbers(value, "d", None)?),
            "forms" => {
                self.forms = Some(value.extract::<[String; 3]>()?.map(|name| Form::named(&name)))
            }
            "g" if value.is_none() => self.g = Some(Numbers::Scalar(0.0)),
            "g" => self.g = Some(Numbers::Vector(vector(value, "g")?)),
            "f" => match numbers(value, "f", None)? {
                Numbers::Scalar(f) => self.f = Some(f),
                Numbers::Vector(_) => return Err(invalid("f must be a scalar".into())),
            },
            "A" => self.a = Some(if value.is_none() { None } else { Some(operand(value, "A")?) }),
            "names" => {
                let (problem, variables, rows): (_, Bound<'_, PyAny>, Bound<'_, PyAny>) =
                    value.extract()?;
                self.names =
                    Some(Names { problem, variables: names(&variables)?, rows: names(&rows)? });
            }
            "observations" => {
                self.observations =
                    Some((!value.is_none()).then(|| names(value).map(Arc::new)).transpose()?)
            }
            "penalties" => {
                let given: Vec<Bound<'_, Penalty>> = value.extract()?;
                self.penalties = Some(given.iter().map(|own| own.get().0.clone()).collect());
            }
            "negated" => self.negated = Some(value.extract()?),
            _ => {
                let Some(k) = BOUNDS.iter().position(|bound| bound.0 == name) else {
                    return Err(PyTypeError::new_err(format!(
                        "{name:?} is not a part of a problem{}",
                        hint(name)
                    )));
                };
                let absent = BOUNDS[k].1;
                self.bounds[k] = Some(if value.is_none() {
                    Numbers::Scalar(absent)
                } else {
                    numbers(value, name, Some(absent))?
                });
            }
        }
        Ok(())
    }

    /// The forms once these parts have replaced those of a problem with the `last` ones.
    pub fn forms(&self, last: &Forms) -> Forms {
        let given = [self.h.as_ref(), self.a.as_ref().and_then(Option::as_ref), self.r.as_ref()];
        let own = std::array::from_fn(|k| given[k].map_or(last.matrices[k], Form::of));
        Forms {
            triangle: self.triangle.unwrap_or(last.triangle),
            observations: self.observations.as_ref().unwrap_or(&last.observations).clone(),
            matrices: self.forms.unwrap_or(own),
            single: std::array::from_fn(|k| self.single[k].unwrap_or(last.single[k])),
        }
    }

    /// A new problem. Its size is that of `R`, `x0`, `g` or `H`, and of `A`.
    pub fn build(self) -> Result<Problem, Error> {
        let n = match (&self.x0, &self.g, &self.h) {
            _ if self.r.is_some() => {
                if let Some(Operand::Matrix(r, _)) = &self.r {
                    r.ncols()
                } else {
                    1
                }
            }
            (Some(values), ..)
            | (_, Some(Numbers::Vector(values)), _)
            | (.., Some(Operand::Numbers(Numbers::Vector(values)))) => values.len(),
            (.., Some(Operand::Matrix(h, _))) => h.ncols(),
            _ => {
                return Err(Error::InvalidProblem(
                    "g is None, so H must be a matrix or a vector, to give the number of variables"
                        .into(),
                ));
            }
        };
        let m = match &self.a {
            Some(Some(Operand::Matrix(a, _))) => a.nrows(),
            Some(Some(Operand::Numbers(Numbers::Vector(row)))) => usize::from(!row.is_empty()),
            _ => 0,
        };
        let is_finite = |bound: &Option<Numbers>| match bound {
            Some(Numbers::Scalar(value)) => !value.is_infinite(),
            _ => false,
        };
        if !matches!(self.a, Some(Some(_))) && self.bounds[..2].iter().any(is_finite) {
            return Err(Error::InvalidProblem("c_l or c_u is given, but A is not".into()));
        }
        let builder = self.forms(&Forms::default()).declare(Problem::builder(n, m));
        self.apply(builder, Shape { n, m, ..Shape::default() })?.build()
    }

    /// Puts these parts in place of those in `builder`.
    pub fn change(
        mut self,
        builder: ProblemBuilder,
        shape: Shape,
        last: &Forms,
    ) -> Result<ProblemBuilder, Error> {
        if self.h.is_some() {
            self.triangle = Some(self.forms(last).triangle);
        }
        let builder = self.forms(last).declare(builder);
        self.apply(builder, shape)
    }

    fn apply(
        self,
        mut builder: ProblemBuilder,
        Shape { n, m, w: old_w, x0: old_x0, d: old_d }: Shape,
    ) -> Result<ProblemBuilder, Error> {
        let refuse = |message: &str| Err(Error::InvalidProblem(message.into()));
        let broadcast = |numbers: Numbers, len: usize| match numbers {
            Numbers::Scalar(value) => {
                let mut values = Vec::new();
                values
                    .try_reserve_exact(len)
                    .map_err(|_| Error::OutOfMemory("the problem's vectors"))?;
                values.resize(len, value);
                Ok::<_, Error>(values)
            }
            Numbers::Vector(values) => Ok(values),
        };
        if self.w.is_some() || self.x0.is_some() {
            let w = self.w.map(|w| broadcast(w, n)).transpose()?;
            let w = w.as_deref().or(old_w.as_deref());
            let x0 = self.x0.as_deref().or(old_x0.as_deref());
            match (w, x0, &self.h) {
                (Some(w), Some(x0), None) => builder = builder.least_distance(w, x0),
                (_, _, Some(_)) => return refuse("give H, or w and x0, but not both"),
                _ => {
                    return refuse(
                        "this is not a least-distance problem: give both w and x0 to make it one",
                    );
                }
            }
        }
        builder = match (self.h, self.triangle.flatten()) {
            (Some(Operand::Matrix(h, _)), Some(triangle)) => builder.h_triangle(h, triangle),
            (Some(Operand::Matrix(h, _)), None) => builder.h(h),
            (Some(Operand::Numbers(diagonal)), _) => builder.h_diagonal(&broadcast(diagonal, n)?),
            (None, Some(_)) => return refuse("triangle is given, but H is not"),
            (None, None) => builder,
        };
        builder = match self.a {
            Some(Some(Operand::Matrix(a, _))) if a.nrows() > 0 || m > 0 || a.ncols() > 0 => {
                builder.a(a)
            }
            Some(Some(Operand::Numbers(Numbers::Vector(row)))) if !row.is_empty() => {
                builder.a(Matrix::from_rows(1, row.len(), &row)?)
            }
            Some(Some(Operand::Numbers(Numbers::Scalar(_)))) => {
                return refuse("A is a scalar, but must be a matrix");
            }
            Some(_) if m > 0 => {
                return refuse("A has no rows, but an update cannot change their number");
            }
            _ => builder,
        };
        builder = match (self.r, self.d, old_d) {
            (Some(Operand::Numbers(_)), ..) => return refuse("R must be a matrix"),
            (Some(Operand::Matrix(r, _)), Some(d), _) => {
                let d = broadcast(d, r.nrows())?;
                builder.least_squares(r, &d)
            }
            (Some(Operand::Matrix(r, _)), None, Some(d)) => builder.least_squares(r, &d),
            (None, Some(d), Some(old)) => builder.d(&broadcast(d, old.len())?),
            (None, None, _) => builder,
            _ => {
                return refuse(
                    "this is not a least-squares problem: give both R and d to make it one",
                );
            }
        };
        let setters =
            [ProblemBuilder::c_l, ProblemBuilder::c_u, ProblemBuilder::x_l, ProblemBuilder::x_u];
        for ((bound, set), len) in self.bounds.into_iter().zip(setters).zip([m, m, n, n]) {
            if let Some(bound) = bound {
                builder = set(builder, &broadcast(bound, len)?);
            }
        }
        if let Some(g) = self.g {
            builder = builder.g(&broadcast(g, n)?);
        }
        if let Some(penalties) = self.penalties {
            builder = builder.penalties(penalties);
        }
        if let Some(f) = self.f {
            builder = builder.f(f);
        }
        // Labels of the wrong length belong to an argument whose own error says more.
        let named = |labels: Labels, letter: char, len: usize| {
            labels
                .filter(|labels| labels.len() == len)
                .unwrap_or_else(|| (1..=len).map(|k| format!("{letter}{k}")).collect())
        };
        let labelled = self.labels.map(|(variables, rows)| Names {
            problem: String::new(),
            variables: named(variables, 'x', n),
            rows: named(rows, 'c', m),
        });
        if let Some(names) = self.names.or(labelled) {
            builder = builder.names(names);
        }
        Ok(if let Some(negated) = self.negated { builder.negated(negated) } else { builder })
    }
}

fn triangle(value: &Bound<'_, PyAny>) -> PyResult<Option<Triangle>> {
    match value.extract::<Option<&str>>() {
        Ok(None) => Ok(None),
        Ok(Some("lower")) => Ok(Some(Triangle::Lower)),
        Ok(Some("upper")) => Ok(Some(Triangle::Upper)),
        _ => Err(invalid(format!("triangle must be \"lower\", \"upper\" or None, not {value:?}"))),
    }
}

/// A copy of a start, given as `[x]` or `[x, y, z]`.
pub struct OwnedStart(Vec<Vec<f64>>);

impl OwnedStart {
    pub fn copy(start: Option<Vec<Bound<'_, PyAny>>>) -> PyResult<Self> {
        let parts = start.iter().flatten().zip(["start x", "start y", "start z"]);
        parts.map(|(values, name)| vector(values, name)).collect::<PyResult<_>>().map(Self)
    }

    pub fn or<'a>(&'a self, otherwise: cqp::Start<'a>) -> cqp::Start<'a> {
        match &self.0[..] {
            [x, y, z] => cqp::Start::PrimalDual { x, y, z },
            [x] => cqp::Start::Primal(x),
            _ => otherwise,
        }
    }
}
