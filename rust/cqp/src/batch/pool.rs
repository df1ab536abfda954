//! The threads of a batch, with its progress and its abandonment.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use crate::{Iteration, Observer};

/// How often the calling thread reports progress.
const PROGRESS_PERIOD: Duration = Duration::from_millis(50);

#[derive(Default)]
pub(super) struct BatchPool {
    done: AtomicUsize,
    abandoned: AtomicBool,
}

impl BatchPool {
    /// Runs `work` on each of the threads, and `progress` on this one. `None` if that broke off.
    ///
    /// Each call of `work` must go on until no problem is left.
    pub fn run(
        workers: usize,
        work: impl Fn(&Self) + Sync,
        mut progress: impl FnMut(usize) -> ControlFlow<()>,
    ) -> Option<()> {
        let pool = &Self::default();
        let mut report = || {
            if !pool.is_abandoned() && progress(pool.done.load(Relaxed)).is_break() {
                pool.abandoned.store(true, Relaxed);
            }
        };
        std::thread::scope(|scope| {
            let (sender, receiver) = mpsc::channel::<()>();
            let spawn = |_| {
                let sender = sender.clone();
                let work = &work;
                let work_and_hang_up = move || {
                    work(pool);
                    drop(sender);
                };
                std::thread::Builder::new().spawn_scoped(scope, work_and_hang_up).ok()
            };
            let handles: Vec<_> = (0..workers).map_while(spawn).collect();
            drop(sender);
            if handles.is_empty() {
                work(pool);
            }
            while receiver.recv_timeout(PROGRESS_PERIOD) == Err(RecvTimeoutError::Timeout) {
                report();
            }
            // The scope alone waits for the work, but not for the threads to end.
            for handle in handles {
                handle.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
            }
        });
        report();
        (!pool.is_abandoned()).then_some(())
    }

    pub fn is_abandoned(&self) -> bool {
        self.abandoned.load(Relaxed)
    }

    /// Notes that more problems are done.
    pub fn count(&self, problems: usize) {
        self.done.fetch_add(problems, Relaxed);
    }

    /// An observer that also stops its solve when the batch is abandoned.
    pub fn watch<O: Observer>(&self, inner: O) -> impl Observer {
        Abandonable { inner, pool: self }
    }
}

struct Abandonable<'a, O> {
    inner: O,
    pool: &'a BatchPool,
}

impl<O: Observer> Observer for Abandonable<'_, O> {
    fn iteration(&mut self, iteration: &Iteration) -> ControlFlow<()> {
        if self.pool.is_abandoned() {
            ControlFlow::Break(())
        } else {
            self.inner.iteration(iteration)
        }
    }

    fn poll(&mut self) -> ControlFlow<()> {
        if self.pool.is_abandoned() { ControlFlow::Break(()) } else { self.inner.poll() }
    }

    fn log(&mut self, line: &str) {
        self.inner.log(line);
    }
}
