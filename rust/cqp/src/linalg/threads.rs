//! The threads of one solve, and how long work on them hears that it must stop.
//!
//! They are started only for large work, and are joined when their pool is dropped. So the library
//! has no global pool, and a process may fork between solves.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Mutex, OnceLock};
use std::time::{Duration, Instant};

use super::helpers::{Helpers, unreported_nanos};
use crate::Status;
use crate::model::{Monitor, memory};

/// The address space that a new thread takes: its stack, and the C allocator's arena for it.
pub(crate) const THREAD_SPACE: usize = 130 << 20;
/// What faer's products take for packing on each thread that calls them, in bytes.
pub(super) const PACKING_SPACE: usize = 96 << 20;
/// The work between polls, in multiplications or steps of like cost: about a millisecond or more.
const POLL_WORK: usize = 1 << 21;
/// Work that may prove needless polls this many times as often, since the caller then waits for it.
const EAGER_POLLS: usize = 64;
/// A thread spins this long for another before it starts to sleep and poll.
const SPIN: Duration = Duration::from_millis(2);
const SLEEP: Duration = Duration::from_micros(200);

/// The calling thread and its helpers.
#[derive(Default)]
pub(crate) struct ThreadPool {
    helpers: Option<Helpers>,
}

/// The threads that a setting stands for: 0 means one for each core.
pub(crate) fn thread_count(setting: usize) -> usize {
    if setting > 0 { setting } else { std::thread::available_parallelism().map_or(1, usize::from) }
}

/// How many of `wanted` new threads there is memory for, if each also takes `workspace` bytes. As
/// much is left for the calling thread.
pub(crate) fn affordable(mut wanted: usize, workspace: usize) -> usize {
    while wanted > 0
        && memory::require((wanted + 1).saturating_mul(THREAD_SPACE + workspace), "threads")
            .is_err()
    {
        wanted /= 2;
    }
    wanted
}

impl ThreadPool {
    /// Grows towards `threads` threads, as far as there is memory for them and `workspace` bytes
    /// for each.
    pub fn grow(&mut self, threads: usize, workspace: usize) {
        let helpers = if threads > self.size() { affordable(threads - 1, workspace) } else { 0 };
        if helpers >= self.size() {
            self.helpers = None;
            self.helpers = Some(Helpers::start(helpers));
        }
    }

    pub fn size(&self) -> usize {
        1 + self.helpers.as_ref().map_or(0, Helpers::count)
    }

    /// The CPU seconds that the helpers have spent since the last call.
    pub fn take_helper_seconds(&self) -> f64 {
        self.helpers.as_ref().map_or(0.0, |helpers| helpers.take_cpu_time().as_secs_f64())
    }

    /// Runs `work` on every task. Whichever thread is free takes the next, and this one takes the
    /// first.
    pub fn run<T: Send>(&self, tasks: impl Iterator<Item = T> + Send, work: impl Fn(T) + Sync) {
        let shared = Shared::default();
        self.run_watched(tasks, &mut Interrupt::new(None, &shared), |task, _| work(task));
    }

    /// The same for long tasks. Each gets an interrupt, and this thread polls until the last has
    /// ended.
    pub fn run_watched<T: Send>(
        &self,
        mut tasks: impl Iterator<Item = T> + Send,
        interrupt: &mut Interrupt<'_>,
        work: impl Fn(T, &mut Interrupt<'_>) + Sync,
    ) {
        let Some(helpers) = &self.helpers else {
            return tasks.for_each(|task| work(task, interrupt));
        };
        let Some(first) = tasks.next() else { return };
        let queue = Mutex::new(tasks);
        let shared = interrupt.shared;
        let drain = |first: Option<T>, interrupt: &mut Interrupt<'_>| {
            let _guard = StopOnUnwind(&shared.stop);
            first
                .into_iter()
                .chain(std::iter::from_fn(|| queue.lock().ok()?.next()))
                .for_each(|task| work(task, interrupt));
        };
        let own = || {
            drain(Some(first), interrupt);
            interrupt
        };
        helpers.offer(
            &|| drain(None, &mut Interrupt { is_helper: true, ..Interrupt::new(None, shared) }),
            own,
            |interrupt, is_busy| {
                let waiting = Instant::now();
                while is_busy() {
                    _ = interrupt.pause(waiting);
                }
                if let Some(monitor) = &mut interrupt.monitor {
                    monitor.add_cpu_time(self.take_helper_seconds() + shared.take_seconds());
                }
            },
        );
    }

    /// Runs `first`, and meanwhile `ahead` if a helper is free. That is abandoned unless the result
    /// of `first` `needs` it.
    pub fn run_ahead<T, U: Send>(
        &self,
        interrupt: &mut Interrupt<'_>,
        first: impl FnOnce(&mut Interrupt<'_>) -> T,
        needs: impl Fn(&T) -> bool,
        ahead: impl Fn(&mut Interrupt<'_>) -> Option<U> + Sync,
    ) -> (T, Option<U>) {
        let Some(helpers) = &self.helpers else { return (first(interrupt), None) };
        let own = Shared::default();
        let slot = Mutex::new(None);
        let job = || {
            if let Ok(mut slot) = slot.try_lock()
                && slot.is_none()
            {
                let period = POLL_WORK / EAGER_POLLS;
                *slot = ahead(&mut Interrupt { period, ..Interrupt::new(None, &own) });
            }
        };
        let work = || {
            let _guard = StopOnUnwind(&own.stop);
            (first(interrupt), interrupt)
        };
        let outcome = helpers.offer(&job, work, |(outcome, interrupt), is_busy| {
            let waiting = Instant::now();
            while is_busy() {
                let has_stopped = interrupt.pause(waiting).is_err();
                own.stop.fetch_or(has_stopped || !needs(&outcome), Ordering::Relaxed);
            }
            outcome
        });
        (outcome, slot.into_inner().ok().flatten())
    }
}

/// If a task unwinds, the others must not wait for its results.
struct StopOnUnwind<'a>(&'a AtomicBool);

impl Drop for StopOnUnwind<'_> {
    fn drop(&mut self) {
        self.0.fetch_or(std::thread::panicking(), Ordering::Relaxed);
    }
}

/// Long work was abandoned. [`Interrupt::guard`] knows why.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Interrupted;

/// What the threads of one piece of work tell each other.
#[derive(Default)]
struct Shared {
    stop: AtomicBool,
    /// The helpers' CPU time so far. The calling thread may only be waiting for them, so a limit
    /// must count it at once.
    cpu_nanos: AtomicU64,
}

impl Shared {
    fn take_seconds(&self) -> f64 {
        Duration::from_nanos(self.cpu_nanos.swap(0, Ordering::Relaxed)).as_secs_f64()
    }
}

/// One thread's link to the limits of the solve. Only the calling thread has the monitor, and it
/// tells the others through a flag.
pub(crate) struct Interrupt<'a> {
    monitor: Option<&'a mut dyn Monitor>,
    shared: &'a Shared,
    is_helper: bool,
    status: Option<Status>,
    /// The work since the last poll, and between two.
    work: usize,
    period: usize,
}

impl<'a> Interrupt<'a> {
    fn new(monitor: Option<&'a mut dyn Monitor>, shared: &'a Shared) -> Self {
        Self { monitor, shared, is_helper: false, status: None, work: 0, period: POLL_WORK }
    }

    /// Runs `work`. If that was interrupted, its outcome means nothing, and the status says why.
    pub fn guard<T>(
        monitor: &mut dyn Monitor,
        work: impl FnOnce(&mut Interrupt<'_>) -> T,
    ) -> Result<T, Status> {
        let shared = Shared::default();
        let mut interrupt = Interrupt::new(Some(monitor), &shared);
        let outcome = work(&mut interrupt);
        interrupt.status.map_or(Ok(outcome), Err)
    }

    /// Counts some work, and now and then asks whether to go on.
    #[inline(always)]
    pub fn tick(&mut self, work: usize) -> Result<(), Interrupted> {
        self.work += work;
        if self.work < self.period { Ok(()) } else { self.poll() }
    }

    /// The value that another thread has set, or is working on.
    #[inline(always)]
    pub fn wait_for<'c, T>(&mut self, cell: &'c OnceLock<T>) -> Result<&'c T, Interrupted> {
        let mut since = None;
        loop {
            if let Some(value) = cell.get() {
                return Ok(value);
            }
            self.pause(*since.get_or_insert_with(Instant::now))?;
        }
    }

    #[cold]
    fn pause(&mut self, since: Instant) -> Result<(), Interrupted> {
        if since.elapsed() < SPIN {
            std::thread::yield_now();
            return Ok(());
        }
        std::thread::sleep(SLEEP);
        self.poll()
    }

    pub fn poll(&mut self) -> Result<(), Interrupted> {
        if self.is_helper {
            self.shared.cpu_nanos.fetch_add(unreported_nanos(), Ordering::Relaxed);
        }
        if let (Some(monitor), None) = (&mut self.monitor, self.status) {
            monitor.add_cpu_time(self.shared.take_seconds());
            self.status = monitor.poll().err();
            self.shared.stop.fetch_or(self.status.is_some(), Ordering::Relaxed);
        }
        let must_stop = self.shared.stop.load(Ordering::Relaxed);
        self.work = if must_stop { self.period } else { 0 };
        if must_stop { Err(Interrupted) } else { Ok(()) }
    }
}
