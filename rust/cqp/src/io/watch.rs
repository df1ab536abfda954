//! How a long read or write hears that it must stop.

use std::cell::{Cell, RefCell};
use std::io::{self, Read, Write};

use crate::{Error, Status};

/// The lines or words between two questions to the caller.
const PERIOD: u32 = 1 << 12;
/// The most bytes that are read or written at once.
const CHUNK: usize = 1 << 20;

pub(crate) struct Watch<'a> {
    must_stop: RefCell<&'a mut dyn FnMut() -> bool>,
    ticks: Cell<u32>,
    is_stopped: Cell<bool>,
}

/// A [`Watch`], whatever it borrows.
pub(crate) trait Poll {
    /// Fails if the work must stop, now and at every later call.
    fn poll(&self) -> Result<(), Error>;

    /// The same for a small step, which only now and then asks.
    fn tick(&self) -> Result<(), Error>;
}

impl<'a> Watch<'a> {
    /// Runs `work`. If that was stopped, whatever else came of it is only a consequence.
    pub fn run<T>(
        must_stop: &'a mut dyn FnMut() -> bool,
        work: impl FnOnce(&dyn Poll) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let watch = Self {
            must_stop: RefCell::new(must_stop),
            ticks: Cell::new(0),
            is_stopped: Cell::new(false),
        };
        let outcome = work(&watch);
        watch.verdict().and(outcome)
    }

    fn verdict(&self) -> Result<(), Error> {
        match self.is_stopped.get() {
            true => Err(Error::Unsolved {
                status: Status::Stopped,
                message: "the observer stopped the call".into(),
            }),
            false => Ok(()),
        }
    }
}

impl Poll for Watch<'_> {
    fn poll(&self) -> Result<(), Error> {
        self.is_stopped.set(self.is_stopped.get() || self.must_stop.borrow_mut()());
        self.verdict()
    }

    fn tick(&self) -> Result<(), Error> {
        self.ticks.set(self.ticks.get().wrapping_add(1));
        if self.ticks.get().is_multiple_of(PERIOD) { self.poll() } else { self.verdict() }
    }
}

/// A reader or a writer that fails once the work must stop.
pub(super) struct Watched<'a, T>(pub T, pub &'a dyn Poll);

impl<T: Read> Read for Watched<'_, T> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.1.poll().map_err(io::Error::other)?;
        let len = buffer.len().min(CHUNK);
        self.0.read(&mut buffer[..len])
    }
}

impl<T: Write> Write for Watched<'_, T> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.1.poll().map_err(io::Error::other)?;
        self.0.write(&bytes[..bytes.len().min(CHUNK)])
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}
