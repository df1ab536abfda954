//! A small set of nodes that cuts a graph in two, by multilevel refinement.
//!
//! The graph is coarsened by matching heavy edges. A separator is grown on the coarsest graph, and improved at
//! each finer level by moving nodes out of it, in the manner of Fiduccia and Mattheyses.
//!
//! G. Karypis and V. Kumar, "A fast and high quality multilevel scheme for partitioning irregular graphs",
//! SIAM J. Sci. Comput. 20 (1998).

use std::collections::BinaryHeap;

use fastrand::Rng;

use super::graph::Graph;
use crate::linalg::threads::{Interrupt, Interrupted};

/// The label of the separator. The two sides are 0 and 1.
pub(super) const SEPARATOR: u8 = 2;
const NONE: u32 = u32::MAX;
/// Coarsening stops at this many nodes, or when a level keeps more than [`POOR_COARSENING`] of them.
const COARSEST: usize = 80;
const POOR_COARSENING: f64 = 0.9;
/// Nodes are matched in a random order within runs of this length, which keeps the accesses local.
const SHUFFLED_RUN: usize = 256;
/// The separators grown on the coarsest graph, of which the best is kept.
const FIRST_TRIES: usize = 6;
/// A large graph is coarsened to this fraction of its nodes, and the rest of the way several times.
const RETRIED_FRACTION: usize = 30;
const RETRIES: usize = 4;
const LEAST_RETRIED: usize = 3000;
/// The larger side may hold this fraction of the weight.
const MAX_SIDE: f64 = 0.62;
/// A pass ends after this many moves with no gain, or three times the nodes of the separator if that is less.
const MAX_FRUITLESS: usize = 300;
const MAX_PASSES: usize = 12;
/// Visiting an edge takes about as long as this many multiplications.
const VISIT_COST: usize = 32;

/// A graph with weights on its nodes and edges.
struct Level<'a> {
    graph: &'a Graph,
    weights: &'a [u32],
    /// Empty if every edge has weight 1.
    edge_weights: &'a [u32],
}

struct Coarse {
    graph: Graph,
    weights: Vec<u32>,
    edge_weights: Vec<u32>,
    /// The coarse node of each fine one.
    map: Vec<u32>,
}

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
    let retry_at =
        if graph.len() >= LEAST_RETRIED { (graph.len() / RETRIED_FRACTION).max(COARSEST) } else { 0 };
    Ok(level.separate(retry_at, &mut Rng::with_seed(graph.len() as u64), interrupt)?.labels)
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
        let coarse = (size > COARSEST).then(|| self.coarsen(rng, interrupt)).transpose()?;
        let Some(coarse) =
            coarse.filter(|coarse| (coarse.graph.len() as f64) < POOR_COARSENING * size as f64)
        else {
            let first = self.refine(self.grow(rng), interrupt)?;
            return (1..FIRST_TRIES)
                .try_fold(first, |best, _| Ok(better(best, self.refine(self.grow(rng), interrupt)?)));
        };
        let Coarse { graph, weights, edge_weights, map } = &coarse;
        let partition = Level { graph, weights, edge_weights }.separate(retry_at, rng, interrupt)?;
        let labels = map.iter().map(|&k| partition.labels[k as usize]).collect();
        self.refine(Partition { labels, ..partition }, interrupt)
    }

    #[inline(always)]
    fn edge_weight(&self, slot: usize) -> u32 {
        self.edge_weights.get(slot).copied().unwrap_or(1)
    }

    /// The partner of each node, which may be itself: the free neighbour across its heaviest edge.
    fn match_nodes(&self, rng: &mut Rng) -> Vec<u32> {
        let (graph, size) = (self.graph, self.graph.len());
        let max_weight = (3 * self.weights.iter().sum::<u32>() / (2 * COARSEST as u32)).max(2);
        let (mut partner, mut visits) = (vec![NONE; size], (0..size as u32).collect::<Vec<_>>());
        visits.chunks_mut(SHUFFLED_RUN).for_each(|run| rng.shuffle(run));
        let mut unmatched = 0;
        for k in visits.into_iter().map(|k| k as usize) {
            if partner[k] == NONE {
                let (mut best, mut heaviest) = (k, 0);
                for slot in graph.span(k) {
                    let other = graph.neighbours[slot] as usize;
                    if self.edge_weight(slot) > heaviest
                        && partner[other] == NONE
                        && self.weights[k] + self.weights[other] <= max_weight
                    {
                        (best, heaviest) = (other, self.edge_weight(slot));
                    }
                }
                (partner[k], partner[best]) = (best as u32, k as u32);
                unmatched += usize::from(best == k);
            }
        }
        if 4 * unmatched > size {
            // Stars leave most nodes single, so those with a common neighbour are paired too.
            let mut waiting = vec![NONE; size + 1];
            for k in 0..size {
                if partner[k] == k as u32 && 2 * self.weights[k] <= max_weight {
                    let slot = &mut waiting[graph.of(k).first().map_or(size, |&hub| hub as usize)];
                    match std::mem::replace(slot, NONE) {
                        NONE => *slot = k as u32,
                        other => (partner[k], partner[other as usize]) = (other, k as u32),
                    }
                }
            }
        }
        partner
    }

    fn coarsen(&self, rng: &mut Rng, interrupt: &mut Interrupt<'_>) -> Result<Coarse, Interrupted> {
        let (fine, partner) = (self.graph, self.match_nodes(rng));
        let leaders: Vec<usize> = (0..fine.len()).filter(|&k| partner[k] as usize >= k).collect();
        let mut map = vec![0; fine.len()];
        leaders.iter().zip(0..).for_each(|(&k, new)| (map[k], map[partner[k] as usize]) = (new, new));
        let [mut neighbours, mut edge_weights] = [(); 2].map(|()| Vec::with_capacity(fine.neighbours.len()));
        let (mut ptr, mut weights, mut place) =
            (vec![0], Vec::with_capacity(leaders.len()), vec![0; leaders.len()]);
        for (new, &leader) in leaders.iter().enumerate() {
            let (first, pair) = (neighbours.len(), [leader, partner[leader] as usize]);
            let members = &pair[..1 + usize::from(pair[0] != pair[1])];
            for slot in members.iter().flat_map(|&k| fine.span(k)) {
                let other = map[fine.neighbours[slot] as usize] as usize;
                // A place is one past the edge's slot, so that those of earlier nodes are at most `first`.
                if place[other] as usize > first {
                    edge_weights[place[other] as usize - 1] += self.edge_weight(slot);
                } else if other != new {
                    neighbours.push(other as u32);
                    edge_weights.push(self.edge_weight(slot));
                    place[other] = neighbours.len() as u32;
                }
            }
            weights.push(members.iter().map(|&k| self.weights[k]).sum());
            ptr.push(neighbours.len() as u32);
            interrupt.tick(VISIT_COST * (neighbours.len() - first))?;
        }
        Ok(Coarse { graph: Graph { ptr, neighbours, hidden: Vec::new() }, weights, edge_weights, map })
    }

    /// Grows side 0 breadth first from a random node. Its frontier is the separator.
    fn grow(&self, rng: &mut Rng) -> Partition {
        let (size, total) = (self.graph.len(), self.weights.iter().sum::<u32>());
        let mut partition = Partition { labels: vec![1; size], weights: [0, total.into(), 0] };
        let (mut queue, mut next, first) = (Vec::new(), 0, rng.usize(..size));
        let mut seeds = (first..size).chain(0..first);
        while partition.weights[0] < partition.weights[1] {
            let labels = &partition.labels;
            let Some(k) =
                queue.get(next).copied().inspect(|_| next += 1).or_else(|| seeds.find(|&k| labels[k] == 1))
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
        let mut separator: Vec<u32> =
            (0..self.graph.len() as u32).filter(|&k| partition.labels[k as usize] == SEPARATOR).collect();
        let (mut gains, mut idle) = (vec![0; self.graph.len()], 0);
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

    /// Moves nodes of the separator to `side`, best first, each drawing in its neighbours on the other side.
    /// Then takes back the moves after the best state.
    fn pass(
        &self,
        partition: &mut Partition,
        side: u8,
        separator: &mut Vec<u32>,
        gains: &mut [i32],
        interrupt: &mut Interrupt<'_>,
    ) -> Result<(), Interrupted> {
        let (graph, far) = (self.graph, 1 - side);
        let gain = |k: usize, labels: &[u8]| {
            let drawn = graph.of(k).iter().filter(|&&other| labels[other as usize] == far);
            self.weights[k] as i32 - drawn.map(|&other| self.weights[other as usize] as i32).sum::<i32>()
        };
        separator.iter().for_each(|&k| gains[k as usize] = gain(k as usize, &partition.labels));
        // Among equal gains the latest comes first, so that moves follow each other along the cut.
        let mut heap: BinaryHeap<_> = separator.iter().map(|&k| (gains[k as usize], 0, k)).collect();
        let max_side = (MAX_SIDE * partition.weights.iter().sum::<i64>() as f64) as i64;
        let rank = |weights: [i64; 3]| (weights[2], (weights[0] - weights[1]).abs());
        let (mut changes, mut best, mut best_len, mut fruitless) =
            (Vec::new(), rank(partition.weights), 0, 0);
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
        separator.extend(changes.iter().filter(|change| change.1 == far).map(|change| change.0 as u32));
        separator.retain(|&k| partition.labels[k as usize] == SEPARATOR);
        Ok(())
    }
}
