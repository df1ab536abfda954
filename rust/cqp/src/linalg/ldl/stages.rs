//! Finding a chain of dense stages in a pattern, with no general ordering.
//!
//! The nodes are *leaves*, of which no two are adjacent, and a core. A breadth-first search of the
//! core, through the leaves, gives levels that each touch only the next. Those are the stages. A
//! leaf belongs to the earlier stage that it touches, and its entries in the other are *strays*.
//!
//! The leaves of a control problem are its variables. Those of a tall problem are its rows, and it
//! has one stage. With few strays, the stages of a control problem run back in time.

use crate::Matrix;
use crate::linalg::symbolic::NONE;
use crate::model::matrix::accumulate;

/// A larger stage is better off in supernodes, which threads can share.
const MAX_STAGE: usize = 160;
/// With shorter columns on average, a stage does not fill a register.
const LEAST_COLUMN: f64 = 4.0;
/// With fewer entries, any factorisation is quick.
const LEAST_ENTRIES: usize = 200;
/// The factor may store this many times the entries of the matrix. No order stores less than those,
/// and a sparse kernel runs at a fraction of the rate.
const MAX_FILL: f64 = 4.0;
/// With less fill than this, a search from the other end would not do better.
const TIGHT_FILL: f64 = 2.6;
/// A product of two strays costs as much as this many entries.
const STRAY_WEIGHT: usize = 2;
/// How many columns are asked whether they lie in a dense block.
const SAMPLES: usize = 4;
/// A column is like another if they share this fraction of their rows.
const LIKENESS: f64 = 0.7;

/// The stage of each node, and whether it is a leaf.
pub(super) struct Stages {
    pub of: Vec<u32>,
    pub is_leaf: Vec<bool>,
    /// The nodes of the core and the leaves in each stage.
    pub counts: Vec<[usize; 2]>,
    stray_pairs: usize,
}

/// Whether most of a few columns are each like several others.
fn has_dense_blocks(lower: &Matrix, lead: usize) -> bool {
    let mut marks = vec![0u8; lower.nrows];
    let samples: [usize; SAMPLES] = std::array::from_fn(|k| {
        let entry = (2 * k + 1) * lower.nnz() / (2 * SAMPLES);
        lower.ptr.partition_point(|&start| start as usize <= entry) - 1
    });
    for (k, &j) in samples.iter().enumerate() {
        lower.col(j).row.iter().for_each(|&i| marks[i as usize] |= 1 << k);
    }
    let wanted = samples.map(|j| (lower.span(j).len() / 2).clamp(3, 8));
    let mut found = [0; SAMPLES];
    for column in lower.columns().take(lead).filter(|column| column.len() > 2) {
        let mark = marks[column.row[column.len() / 2] as usize];
        for k in 0..SAMPLES {
            if mark >> k & 1 == 1 && found[k] < wanted[k] {
                let shared =
                    column.row.iter().filter(|&&i| marks[i as usize] >> k & 1 == 1).count();
                let longer = column.len().max(lower.span(samples[k]).len());
                found[k] += usize::from(shared as f64 >= LIKENESS * longer as f64);
            }
        }
    }
    2 * (0..SAMPLES).filter(|&k| found[k] == wanted[k]).count() > SAMPLES
}

/// The earlier neighbours of each node.
struct Rows {
    start: Vec<u32>,
    nodes: Vec<u32>,
}

impl Rows {
    fn new(lower: &Matrix) -> Self {
        let mut start = vec![0; lower.nrows + 2];
        lower.row.iter().for_each(|&i| start[i as usize + 2] += 1);
        accumulate(&mut start);
        let mut nodes = vec![0; lower.nnz()];
        for (j, column) in (0..).zip(lower.columns()) {
            for &i in column.row {
                let next = &mut start[i as usize + 1];
                nodes[*next as usize] = j;
                *next += 1;
            }
        }
        Self { start, nodes }
    }

    #[inline(always)]
    fn of(&self, i: usize) -> &[u32] {
        &self.nodes[self.start[i] as usize..self.start[i + 1] as usize]
    }
}

impl Stages {
    /// The stages of the matrix with this strict lower triangle, if they are dense. A `weak` node
    /// is no leaf.
    pub fn find(lower: &Matrix, weak: &[bool]) -> Option<Self> {
        let size = lower.ncols();
        let lead = lower.ptr.partition_point(|&start| (start as usize) < lower.nnz());
        let entries = lower.nnz() as f64;
        (lower.nnz() >= LEAST_ENTRIES && entries >= LEAST_COLUMN * lead as f64).then_some(())?;
        let is_dense = |own: &Self| own.entries() <= MAX_FILL * entries;
        // The rows are the leaves unless more of the variables could be.
        let firm = || weak[..lead].iter().filter(|&&is_weak| !is_weak).count();
        if lead <= MAX_STAGE && lead < size && firm() <= size - lead {
            let is_leaf = (0..size).map(|k| k >= lead).collect();
            let counts = vec![[lead, size - lead]];
            let tall = Self { of: vec![0; size], is_leaf, counts, stray_pairs: 0 };
            if is_dense(&tall) {
                return Some(tall);
            }
        }
        has_dense_blocks(lower, lead).then_some(())?;
        let rows = Rows::new(lower);
        let is_leaf = |j: usize| {
            let first = lower.col(j).row.first();
            rows.of(j).is_empty() && !weak[j] && first.is_none_or(|&i| i as usize >= lead)
        };
        let is_leaf: Vec<bool> = (0..size).map(is_leaf).collect();
        let first = (lead..size).chain(0..lead).find(|&k| !is_leaf[k])?;
        let (mut best, last) = Self::search(lower, &rows, &is_leaf, first);
        if best.as_ref().is_none_or(|own| own.entries() > TIGHT_FILL * entries) {
            let other = Self::search(lower, &rows, &is_leaf, last).0;
            best = best.into_iter().chain(other).min_by(|a, b| a.entries().total_cmp(&b.entries()));
        }
        best.filter(is_dense)
    }

    /// One stage with no leaves, which is a full matrix.
    pub fn single(size: usize) -> Self {
        Self {
            of: vec![0; size],
            is_leaf: vec![false; size],
            counts: vec![[size, 0]],
            stray_pairs: 0,
        }
    }

    /// The levels from node `first`, unless one is too large, and the last node that it reached.
    fn search(
        lower: &Matrix,
        rows: &Rows,
        is_leaf: &[bool],
        first: usize,
    ) -> (Option<Self>, usize) {
        let size = lower.ncols();
        let mut of = vec![NONE; size];
        let mut queue = Vec::with_capacity(size);
        let mut counts = Vec::new();
        let mut next = 0;
        for seed in [first].into_iter().chain(0..size) {
            if of[seed] != NONE || is_leaf[seed] {
                continue;
            }
            // The shortest leaf of a node shows which others are in its stage.
            let leaves = rows.of(seed).iter().map(|&j| j as usize).filter(|&j| is_leaf[j]);
            let peers = leaves
                .map(|j| lower.col(j).row)
                .filter(|own| own.len() > 1)
                .min_by_key(|own| own.len());
            queue.extend_from_slice(peers.unwrap_or(&[seed as u32]));
            queue[next..].iter().for_each(|&k| of[k as usize] = counts.len() as u32);
            while next < queue.len() {
                let end = queue.len();
                if end - next > 2 * MAX_STAGE {
                    return (None, first);
                }
                counts.push([end - next, 0]);
                let later = counts.len() as u32;
                for place in next..end {
                    let node = queue[place] as usize;
                    for neighbours in [rows.of(node), lower.col(node).row] {
                        for k in neighbours {
                            if of[*k as usize] != NONE {
                                continue;
                            }
                            let mut reached = std::slice::from_ref(k);
                            if is_leaf[*k as usize] {
                                (of[*k as usize], reached) =
                                    (later - 1, lower.col(*k as usize).row);
                            }
                            for &i in reached {
                                if of[i as usize] == NONE {
                                    of[i as usize] = later;
                                    queue.push(i);
                                }
                            }
                        }
                    }
                }
                next = end;
            }
        }
        let last = queue.last().map_or(first, |&k| k as usize);
        let fits = counts.iter().all(|own| own[0] <= MAX_STAGE);
        let stages = Self { of, is_leaf: is_leaf.to_vec(), counts, stray_pairs: 0 };
        (fits.then(|| stages.directed(lower)), last)
    }

    /// Takes the direction with the fewer strays. Each leaf comes in its earlier stage, and ends in
    /// the one that is then the earlier.
    fn directed(mut self, lower: &Matrix) -> Self {
        let last = self.counts.len() as u32 - 1;
        let mut pairs = [0; 2];
        let mut straddles = vec![false; self.of.len()];
        for (j, column) in lower.columns().enumerate().filter(|own| self.is_leaf[own.0]) {
            let stage = self.of[j];
            let early = column.row.iter().filter(|&&i| self.of[i as usize] == stage).count();
            straddles[j] = early < column.len();
            if straddles[j] {
                pairs = [pairs[0] + early.pow(2), pairs[1] + (column.len() - early).pow(2)];
            }
        }
        let is_reversed = pairs[0] <= pairs[1];
        if is_reversed {
            self.counts.reverse();
        }
        for ((stage, &is_leaf), straddles) in self.of.iter_mut().zip(&self.is_leaf).zip(straddles) {
            let own = if *stage == NONE { 0 } else { *stage };
            *stage = if is_reversed { last - own - u32::from(straddles) } else { own };
            self.counts[*stage as usize][1] += usize::from(is_leaf);
        }
        Self { stray_pairs: pairs[0].min(pairs[1]), ..self }
    }

    /// The entries of the factor, if each stage is padded to a multiple of `lanes`.
    pub fn padded_entries(&self, lanes: usize) -> usize {
        let height =
            |stage: usize| self.counts.get(stage).map_or(0, |own| own[0].next_multiple_of(lanes));
        let own = |(stage, &[nodes, leaves]): (usize, &[usize; 2])| {
            height(stage) * leaves + nodes * (height(stage) / 2 + height(stage + 1))
        };
        self.counts.iter().enumerate().map(own).sum()
    }

    fn entries(&self) -> f64 {
        (self.padded_entries(4) + STRAY_WEIGHT * self.stray_pairs) as f64
    }
}
