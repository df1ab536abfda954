//! Nested dissection: a separator goes last, and the two sides are ordered in the same way.
//!
//! Small parts are ordered by minimum degree, together with the separator nodes that border them.
//! The parts are shared between threads, and the order does not depend on how.
//!
//! A. George, "Nested dissection of a regular finite element mesh", SIAM J. Numer. Anal. 10 (1973).

use super::graph::Graph;
use super::minimum_degree;
use super::separator::{self, SEPARATOR};
use crate::linalg::symbolic::NONE;
use crate::linalg::threads::{Interrupt, Interrupted, ThreadPool};

/// Parts of up to this many nodes are left to minimum degree, which is much quicker and about as
/// good.
pub(super) const LEAF: usize = 400;
/// So are parts below this fraction of the whole, whose share of the work is too small to matter.
const LEAF_FRACTION: usize = 256;
/// Parts are split one level at a time until there are this many for each thread.
const PARTS_PER_THREAD: usize = 4;

/// One thread's workspace.
struct Dissector<'a> {
    graph: &'a Graph,
    /// The number of each node in the part at hand; `NONE` between parts.
    local: Vec<u32>,
}

/// `labels` are those of the first separator, if it has been found.
pub(super) fn order(
    graph: &Graph,
    labels: Option<Vec<u8>>,
    pool: &ThreadPool,
    interrupt: &mut Interrupt<'_>,
) -> Result<Vec<u32>, Interrupted> {
    let mut order: Vec<u32> = (0..graph.len() as u32).collect();
    let mut dissectors: Vec<_> =
        (0..pool.size()).map(|_| Dissector { graph, local: vec![NONE; graph.len()] }).collect();
    let sides = labels.and_then(|labels| arrange(&mut order, &labels));
    let mut parts = match sides {
        Some(sides) => sides_of(&mut order, sides).into(),
        None => vec![&mut order[..]],
    };
    while !parts.is_empty() {
        let is_last = parts.len() >= PARTS_PER_THREAD * pool.size();
        parts.sort_by_key(|part| part.len());
        let queue = std::sync::Mutex::new(parts);
        let mut halves: Vec<Vec<&mut [u32]>> = dissectors.iter().map(|_| Vec::new()).collect();
        pool.run_watched(
            dissectors.iter_mut().zip(&mut halves),
            interrupt,
            |(dissector, halves), interrupt| {
                let take = || queue.lock().ok().and_then(|mut queue| queue.pop());
                while let Some(part) = if is_last { halves.pop().or_else(take) } else { take() } {
                    match dissector.split(part, interrupt) {
                        Ok(sides) => halves.extend(sides.into_iter().flatten()),
                        Err(Interrupted) => return,
                    }
                }
            },
        );
        interrupt.poll()?;
        parts = halves.into_iter().flatten().collect();
    }
    Ok(order)
}

/// Puts the two sides before their separator and returns their sizes, unless one is empty.
fn arrange(part: &mut [u32], labels: &[u8]) -> Option<[usize; 2]> {
    let with = |label: u8| {
        part.iter().zip(labels).filter(move |entry| *entry.1 == label).map(|entry| *entry.0)
    };
    let sides = [with(0).count(), with(1).count()];
    (!sides.contains(&0)).then_some(())?;
    let arranged: Vec<u32> = [0, 1, SEPARATOR].into_iter().flat_map(with).collect();
    part.copy_from_slice(&arranged);
    Some(sides)
}

fn sides_of(part: &mut [u32], [left, right]: [usize; 2]) -> [&mut [u32]; 2] {
    part[..left + right].split_at_mut(left).into()
}

impl Dissector<'_> {
    /// Rearranges the nodes of a part into two sides and their separator, and returns the sides. A
    /// part that is small or has no separator is put in its final order instead.
    fn split<'p>(
        &mut self,
        part: &'p mut [u32],
        interrupt: &mut Interrupt<'_>,
    ) -> Result<Option<[&'p mut [u32]; 2]>, Interrupted> {
        if part.len() > LEAF.max(self.graph.len() / LEAF_FRACTION) {
            let labels = separator::find(&self.subgraph(part), interrupt)?;
            if let Some(sides) = arrange(part, &labels) {
                return Ok(Some(sides_of(part, sides)));
            }
        }
        let bordered = self.bordered_subgraph(part);
        if let Some(order) = minimum_degree::order(&bordered, part.len(), f64::INFINITY, interrupt)?
        {
            let arranged: Vec<u32> = order.nodes.iter().map(|&k| part[k as usize]).collect();
            part.copy_from_slice(&arranged);
        }
        Ok(None)
    }

    fn subgraph(&mut self, part: &[u32]) -> Graph {
        part.iter().zip(0..).for_each(|(&k, new)| self.local[k as usize] = new);
        let mut graph = Graph { ptr: vec![0], neighbours: Vec::new() };
        for &k in part {
            let neighbours =
                self.graph.of(k as usize).iter().map(|&other| self.local[other as usize]);
            graph.neighbours.extend(neighbours.filter(|&other| other != NONE));
            graph.ptr.push(graph.neighbours.len() as u32);
        }
        part.iter().for_each(|&k| self.local[k as usize] = NONE);
        graph
    }

    /// The part, followed by its neighbours outside it with their edges into it.
    fn bordered_subgraph(&mut self, part: &[u32]) -> Graph {
        part.iter().zip(0..).for_each(|(&k, new)| self.local[k as usize] = new);
        let mut graph = Graph { ptr: vec![0], neighbours: Vec::new() };
        let mut border = Vec::new();
        let mut inward = Vec::new();
        for (&k, own) in part.iter().zip(0u32..) {
            for &other in self.graph.of(k as usize) {
                let local = &mut self.local[other as usize];
                if *local == NONE {
                    *local = (part.len() + border.len()) as u32;
                    border.push(other);
                }
                if *local as usize >= part.len() {
                    inward.push((*local, own));
                }
                graph.neighbours.push(*local);
            }
            graph.ptr.push(graph.neighbours.len() as u32);
        }
        inward.sort_unstable();
        for edges in inward.chunk_by(|a, b| a.0 == b.0) {
            graph.neighbours.extend(edges.iter().map(|edge| edge.1));
            graph.ptr.push(graph.neighbours.len() as u32);
        }
        part.iter().chain(&border).for_each(|&k| self.local[k as usize] = NONE);
        graph
    }
}
