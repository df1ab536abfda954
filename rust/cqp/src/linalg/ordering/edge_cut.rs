//! Two halves of a graph with few edges between them, by multilevel refinement.
//!
//! Unless the graph is a mesh, its coarse levels are nearly cliques. They then say little about
//! separators, but their weighted edges still show the cuts.
//!
//! C. Fiduccia and R. Mattheyses, "A linear-time heuristic for improving network partitions", DAC
//! (1982).

use std::collections::BinaryHeap;

use fastrand::Rng;

use super::coarsening::{Level, VISIT_COST};
use crate::linalg::threads::{Interrupt, Interrupted};

/// The random halves of the coarsest graph that are refined, of which the best is kept.
const TRIES: usize = 8;
/// The larger side may hold this fraction of the weight.
const MAX_SIDE: f64 = 0.56;
/// A pass ends after this many moves with no gain.
const MAX_FRUITLESS: usize = 100;
const MAX_PASSES: usize = 8;

/// The side of each node, 0 or 1.
pub(super) fn bisect(
    level: &Level<'_>,
    rng: &mut Rng,
    interrupt: &mut Interrupt<'_>,
) -> Result<Vec<u8>, Interrupted> {
    if let Some(coarse) = level.coarser(rng, interrupt)? {
        let sides = coarse.project(&bisect(&coarse.level(), rng, interrupt)?);
        return Ok(Cut::new(level, sides).refined(interrupt)?.sides);
    }
    let mut tries = Vec::new();
    for _ in 0..TRIES {
        let mut sides: Vec<u8> = (0..level.graph.len()).map(|k| (k % 2) as u8).collect();
        rng.shuffle(&mut sides);
        tries.push(Cut::new(level, sides).refined(interrupt)?);
    }
    Ok(tries.into_iter().min_by_key(Cut::rank).map(|cut| cut.sides).unwrap_or_default())
}

struct Cut<'a> {
    level: &'a Level<'a>,
    sides: Vec<u8>,
    /// By how much moving each node would lighten the cut.
    gains: Vec<i64>,
    /// The weight of the edges in the cut, and of the nodes on each side.
    weight: i64,
    loads: [i64; 2],
}

impl<'a> Cut<'a> {
    fn new(level: &'a Level<'a>, sides: Vec<u8>) -> Self {
        let mut gains = vec![0; sides.len()];
        let mut twice = 0;
        let mut loads = [0; 2];
        for (k, gain) in gains.iter_mut().enumerate() {
            loads[sides[k] as usize] += i64::from(level.weights[k]);
            for slot in level.graph.span(k) {
                let weight = i64::from(level.edge_weight(slot));
                let across = if sides[level.graph.neighbours[slot] as usize] == sides[k] {
                    0
                } else {
                    weight
                };
                (*gain, twice) = (*gain + 2 * across - weight, twice + across);
            }
        }
        Self { level, sides, gains, weight: twice / 2, loads }
    }

    /// How far the heavier side is over its limit.
    fn excess(&self) -> i64 {
        (self.loads[0].max(self.loads[1])
            - (MAX_SIDE * (self.loads[0] + self.loads[1]) as f64) as i64)
            .max(0)
    }

    /// Smaller for a better cut.
    fn rank(&self) -> (i64, i64) {
        (self.excess(), self.weight)
    }

    fn flip(&mut self, k: usize) {
        let Level { graph, weights, .. } = self.level;
        let side = self.sides[k];
        self.loads[side as usize] -= i64::from(weights[k]);
        self.loads[1 - side as usize] += i64::from(weights[k]);
        (self.weight, self.gains[k], self.sides[k]) =
            (self.weight - self.gains[k], -self.gains[k], 1 - side);
        for slot in graph.span(k) {
            let other = graph.neighbours[slot] as usize;
            let change = 2 * i64::from(self.level.edge_weight(slot));
            self.gains[other] += if self.sides[other] == side { change } else { -change };
        }
    }

    fn refined(mut self, interrupt: &mut Interrupt<'_>) -> Result<Self, Interrupted> {
        for _ in 0..MAX_PASSES {
            if self.pass(interrupt)? == 0 {
                break;
            }
        }
        Ok(self)
    }

    /// Moves each node at most once, best first, and takes back the moves after the best state.
    /// Returns how many are left.
    fn pass(&mut self, interrupt: &mut Interrupt<'_>) -> Result<usize, Interrupted> {
        let graph = self.level.graph;
        let size = self.sides.len();
        let mut heaps = [0, 1].map(|side| {
            (0..size)
                .filter(|&k| self.sides[k] == side)
                .map(|k| (self.gains[k], k))
                .collect::<BinaryHeap<_>>()
        });
        let mut moves = Vec::new();
        let mut has_moved = vec![false; size];
        let mut best = self.rank();
        let mut best_len = 0;
        while moves.len() - best_len < MAX_FRUITLESS {
            let from_second = if self.excess() > 0 {
                self.loads[1] > self.loads[0]
            } else {
                heaps[1].peek() > heaps[0].peek()
            };
            let Some((gain, k)) = heaps[usize::from(from_second)].pop() else { break };
            if gain == self.gains[k] && !std::mem::replace(&mut has_moved[k], true) {
                self.flip(k);
                moves.push(k);
                for other in graph
                    .of(k)
                    .iter()
                    .map(|&other| other as usize)
                    .filter(|&other| !has_moved[other])
                {
                    heaps[self.sides[other] as usize].push((self.gains[other], other));
                }
                if self.rank() < best {
                    (best, best_len) = (self.rank(), moves.len());
                }
                interrupt.tick(VISIT_COST * graph.of(k).len())?;
            }
        }
        moves[best_len..].iter().for_each(|&k| self.flip(k));
        Ok(best_len)
    }
}
