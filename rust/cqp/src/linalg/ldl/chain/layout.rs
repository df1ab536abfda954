//! Where a chain keeps each node, each entry and its factor.

use std::ops::Range;

use crate::linalg::ldl::packed::{self, Aligned, GROUP, WIDE};
use crate::linalg::ldl::stages::Stages;
use crate::linalg::symbolic::{Cost, NONE};
use crate::{Error, Matrix};

/// The leaves that are multiplied together, so that their copies stay in the first cache.
pub(super) const BATCH: usize = 48;
/// Wide registers pay while their padding adds less than this factor to the entries.
const MAX_WIDE_PADDING: f64 = 1.25;

/// Places count the padded nodes of the core, or else the padded leaves.
#[derive(Clone, Default)]
pub(super) struct Stage {
    pub places: Range<usize>,
    /// Its columns: its nodes, padded to whole groups.
    pub width: usize,
    /// The height of those columns, which go on through the next stage.
    pub height: usize,
    pub leaves: Range<usize>,
    /// Where its columns begin in the factor, and its leaves in their panels.
    pub columns: usize,
    pub panel: usize,
    /// Those of its leaves.
    pub strays: Range<usize>,
}

#[derive(Clone, Copy)]
pub(super) struct Stray {
    pub leaf: u32,
    pub place: u32,
    pub value: f64,
}

pub(in crate::linalg::ldl) struct Chain {
    pub(super) stages: Vec<Stage>,
    pub(super) lanes: usize,
    /// The node at each place of the core, and of the leaves; [`NONE`] for padding.
    pub(super) nodes: Vec<u32>,
    pub(super) leaves: Vec<u32>,
    /// The stage and the place of each node.
    pub(super) found: Stages,
    pub(super) place: Vec<u32>,
    pub(super) panels: Aligned,
    pub(super) strays: Vec<Stray>,
    /// The entries within the core, laid out as the factor; empty if there are none.
    pub(super) base: Aligned,
    pub(super) factor: Aligned,
    pub(super) inverse: Aligned,
    pub(super) leaf_inverse: Vec<f64>,
    /// The base and the shift of each node in the last factorisation.
    pub(super) diagonal: Vec<[f64; 2]>,
    /// The pivots that it regularised in each stage that it finished.
    pub(super) regularized: Vec<usize>,
    /// The undivided columns of a stage and of the one before.
    pub(super) undivided: [Aligned; 2],
    /// Some leaves, as they are and divided by their pivots.
    pub(super) batch: [Aligned; 2],
    /// The right-hand sides of the core and of the leaves, and the solution of the core.
    pub(super) rest: Aligned,
    pub(super) leaf_rest: Vec<f64>,
    pub(super) x: Aligned,
}

impl Chain {
    pub fn new(found: Stages, lower: &Matrix) -> Result<Self, Error> {
        let padding = found.padded_entries(WIDE) as f64 / found.padded_entries(GROUP) as f64;
        let is_wide = packed::has_wide_registers() && padding <= MAX_WIDE_PADDING;
        let lanes = if is_wide { WIDE } else { GROUP };
        let height =
            |stage: usize| found.counts.get(stage).map_or(0, |own| own[0].next_multiple_of(lanes));
        let mut stages = Vec::with_capacity(found.counts.len());
        let mut last = Stage::default();
        for (stage, &[nodes, leaves]) in found.counts.iter().enumerate() {
            last = Stage {
                places: last.places.end..last.places.end + height(stage),
                width: nodes.next_multiple_of(GROUP),
                height: height(stage) + height(stage + 1),
                leaves: last.leaves.end..last.leaves.end + leaves.next_multiple_of(GROUP),
                columns: last.columns + last.width * last.height,
                panel: last.panel + last.leaves.len() * last.places.len(),
                strays: 0..0,
            };
            stages.push(last.clone());
        }
        let mut nodes = [vec![NONE; last.places.end], vec![NONE; last.leaves.end]];
        let mut next: Vec<_> =
            stages.iter().map(|own| [own.places.start, own.leaves.start]).collect();
        let mut place = vec![0; found.of.len()];
        for (k, (&stage, &is_leaf)) in found.of.iter().zip(&found.is_leaf).enumerate() {
            let next = &mut next[stage as usize][usize::from(is_leaf)];
            (nodes[usize::from(is_leaf)][*next], place[k]) = (k as u32, *next as u32);
            *next += 1;
        }
        let [nodes, leaves] = nodes;
        let largest = |size: fn(&Stage) -> usize| stages.iter().map(size).max().unwrap_or(0);
        let twice = |len: usize| Ok::<_, Error>([Aligned::zeros(len)?, Aligned::zeros(len)?]);
        let [rest, x] = twice(nodes.len())?;
        let mut chain = Self {
            panels: Aligned::zeros(last.panel + last.leaves.len() * last.places.len())?,
            strays: Vec::new(),
            base: Aligned::default(),
            factor: Aligned::zeros(last.columns + last.width * last.height)?,
            inverse: Aligned::zeros(nodes.len())?,
            leaf_inverse: vec![0.0; leaves.len()],
            diagonal: vec![[0.0; 2]; place.len()],
            regularized: Vec::with_capacity(stages.len()),
            undivided: twice(largest(|own| own.width * own.height))?,
            batch: twice(largest(|own| own.leaves.len().min(BATCH) * own.places.len()))?,
            leaf_rest: vec![0.0; leaves.len()],
            rest,
            x,
            stages,
            lanes,
            nodes,
            leaves,
            found,
            place,
        };
        let is_leaf = &chain.found.is_leaf;
        let is_inner = |j: usize| {
            !is_leaf[j] && lower.col(j).row.first().is_some_and(|&i| !is_leaf[i as usize])
        };
        if (0..lower.ncols()).any(is_inner) {
            chain.base = Aligned::zeros(chain.factor.len())?;
        }
        chain.take_values(lower);
        Ok(chain)
    }

    pub fn cost(&self) -> Cost {
        let counts = &self.found.counts;
        let flops = counts.iter().enumerate().map(|(stage, &[nodes, leaves])| {
            let next = counts.get(stage + 1).map_or(0, |own| own[0]);
            nodes * (nodes * leaves + nodes * nodes / 3 + next * (nodes + next)) / 2
        });
        Cost { flops: flops.sum::<usize>() as f64, nnz: self.found.padded_entries(1) as f64 }
    }

    /// Copies the values of the matrix to their places.
    pub(super) fn take_values(&mut self, lower: &Matrix) {
        let Self { stages, found: Stages { of, is_leaf, .. }, place, .. } = self;
        self.strays.clear();
        self.regularized.clear();
        for (j, column) in lower.columns().enumerate().filter(|own| own.1.len() > 0) {
            let stage = &stages[of[j] as usize];
            let own = place[j] as usize;
            let slot = |leaf: usize| stage.panel + (leaf - stage.leaves.start) * stage.places.len();
            if is_leaf[j] {
                let leaf = &mut self.panels[slot(own)..][..stage.places.len()];
                for (i, value) in column.iter() {
                    match leaf.get_mut((place[i] as usize).wrapping_sub(stage.places.start)) {
                        Some(entry) => *entry = value,
                        None => {
                            self.strays.push(Stray { leaf: own as u32, place: place[i], value })
                        }
                    }
                }
                continue;
            }
            let panels = &mut self.panels[..];
            for (i, value) in column.iter() {
                let other = place[i] as usize;
                if is_leaf[i] {
                    panels[slot(other) + own - stage.places.start] = value;
                } else {
                    let Stage { columns, height, places, .. } = &stages[of[i].min(of[j]) as usize];
                    let [column, row] = [own.min(other), own.max(other)].map(|k| k - places.start);
                    self.base[columns + column * height + row] = value;
                }
            }
        }
        self.strays.sort_by_key(|stray| stray.leaf);
        let mut start = 0;
        for stage in stages {
            let count = self.strays[start..]
                .partition_point(|stray| (stray.leaf as usize) < stage.leaves.end);
            stage.strays = start..start + count;
            start += count;
        }
    }
}
