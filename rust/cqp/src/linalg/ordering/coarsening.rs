//! The levels of a multilevel method: a graph is coarsened by matching heavy edges.

use fastrand::Rng;

use super::graph::Graph;
use crate::linalg::symbolic::NONE;
use crate::linalg::threads::{Interrupt, Interrupted};

/// Coarsening stops at this many nodes, or when a level keeps more than [`POOR_COARSENING`] of
/// them.
pub(super) const COARSEST: usize = 80;
const POOR_COARSENING: f64 = 0.9;
/// Nodes are matched in a random order within runs of this length, which keeps the accesses local.
const SHUFFLED_RUN: usize = 256;
/// Visiting an edge takes about as long as this many multiplications.
pub(super) const VISIT_COST: usize = 32;

/// A graph with weights on its nodes and edges.
pub(super) struct Level<'a> {
    pub graph: &'a Graph,
    pub weights: &'a [u32],
    /// Empty if every edge has weight 1.
    pub edge_weights: &'a [u32],
}

pub(super) struct Coarse {
    graph: Graph,
    weights: Vec<u32>,
    edge_weights: Vec<u32>,
    /// The coarse node of each fine one.
    map: Vec<u32>,
}

impl Coarse {
    pub fn level(&self) -> Level<'_> {
        Level { graph: &self.graph, weights: &self.weights, edge_weights: &self.edge_weights }
    }

    /// The labels of the fine nodes, for those of these.
    pub fn project(&self, labels: &[u8]) -> Vec<u8> {
        self.map.iter().map(|&k| labels[k as usize]).collect()
    }
}

impl Level<'_> {
    /// The next level, unless this one is the coarsest.
    pub fn coarser(
        &self,
        rng: &mut Rng,
        interrupt: &mut Interrupt<'_>,
    ) -> Result<Option<Coarse>, Interrupted> {
        let size = self.graph.len();
        let coarse = (size > COARSEST).then(|| self.coarsen(rng, interrupt)).transpose()?;
        Ok(coarse.filter(|coarse| (coarse.graph.len() as f64) < POOR_COARSENING * size as f64))
    }

    #[inline(always)]
    pub fn edge_weight(&self, slot: usize) -> u32 {
        self.edge_weights.get(slot).copied().unwrap_or(1)
    }

    /// The partner of each node, which may be itself: the free neighbour across its heaviest edge.
    fn match_nodes(&self, rng: &mut Rng) -> Vec<u32> {
        let graph = self.graph;
        let size = self.graph.len();
        let max_weight = (3 * self.weights.iter().sum::<u32>() / (2 * COARSEST as u32)).max(2);
        let mut partner = vec![NONE; size];
        let mut visits = (0..size as u32).collect::<Vec<_>>();
        visits.chunks_mut(SHUFFLED_RUN).for_each(|run| rng.shuffle(run));
        let mut unmatched = 0;
        for k in visits.into_iter().map(|k| k as usize) {
            if partner[k] == NONE {
                let mut best = k;
                let mut heaviest = 0;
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
        let fine = self.graph;
        let partner = self.match_nodes(rng);
        let leaders: Vec<usize> = (0..fine.len()).filter(|&k| partner[k] as usize >= k).collect();
        let mut map = vec![0; fine.len()];
        leaders
            .iter()
            .zip(0..)
            .for_each(|(&k, new)| (map[k], map[partner[k] as usize]) = (new, new));
        let [mut neighbours, mut edge_weights] =
            [(); 2].map(|()| Vec::with_capacity(fine.neighbours.len()));
        let mut ptr = vec![0];
        let mut weights = Vec::with_capacity(leaders.len());
        let mut place = vec![0; leaders.len()];
        for (new, &leader) in leaders.iter().enumerate() {
            let first = neighbours.len();
            let pair = [leader, partner[leader] as usize];
            let members = &pair[..1 + usize::from(pair[0] != pair[1])];
            for slot in members.iter().flat_map(|&k| fine.span(k)) {
                let other = map[fine.neighbours[slot] as usize] as usize;
                // A place is one past the edge's slot, so that those of earlier nodes are at most
                // `first`.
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
        Ok(Coarse { graph: Graph { ptr, neighbours }, weights, edge_weights, map })
    }
}
