//! What `void **data` points to, and the one place where errors and panics become codes.

use std::ffi::c_void;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Mutex;

use cqp::{Data, Error, Status};

/// The lock is only ever tried, so a second thread is refused and does not wait.
type Handle = Mutex<Data>;

pub fn invalid(message: impl Into<String>) -> Error {
    Error::InvalidProblem(message.into())
}

pub fn code<T>(outcome: Result<T, Error>) -> i32 {
    outcome.map_or_else(|error| error.status(), |_| Status::Success).code()
}

/// Runs `work`, and turns a panic, which would be a fault of cqp's, into an error.
pub fn guarded<T>(work: impl FnOnce() -> Result<T, Error>) -> Result<T, Error> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| Err(Error::internal()))
}

pub unsafe fn create(data: *mut *mut c_void) -> Result<(), Error> {
    if data.is_null() {
        return Err(invalid("data is NULL"));
    }
    unsafe { data.write(Box::into_raw(Box::<Handle>::default()).cast()) };
    Ok(())
}

unsafe fn find<'a>(data: *mut *mut c_void) -> Option<&'a Handle> {
    unsafe { data.as_ref()?.cast::<Handle>().as_ref() }
}

/// Makes one call on the data. Its error, if any, also becomes the report.
pub unsafe fn call<T>(
    data: *mut *mut c_void,
    work: impl FnOnce(&mut Data) -> Result<T, Error>,
) -> Result<T, Error> {
    let handle = unsafe { find(data) }.ok_or_else(|| {
        invalid("data is NULL: call cqp_initialize first, and again after cqp_terminate")
    })?;
    let mut data = handle
        .try_lock()
        .map_err(|_| invalid("data is in use by another call: give each thread its own"))?;
    data.attempt(|data| {
        let mut has_returned = false;
        let outcome = guarded(|| (work(data), has_returned = true).0);
        if !has_returned {
            // A panic may have left the analysis half made.
            data.terminate();
        }
        outcome
    })
}

pub unsafe fn destroy(data: *mut *mut c_void) {
    if unsafe { find(data) }.is_some_and(|handle| handle.try_lock().is_ok()) {
        drop(unsafe { Box::from_raw(data.replace(std::ptr::null_mut()).cast::<Handle>()) });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_becomes_a_code_and_leaves_the_data_usable() {
        let data = &mut std::ptr::null_mut();
        // SAFETY: `data` is made here, and destroyed after its last use.
        unsafe {
            create(data).unwrap();
            assert_eq!(
                code::<()>(call(data, |_| panic!("as intended"))),
                Status::SolveFailed.code()
            );
            assert_eq!(code(call(data, |_| Ok(()))), Status::Success.code());
            destroy(data);
        }
        assert!(data.is_null());
    }
}
