//! The symmetric matrix of the objective, and how a caller's matrix becomes one.

use super::Matrix;
use crate::Error;
use crate::model::compensated::CompensatedSum;
use crate::model::error::invalid;

/// Asymmetry up to this fraction of the neighbouring entries is rounding, in single precision too.
const ASYMMETRY: f64 = 64.0 * f32::EPSILON as f64;

/// The triangle of a matrix that defines a symmetric Hessian. The other one is not read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Triangle {
    /// The diagonal and the entries below it.
    Lower,
    /// The diagonal and the entries above it.
    Upper,
}

/// A symmetric matrix. Most Hessians are diagonal, so the diagonal is at hand by itself.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Hessian {
    pub diag: Vec<f64>,
    /// Both triangles, with the diagonal, of the columns that have an entry off the diagonal.
    /// The other columns are empty here.
    pub coupled: Matrix,
}

impl Hessian {
    pub fn from_diagonal(diag: Vec<f64>) -> Self {
        Self { coupled: Matrix::empty(diag.len(), diag.len()), diag }
    }

    /// Reads a square matrix as symmetric: whole, or by mirroring one triangle.
    pub fn new(matrix: Matrix, triangle: Option<Triangle>) -> Result<Self, Error> {
        let mut full = match triangle {
            Some(triangle) => mirrored(&matrix, triangle)?,
            None => matrix,
        };
        if full.is_dense() && full.symmetrise(ASYMMETRY) {
            return Ok(Self::from_symmetric(full));
        }
        full.require_finite("H")?;
        let full = if triangle.is_some() || is_symmetric(&full) { full } else { averaged(&full)? };
        Ok(Self::from_symmetric(full))
    }

    /// Takes a matrix that is known to be symmetric.
    pub fn from_symmetric(full: Matrix) -> Self {
        let is_full_diagonal = full.ptr.iter().zip(0..).all(|(&start, j)| start == j)
            && full.row.iter().zip(0..).all(|(&i, j)| i == j);
        if is_full_diagonal {
            return Self::from_diagonal(full.val);
        }
        let diag = (0..full.ncols()).map(|j| full.get(j, j)).collect();
        Self::with_diagonal(full, diag)
    }

    /// The same if its diagonal is known too.
    fn with_diagonal(mut full: Matrix, diag: Vec<f64>) -> Self {
        let mut start = 0;
        let mut kept = 0;
        for (j, &d) in diag.iter().enumerate() {
            let end = full.ptr[j + 1] as usize;
            if end - start > usize::from(d != 0.0) {
                if kept != start {
                    full.row.copy_within(start..end, kept);
                    full.val.copy_within(start..end, kept);
                }
                kept += end - start;
            }
            (full.ptr[j + 1], start) = (kept as u32, end);
        }
        if kept < full.nnz() {
            full.row.truncate(kept);
            full.val.truncate(kept);
        }
        Self { diag, coupled: full }
    }

    pub fn is_diagonal(&self) -> bool {
        self.coupled.nnz() == 0
    }

    pub fn is_zero(&self) -> bool {
        self.is_diagonal() && self.diag.iter().all(|&d| d == 0.0)
    }

    /// Column `j`, diagonal included.
    #[inline(always)]
    pub fn col(&self, j: usize) -> impl Iterator<Item = (usize, f64)> + Clone + '_ {
        let col = self.coupled.col(j);
        col.iter().chain((col.len() == 0 && self.diag[j] != 0.0).then_some((j, self.diag[j])))
    }

    /// Entry `j` of `Hx`.
    #[inline(always)]
    pub fn dot(&self, j: usize, x: &[f64]) -> f64 {
        let col = self.coupled.col(j);
        if col.len() == 0 { self.diag[j] * x[j] } else { col.dot(x) }
    }

    /// Entry `j` of `Hx`, in twice the working precision.
    #[inline(always)]
    pub fn compensated_dot(&self, j: usize, x: &[f64]) -> CompensatedSum {
        let col = self.coupled.col(j);
        let mut total = col.compensated_dot(x);
        if col.len() == 0 {
            total.add(self.diag[j], x[j]);
        }
        total
    }

    /// Both triangles as one matrix.
    pub fn to_matrix(&self) -> Matrix {
        let n = self.diag.len();
        let mut full = Matrix::with_capacity(n, n, n + self.coupled.nnz());
        for j in 0..n {
            self.col(j).for_each(|(i, v)| full.push(i, v));
            full.close_column();
        }
        full
    }

    /// The rows and columns `kept`.
    pub fn principal(&self, kept: &[u32]) -> Self {
        let diag = kept.iter().map(|&j| self.diag[j as usize]).collect();
        if self.is_diagonal() {
            Self::from_diagonal(diag)
        } else {
            Self::with_diagonal(self.coupled.principal(kept), diag)
        }
    }

    /// Becomes `factor · D H D`, where `D` has the diagonal `scale`.
    pub fn scale(&mut self, factor: f64, scale: &[f64]) {
        self.diag.iter_mut().zip(scale).for_each(|(d, s)| *d *= factor * s * s);
        self.coupled.scale(factor, scale, scale);
    }

    /// A copy that is so scaled.
    pub fn scaled(&self, factor: f64, scale: &[f64]) -> Self {
        let mut scaled = self.clone();
        scaled.scale(factor, scale);
        scaled
    }

    /// `H + diag(raise(Hⱼⱼ))`.
    pub fn raised(&self, raise: impl Fn(f64) -> f64) -> Result<Self, Error> {
        let n = self.diag.len();
        let full = self.to_matrix();
        let added = self.diag.iter().enumerate().map(|(j, &d)| (j, j, raise(d)));
        let entries: Vec<_> = full.entries().chain(added).collect();
        Ok(Self::from_symmetric(Matrix::from_triplets(n, n, entries.iter().copied())?))
    }

    /// `H + shift · I`.
    pub fn shifted(&self, shift: f64) -> Result<Self, Error> {
        self.raised(|_| shift)
    }
}

fn is_symmetric(matrix: &Matrix) -> bool {
    let n = matrix.ncols();
    if matrix.nnz() == n * n {
        return is_dense_symmetric(&matrix.val, n);
    }
    // Columns are sorted, so the mirror images of the lower entries come up in their stored order.
    let mut next = matrix.ptr.clone();
    for j in 0..matrix.ncols() {
        for k in next[j] as usize..matrix.ptr[j + 1] as usize {
            let i = matrix.row[k] as usize;
            if i != j {
                let mirror = next[i] as usize;
                let found =
                    i > j && next[i] < matrix.ptr[i + 1] && matrix.row[mirror] as usize == j;
                if !found || matrix.val[mirror] != matrix.val[k] {
                    return false;
                }
                next[i] += 1;
            }
        }
    }
    true
}

/// For a small matrix that has all its entries.
fn is_dense_symmetric(values: &[f64], n: usize) -> bool {
    let mut differs = false;
    for (j, column) in values.chunks_exact(n).enumerate() {
        for (own, row) in column[..j].iter().zip(values.chunks_exact(n)) {
            differs |= *own != row[j];
        }
    }
    !differs
}

fn mirrored(matrix: &Matrix, triangle: Triangle) -> Result<Matrix, Error> {
    let n = matrix.ncols();
    Matrix::admit(n, n, 2 * matrix.nnz())?;
    let transposed = matrix.transpose();
    let (above, below) =
        if triangle == Triangle::Upper { (matrix, &transposed) } else { (&transposed, matrix) };
    let mut full = Matrix::with_capacity(n, n, 2 * matrix.nnz());
    for j in 0..n {
        let entries =
            above.col(j).iter().filter(|e| e.0 < j).chain(below.col(j).iter().filter(|e| e.0 >= j));
        entries.for_each(|(i, v)| full.push(i, v));
        full.close_column();
    }
    Ok(full)
}

/// The mean of a matrix and its transpose, if they differ by rounding only.
fn averaged(matrix: &Matrix) -> Result<Matrix, Error> {
    let n = matrix.ncols();
    let transposed = matrix.transpose();
    let root: Vec<f64> = (0..n).map(|j| matrix.get(j, j).abs().sqrt()).collect();
    let mut mean = Matrix::with_capacity(n, n, matrix.nnz());
    for j in 0..n {
        let mut own = matrix.col(j).iter().peekable();
        let mut mirror = transposed.col(j).iter().peekable();
        while let Some(i) = [own.peek(), mirror.peek()].into_iter().flatten().map(|e| e.0).min() {
            let a = own.next_if(|e| e.0 == i).map_or(0.0, |e| e.1);
            let b = mirror.next_if(|e| e.0 == i).map_or(0.0, |e| e.1);
            if (a - b).abs() > ASYMMETRY * (root[i] * root[j]).max(a.abs()).max(b.abs()) {
                invalid!(
                    "H[{i}, {j}] = {a} but H[{j}, {i}] = {b}: H must be symmetric. \
                     If it holds one triangle, pass triangle=\"lower\" or \"upper\"."
                );
            }
            let value = 0.5 * a + 0.5 * b;
            if value != 0.0 {
                mean.push(i, value);
            }
        }
        mean.close_column();
    }
    Ok(mean)
}
