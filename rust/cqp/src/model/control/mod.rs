//! The settings of a solve, and access to them by name.

mod fields;

use std::fmt;
use std::ops::RangeInclusive;

pub use fields::Control;
pub(crate) use fields::ROUNDING_LEVEL;

use crate::Error;

/// The method that a solve tries first. If that fails the check, the interior-point method takes
/// over.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// Whichever the problem's size and structure suggest.
    #[default]
    Auto,
    /// The interior-point method, with no active-set step before it.
    Interior,
    /// An active-set method, even where the interior point is likely to be sooner.
    ActiveSet,
}

impl Method {
    const ALL: [Self; 3] = [Self::Auto, Self::Interior, Self::ActiveSet];

    /// The name that Python, specfiles and the command line use.
    pub fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::Interior => "interior",
            Self::ActiveSet => "active-set",
        }
    }
}

/// Whose sparse LDLᵀ factorisation a solve uses.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum LinearSolver {
    /// Whichever kernel is the fastest for the pattern.
    #[default]
    Auto,
    /// faer's, simplicial or supernodal, on one thread. A limit acts only between its calls.
    Faer,
}

impl LinearSolver {
    const ALL: [Self; 2] = [Self::Auto, Self::Faer];

    /// The name that Python, C and specfiles use.
    pub fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::Faer => "faer",
        }
    }
}

/// The value of a control field of any type.
#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    /// A logical.
    Bool(bool),
    /// An integer.
    Integer(i64),
    /// A real number.
    Real(f64),
    /// A string.
    Text(String),
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bool(flag) => write!(f, "{flag}"),
            Self::Integer(integer) => write!(f, "{integer}"),
            Self::Real(real) => write!(f, "{real:?}"),
            Self::Text(text) => write!(f, "\"{text}\""),
        }
    }
}

trait FieldType: Sized {
    const DESCRIPTION: &str;

    fn to_value(&self) -> Value;

    fn from_value(value: &Value) -> Option<Self>;

    /// What is compared with the field's range.
    fn number(&self) -> f64 {
        0.0
    }
}

/// The description of one field of [`Control`].
#[derive(Debug)]
pub struct Field {
    /// The name of the field.
    pub name: &'static str,
    /// What it does, in one line.
    pub doc: &'static str,
    /// Its specfile keywords, the preferred one first.
    pub keywords: &'static [&'static str],
    range: RangeInclusive<f64>,
    expects: &'static str,
    get: fn(&Control) -> Value,
    set: fn(&mut Control, &Value) -> Option<()>,
    number: fn(&Control) -> f64,
}

impl Field {
    /// The value of this field in `control`.
    pub fn get(&self, control: &Control) -> Value {
        (self.get)(control)
    }

    /// Sets this field of `control`, unless the value has the wrong type or is out of range.
    pub fn set(&self, control: &mut Control, value: &Value) -> Result<(), Error> {
        let old = self.get(control);
        if (self.set)(control, value).is_none() {
            return Err(Error::InvalidControl(format!(
                "{} must be {}, not {value}",
                self.name, self.expects
            )));
        }
        self.check(control).inspect_err(|_| _ = (self.set)(control, &old))
    }

    /// The values allowed, in words.
    pub fn allowed(&self) -> String {
        match (*self.range.start(), *self.range.end()) {
            (low, high) if low == f64::NEG_INFINITY && high == f64::INFINITY => self.expects.into(),
            (low, _) if low == -f64::MAX => "finite".into(),
            (0.0, f64::MAX) => "finite and at least 0".into(),
            (f64::MIN_POSITIVE, f64::INFINITY) => "above 0".into(),
            (f64::MIN_POSITIVE, high) => format!("above 0 and at most {high}"),
            (low, high) if high < 1.0 => format!("at least {low} and below 1"),
            (low, high) => format!("from {low} to {high}"),
        }
    }

    #[inline]
    fn check(&self, control: &Control) -> Result<(), Error> {
        if self.range.contains(&(self.number)(control)) {
            return Ok(());
        }
        Err(Error::InvalidControl(format!(
            "{} must be {}, not {}",
            self.name,
            self.allowed(),
            self.get(control)
        )))
    }
}

impl Control {
    /// Every field, in the order of the interface's structure.
    pub const FIELDS: &[Field] = fields::FIELDS;

    /// Sets the three absolute tolerances.
    #[must_use]
    pub fn with_atol(self, atol: f64) -> Self {
        Self { stop_abs_p: atol, stop_abs_d: atol, stop_abs_c: atol, ..self }
    }

    /// Sets the three relative tolerances.
    #[must_use]
    pub fn with_rtol(self, rtol: f64) -> Self {
        Self { stop_rel_p: rtol, stop_rel_d: rtol, stop_rel_c: rtol, ..self }
    }

    /// Checks that every field is within its range.
    pub fn validate(&self) -> Result<(), Error> {
        if self.is_valid() {
            Ok(())
        } else {
            Self::FIELDS.iter().try_for_each(|field| field.check(self))
        }
    }
}
