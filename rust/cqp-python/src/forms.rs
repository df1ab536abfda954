//! The forms in which the caller gave the matrices. Updates and gradients keep to them.

use cqp::{ProblemBuilder, Triangle};

use crate::arrays::{Numbers, Operand};

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Form {
    #[default]
    Sparse,
    Dense,
    /// A diagonal `H`, or an `A` with one row.
    Vector,
    Scalar,
}

impl Form {
    const NAMES: [(Self, &str); 4] = [
        (Self::Sparse, "sparse"),
        (Self::Dense, "dense"),
        (Self::Vector, "vector"),
        (Self::Scalar, "scalar"),
    ];

    pub fn of(operand: &Operand) -> Self {
        match operand {
            Operand::Matrix(_, form) => *form,
            Operand::Numbers(Numbers::Vector(_)) => Self::Vector,
            Operand::Numbers(Numbers::Scalar(_)) => Self::Scalar,
        }
    }

    pub fn name(self) -> &'static str {
        Self::NAMES[self as usize].1
    }

    pub fn named(name: &str) -> Self {
        Self::NAMES.iter().find(|entry| entry.1 == name).map_or(Self::Sparse, |entry| entry.0)
    }
}

#[derive(Clone, Copy, Default)]
pub struct Forms {
    /// The triangle from which `H` was read.
    pub triangle: Option<Triangle>,
    /// Those of `H`, `A` and `R`.
    pub matrices: [Form; 3],
    /// Whether each of [`ROUNDED_PARTS`] came in single precision.
    pub single: [bool; 6],
}

/// The parts whose rounding may leave a problem with no answer.
pub const ROUNDED_PARTS: [&str; 6] = ["H", "A", "c_l", "c_u", "x_l", "x_u"];

impl Forms {
    /// Tells the builder which parts those are.
    pub fn declare(&self, builder: ProblemBuilder) -> ProblemBuilder {
        builder.single_precision(self.single[0], self.single[1..].contains(&true))
    }
}
