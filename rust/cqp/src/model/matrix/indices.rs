//! The row indices of a matrix's entries. A dense matrix stores those of one column only.

use std::ops::{Deref, DerefMut, Range};
use std::sync::OnceLock;

/// As a slice it has an index for each entry. For a dense matrix they are then written out, so
/// whatever may meet a large one goes by [`super::Matrix::col`].
#[derive(Clone, Debug)]
pub(crate) struct Indices {
    stored: Vec<u32>,
    /// How many columns each have all the stored ones; zero if those are the whole list.
    repeats: usize,
    written: OnceLock<Vec<u32>>,
}

impl Indices {
    /// Those of `columns` full columns.
    pub fn dense(rows: usize, columns: usize) -> Self {
        let stored = if columns == 0 { Vec::new() } else { (0..rows as u32).collect() };
        Self { stored, repeats: columns, written: OnceLock::new() }
    }

    #[inline(always)]
    pub fn is_dense(&self) -> bool {
        self.repeats > 0
    }

    /// Those of the column that has these entries.
    #[inline(always)]
    pub fn of_column(&self, span: Range<usize>) -> &[u32] {
        let skipped = if self.is_dense() { span.start } else { 0 };
        &self.stored[span.start - skipped..span.end - skipped]
    }

    #[cold]
    fn write_out(&self) -> &Vec<u32> {
        self.written.get_or_init(|| self.stored.repeat(self.repeats))
    }
}

impl From<Vec<u32>> for Indices {
    #[inline(always)]
    fn from(stored: Vec<u32>) -> Self {
        Self { stored, repeats: 0, written: OnceLock::new() }
    }
}

impl Deref for Indices {
    type Target = Vec<u32>;

    #[inline(always)]
    fn deref(&self) -> &Vec<u32> {
        if self.is_dense() { self.write_out() } else { &self.stored }
    }
}

impl DerefMut for Indices {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut Vec<u32> {
        #[cold]
        fn make_plain(indices: &mut Indices) {
            *indices = indices.stored.repeat(indices.repeats).into();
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
