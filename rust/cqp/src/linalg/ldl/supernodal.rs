//! The left-looking factorisation by dense blocks, and its solves, on one thread or several.

use std::fmt;
use std::ops::Range;
use std::sync::{Mutex, OnceLock};

use super::blocks::Blocks;
use super::kernel::{Input, Kernel, Rhs, Shared};
use super::panel::Panel;
use super::schedule::Schedule;
use super::substitute::Factor;
use super::update::{Finished, Scratch, Target};
use crate::linalg::symbolic::Cost;
use crate::linalg::threads::{Interrupt, Interrupted, PACKING_SPACE, ThreadPool, thread_count};
use crate::model::memory;
use crate::model::vector::{all_finite, axpy, vectorized};
use crate::{Error, Matrix};

/// From this many entries in the subtrees on, it pays to split a solve between threads.
const SPLIT_SOLVE: usize = 200_000;

/// Below this many multiplications, starting threads costs more than they save.
const PARALLEL_WORK: f64 = 1e7;
/// Scattering and the solves take as long for each entry of L as this many multiplications.
const WORK_PER_ENTRY: f64 = 40.0;

/// How many of the threads that a setting allows are worth starting.
pub(super) fn sharers(cost: Cost, threads: usize) -> usize {
    let worth = (2.0 * (cost.flops + WORK_PER_ENTRY * cost.nnz) / PARALLEL_WORK) as usize;
    if worth > 1 { thread_count(threads).min(worth) } else { 1 }
}

/// What one thread owns.
struct Worker {
    scratch: Scratch,
    gathered: Vec<f64>,
    /// Its own copy of a right-hand side.
    x: Vec<f64>,
    regularized: usize,
}

pub(super) struct Supernodal {
    layout: Blocks,
    values: Vec<f64>,
    pub pivots: Vec<f64>,
    cost: Cost,
    /// The first column that no subtree may hold.
    core: usize,
    schedule: Schedule,
    workers: Vec<Worker>,
    splits_solves: bool,
}

impl Supernodal {
    pub fn new(layout: Blocks, core: usize, cost: Cost) -> Result<Self, Error> {
        let values = memory::zeros(layout.values_of(&(0..layout.blocks.len())).end, "the factor")?;
        let schedule = Schedule::new(&layout, 1, core);
        let pivots = vec![0.0; layout.owner.len()];
        Ok(Self {
            layout,
            values,
            pivots,
            cost,
            core,
            schedule,
            workers: Vec::new(),
            splits_solves: false,
        })
    }

    /// About how many bytes each thread needs.
    fn workspace_bytes(&self) -> usize {
        let largest = self.layout.blocks.iter().map(|block| block.len()).max().unwrap_or(0);
        PACKING_SPACE + size_of::<f64>() * 2 * (largest + self.layout.owner.len())
    }

    fn share_between(&mut self, threads: usize) -> Result<(), Error> {
        if threads == self.workers.len() {
            return Ok(());
        }
        let layout = &self.layout;
        let size = self.layout.owner.len();
        let tallest = layout.blocks.iter().map(|block| block.height as usize).max().unwrap_or(0);
        let worker = |_| {
            let x = memory::filled(
                if threads > 1 { size } else { 0 },
                0.0,
                "the factorisation's workspace",
            )?;
            Ok(Worker {
                scratch: Scratch::new(layout)?,
                gathered: vec![0.0; tallest],
                x,
                regularized: 0,
            })
        };
        self.workers.clear();
        let workers = (0..threads).map(worker).collect::<Result<_, Error>>()?;
        if self.values.len() > SPLIT_SOLVE {
            memory::require(threads * PACKING_SPACE, "the factorisation's workspace")?;
        }
        self.workers = workers;
        self.schedule = Schedule::new(layout, threads, self.core);
        let shared: usize =
            self.schedule.pieces.iter().map(|piece| layout.values_of(&piece.0).len()).sum();
        self.splits_solves = threads > 1 && shared >= SPLIT_SOLVE;
        Ok(())
    }

    /// Solves with L, on this thread.
    pub fn forward(&mut self, x: &mut [f64]) {
        let Self { layout, values, workers, .. } = self;
        forward(Factor { layout, values }, 0..layout.blocks.len(), x, &mut workers[0].gathered);
    }

    /// Solves with DLᵀ, on this thread.
    pub fn backward(&mut self, x: &mut [f64]) {
        let Self { layout, values, workers, .. } = self;
        backward(Factor { layout, values }, 0..layout.blocks.len(), x, &mut workers[0].gathered);
    }

    fn substitute(&mut self, x: &mut [f64], pool: &ThreadPool) {
        if !self.splits_solves {
            self.forward(x);
            return self.backward(x);
        }
        let Self { layout, values, schedule, workers, .. } = self;
        let factor = Factor { layout, values };
        let top = schedule.top.iter().cloned().flatten();
        let pieces = |thread: usize| {
            schedule.pieces.iter().filter(move |piece| piece.1 == thread).map(|p| p.0.clone())
        };
        let top_columns = || schedule.top.iter().map(|run| layout.columns_of(run));
        pool.run(workers.iter_mut().enumerate(), |(thread, worker)| {
            top_columns().for_each(|columns| worker.x[columns].fill(0.0));
            for piece in pieces(thread) {
                let columns = layout.columns_of(&piece);
                worker.x[columns.clone()].copy_from_slice(&x[columns]);
                forward(factor, piece, &mut worker.x, &mut worker.gathered);
            }
        });
        for worker in workers.iter() {
            top_columns()
                .for_each(|columns| axpy(&mut x[columns.clone()], 1.0, &worker.x[columns]));
        }
        forward(factor, top.clone(), x, &mut workers[0].gathered);
        backward(factor, top.clone(), x, &mut workers[0].gathered);
        pool.run(workers.iter_mut().enumerate(), |(thread, worker)| {
            top_columns()
                .for_each(|columns| worker.x[columns.clone()].copy_from_slice(&x[columns]));
            pieces(thread)
                .rev()
                .for_each(|piece| backward(factor, piece, &mut worker.x, &mut worker.gathered));
        });
        for (piece, thread) in &schedule.pieces {
            let columns = layout.columns_of(piece);
            x[columns.clone()].copy_from_slice(&workers[*thread].x[columns]);
        }
    }
}

impl Kernel for Supernodal {
    fn name(&self) -> &'static str {
        "in supernodes"
    }

    fn storage(&self) -> (usize, usize) {
        (self.layout.index_count(), self.values.len())
    }

    fn share(
        &mut self,
        _: &Matrix,
        pool: &mut ThreadPool,
        threads: usize,
    ) -> Result<Shared<'_>, Error> {
        let wanted = sharers(self.cost, threads);
        pool.grow(wanted, self.workspace_bytes());
        let mut sharers = pool.size().min(wanted);
        while let Err(error) = self.share_between(sharers) {
            sharers = (sharers > 1).then_some(sharers / 2).ok_or(error)?;
        }
        Ok(Shared { lost_factors: false, schedule: (sharers > 1).then_some(self) })
    }

    fn factor(
        &mut self,
        input: Input<'_>,
        pool: &ThreadPool,
        interrupt: &mut Interrupt<'_>,
    ) -> Option<usize> {
        let Self { layout, values, schedule, workers, pivots, .. } = self;
        workers.iter_mut().for_each(|worker| worker.regularized = 0);
        if let [worker] = &mut workers[..] {
            worker
                .factor(
                    layout,
                    0..layout.blocks.len(),
                    values,
                    Finished::default(),
                    input,
                    interrupt,
                )
                .ok()?;
        } else {
            let mut tasks: Vec<_> = schedule
                .tasks()
                .enumerate()
                .map(|(task, blocks)| (task, blocks, &mut [][..]))
                .collect();
            let mut rest = &mut values[..];
            tasks.sort_by_key(|task| task.1.start);
            for (_, blocks, own) in &mut tasks {
                (*own, rest) = rest.split_at_mut(layout.values_of(blocks).len());
            }
            tasks.sort_by_key(|task| task.0);
            let results = tasks.iter().map(|_| OnceLock::new()).collect::<Vec<_>>();
            let queue = Mutex::new(tasks.into_iter());
            let finished = Finished { task_of: &schedule.task_of, results: &results };
            let next = || queue.lock().ok()?.next();
            pool.run_watched(workers.iter_mut(), interrupt, |worker, interrupt| {
                while let Some((task, blocks, values)) = next() {
                    let offset = layout.values_of(&blocks).start;
                    if worker.factor(layout, blocks, values, finished, input, interrupt).is_err() {
                        return;
                    }
                    _ = results[task].set((offset, &*values));
                }
            });
            interrupt.poll().ok()?;
        }
        for block in &layout.blocks {
            let diagonal = values[block.values..].iter().step_by(block.height as usize + 1);
            pivots[block.columns()]
                .iter_mut()
                .zip(diagonal)
                .for_each(|(pivot, &value)| *pivot = value);
        }
        all_finite(pivots).then(|| workers.iter().map(|worker| worker.regularized).sum())
    }

    fn solve(&mut self, rhs: Rhs<'_>, pool: &ThreadPool) {
        rhs.in_order(|x| self.substitute(x, pool));
    }

    /// Each block is read from memory once for all of them.
    fn solve_several(&mut self, rhs: Rhs<'_>, len: usize, _: &ThreadPool) {
        let Self { layout, values, workers, .. } = self;
        let factor = Factor { layout, values };
        let size = layout.owner.len();
        let gathered = &mut workers[0].gathered;
        rhs.all_in_order(len, |all| {
            vectorized!({
                for block in &layout.blocks {
                    for x in all.chunks_exact_mut(size) {
                        factor.forward(block, x, gathered);
                    }
                }
                for block in layout.blocks.iter().rev() {
                    for x in all.chunks_exact_mut(size) {
                        factor.backward(block, x, gathered);
                    }
                }
            })
        });
    }
}

impl fmt::Display for Supernodal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let tasks = self.schedule.tasks().count();
        let threads = self.workers.len();
        let speedup = self.schedule.modelled_speedup(&self.layout, threads);
        write!(f, "{tasks} tasks for {threads} threads, with a modelled speed-up of {speedup:.1}")
    }
}

fn forward(
    factor: Factor<'_>,
    blocks: impl Iterator<Item = usize>,
    x: &mut [f64],
    gathered: &mut [f64],
) {
    vectorized!(for index in blocks {
        factor.forward(&factor.layout.blocks[index], x, gathered);
    })
}

fn backward(
    factor: Factor<'_>,
    blocks: impl DoubleEndedIterator<Item = usize>,
    x: &mut [f64],
    gathered: &mut [f64],
) {
    vectorized!(for index in blocks.rev() {
        factor.backward(&factor.layout.blocks[index], x, gathered);
    })
}

impl Worker {
    /// Factorises the blocks `range`, which `values` holds.
    fn factor(
        &mut self,
        layout: &Blocks,
        range: Range<usize>,
        values: &mut [f64],
        finished: Finished<'_, '_>,
        input: Input<'_>,
        interrupt: &mut Interrupt<'_>,
    ) -> Result<(), Interrupted> {
        let offset = layout.values_of(&range).start;
        vectorized!({
            for index in range {
                let block = &layout.blocks[index];
                let (done, rest) = values.split_at_mut(block.values - offset);
                let values = &mut rest[..block.len()];
                let (height, width) = block.shape();
                let target = Target { layout, index, values, done, offset, finished };
                target.gather(input, &mut self.scratch, interrupt)?;
                let panel = Panel { values, height, top: 0, shift: &input.shift[block.columns()] };
                self.regularized += panel.factor(&mut self.scratch.scaled);
                interrupt.tick(height * width * width)?;
            }
            Ok(())
        })
    }
}
