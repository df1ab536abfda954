//! Errors for malformed input. What a well-formed problem turns out to be is a [`Status`].

use std::path::PathBuf;
use std::{fmt, io};

use crate::Status;

/// Malformed input, or a resource that is not available.
#[derive(Debug)]
#[non_exhaustive]
pub enum Error {
    /// Problem data is malformed. The text names the argument and the place.
    InvalidProblem(String),
    /// An entry of `H` lies above the diagonal in a scheme that stores the lower triangle.
    UpperTriangleEntry {
        /// Its row, as the caller numbers it.
        row: i64,
        /// Its column, as the caller numbers it.
        col: i64,
    },
    /// A control field is unknown, or its value is out of range.
    InvalidControl(String),
    /// A file is malformed, or holds something other than a continuous QP.
    Parse {
        /// The line at fault, counted from 1, or 0 for the file as a whole.
        line: usize,
        /// The cause.
        message: String,
    },
    /// A file cannot be read or written.
    Io {
        /// The file.
        path: PathBuf,
        /// The system's reason.
        source: io::Error,
    },
    /// There is not enough memory for the named array.
    OutOfMemory(&'static str),
    /// A solve that the answer depends on ended without it.
    Unsolved {
        /// How it ended.
        status: Status,
        /// The same in words.
        message: String,
    },
}

impl Error {
    /// What a panic inside cqp becomes. It is for the bindings, and is no part of the stable
    /// interface.
    #[doc(hidden)]
    pub fn internal() -> Self {
        let message = "cqp met an internal error: please report it".into();
        Self::Unsolved { status: Status::SolveFailed, message }
    }

    /// The status that the control/inform interface gives for this error.
    pub fn status(&self) -> Status {
        match self {
            Self::UpperTriangleEntry { .. } => Status::UpperTriangleEntry,
            Self::OutOfMemory(_) => Status::AllocationFailed,
            Self::Unsolved { status, .. } => *status,
            _ => Status::InvalidInput,
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::InvalidProblem(text) | Self::InvalidControl(text) => f.write_str(text),
            Self::UpperTriangleEntry { row, col } => write!(
                f,
                "H has an entry at row {row}, column {col}, above the diagonal: give the lower \
                 triangle only"
            ),
            Self::Parse { line: 0, message } => f.write_str(message),
            Self::Parse { line, message } => write!(f, "line {line}: {message}"),
            Self::Io { path, source } => write!(f, "{}: {source}", path.display()),
            Self::Unsolved { message, .. } => f.write_str(message),
            Self::OutOfMemory(array) => write!(f, "not enough memory for {array}"),
        }
    }
}

impl std::error::Error for Error {
    fn source(&self) -> Option<&(dyn std::error::Error + 'static)> {
        match self {
            Self::Io { source, .. } => Some(source),
            _ => None,
        }
    }
}

/// Returns [`Error::InvalidProblem`] with a formatted message.
macro_rules! invalid {
    ($($text:tt)+) => {
        return Err($crate::Error::InvalidProblem(format!($($text)+)))
    };
}
pub(crate) use invalid;
