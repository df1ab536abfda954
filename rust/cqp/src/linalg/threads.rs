//! The threads of one solve, and how long work on them hears that it must stop.
//!
//! They are started only for large work, and are joined when their pool is dropped. So the library has no
//! global pool, and a process may fork between solves.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use cpu_time::ThreadTime;
use rayon_core::ThreadPoolBuilder;

use crate::Status;
use crate::model::{Monitor, memory};

/// The address space that a new thread takes: its stack, and the C allocator's arena for it.
pub(crate) const THREAD_SPACE: usize = 130 << 20;
/// The work between polls, in multiplications or steps of like cost: about a millisecond or more.
const POLL_WORK: usize = 1 << 21;
/// A thread spins this long for another before it starts to sleep and poll.
const SPIN: Duration = Duration::from_millis(2);
const SLEEP: Duration = Duration::from_micros(200);

/// The calling thread and its helpers.
#[derive(Default)]
pub(crate) struct ThreadPool {
    helpers: Option<rayon_core::ThreadPool>,
    handles: Vec<JoinHandle<()>>,
    helper_nanos: AtomicU64,
}

/// The threads that a setting stands for: 0 means one for each core.
pub(crate) fn thread_count(setting: usize) -> usize {
    if setting > 0 { setting } else { std::thread::available_parallelism().map_or(1, usize::from) }
}

/// How many of `wanted` new threads there is memory for, if each also takes `workspace` bytes. As much
/// is left for the calling thread.
pub(crate) fn affordable(mut wanted: usize, workspace: usize) -> usize {
    while wanted > 0
        && memory::require((wanted + 1).saturating_mul(THREAD_SPACE + workspace), "threads").is_err()
    {
        wanted /= 2;
    }
    wanted
}

impl ThreadPool {
    /// Grows towards `threads` threads, as far as there is memory for them and `workspace` bytes for each.
    pub fn grow(&mut self, threads: usize, workspace: usize) {
        let helpers = if threads > self.size() { affordable(threads - 1, workspace) } else { 0 };
        if helpers >= self.size() {
            self.join();
            let builder = ThreadPoolBuilder::new().num_threads(helpers).spawn_handler(|thread| {
                self.handles.push(std::thread::Builder::new().spawn(|| thread.run())?);
                Ok(())
            });
            self.helpers = builder.build().ok();
        }
    }

    fn join(&mut self) {
        self.helpers = None;
        self.handles.drain(..).for_each(|handle| _ = handle.join());
    }

    pub fn size(&self) -> usize {
        1 + self.helpers.as_ref().map_or(0, rayon_core::ThreadPool::current_num_threads)
    }

    /// The CPU seconds that the helpers have spent on tasks since the last call.
    pub fn take_helper_seconds(&self) -> f64 {
        Duration::from_nanos(self.helper_nanos.swap(0, Ordering::Relaxed)).as_secs_f64()
    }

    /// Runs `work` on every task: the first on this thread, the others on the helpers.
    pub fn run<T: Send>(&self, tasks: impl IntoIterator<Item = T>, work: impl Fn(T) + Sync) {
        let stop = AtomicBool::new(false);
        self.run_watched(tasks, &mut Interrupt::new(None, &stop), |task, _| work(task));
    }

    /// The same for long tasks. Each gets an interrupt, and this thread polls until the last has ended.
    pub fn run_watched<T: Send>(
        &self,
        tasks: impl IntoIterator<Item = T>,
        interrupt: &mut Interrupt<'_>,
        work: impl Fn(T, &mut Interrupt<'_>) + Sync,
    ) {
        let mut tasks = tasks.into_iter();
        let Some(helpers) = &self.helpers else { return tasks.for_each(|task| work(task, interrupt)) };
        let (own, work, stop, running) = (tasks.next(), &work, interrupt.stop, &AtomicUsize::new(0));
        helpers.in_place_scope(|scope| {
            for task in tasks {
                running.fetch_add(1, Ordering::Relaxed);
                scope.spawn(move |_| {
                    let _running = Running { running, stop };
                    let start = ThreadTime::try_now();
                    work(task, &mut Interrupt::new(None, stop));
                    let spent = start.and_then(|start| start.try_elapsed()).unwrap_or_default();
                    self.helper_nanos.fetch_add(spent.as_nanos() as u64, Ordering::Relaxed);
                });
            }
            running.fetch_add(1, Ordering::Relaxed);
            let own_task = Running { running, stop };
            own.into_iter().for_each(|task| work(task, interrupt));
            drop(own_task);
            let waiting = Instant::now();
            while running.load(Ordering::Acquire) > 0 {
                _ = interrupt.pause(waiting);
            }
        });
        if let Some(monitor) = &mut interrupt.monitor {
            monitor.add_cpu_time(self.take_helper_seconds());
        }
    }
}

impl Drop for ThreadPool {
    fn drop(&mut self) {
        self.join();
    }
}

/// Counts a task as ended. If it unwinds, the others must not wait for its results.
struct Running<'a> {
    running: &'a AtomicUsize,
    stop: &'a AtomicBool,
}

impl Drop for Running<'_> {
    fn drop(&mut self) {
        self.stop.fetch_or(std::thread::panicking(), Ordering::Relaxed);
        self.running.fetch_sub(1, Ordering::Release);
    }
}

/// Long work was abandoned. [`Interrupt::guard`] knows why.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Interrupted;

/// One thread's link to the limits of the solve. Only the calling thread has the monitor, and it tells the
/// others through a flag.
pub(crate) struct Interrupt<'a> {
    monitor: Option<&'a mut dyn Monitor>,
    stop: &'a AtomicBool,
    status: Option<Status>,
    work: usize,
}

impl<'a> Interrupt<'a> {
    fn new(monitor: Option<&'a mut dyn Monitor>, stop: &'a AtomicBool) -> Self {
        Self { monitor, stop, status: None, work: 0 }
    }

    /// Runs `work`. If that was interrupted, its outcome means nothing, and the status says why.
    pub fn guard<T>(
        monitor: &mut dyn Monitor,
        work: impl FnOnce(&mut Interrupt<'_>) -> T,
    ) -> Result<T, Status> {
        let stop = AtomicBool::new(false);
        let mut interrupt = Interrupt::new(Some(monitor), &stop);
        let outcome = work(&mut interrupt);
        interrupt.status.map_or(Ok(outcome), Err)
    }

    /// Counts some work, and now and then asks whether to go on.
    #[inline(always)]
    pub fn tick(&mut self, work: usize) -> Result<(), Interrupted> {
        self.work += work;
        if self.work < POLL_WORK { Ok(()) } else { self.poll() }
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
        if let (Some(monitor), None) = (&mut self.monitor, self.status) {
            self.status = monitor.poll().err();
            self.stop.fetch_or(self.status.is_some(), Ordering::Relaxed);
        }
        let must_stop = self.stop.load(Ordering::Relaxed);
        self.work = if must_stop { POLL_WORK } else { 0 };
        if must_stop { Err(Interrupted) } else { Ok(()) }
    }
}
