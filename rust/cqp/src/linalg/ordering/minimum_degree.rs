//! Approximate minimum degree, on the quotient graph.
//!
//! An eliminated node becomes an *element*, which stands for the clique of its remaining
//! neighbours. Nodes with the same neighbours merge into one *supervariable*. Unlike a library's,
//! this one can be interrupted, gives up once the factor is too heavy, and can keep nodes for last,
//! as nested dissection needs.
//!
//! P. Amestoy, T. Davis and I. Duff, "An approximate minimum degree ordering algorithm", SIAM J.
//! Matrix Anal. Appl. 17 (1996).

use super::graph::Graph;
use crate::linalg::symbolic::NONE;
use crate::linalg::threads::{Interrupt, Interrupted};

/// A node with more than this multiple of the root of the order in neighbours goes last without
/// being counted.
const DENSE_DEGREE: f64 = 10.0;
/// Visiting an entry of a list takes about as long as this many multiplications.
const VISIT_COST: usize = 16;

#[derive(Clone, Copy, Default)]
struct Node {
    /// Its list in the pool. A variable's holds `elements` elements and then variables; an
    /// element's, variables.
    start: u32,
    len: u32,
    elements: u32,
    /// How many nodes a variable stands for: negated while it is in the pivot's element, and 0 once
    /// it is gone.
    weight: i32,
    /// A variable's approximate degree, or the weight of an element's variables.
    degree: u32,
    /// Its neighbours in the list of its degree. While it is out of that, `next` chains those with
    /// its hash.
    next: u32,
    previous: u32,
    /// 0 for an absorbed element. Otherwise `stamp` plus its weight outside the pivot's element.
    mark: u64,
}

struct Quotient {
    nodes: Vec<Node>,
    pool: Vec<u32>,
    /// The first variable of each degree, and of each hash.
    heads: Vec<u32>,
    buckets: Vec<u32>,
    least_degree: usize,
    /// For a node that merged or went with a pivot, which one.
    leader: Vec<u32>,
    /// The nodes from here on are never eliminated.
    free: usize,
    stamp: u64,
    /// The weight of the variables that are left.
    remaining: u32,
}

/// An order, with the multiplications that it predicts.
pub(super) struct Order {
    pub nodes: Vec<u32>,
    pub flops: f64,
}

/// Orders the first `free` nodes of the graph. The others only add to the degrees.
///
/// Returns `None` as soon as the factorisation is seen to take more than `max_flops`
/// multiplications.
pub(super) fn order(
    graph: &Graph,
    free: usize,
    max_flops: f64,
    interrupt: &mut Interrupt<'_>,
) -> Result<Option<Order>, Interrupted> {
    let (mut quotient, dense) = Quotient::new(graph, free);
    let mut pivots = Vec::with_capacity(free);
    let mut flops = 0.0;
    while let Some(pivot) = quotient.pop_least() {
        let (weight, visited) = quotient.eliminate(pivot);
        pivots.push(pivot as u32);
        let width = f64::from(weight);
        let below = f64::from(quotient.nodes[pivot].degree) + dense.len() as f64;
        flops += width * (0.5 * below * (below + width) + width * width / 6.0);
        // The element is a clique, which has yet to be factorised.
        if flops + below.powi(3) / 6.0 > max_flops {
            return Ok(None);
        }
        interrupt.tick(VISIT_COST * visited)?;
    }
    flops += (dense.len() as f64).powi(3) / 6.0;
    let mut nodes = quotient.expand(&pivots);
    nodes.extend(dense);
    Ok(Some(Order { nodes, flops }))
}

impl Quotient {
    /// Also returns the dense nodes, which it leaves out.
    fn new(graph: &Graph, free: usize) -> (Self, Vec<u32>) {
        let size = graph.len();
        let limit = (DENSE_DEGREE * (graph.len() as f64).sqrt()) as usize;
        let node = |k: usize| {
            let len = graph.of(k).len() as u32;
            Node { start: graph.ptr[k], len, weight: 1, degree: len, mark: 1, ..Node::default() }
        };
        let mut pool = Vec::with_capacity(2 * graph.neighbours.len());
        pool.extend_from_slice(&graph.neighbours);
        let dense: Vec<u32> =
            (0..free as u32).filter(|&k| graph.of(k as usize).len() > limit).collect();
        let mut quotient = Self {
            nodes: (0..size).map(node).collect(),
            pool,
            heads: vec![NONE; size + 1],
            buckets: vec![NONE; size.next_power_of_two()],
            least_degree: 0,
            leader: vec![NONE; size],
            free,
            stamp: 2,
            remaining: (size - dense.len()) as u32,
        };
        for &k in &dense {
            (quotient.nodes[k as usize].weight, quotient.nodes[k as usize].len) = (0, 0);
            graph
                .of(k as usize)
                .iter()
                .for_each(|&other| quotient.nodes[other as usize].degree -= 1);
        }
        for k in 0..free {
            if quotient.nodes[k].weight > 0 {
                quotient.link(k);
            }
        }
        (quotient, dense)
    }

    #[inline(always)]
    fn link(&mut self, k: usize) {
        let degree = self.nodes[k].degree as usize;
        let next = std::mem::replace(&mut self.heads[degree], k as u32);
        (self.nodes[k].next, self.nodes[k].previous) = (next, NONE);
        if next != NONE {
            self.nodes[next as usize].previous = k as u32;
        }
        self.least_degree = self.least_degree.min(degree);
    }

    #[inline(always)]
    fn unlink(&mut self, k: usize) {
        let Node { next, previous, degree, .. } = self.nodes[k];
        if next != NONE {
            self.nodes[next as usize].previous = previous;
        }
        match previous {
            NONE => self.heads[degree as usize] = next,
            _ => self.nodes[previous as usize].next = next,
        }
    }

    fn pop_least(&mut self) -> Option<usize> {
        self.least_degree +=
            self.heads[self.least_degree..].iter().position(|&head| head != NONE)?;
        let pivot = self.heads[self.least_degree] as usize;
        self.unlink(pivot);
        Some(pivot)
    }

    /// Turns the pivot into an element. Returns the weight eliminated with it, and the entries
    /// visited.
    fn eliminate(&mut self, pivot: usize) -> (u32, usize) {
        let mut weight = std::mem::take(&mut self.nodes[pivot].weight) as u32;
        let (members, mut degree) = self.form_element(pivot);
        let mut visited = members.len();
        for slot in members.clone() {
            let Node { start, elements, weight, .. } = self.nodes[self.pool[slot] as usize];
            for &element in &self.pool[start as usize..][..elements as usize] {
                let Node { mark, degree, .. } = &mut self.nodes[element as usize];
                if *mark != 0 {
                    *mark =
                        (if *mark >= self.stamp { *mark } else { self.stamp + u64::from(*degree) })
                            - u64::from(weight.unsigned_abs());
                }
            }
        }
        for slot in members.clone() {
            let k = self.pool[slot] as usize;
            visited += self.nodes[k].len as usize;
            if !self.update_variable(k, pivot) {
                // Its only neighbour is the new element, so eliminating it now adds no fill.
                let own = std::mem::take(&mut self.nodes[k].weight).unsigned_abs();
                (weight, degree, self.leader[k], self.nodes[k].len) =
                    (weight + own, degree - own, pivot as u32, 0);
            }
        }
        self.stamp += self.nodes.len() as u64 + 1;
        for slot in members.clone() {
            self.merge_twins(self.pool[slot] as usize);
        }
        self.remaining -= weight;
        let mut end = members.start;
        for slot in members.clone() {
            let k = self.pool[slot] as usize;
            let node = &mut self.nodes[k];
            if node.weight != 0 {
                node.weight = -node.weight;
                node.degree = (node.degree + degree).min(self.remaining) - node.weight as u32;
                if k < self.free {
                    self.link(k);
                }
                self.pool[end] = k as u32;
                end += 1;
            }
        }
        if members.end == self.pool.len() {
            self.pool.truncate(end);
        }
        let len = (end - members.start) as u32;
        self.nodes[pivot] = Node {
            start: members.start as u32,
            len,
            degree,
            mark: u64::from(len > 0),
            ..Node::default()
        };
        (weight, visited)
    }

    /// Gathers the pivot's neighbours, and absorbs its elements. Returns where they stand, and
    /// their weight.
    fn form_element(&mut self, pivot: usize) -> (std::ops::Range<usize>, u32) {
        if self.pool.len() + self.remaining as usize > self.pool.capacity() {
            self.compact();
        }
        let Node { start, len, elements, .. } = self.nodes[pivot];
        let start = start as usize;
        let first = self.pool.len();
        let mut degree = 0;
        for source in 0..=elements as usize {
            let list = if source < elements as usize {
                let element = &mut self.nodes[self.pool[start + source] as usize];
                element.mark = 0;
                element.start as usize..(element.start + std::mem::take(&mut element.len)) as usize
            } else {
                start + source..start + len as usize
            };
            for slot in list {
                let k = self.pool[slot] as usize;
                let weight = self.nodes[k].weight;
                if weight > 0 {
                    (degree, self.nodes[k].weight) = (degree + weight as u32, -weight);
                    self.pool.push(k as u32);
                    if k < self.free {
                        self.unlink(k);
                    }
                }
            }
        }
        (first..self.pool.len(), degree)
    }

    /// Prunes a member's list, adds the new element to it, and bounds its degree outside that
    /// element.
    ///
    /// Returns false if it has no other neighbour and may be eliminated.
    #[inline(always)]
    fn update_variable(&mut self, k: usize, pivot: usize) -> bool {
        let Node { start, len, elements, .. } = self.nodes[k];
        let list = &mut self.pool[start as usize..][..len as usize];
        let mut kept = 0;
        let mut degree = 0u64;
        let mut hash = 0u32;
        for slot in 0..elements as usize {
            let element = &mut self.nodes[list[slot] as usize];
            if element.mark > self.stamp {
                (degree, hash, list[kept]) = (
                    degree + (element.mark - self.stamp),
                    hash.wrapping_add(list[slot]),
                    list[slot],
                );
                kept += 1;
            } else {
                // The new element covers it.
                (element.mark, element.len) = (0, 0);
            }
        }
        let kept_elements = kept;
        for slot in elements as usize..len as usize {
            let weight = self.nodes[list[slot] as usize].weight;
            if weight > 0 {
                (degree, hash, list[kept]) =
                    (degree + weight as u64, hash.wrapping_add(list[slot]), list[slot]);
                kept += 1;
            }
        }
        if kept == 0 && k < self.free {
            return false;
        }
        // The pivot or one of its elements has left the list, so there is room.
        list[kept] = list[kept_elements];
        list[kept_elements] = list[0];
        list[0] = pivot as u32;
        let bucket = hash as usize & (self.buckets.len() - 1);
        let node = &mut self.nodes[k];
        (node.len, node.elements, node.degree) =
            (kept as u32 + 1, kept_elements as u32 + 1, degree.min(node.degree.into()) as u32);
        (node.next, node.previous) =
            (std::mem::replace(&mut self.buckets[bucket], k as u32), bucket as u32);
        true
    }

    /// Merges the variables that share the hash of variable `k`, and have the same lists.
    #[inline(always)]
    fn merge_twins(&mut self, k: usize) {
        if self.nodes[k].weight == 0 {
            return;
        }
        let mut first = std::mem::replace(&mut self.buckets[self.nodes[k].previous as usize], NONE);
        while first != NONE && self.nodes[first as usize].next != NONE {
            let own = self.nodes[first as usize];
            let list =
                |node: &Node| &self.pool[node.start as usize + 1..(node.start + node.len) as usize];
            list(&own).iter().for_each(|&other| self.nodes[other as usize].mark = self.stamp);
            let mut before = first as usize;
            let mut other = own.next;
            while other != NONE {
                let twin = self.nodes[other as usize];
                let is_alike = (twin.len, twin.elements) == (own.len, own.elements)
                    && ((other as usize) < self.free) == ((first as usize) < self.free);
                if is_alike
                    && list(&twin).iter().all(|&k| self.nodes[k as usize].mark == self.stamp)
                {
                    self.nodes[first as usize].weight += twin.weight;
                    (self.nodes[other as usize].weight, self.nodes[other as usize].len) = (0, 0);
                    (self.leader[other as usize], self.nodes[before].next) = (first, twin.next);
                } else {
                    before = other as usize;
                }
                other = twin.next;
            }
            self.stamp += 1;
            first = self.nodes[first as usize].next;
        }
    }

    /// Moves the live lists into a new pool with room to spare.
    fn compact(&mut self) {
        let live: usize = self.nodes.iter().map(|node| node.len as usize).sum();
        let mut pool = Vec::with_capacity(2 * live + 3 * self.nodes.len());
        for node in &mut self.nodes {
            let start = std::mem::replace(&mut node.start, pool.len() as u32);
            if node.len > 0 {
                pool.extend_from_slice(&self.pool[start as usize..][..node.len as usize]);
            }
        }
        self.pool = pool;
    }

    /// The pivots in order, each followed by the nodes that went with it.
    fn expand(&self, pivots: &[u32]) -> Vec<u32> {
        let (mut first, mut sibling) = (vec![NONE; self.free], vec![NONE; self.free]);
        for (k, &leader) in
            self.leader[..self.free].iter().enumerate().filter(|entry| *entry.1 != NONE)
        {
            sibling[k] = std::mem::replace(&mut first[leader as usize], k as u32);
        }
        let mut order = Vec::with_capacity(self.free);
        for &pivot in pivots {
            let mut next = order.len();
            order.push(pivot);
            while let Some(&k) = order.get(next) {
                let mut follower = first[k as usize];
                while follower != NONE {
                    order.push(follower);
                    follower = sibling[follower as usize];
                }
                next += 1;
            }
        }
        order
    }
}
