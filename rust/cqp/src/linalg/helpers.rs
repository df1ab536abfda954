//! Threads that join in a job if they are awake in time.
//!
//! The caller never waits for a helper to wake, which on a busy machine takes milliseconds. It does
//! the job itself, and waits only for those that have begun. A library's scoped tasks cannot be
//! taken back in that way.

#![allow(unsafe_code, reason = "see the invariant of `Board::job`")]

use std::any::Any;
use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use cpu_time::ThreadTime;

/// A helper looks for the next job for this long before it sleeps: about the serial part of an
/// iteration.
const VIGIL: Duration = Duration::from_millis(1);

type Job<'a> = &'a (dyn Fn() + Sync);

#[derive(Default)]
struct Board {
    /// Invariant: a helper copies this only under the lock, and counts itself in `working` before
    /// it unlocks. [`Helpers::offer`] clears it, and then waits until `working` is 0, before the
    /// job's real lifetime ends.
    job: Mutex<Option<Job<'static>>>,
    working: AtomicUsize,
    /// How many jobs there have been.
    offers: AtomicUsize,
    is_closed: AtomicBool,
    panic: Mutex<Option<Box<dyn Any + Send>>>,
    cpu_nanos: AtomicU64,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The CPU nanoseconds that this helper has spent since it last asked.
pub(super) fn unreported_nanos() -> u64 {
    thread_local! { static REPORTED: Cell<Duration> = const { Cell::new(Duration::ZERO) }; }
    let spent = ThreadTime::try_now().map_or(REPORTED.get(), |now| now.as_duration());
    spent.saturating_sub(REPORTED.replace(spent)).as_nanos() as u64
}

/// They are joined when this is dropped.
pub(super) struct Helpers {
    board: Arc<Board>,
    handles: Vec<JoinHandle<()>>,
}

impl Helpers {
    /// Starts as many of `count` threads as the system allows.
    pub fn start(count: usize) -> Self {
        let board = Arc::new(Board::default());
        let start = |board: Arc<Board>| thread::Builder::new().spawn(move || board.serve()).ok();
        Self { handles: (0..count).map_while(|_| start(board.clone())).collect(), board }
    }

    pub fn count(&self) -> usize {
        self.handles.len()
    }

    /// The CPU time that they have spent since the last call.
    pub fn take_cpu_time(&self) -> Duration {
        Duration::from_nanos(self.board.cpu_nanos.swap(0, Ordering::Relaxed))
    }

    /// Offers `job` to every helper for as long as `own` runs on this thread. `finish` then gets a
    /// test of whether any is still at work, so that it can wait in its own way.
    pub fn offer<T, U>(
        &self,
        job: Job<'_>,
        own: impl FnOnce() -> T,
        finish: impl FnOnce(T, &dyn Fn() -> bool) -> U,
    ) -> U {
        struct Withdrawal<'a>(&'a Board);
        impl Drop for Withdrawal<'_> {
            fn drop(&mut self) {
                *lock(&self.0.job) = None;
                while self.0.is_busy() {
                    thread::yield_now();
                }
            }
        }
        let board = &*self.board;
        let withdrawal = Withdrawal(&self.board);
        // SAFETY: however this function ends, dropping `withdrawal` upholds the invariant of
        // `Board::job`.
        *lock(&board.job) = Some(unsafe { std::mem::transmute::<Job<'_>, Job<'static>>(job) });
        board.offers.fetch_add(1, Ordering::Release);
        self.handles.iter().for_each(|handle| handle.thread().unpark());
        let outcome = own();
        *lock(&board.job) = None;
        let finished = finish(outcome, &|| board.is_busy());
        drop(withdrawal);
        let panic = lock(&board.panic).take();
        if let Some(panic) = panic {
            resume_unwind(panic);
        }
        finished
    }
}

impl Drop for Helpers {
    fn drop(&mut self) {
        self.board.is_closed.store(true, Ordering::Release);
        self.handles.iter().for_each(|handle| handle.thread().unpark());
        self.handles.drain(..).for_each(|handle| _ = handle.join());
    }
}

impl Board {
    fn is_busy(&self) -> bool {
        self.working.load(Ordering::Acquire) > 0
    }

    fn serve(&self) {
        let mut seen = 0;
        let mut idle_since = Instant::now();
        while !self.is_closed.load(Ordering::Acquire) {
            let offers = self.offers.load(Ordering::Acquire);
            if std::mem::replace(&mut seen, offers) == offers {
                if idle_since.elapsed() < VIGIL {
                    thread::yield_now()
                } else {
                    thread::park()
                }
                continue;
            }
            let job = lock(&self.job).inspect(|_| _ = self.working.fetch_add(1, Ordering::Relaxed));
            if let Some(job) = job {
                if let Err(panic) = catch_unwind(AssertUnwindSafe(job)) {
                    *lock(&self.panic) = Some(panic);
                }
                self.cpu_nanos.fetch_add(unreported_nanos(), Ordering::Relaxed);
                self.working.fetch_sub(1, Ordering::Release);
            }
            idle_since = Instant::now();
        }
    }
}
