//! The storage schemes of the control/inform interface.
//!
//! A scheme's indices are read once into a [`Layout`], which maps each of the caller's values to
//! its slot in a compressed-column matrix.

use std::str::FromStr;

use super::{Hessian, Matrix, Triangle};
use crate::Error;
use crate::model::error::invalid;
use crate::model::memory;
use crate::model::wide::Wide;

/// How the values of `H` (its lower triangle) or of `A` are laid out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Storage {
    /// Each value has a row and a column index. Duplicates are summed.
    Coordinate,
    /// Compressed rows: pointers and column indices.
    SparseByRows,
    /// Compressed columns: pointers and row indices. For `A` only.
    SparseByColumns,
    /// Every entry, row after row.
    Dense,
    /// Every entry, column after column. For `A` only.
    DenseByColumns,
    /// The `n` diagonal entries. For `H` only, like all that follow.
    Diagonal,
    /// One value, which multiplies the identity.
    ScaledIdentity,
    /// The identity, with no values.
    Identity,
    /// Zero, with no values.
    Zero,
    /// No `H`: the solves give weights and shifts.
    ShiftedLeastDistance,
}

const NAMES: [(&str, Storage); 12] = [
    ("coordinate", Storage::Coordinate),
    ("sparse_by_rows", Storage::SparseByRows),
    ("sparse_by_columns", Storage::SparseByColumns),
    ("dense", Storage::Dense),
    ("dense_by_rows", Storage::Dense),
    ("dense_by_columns", Storage::DenseByColumns),
    ("diagonal", Storage::Diagonal),
    ("scaled_identity", Storage::ScaledIdentity),
    ("identity", Storage::Identity),
    ("zero", Storage::Zero),
    ("none", Storage::Zero),
    ("shifted_least_distance", Storage::ShiftedLeastDistance),
];

impl FromStr for Storage {
    type Err = Error;

    /// Reads a type name of the interface, such as `sparse_by_rows`, in any letter case.
    fn from_str(name: &str) -> Result<Self, Error> {
        match NAMES.iter().find(|entry| entry.0.eq_ignore_ascii_case(name.trim())) {
            Some(entry) => Ok(entry.1),
            None => {
                invalid!(
                    "{name:?} is not a storage scheme: use one of {}",
                    NAMES.map(|e| e.0).join(", ")
                )
            }
        }
    }
}

/// A storage scheme with its index arrays. Those that the scheme does not use are not read.
#[derive(Clone, Copy, Debug)]
pub struct Structure<'a> {
    /// The scheme.
    pub storage: Storage,
    /// The row index of each value.
    pub row: &'a [i64],
    /// The column index of each value.
    pub col: &'a [i64],
    /// Where each row (or column) starts, and where the last one ends.
    pub ptr: &'a [i64],
}

impl From<Storage> for Structure<'_> {
    fn from(storage: Storage) -> Self {
        Self { storage, row: &[], col: &[], ptr: &[] }
    }
}

/// The pattern of a matrix, and the slot in it of each value that the caller will give.
#[derive(Clone, Debug)]
pub(crate) struct Layout {
    pub storage: Storage,
    name: &'static str,
    pattern: Matrix,
    slots: Vec<u32>,
}

impl Layout {
    pub fn of_hessian(n: usize, structure: Structure<'_>, base: i64) -> Result<Self, Error> {
        use Storage::*;
        let places = match structure.storage {
            Coordinate | SparseByRows => sparse_places("H", n, n, structure, base)?,
            Dense => collect(n * (n + 1) / 2, (0..n).flat_map(|i| (0..=i).map(move |j| (i, j))))?,
            Diagonal | ScaledIdentity | Identity => collect(n, (0..n).map(|j| (j, j)))?,
            Zero | ShiftedLeastDistance => Vec::new(),
            SparseByColumns | DenseByColumns => invalid!("H_type: H cannot be stored by columns"),
        };
        match places.iter().find(|(i, j)| i < j) {
            Some(&(i, j)) => {
                Err(Error::UpperTriangleEntry { row: i as i64 + base, col: j as i64 + base })
            }
            None => Self::new("H", structure.storage, n, n, &places),
        }
    }

    pub fn of_constraints(
        m: usize,
        n: usize,
        structure: Structure<'_>,
        base: i64,
    ) -> Result<Self, Error> {
        use Storage::*;
        let places = match structure.storage {
            Coordinate | SparseByRows | SparseByColumns if m == 0 && structure.ptr.is_empty() => {
                sparse_places("A", m, n, Structure { storage: Coordinate, ..structure }, base)?
            }
            Coordinate | SparseByRows | SparseByColumns => {
                sparse_places("A", m, n, structure, base)?
            }
            Dense => collect(m * n, (0..m).flat_map(|i| (0..n).map(move |j| (i, j))))?,
            DenseByColumns => collect(m * n, (0..n).flat_map(|j| (0..m).map(move |i| (i, j))))?,
            _ => invalid!(
                "A_type must be coordinate, sparse_by_rows, sparse_by_columns, dense or \
                 dense_by_columns"
            ),
        };
        Self::new("A", structure.storage, m, n, &places)
    }

    fn new(
        name: &'static str,
        storage: Storage,
        m: usize,
        n: usize,
        places: &[(usize, usize)],
    ) -> Result<Self, Error> {
        let pattern = Matrix::from_triplets(m, n, places.iter().map(|&(i, j)| (i, j, 1.0)))?;
        let slot = |&(i, j): &(usize, usize)| {
            pattern.ptr[j] + pattern.col(j).row.partition_point(|&row| (row as usize) < i) as u32
        };
        Ok(Self { storage, name, slots: places.iter().map(slot).collect(), pattern })
    }

    /// The matrix that holds `values`.
    pub fn matrix(&self, values: &[f64]) -> Result<Matrix, Error> {
        let name = self.name;
        let needed = self.value_count();
        if values.len() < needed || (values.len() > needed && !self.ignores_further_values()) {
            invalid!(
                "{name}_val has {} entries, but the imported structure has {needed}",
                values.len()
            );
        }
        if let Some(k) = values[..needed].iter().position(|v| !v.is_finite()) {
            invalid!("{name}_val[{k}] is {}: coefficients must be finite", values[k]);
        }
        Matrix::admit(self.pattern.nrows, self.pattern.ncols(), self.pattern.nnz())?;
        let mut matrix = self.pattern.clone();
        match self.storage {
            Storage::Identity => {}
            Storage::ScaledIdentity => matrix.val.fill(values[0]),
            _ => {
                matrix.val.fill(0.0);
                self.slots.iter().zip(values).for_each(|(&slot, v)| matrix.val[slot as usize] += v);
            }
        }
        Ok(matrix.canonical())
    }

    /// The entries that hold wide `values`, of which [`Self::matrix`] has checked the number.
    pub fn wide_entries(&self, values: &[Wide]) -> Vec<(u32, u32, Wide)> {
        let places: Vec<(u32, u32)> =
            self.pattern.entries().map(|(i, j, _)| (i as u32, j as u32)).collect();
        let value = |k: usize| match self.storage {
            Storage::Identity => Wide::from(1.0),
            Storage::ScaledIdentity => values[0],
            _ => values[k],
        };
        let entry = |(k, &slot): (usize, &u32)| {
            (places[slot as usize].0, places[slot as usize].1, value(k))
        };
        self.slots.iter().enumerate().map(entry).filter(|entry| entry.2.high() != 0.0).collect()
    }

    /// The symmetric matrix whose lower triangle holds `values`.
    pub fn hessian(&self, values: &[f64]) -> Result<Hessian, Error> {
        Hessian::new(self.matrix(values)?, Some(Triangle::Lower))
    }

    /// GALAHAD's own examples pass a longer array for the schemes with one value or none.
    pub fn ignores_further_values(&self) -> bool {
        matches!(self.storage, Storage::Identity | Storage::ScaledIdentity | Storage::Zero)
    }

    /// How many values the caller gives.
    pub fn value_count(&self) -> usize {
        match self.storage {
            Storage::Identity => 0,
            Storage::ScaledIdentity => 1,
            _ => self.slots.len(),
        }
    }
}

fn collect(
    len: usize,
    places: impl Iterator<Item = (usize, usize)>,
) -> Result<Vec<(usize, usize)>, Error> {
    memory::require(len.saturating_mul(48), "the problem's structure")?;
    let mut list = Vec::with_capacity(len);
    list.extend(places);
    Ok(list)
}

/// The 0-based place of each value in one of the three sparse schemes.
fn sparse_places(
    name: &str,
    m: usize,
    n: usize,
    s: Structure<'_>,
    base: i64,
) -> Result<Vec<(usize, usize)>, Error> {
    let checked = |part: &str, list: &[i64], size: usize| {
        let range = base..base + size as i64;
        match list.iter().position(|k| !range.contains(k)) {
            Some(k) => {
                invalid!("{name}_{part}[{k}] = {} is not in {}..={}", list[k], base, range.end - 1)
            }
            None => Ok(list.iter().map(|k| (k - base) as usize).collect::<Vec<_>>()),
        }
    };
    let compressed = |count: usize, part: &str, list: &[i64], size: usize| {
        let ptr = s.ptr;
        if ptr.len() != count + 1 {
            invalid!("{name}_ptr has {} entries where {} are needed", ptr.len(), count + 1);
        }
        if ptr[0] != base {
            invalid!("{name}_ptr[0] = {} must be {base}: see control.f_indexing", ptr[0]);
        }
        if let Some(k) = (1..=count).find(|&k| ptr[k] < ptr[k - 1]) {
            invalid!("{name}_ptr[{k}] = {} is below the pointer before it, {}", ptr[k], ptr[k - 1]);
        }
        let len = (ptr[count] - base) as usize;
        if list.len() < len {
            invalid!("{name}_{part} has {} entries, but {name}_ptr counts {len}", list.len());
        }
        let major = (0..count).flat_map(|k| std::iter::repeat_n(k, (ptr[k + 1] - ptr[k]) as usize));
        collect(len, major.zip(checked(part, &list[..len], size)?))
    };
    match s.storage {
        Storage::SparseByRows => compressed(m, "col", s.col, n),
        Storage::SparseByColumns => {
            Ok(compressed(n, "row", s.row, m)?.into_iter().map(|(j, i)| (i, j)).collect())
        }
        _ if s.row.len() != s.col.len() => {
            invalid!("{name}_row has {} entries but {name}_col has {}", s.row.len(), s.col.len())
        }
        _ => collect(
            s.row.len(),
            checked("row", s.row, m)?.into_iter().zip(checked("col", s.col, n)?),
        ),
    }
}
