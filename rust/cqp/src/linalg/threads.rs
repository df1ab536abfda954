//! The threads of one solve.
//!
//! They are started only for a large factorisation and end with the solve. So the library has no
//! global pool, and a process may fork between solves.

use std::sync::atomic::{AtomicU64, Ordering};

use std::time::Duration;

use cpu_time::ThreadTime;
use rayon_core::ThreadPoolBuilder;

/// The calling thread and its helpers.
#[derive(Default)]
pub(crate) struct ThreadPool {
    helpers: Option<rayon_core::ThreadPool>,
    helper_nanos: AtomicU64,
}

/// The threads that a setting stands for: 0 means one for each core.
pub(crate) fn thread_count(setting: usize) -> usize {
    if setting > 0 { setting } else { std::thread::available_parallelism().map_or(1, usize::from) }
}

impl ThreadPool {
    /// Grows to `threads` threads. If the system refuses, the caller works alone.
    pub fn grow(&mut self, threads: usize) {
        if threads > self.size() {
            self.helpers = ThreadPoolBuilder::new().num_threads(threads - 1).build().ok();
        }
    }

    pub fn size(&self) -> usize {
        1 + self.helpers.as_ref().map_or(0, rayon_core::ThreadPool::current_num_threads)
    }

    /// The CPU seconds that the helpers have spent on tasks since the last call.
    pub fn take_helper_seconds(&mut self) -> f64 {
        Duration::from_nanos(std::mem::take(self.helper_nanos.get_mut())).as_secs_f64()
    }

    /// Runs `work` on every task: the first on this thread, the others on the helpers.
    pub fn run<T: Send>(&self, tasks: impl IntoIterator<Item = T>, work: impl Fn(T) + Sync) {
        let mut tasks = tasks.into_iter();
        let Some(helpers) = &self.helpers else { return tasks.for_each(work) };
        let (own, work) = (tasks.next(), &work);
        helpers.in_place_scope(|scope| {
            for task in tasks {
                scope.spawn(move |_| {
                    let start = ThreadTime::try_now();
                    work(task);
                    let spent = start.and_then(|start| start.try_elapsed()).unwrap_or_default();
                    self.helper_nanos.fetch_add(spent.as_nanos() as u64, Ordering::Relaxed);
                });
            }
            own.map(work);
        });
    }
}
