//! Penalties: convex terms of the objective that are linear or quadratic in pieces of `Bx`.

use std::sync::Arc;

use super::error::invalid;
use crate::{Error, Matrix};

/// A term of the objective that sums a function of each entry of `Bx`.
///
/// `None` for `B` is the identity. Each vector has an entry for each row of `B`, or one for all.
/// A weight may be infinite, which makes a constraint. Clones share their data.
///
/// ```
/// use cqp::{Control, Penalty, Problem};
///
/// let lasso = Penalty::l1(None, &[0.0], &[1.0])?;
/// let builder = Problem::builder(2, 0).h_diagonal(&[1.0, 1.0]).g(&[-3.0, 0.5]);
/// let solution = builder.penalties(vec![lasso]).build()?.solve(&Control::default());
/// assert!((solution.x[0] - 2.0).abs() < 1e-12 && solution.x[1].abs() < 1e-12);
/// assert!((solution.penalties[0].multiplier[1] - 0.5).abs() < 1e-12);
/// # Ok::<(), cqp::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Penalty {
    kind: Kind,
    pub(crate) b: Option<Arc<Matrix>>,
    /// In the order of [`Kind::parameters`].
    vectors: Arc<[Vec<f64>]>,
}

/// A penalty at a solution.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct PenaltyResult {
    /// `Bx`.
    pub value: Vec<f64>,
    /// Minus the slope of each entry's function, so that `Hx + g = Aᵀy + z + Σ Bᵀ multiplier`.
    pub multiplier: Vec<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kind {
    Soft,
    L1,
    Huber,
    Quantile,
}

/// What a parameter may be.
#[derive(Clone, Copy)]
enum Range {
    Bound,
    Finite,
    Weight,
    Level,
}

impl Kind {
    const ALL: [Self; 4] = [Self::Soft, Self::L1, Self::Huber, Self::Quantile];

    fn name(self) -> &'static str {
        ["soft", "l1", "huber", "quantile"][self as usize]
    }

    fn parameters(self) -> &'static [(&'static str, Range)] {
        use Range::*;
        match self {
            Self::Soft => {
                &[("lower", Bound), ("upper", Bound), ("linear", Weight), ("quadratic", Weight)]
            }
            Self::L1 => &[("d", Finite), ("weight", Weight)],
            Self::Huber => &[("d", Finite), ("delta", Weight), ("weight", Weight)],
            Self::Quantile => &[("d", Finite), ("level", Level), ("weight", Weight)],
        }
    }
}

/// The one form of an entry's function. Its value pays nothing between the bounds. A distance `v`
/// beyond one is split as cheaply as it can be into `e + s`, which pay
/// `½ inner e² + price s + ½ outer s²`.
#[derive(Clone, Copy)]
pub(crate) struct Piece {
    /// The lower side, and then the upper one.
    pub bounds: [f64; 2],
    pub prices: [f64; 2],
    pub inner: f64,
    pub outer: f64,
}

impl Penalty {
    /// Each entry that is `v` outside `[lower, upper]` pays `linear·v + ½ quadratic·v²`.
    pub fn soft(
        b: Option<Matrix>,
        lower: &[f64],
        upper: &[f64],
        linear: &[f64],
        quadratic: &[f64],
    ) -> Result<Self, Error> {
        Self::new(Kind::Soft, b.map(Arc::new), &[lower, upper, linear, quadratic])
    }

    /// `Σ weight·|Bx − d|`.
    pub fn l1(b: Option<Matrix>, d: &[f64], weight: &[f64]) -> Result<Self, Error> {
        Self::new(Kind::L1, b.map(Arc::new), &[d, weight])
    }

    /// `weight·½r²` for each entry `r` of `Bx − d` up to `|r| = delta`, and then linear.
    pub fn huber(
        b: Option<Matrix>,
        d: &[f64],
        delta: &[f64],
        weight: &[f64],
    ) -> Result<Self, Error> {
        Self::new(Kind::Huber, b.map(Arc::new), &[d, delta, weight])
    }

    /// `Σ weight·(level·(d − Bx)₊ + (1 − level)·(Bx − d)₊)`.
    pub fn quantile(
        b: Option<Matrix>,
        d: &[f64],
        level: &[f64],
        weight: &[f64],
    ) -> Result<Self, Error> {
        Self::new(Kind::Quantile, b.map(Arc::new), &[d, level, weight])
    }

    /// The penalty with another vector for the parameter of this name. It shares `B`, so a solver
    /// keeps its factors.
    pub fn replace(&self, name: &str, values: &[f64]) -> Result<Self, Error> {
        if !self.parameters().any(|own| own.0 == name) {
            invalid!("the {} penalty has no {name}", self.kind.name());
        }
        let vectors: Vec<&[f64]> =
            self.parameters().map(|own| if own.0 == name { values } else { own.1 }).collect();
        Self::new(self.kind, self.b.clone(), &vectors)
    }

    /// `B`, unless it is the identity.
    pub fn b(&self) -> Option<&Matrix> {
        self.b.as_deref()
    }

    /// The name of the function that made it.
    pub fn kind(&self) -> &'static str {
        self.kind.name()
    }

    /// The name and the values of each vector.
    pub fn parameters(&self) -> impl Iterator<Item = (&'static str, &[f64])> {
        self.kind.parameters().iter().zip(&*self.vectors).map(|(own, values)| (own.0, &values[..]))
    }

    /// The penalty of a named kind, with a `B` that others may share. It is for the bindings, and
    /// is no part of the stable interface.
    #[doc(hidden)]
    pub fn named(kind: &str, b: Option<Arc<Matrix>>, vectors: &[&[f64]]) -> Result<Self, Error> {
        let found = Kind::ALL
            .into_iter()
            .find(|own| own.name() == kind && own.parameters().len() == vectors.len());
        let Some(kind) = found else { invalid!("{kind} is no kind of penalty") };
        Self::new(kind, b, vectors)
    }

    /// `B` as it is shared. The same holds for this.
    #[doc(hidden)]
    pub fn shared_b(&self) -> Option<Arc<Matrix>> {
        self.b.clone()
    }

    fn new(kind: Kind, b: Option<Arc<Matrix>>, vectors: &[&[f64]]) -> Result<Self, Error> {
        let subject = kind.name();
        if let Some(b) = b.as_ref().filter(|b| Arc::strong_count(b) == 1) {
            b.require_finite(&format!("the {subject} penalty: B"))?;
        }
        for (&(name, range), values) in kind.parameters().iter().zip(vectors) {
            let (is_allowed, rule): (fn(f64) -> bool, _) = match range {
                Range::Bound => (|value| !value.is_nan(), "a number or an infinity"),
                Range::Finite => (f64::is_finite, "finite"),
                Range::Weight => (|value| value >= 0.0, "at least 0"),
                Range::Level => (|value| value > 0.0 && value < 1.0, "between 0 and 1"),
            };
            if let Some(k) = values.iter().position(|&value| !is_allowed(value)) {
                invalid!("the {subject} penalty: {name}[{k}] is {}, but must be {rule}", values[k]);
            }
        }
        super::memory::require(vectors.iter().map(|own| size_of_val(*own)).sum(), "the penalty")?;
        let penalty = Self { kind, b, vectors: vectors.iter().map(|own| own.to_vec()).collect() };
        let longest = vectors.iter().map(|own| own.len()).max().unwrap_or(1);
        penalty.require_rows(penalty.b().map_or(longest, Matrix::nrows))?;
        let is_crossed = |&i: &usize| {
            let [lower, upper] = [0, 1].map(|which| penalty.entry(which, i));
            lower > upper || lower == f64::INFINITY || upper == f64::NEG_INFINITY
        };
        if kind == Kind::Soft
            && vectors.iter().all(|own| !own.is_empty())
            && let Some(i) = (0..longest).find(is_crossed)
        {
            invalid!("the soft penalty: no number is between lower[{i}] and upper[{i}]");
        }
        Ok(penalty)
    }

    fn require_rows(&self, rows: usize) -> Result<(), Error> {
        if let Some((name, values)) =
            self.parameters().find(|own| ![1, rows].contains(&own.1.len()))
        {
            invalid!(
                "the {} penalty: {name} has {} entries, but needs {rows}, or one for all",
                self.kind(),
                values.len()
            );
        }
        Ok(())
    }

    /// Checks that it suits a problem with `n` variables.
    pub(crate) fn require_variables(&self, n: usize) -> Result<(), Error> {
        if let Some(b) = self.b().filter(|b| b.ncols() != n) {
            invalid!(
                "the {} penalty: B has {} columns, but needs {n}: one for each variable",
                self.kind(),
                b.ncols()
            );
        }
        self.require_rows(self.rows(n))
    }

    pub(crate) fn rows(&self, n: usize) -> usize {
        self.b().map_or(n, Matrix::nrows)
    }

    /// Whether one is a clone of the other.
    pub(crate) fn is_clone_of(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.vectors, &other.vectors)
    }

    #[inline]
    fn entry(&self, which: usize, i: usize) -> f64 {
        let values = &self.vectors[which];
        values[if values.len() == 1 { 0 } else { i }]
    }

    /// The function of entry `i`. A side that costs nothing has no bound.
    #[inline(always)]
    pub(crate) fn piece(&self, i: usize) -> Piece {
        let entry = |which: usize| self.entry(which, i);
        let kink = Piece {
            bounds: [entry(0); 2],
            prices: [entry(1); 2],
            inner: f64::INFINITY,
            outer: 0.0,
        };
        let mut piece = match self.kind {
            Kind::Soft => Piece {
                bounds: [entry(0), entry(1)],
                prices: [entry(2); 2],
                outer: entry(3),
                ..kink
            },
            Kind::L1 => kink,
            Kind::Huber if entry(1) == 0.0 || entry(2) < f64::MIN_POSITIVE => {
                Piece { prices: [0.0; 2], ..kink }
            }
            Kind::Huber => Piece { prices: [entry(1) * entry(2); 2], inner: entry(2), ..kink },
            Kind::Quantile => {
                Piece { prices: [entry(1) * entry(2), (1.0 - entry(1)) * entry(2)], ..kink }
            }
        };
        if piece.outer == f64::INFINITY {
            (piece.prices, piece.outer) = ([f64::INFINITY; 2], 0.0);
        }
        if piece.prices == [0.0; 2] && piece.outer == 0.0 {
            piece.bounds = [f64::NEG_INFINITY, f64::INFINITY];
        }
        piece
    }
}
