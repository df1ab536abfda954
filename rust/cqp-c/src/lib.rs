//! The eight functions of `include/cqp.h`, over [`cqp::Data`]. There are no numerics here.
//!
//! # Safety
//!
//! One invariant covers every `unsafe` in this crate, and it is the C caller's: each pointer is
//! NULL, or valid for as many entries as the header says, and `*data` is NULL or came from
//! `cqp_initialize`.

#![expect(clippy::missing_safety_doc, reason = "the crate's documentation states it once")]

mod aliases;
mod arrays;
mod console;
mod control;
mod handle;
mod inform;

mod solve;

use std::ffi::{c_char, c_void};

use cqp::{Control, Data, Status};

use arrays::{Scheme, count, give, text};
use control::CControl;
use handle::{code, guarded};
use inform::CInform;

#[unsafe(no_mangle)]
pub unsafe extern "C" fn cqp_initialize(
    data: *mut *mut c_void,
    control: *mut CControl,
    status: *mut i32,
) {
    let outcome = guarded(|| unsafe {
        give(data, std::ptr::null_mut());
        CControl::write(control, &Control::default())?;
        handle::create(data)
    });
    unsafe { give(status, code(outcome)) }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn cqp_read_specfile(control: *mut CControl, specfile: *const c_char) -> i32 {
    let mut is_quiet = false;
    let outcome = guarded(|| unsafe {
        let mut settings = CControl::read(control)?;
        is_quiet = settings.error <= 0;
        let path = text(specfile, "specfile")?;
        let doubts = settings.read_specfile(path)?;
        CControl::write(control, &settings)?;
        doubts
            .iter()
            .filter(|_| !is_quiet)
            .for_each(|doubt| console::warn(format_args!("{path}: {doubt}")));
        Ok(())
    });
    code(outcome.inspect_err(|error| {
        if !is_quiet {
            console::warn(format_args!("the specfile was not read: {error}"));
        }
    }))
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn cqp_import(
    control: *const CControl,
    data: *mut *mut c_void,
    status: *mut i32,
    n: i32,
    m: i32,
    h_type: *const c_char,
    h_ne: i32,
    h_row: *const i32,
    h_col: *const i32,
    h_ptr: *const i32,
    a_type: *const c_char,
    a_ne: i32,
    a_row: *const i32,
    a_col: *const i32,
    a_ptr: *const i32,
) {
    let import = |data: &mut Data| unsafe {
        let control = CControl::read(control)?;
        let n = count(n, "n")?;
        let m = count(m, "m")?;
        let base = i64::from(control.f_indexing);
        let h = Scheme::copy("H", (n, n), base, h_type, h_ne, [h_row, h_col, h_ptr])?;
        let a = Scheme::copy("A", (m, n), base, a_type, a_ne, [a_row, a_col, a_ptr])?;
        Data::import(control, n, m, h.structure(), a.structure()).map(|imported| *data = imported)
    };
    unsafe { give(status, code(handle::call(data, import))) }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn cqp_reset_control(
    control: *const CControl,
    data: *mut *mut c_void,
    status: *mut i32,
) {
    unsafe {
        give(status, code(handle::call(data, |data| data.reset_control(CControl::read(control)?))))
    }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn cqp_information(
    data: *mut *mut c_void,
    inform: *mut CInform,
    status: *mut i32,
) {
    let found = unsafe {
        handle::call(data, |data| Ok((CInform::from(data.information()), data.has_report())))
    };
    let (report, has_report) =
        found.unwrap_or_else(|error| (CInform::from(&(&error).into()), false));
    let outcome =
        if has_report && !inform.is_null() { Status::Success } else { Status::InvalidInput };
    unsafe {
        give(inform, report);
        give(status, outcome.code());
    }
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn cqp_terminate(
    data: *mut *mut c_void,
    _control: *const CControl,
    inform: *mut CInform,
) {
    unsafe {
        cqp_information(data, inform, std::ptr::null_mut());
        handle::destroy(data);
    }
}
