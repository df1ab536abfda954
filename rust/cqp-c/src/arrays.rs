//! C's pointers, counts and strings as checked Rust values.

use std::ffi::{CStr, c_char};

use cqp::{Error, Storage, Structure};

use crate::handle::invalid;

pub fn count(value: i32, name: &str) -> Result<usize, Error> {
    usize::try_from(value)
        .map_err(|_| invalid(format!("{name} is {value}, but must be at least 0")))
}

pub unsafe fn text<'a>(pointer: *const c_char, name: &str) -> Result<&'a str, Error> {
    if pointer.is_null() {
        return Err(invalid(format!("{name} is NULL")));
    }
    unsafe { CStr::from_ptr(pointer) }
        .to_str()
        .map_err(|_| invalid(format!("{name} is not UTF-8 text")))
}

/// Writes an output, unless it is unwanted.
pub unsafe fn give<T>(pointer: *mut T, value: T) {
    if !pointer.is_null() {
        unsafe { pointer.write(value) };
    }
}

pub fn collect<T>(values: impl ExactSizeIterator<Item = T>) -> Result<Vec<T>, Error> {
    let mut list = Vec::new();
    list.try_reserve_exact(values.len()).map_err(|_| Error::OutOfMemory("a copy of the input"))?;
    list.extend(values);
    Ok(list)
}

/// A converted copy of an array, which may be NULL only if it is empty.
pub unsafe fn copy<S: Copy, T>(
    pointer: *const S,
    len: usize,
    name: &str,
    convert: impl Fn(S) -> T,
) -> Result<Vec<T>, Error> {
    if pointer.is_null() && len > 0 {
        return Err(invalid(format!("{name} is NULL, but must have {len} entries")));
    }
    collect((0..len).map(|k| convert(unsafe { pointer.add(k).read() })))
}

/// Writes an array of outputs, unless it is unwanted.
pub unsafe fn give_all<T>(pointer: *mut T, values: impl Iterator<Item = T>) {
    if !pointer.is_null() {
        values.enumerate().for_each(|(k, value)| unsafe { pointer.add(k).write(value) });
    }
}

/// A storage scheme, with copies of the index arrays that it uses.
pub struct Scheme {
    storage: Storage,
    row: Vec<i64>,
    col: Vec<i64>,
    ptr: Vec<i64>,
}

impl Scheme {
    pub unsafe fn copy(
        name: &str,
        (rows, columns): (usize, usize),
        base: i64,
        kind: *const c_char,
        entries: i32,
        [row, col, ptr]: [*const i32; 3],
    ) -> Result<Self, Error> {
        let kind = unsafe { text(kind, &format!("{name}_type")) }?;
        let storage = kind.parse().map_err(|error| invalid(format!("{name}_type: {error}")))?;
        let indices = |pointer, len, part| unsafe {
            copy(pointer, len, &format!("{name}_{part}"), i64::from)
        };
        let pointers = match storage {
            _ if rows == 0 && ptr.is_null() => 0,
            Storage::SparseByRows => rows + 1,
            Storage::SparseByColumns => columns + 1,
            _ => 0,
        };
        let ptr = indices(ptr, pointers, "ptr")?;
        // Faulty pointers do not say how much may be read. The import names the fault.
        let counted = if ptr.first() == Some(&base) && ptr.is_sorted() {
            (ptr[pointers - 1] - base) as usize
        } else {
            0
        };
        let (row_len, col_len) = match storage {
            Storage::Coordinate => count(entries, &format!("{name}_ne")).map(|len| (len, len))?,
            Storage::SparseByRows => (0, counted),
            _ => (counted, 0),
        };
        Ok(Self {
            storage,
            row: indices(row, row_len, "row")?,
            col: indices(col, col_len, "col")?,
            ptr,
        })
    }

    pub fn structure(&self) -> Structure<'_> {
        Structure { storage: self.storage, row: &self.row, col: &self.col, ptr: &self.ptr }
    }
}
