//! The log and the warnings.

use std::ffi::CString;
use std::fmt::Arguments;
use std::io::Write;

/// Writes the log through C's `stdout`, so that it keeps its place among the caller's own lines.
pub struct Log;

impl cqp::Observer for Log {
    fn log(&mut self, line: &str) {
        if let Ok(line) = CString::new(line) {
            unsafe { libc::puts(line.as_ptr()) };
        }
    }
}

pub fn warn(text: Arguments<'_>) {
    _ = writeln!(std::io::stderr(), "cqp: {text}");
}
