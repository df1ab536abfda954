//! Allocation that reports failure where `Vec` would abort the process.

use crate::Error;

/// Below this many bytes a failed allocation means that the process is lost anyway.
const SMALL: usize = 1 << 20;

/// `len` copies of `value`, or an error that names the array.
pub(crate) fn filled<T: Clone>(len: usize, value: T, name: &'static str) -> Result<Vec<T>, Error> {
    let mut array = reserved(len, name)?;
    array.resize(len, value);
    Ok(array)
}

/// An empty array with room for `len` entries.
pub(crate) fn reserved<T>(len: usize, name: &'static str) -> Result<Vec<T>, Error> {
    let mut array = Vec::new();
    array.try_reserve_exact(len).map_err(|_| Error::OutOfMemory(name))?;
    Ok(array)
}

/// The same for zeros, whose pages the system supplies only as they are written.
pub(crate) fn zeros<T: bytemuck::Zeroable>(
    len: usize,
    name: &'static str,
) -> Result<Vec<T>, Error> {
    bytemuck::allocation::try_zeroed_vec(len).map_err(|()| Error::OutOfMemory(name))
}

/// Checks that `bytes` can be had, before a stage that takes them in many ordinary allocations.
pub(crate) fn require(bytes: usize, name: &'static str) -> Result<(), Error> {
    if bytes < SMALL {
        return Ok(());
    }
    let mut probe = Vec::<u8>::new();
    let granted = probe.try_reserve_exact(bytes);
    // Without this the optimiser removes the unused allocation and assumes that it succeeded.
    std::hint::black_box(&mut probe);
    granted.map_err(|_| Error::OutOfMemory(name))
}
