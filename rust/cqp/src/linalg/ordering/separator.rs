//! A small set of nodes that cuts a graph in two, by multilevel refinement.
//!
//! A separator is grown on the coarsest graph, and improved at each finer level by moving nodes out
//! of it, in the manner of Fiduccia and Mattheyses.
//!
//! G. Karypis and V. Kumar, "A fast and high quality multilevel scheme for partitioning irregular
//! graphs", SIAM J. Sci. Comput. 20 (1998).

use std::collections::BinaryHeap;

use fastrand::Rng;

use super::coarsening::{COARSEST, Level, VISIT_COST};
use super::graph::Graph;
use crate::linalg::threads::{Interrupt, Interrupted};

/// The label of the separator. The two sides are 0 and 1.
pub(super) const SEPARATOR: u8 = 2;
/// The separators grown on the coarsest graph, of which the best is kept.
const FIRST_TRIES: usize = 6;
/// A large graph is coarsened to this fraction of its nodes, and the rest of the way several times.
const RETRIED_FRACTION: usize = 30;
/// How many times. More find a smaller separator, at little cost on so coarse a graph.
const RETRIES: usize = 4;
/// A smaller graph is coarsened only once.
const LEAST_RETRIED: usize = 3000;

/// The larger side may hold this fraction of the weight.
const MAX_SIDE: f64 = 0.62;
/// A pass ends after this many moves with no gain, or three times the nodes of the separator if
/// that is less.
const MAX_FRUITLESS: usize = 300;
const MAX_PASSES: usize = 12;

/// A label for each node, and the weight under each label.
#[derive(Clone)]
struct Partition {
    labels: Vec<u8>,
    weights: [i64; 3],
}

impl Partition {
    /// Smaller for a small separator between even sides.
    fn badness(&self) -> f64 {
        let [left, right, separator] = self.weights.map(|weight| weight as f64);
        (separator + 1.0) * (1.0 + (left - right).abs() / (left + right + separator))
    }
}

/// Labels each node 0, 1 or [`SEPARATOR`].
pub(super) fn find(graph: &Graph, interrupt: &mut Interrupt<'_>) -> Result<Vec<u8>, Interrupted> {
    let level = Level { graph, weights: &vec![1; graph.len()], edge_weights: &[] };
    let retry_at = if graph.len() >= LEAST_RETRIED {
        (graph.len() / RETRIED_FRACTION).max(COARSEST)
    } else {
        0
    };
    let rng = &mut Rng::with_seed(graph.len() as u64);
    Ok(level.separate(retry_at, rng, interrupt)?.labels)
}

impl Level<'_> {
    /// Tries several times from the first level with at most `retry_at` nodes.
    fn separate(
        &self,
        retry_at: usize,
        rng: &mut Rng,
        interrupt: &mut Interrupt<'_>,
    ) -> Result<Partition, Interrupted> {
        let size = self.graph.len();
        let better = |a: Partition, b: Partition| if b.badness() < a.badness() { b } else { a };
        if size <= retry_at {
            let first = self.separate(0, rng, interrupt)?;
            return (1..RETRIES)
                .try_fold(first, |best, _| Ok(better(best, self.separate(0, rng, interrupt)?)));
        }
        let Some(coarse) = self.coarser(rng, interrupt)? else {
            let first = self.refine(self.grow(rng), interrupt)?;
            return (1..FIRST_TRIES).try_fold(first, |best, _| {
                Ok(better(best, self.refine(self.grow(rng), interrupt)?))
            });
        };
        let partition = coarse.level().separate(retry_at, rng, interrupt)?;
        self.refine(Partition { labels: coarse.project(&partition.labels), ..partition }, interrupt)
    }

    /// Grows side 0 breadth first from a random node. Its frontier is the separator.
    fn grow(&self, rng: &mut Rng) -> Partition {
        let size = self.graph.len();
        let total = self.weights.iter().sum::<u32>();
        let mut partition = Partition { labels: vec![1; size], weights: [0, total.into(), 0] };
        let mut queue = Vec::new();
        let mut next = 0;
        let first = rng.usize(..size);
        let mut seeds = (first..size).chain(0..first);
        while partition.weights[0] < partition.weights[1] {
            let labels = &partition.labels;
            let Some(k) = queue
                .get(next)
                .copied()
                .inspect(|_| next += 1)
                .or_else(|| seeds.find(|&k| labels[k] == 1))
            else {
                break;
            };
            self.relabel(&mut partition, k, 0);
            for &other in self.graph.of(k) {
                if partition.labels[other as usize] == 1 {
                    self.relabel(&mut partition, other as usize, SEPARATOR);
                    queue.push(other as usize);
                }
            }
        }
        partition
    }

    #[inline(always)]
    fn relabel(&self, partition: &mut Partition, k: usize, label: u8) {
        partition.weights[std::mem::replace(&mut partition.labels[k], label) as usize] -=
            i64::from(self.weights[k]);
        partition.weights[label as usize] += i64::from(self.weights[k]);
    }

    /// Makes passes towards one side and the other while they shrink the separator.
    fn refine(
        &self,
        mut partition: Partition,
        interrupt: &mut Interrupt<'_>,
    ) -> Result<Partition, Interrupted> {
        let mut separator: Vec<u32> = (0..self.graph.len() as u32)
            .filter(|&k| partition.labels[k as usize] == SEPARATOR)
            .collect();
        let mut gains = vec![0; self.graph.len()];
        let mut idle = 0;
        let lighter = u8::from(partition.weights[1] < partition.weights[0]);
        for side in [lighter, 1 - lighter].into_iter().cycle().take(MAX_PASSES) {
            let before = partition.weights[2];
            self.pass(&mut partition, side, &mut separator, &mut gains, interrupt)?;
            idle = if partition.weights[2] < before { 0 } else { idle + 1 };
            if idle == 2 {
                break;
            }
        }
        Ok(partition)
    }

    /// Moves nodes of the separator to `side`, best first, each drawing in its neighbours on the
    /// other side. Then takes back the moves after the best state.
    fn pass(
        &self,
        partition: &mut Partition,
        side: u8,
        separator: &mut Vec<u32>,
        gains: &mut [i32],
        interrupt: &mut Interrupt<'_>,
    ) -> Result<(), Interrupted> {
        let graph = self.graph;
        let far = 1 - side;
        let gain = |k: usize, labels: &[u8]| {
            let drawn = graph.of(k).iter().filter(|&&other| labels[other as usize] == far);
            self.weights[k] as i32
                - drawn.map(|&other| self.weights[other as usize] as i32).sum::<i32>()
        };
        separator.iter().for_each(|&k| gains[k as usize] = gain(k as usize, &partition.labels));
        // Among equal gains the latest comes first, so that moves follow each other along the cut.
        let mut heap: BinaryHeap<_> =
            separator.iter().map(|&k| (gains[k as usize], 0, k)).collect();
        let max_side = (MAX_SIDE * partition.weights.iter().sum::<i64>() as f64) as i64;
        let rank = |weights: [i64; 3]| (weights[2], (weights[0] - weights[1]).abs());
        let mut changes = Vec::new();
        let mut best = rank(partition.weights);
        let mut best_len = 0;
        let mut fruitless = 0;
        let patience = MAX_FRUITLESS.min(3 * separator.len());
        while let Some((own_gain, _, k)) = heap.pop() {
            let k = k as usize;
            if partition.labels[k] != SEPARATOR || own_gain != gains[k] {
                continue;
            }
            if fruitless > patience
                || partition.weights[side as usize] + i64::from(self.weights[k]) > max_side
            {
                break;
            }
            self.relabel(partition, k, side);
            changes.push((k, SEPARATOR));
            for drawn in graph.of(k).iter().map(|&other| other as usize) {
                if partition.labels[drawn] == far {
                    self.relabel(partition, drawn, SEPARATOR);
                    changes.push((drawn, far));
                    gains[drawn] = self.weights[drawn] as i32;
                    for &other in graph.of(drawn) {
                        if partition.labels[other as usize] == far {
                            gains[drawn] -= self.weights[other as usize] as i32;
                        } else if partition.labels[other as usize] == SEPARATOR {
                            gains[other as usize] += self.weights[drawn] as i32;
                            heap.push((gains[other as usize], changes.len() as u32, other));
                        }
                    }
                    heap.push((gains[drawn], changes.len() as u32, drawn as u32));
                    interrupt.tick(VISIT_COST * graph.of(drawn).len())?;
                }
            }
            fruitless += 1;
            if rank(partition.weights) < best {
                (best, best_len, fruitless) = (rank(partition.weights), changes.len(), 0);
            }
        }
        changes.drain(best_len..).rev().for_each(|(k, label)| self.relabel(partition, k, label));
        separator
            .extend(changes.iter().filter(|change| change.1 == far).map(|change| change.0 as u32));
        separator.retain(|&k| partition.labels[k as usize] == SEPARATOR);
        Ok(())
    }
}
