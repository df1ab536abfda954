//! The row indices of a matrix's entries. A dense matrix stores those of one column only.

use std::ops::{Deref, DerefMut, Range};
use std::sync::OnceLock;

/// As a slice it has an index for each entry. For a dense matrix they are then written out, so
/// whatever may meet a large one goes by [`super::Matrix::col`].
#[derive(Clone, Debug)]
pub(crate) struct Indices {
    stored: Vec<u32>,
    /// It is boxed so that a matrix has no interior mutability, which would make every loop over
    /// its columns read its fields again after each store.
    dense: Option<Box<Repeats>>,
}

#[derive(Clone, Debug)]
struct Repeats {
    /// How many columns each have all the stored indices.
    count: usize,
    written: OnceLock<Vec<u32>>,
    /// Whether the reader of the matrix has found all its entries finite.
    is_finite: bool,
}

impl Indices {
    /// Those of `columns` full columns.
    pub fn dense(rows: usize, columns: usize) -> Self {
        let stored = if columns == 0 { Vec::new() } else { (0..rows as u32).collect() };
        let repeats =
            || Box::new(Repeats { count: columns, written: OnceLock::new(), is_finite: false });
        Self { stored, dense: (columns > 0).then(repeats) }
    }

    #[inline(always)]
    pub fn is_dense(&self) -> bool {
        self.dense.is_some()
    }

    pub fn note_finite(&mut self) {
        self.dense.iter_mut().for_each(|repeats| repeats.is_finite = true);
    }

    pub fn is_noted_finite(&self) -> bool {
        self.dense.as_ref().is_some_and(|repeats| repeats.is_finite)
    }

    /// The stored indices, and the mask that gives the place of a column's own from its start.
    #[inline(always)]
    pub fn stored(&self) -> (&[u32], u32) {
        (&self.stored, if self.is_dense() { 0 } else { u32::MAX })
    }

    /// Those of the column that has these entries.
    #[inline(always)]
    pub fn of_column(&self, span: Range<usize>) -> &[u32] {
        if self.is_dense() { &self.stored[..span.end - span.start] } else { &self.stored[span] }
    }
}

impl Repeats {
    #[cold]
    fn write_out(&self, stored: &[u32]) -> &Vec<u32> {
        self.written.get_or_init(|| stored.repeat(self.count))
    }
}

impl From<Vec<u32>> for Indices {
    #[inline(always)]
    fn from(stored: Vec<u32>) -> Self {
        Self { stored, dense: None }
    }
}

impl Deref for Indices {
    type Target = Vec<u32>;

    #[inline(always)]
    fn deref(&self) -> &Vec<u32> {
        self.dense.as_ref().map_or(&self.stored, |repeats| repeats.write_out(&self.stored))
    }
}

impl DerefMut for Indices {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut Vec<u32> {
        #[cold]
        fn make_plain(indices: &mut Indices) {
            *indices = Vec::clone(indices).into();
        }
        if self.is_dense() {
            make_plain(self);
        }
        &mut self.stored
    }
}

impl<'a> IntoIterator for &'a Indices {
    type Item = &'a u32;
    type IntoIter = std::slice::Iter<'a, u32>;

    #[inline(always)]
    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}
