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

/// Asks for huge pages under a large array that has yet to be written. Faulting in small ones takes
/// longer than copying a dense matrix does: this halves the time to read one of 3000 × 3000.
#[allow(unsafe_code, reason = "see the invariant below")]
pub(crate) fn prefer_huge_pages(array: &mut Vec<f64>) {
    const HUGE_PAGE: usize = 2 << 20;
    let start = array.as_mut_ptr().cast::<u8>();
    let skipped = start.addr().wrapping_neg() % HUGE_PAGE;
    let len = (array.capacity() * size_of::<f64>()).saturating_sub(skipped) / HUGE_PAGE * HUGE_PAGE;
    if len > HUGE_PAGE {
        // SAFETY: the range lies within the array's allocation, and this advice changes neither
        // its contents nor its mapping.
        #[cfg(target_os = "linux")]
        unsafe {
            libc::madvise(start.wrapping_add(skipped).cast(), len, libc::MADV_HUGEPAGE)
        };
    }
}
