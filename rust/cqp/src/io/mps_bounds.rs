//! What the RHS, RANGES and BOUNDS sections of an MPS file mean for the bounds of a row or a
//! variable.

/// A bound of this magnitude is infinite, by the format's custom.
pub(super) const INFINITE: f64 = 1e30;

pub(super) fn widened(bound: f64) -> f64 {
    if bound.abs() >= INFINITE { f64::INFINITY.copysign(bound) } else { bound }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum RowKind {
    Free,
    Equal,
    AtLeast,
    AtMost,
}

pub(super) struct Row {
    pub kind: RowKind,
    pub rhs: Option<f64>,
    pub range: Option<f64>,
}

impl Row {
    pub fn new(code: &str) -> Option<Self> {
        let kind = match code {
            "N" | "n" => RowKind::Free,
            "E" | "e" => RowKind::Equal,
            "G" | "g" => RowKind::AtLeast,
            "L" | "l" => RowKind::AtMost,
            _ => return None,
        };
        Some(Self { kind, rhs: None, range: None })
    }

    pub fn bounds(&self) -> (f64, f64) {
        let rhs = widened(self.rhs.unwrap_or(0.0));
        let width = widened(self.range.map_or(f64::INFINITY, f64::abs));
        let moved = |change: f64| if change.is_finite() { rhs + change } else { change };
        match (self.kind, self.range) {
            (RowKind::Free, _) => (f64::NEG_INFINITY, f64::INFINITY),
            (RowKind::Equal, None) => (rhs, rhs),
            (RowKind::Equal, Some(..0.0)) | (RowKind::AtMost, _) => (moved(-width), rhs),
            (RowKind::Equal | RowKind::AtLeast, _) => (rhs, moved(width)),
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum BoundKind {
    Lower,
    Upper,
    Fixed,
    Free,
    NoLower,
    NoUpper,
}

impl BoundKind {
    /// The kind with this code, or why there is none.
    pub fn new(code: &str) -> Result<Self, &'static str> {
        let is = |name: &str| code.eq_ignore_ascii_case(name);
        let kinds = [
            ("UP", Self::Upper),
            ("LO", Self::Lower),
            ("FX", Self::Fixed),
            ("FR", Self::Free),
            ("MI", Self::NoLower),
            ("PL", Self::NoUpper),
        ];
        match kinds.into_iter().find(|kind| is(kind.0)) {
            Some(kind) => Ok(kind.1),
            None if ["BV", "LI", "UI"].into_iter().any(is) => {
                Err("integer variables are not supported")
            }
            None if ["SC", "SI"].into_iter().any(is) => {
                Err("semi-continuous variables are not supported")
            }
            None => Err("the type must be LO, UP, FX, FR, MI or PL"),
        }
    }

    pub fn takes_value(self) -> bool {
        matches!(self, Self::Lower | Self::Upper | Self::Fixed)
    }
}

/// The bounds given for a variable so far.
#[derive(Clone, Copy, Default)]
pub(super) struct Variable {
    lower: Option<f64>,
    upper: Option<f64>,
}

impl Variable {
    pub fn set(&mut self, kind: BoundKind, value: f64) {
        let value = widened(value);
        let (lower, upper) = match kind {
            BoundKind::Lower => (Some(value), None),
            BoundKind::Upper => (None, Some(value)),
            BoundKind::Fixed => (Some(value), Some(value)),
            BoundKind::Free => (Some(f64::NEG_INFINITY), Some(f64::INFINITY)),
            BoundKind::NoLower => (Some(f64::NEG_INFINITY), None),
            BoundKind::NoUpper => (None, Some(f64::INFINITY)),
        };
        *self = Self { lower: lower.or(self.lower), upper: upper.or(self.upper) };
    }

    /// Whether it has a negative upper bound and no lower one. The default of 0 then gives way to
    /// -∞.
    pub fn loses_default(self) -> bool {
        self.lower.is_none() && self.upper.is_some_and(|upper| upper < 0.0)
    }

    pub fn bounds(self) -> (f64, f64) {
        let default = if self.loses_default() { f64::NEG_INFINITY } else { 0.0 };
        (self.lower.unwrap_or(default), self.upper.unwrap_or(f64::INFINITY))
    }
}
