//! The factorisation of a chain of [stages](super::stages), on [packed panels](super::packed).
//!
//! Without its leaves the matrix is block tridiagonal. For the leaves `P` of a stage, with the
//! pivots `E`, and the factor's block `M` between it and the stage before,
//!
//! ```text
//! L D Lᵀ = S − P E⁻¹ Pᵀ − M D' Mᵀ
//! ```
//!
//! A change of the diagonal leaves the stages before it as they are. A control problem is taken
//! from its end, since its active set changes mostly near its start.

use std::ops::Range;

use bytemuck::{cast_slice, cast_slice_mut};
use pulp::{Simd, WithSimd};

use super::kernel::{DECOUPLED, Input, Kernel, Rhs, regularize_pivot};
use super::packed::{self, Aligned, GROUP, Part, WIDE};
use super::stages::Stages;
use crate::linalg::symbolic::{Cost, NONE};
use crate::linalg::threads::{Interrupt, ThreadPool};
use crate::model::vector::{all_finite, dispatch_widely};
use crate::{Error, Matrix};

/// The leaves that are multiplied together, so that their copies stay in the first cache.
const BATCH: usize = 48;
/// Wide registers pay while their padding adds less than this factor to the entries.
const MAX_WIDE_PADDING: f64 = 1.25;
/// It factorises this many times as fast as a sparse kernel, but solves hardly faster.
const SPEED: f64 = 3.0;

/// Places count the padded nodes of the core, or else the padded leaves.
#[derive(Clone, Default)]
struct Stage {
    places: Range<usize>,
    /// Its columns: its nodes, padded to whole groups.
    width: usize,
    /// The height of those columns, which go on through the next stage.
    height: usize,
    leaves: Range<usize>,
    /// Where its columns begin in the factor, and its leaves in their panels.
    columns: usize,
    panel: usize,
    /// Those of its leaves.
    strays: Range<usize>,
}

#[derive(Clone, Copy)]
struct Stray {
    leaf: u32,
    place: u32,
    value: f64,
}

pub(super) struct Chain {
    stages: Vec<Stage>,
    lanes: usize,
    /// The node at each place of the core, and of the leaves; [`NONE`] for padding.
    nodes: Vec<u32>,
    leaves: Vec<u32>,
    /// The stage and the place of each node.
    found: Stages,
    place: Vec<u32>,
    panels: Aligned,
    strays: Vec<Stray>,
    /// The entries within the core, laid out as the factor; empty if there are none.
    base: Aligned,
    factor: Aligned,
    inverse: Aligned,
    leaf_inverse: Vec<f64>,
    /// The base and the shift of each node in the last factorisation.
    diagonal: Vec<[f64; 2]>,
    /// The pivots that it regularised in each stage that it finished.
    regularized: Vec<usize>,
    /// The undivided columns of a stage and of the one before.
    undivided: [Aligned; 2],
    /// Some leaves, as they are and divided by their pivots.
    batch: [Aligned; 2],
    /// The right-hand sides of the core and of the leaves, and the solution of the core.
    rest: Aligned,
    leaf_rest: Vec<f64>,
    x: Aligned,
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
            batch: twice(BATCH * largest(|own| own.places.len()))?,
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
        chain.reload(lower);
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

    /// Starts the columns of a stage with its own entries, and with what its own strays and
    /// those of the stage before take off them.
    #[inline(always)]
    fn load(&mut self, index: usize, input: Input<'_>) {
        let stage = &self.stages[index];
        let span = stage.columns..stage.columns + stage.width * stage.height;
        let columns = &mut self.factor[span.clone()];
        match self.base.get(span) {
            Some(base) => columns.copy_from_slice(base),
            None => columns.fill(0.0),
        }
        for (c, &node) in
            self.nodes[stage.places.clone()].iter().enumerate().take_while(|own| *own.1 != NONE)
        {
            columns[c * stage.height + c] = input.diagonal(node as usize);
        }
        let rows = stage.places.len();
        for stray in &self.strays[stage.strays.clone()] {
            let weight = stray.value * self.leaf_inverse[stray.leaf as usize];
            let leaf = stage.panel + (stray.leaf as usize - stage.leaves.start) * rows;
            let row = stray.place as usize - stage.places.start;
            for (column, entry) in columns.chunks_exact_mut(stage.height).zip(&self.panels[leaf..])
            {
                column[row] -= weight * entry;
            }
        }
        let Some(before) = self.stages[..index].last() else { return };
        let strays = &self.strays[before.strays.clone()];
        for (at, stray) in strays.iter().enumerate() {
            let weight = stray.value * self.leaf_inverse[stray.leaf as usize];
            let column = &mut columns[(stray.place as usize - stage.places.start) * stage.height..];
            for other in strays[at..].iter().take_while(|other| other.leaf == stray.leaf) {
                column[other.place as usize - stage.places.start] -= weight * other.value;
            }
        }
    }

    /// The first stage whose factors are not those of this diagonal, with all ready to go on there.
    fn resume(&mut self, input: Input<'_>) -> usize {
        let mut first = self.regularized.len();
        for (k, (seen, &stage)) in self.diagonal.iter_mut().zip(&self.found.of).enumerate() {
            let own = [input.base[k], input.shift[k]];
            if std::mem::replace(seen, own) != own {
                first = first.min(stage as usize);
            }
        }
        self.regularized.truncate(first);
        if let Some(stage) = self.stages[..first].last() {
            let divided = self.factor[stage.columns..].chunks_exact(stage.height);
            let columns = self.undivided[0].chunks_exact_mut(stage.height).zip(divided);
            for ((own, divided), &inverse) in
                columns.zip(&self.inverse[stage.places.start..][..stage.width])
            {
                let pivot = if inverse == 0.0 { 0.0 } else { 1.0 / inverse };
                own.iter_mut().zip(divided).for_each(|(own, entry)| *own = entry * pivot);
            }
        }
        first
    }

    /// Subtracts `P E⁻¹ Pᵀ`, without the leaves that are decoupled.
    #[inline(always)]
    fn eliminate_leaves<S: Simd>(&mut self, simd: S, index: usize) {
        let stage = &self.stages[index];
        let (rows, height) = (stage.places.len() / S::F64_LANES, stage.height / S::F64_LANES);
        let columns: &mut [S::f64s] =
            cast_slice_mut(&mut self.factor[stage.columns..][..stage.width * stage.height]);
        let panel: &[S::f64s] = cast_slice(&self.panels[stage.panel..]);
        let inverses = &self.leaf_inverse[stage.leaves.clone()];
        let mut leaves = panel.chunks_exact(rows).zip(inverses).filter(|own| *own.1 != 0.0);
        let [plain, divided] = &mut self.batch;
        let (plain, divided): (&mut [S::f64s], &mut [S::f64s]) =
            (cast_slice_mut(plain), cast_slice_mut(divided));
        let mut count = BATCH;
        while count == BATCH {
            count = 0;
            while count < BATCH
                && let Some((leaf, &inverse)) = leaves.next()
            {
                let copies = plain[count * rows..].iter_mut().zip(&mut divided[count * rows..]);
                for (&entry, (plain, divided)) in leaf.iter().zip(copies) {
                    (*plain, *divided) = (entry, simd.mul_f64s(entry, simd.splat_f64s(inverse)));
                }
                count += 1;
            }
            for top in (0..stage.width).step_by(GROUP) {
                let first = top / S::F64_LANES;
                let left = Part { columns: &plain[..count * rows], height: rows, first };
                let right =
                    Part { columns: cast_slice(divided), height: stage.places.len(), first: top };
                let target = &mut columns[top * height + first..];
                packed::subtract::<S, GROUP>(simd, target, [height, rows - first], left, right);
            }
        }
    }

    /// Subtracts `M D' Mᵀ` and factorises, a group of columns at a time.
    #[inline(always)]
    fn eliminate_core<S: Simd>(
        &mut self,
        simd: S,
        index: usize,
        shift: &[f64],
        regularized: &mut usize,
    ) {
        let stage = &self.stages[index];
        let (rows, height) = (stage.places.len() / S::F64_LANES, stage.height / S::F64_LANES);
        let (earlier, own) = self.factor.split_at_mut(stage.columns);
        let own: &mut [S::f64s] = cast_slice_mut(&mut own[..stage.width * stage.height]);
        self.undivided.swap(0, 1);
        let [undivided, last] = &mut self.undivided;
        for top in (0..stage.width).step_by(GROUP) {
            let first = top / S::F64_LANES;
            let (done, group) = own.split_at_mut(top * height);
            if let Some(before) = self.stages[..index].last() {
                let above = before.places.len();
                let left = Part {
                    columns: cast_slice(&earlier[before.columns..]),
                    height: before.height / S::F64_LANES,
                    first: above / S::F64_LANES + first,
                };
                let right = Part { columns: last, height: before.height, first: above + top };
                packed::subtract::<S, GROUP>(
                    simd,
                    &mut group[first..],
                    [height, rows - first],
                    left,
                    right,
                );
            }
            let left = Part { columns: done, height, first };
            let right = Part { columns: undivided, height: stage.height, first: top };
            packed::subtract::<S, GROUP>(
                simd,
                &mut group[first..],
                [height, height - first],
                left,
                right,
            );

            let place = stage.places.start + top;
            let mut shifts = [DECOUPLED; GROUP];
            for (own, &node) in shifts.iter_mut().zip(&self.nodes[place..]) {
                *own = *shift.get(node as usize).unwrap_or(&DECOUPLED);
            }
            let copies =
                cast_slice_mut(&mut undivided[top * stage.height..][..GROUP * stage.height]);
            let inverse = packed::divide(
                simd,
                [&mut group[..GROUP * height], copies],
                top,
                &shifts,
                regularized,
            );
            self.inverse[place..][..GROUP].copy_from_slice(&inverse);
        }
    }

    /// Solves with `L` and the pivots of the core.
    #[inline(always)]
    fn forward<S: Simd>(&mut self, simd: S) {
        for stray in &self.strays {
            self.rest[stray.place as usize] -= stray.value * self.leaf_rest[stray.leaf as usize];
        }
        for stage in &self.stages {
            let (rows, height) = (stage.places.len() / S::F64_LANES, stage.height / S::F64_LANES);
            let rest = &mut self.rest[stage.places.start..][..stage.height];
            let panel =
                cast_slice(&self.panels[stage.panel..][..stage.leaves.len() * stage.places.len()]);
            let left = Part { columns: panel, height: rows, first: 0 };
            let right =
                Part { columns: &self.leaf_rest[stage.leaves.clone()], height: 1, first: 0 };
            packed::subtract::<S, 1>(simd, cast_slice_mut(rest), [0, rows], left, right);
            let groups = self.factor[stage.columns..].chunks_exact(GROUP * stage.height);
            for (top, group) in (0..stage.width).step_by(GROUP).zip(groups) {
                let mut own = [0.0; GROUP];
                own.copy_from_slice(&rest[top..top + GROUP]);
                for c in 0..GROUP - 1 {
                    let column = &group[c * stage.height + top..][..GROUP];
                    for e in c + 1..GROUP {
                        own[e] = column[e].mul_add(-own[c], own[e]);
                    }
                }
                let group: &[S::f64s] = cast_slice(group);
                let first = top / S::F64_LANES;
                let left = Part { columns: group, height, first };
                packed::subtract_group(simd, &mut cast_slice_mut(rest)[first..], left, own);
            }
        }
    }

    /// Solves with `Lᵀ`, and then for the leaves.
    #[inline(always)]
    fn backward<S: Simd>(&mut self, simd: S) {
        self.x.fill(0.0);
        for stage in self.stages.iter().rev() {
            let x = &mut self.x[stage.places.start..][..stage.height];
            for top in (0..stage.width / GROUP).rev().map(|group| GROUP * group) {
                let group =
                    &self.factor[stage.columns + top * stage.height..][..GROUP * stage.height];
                let known = &cast_slice(x)[(top + GROUP) / S::F64_LANES..];
                let mut own = packed::overlaps(simd, cast_slice(group), known);
                let rest = &self.rest[stage.places.start + top..][..GROUP];
                let inverse = &self.inverse[stage.places.start + top..][..GROUP];
                for c in (0..GROUP).rev() {
                    let column = &group[c * stage.height + top..][..GROUP];
                    own[c] = rest[c] * inverse[c] - own[c];
                    for e in (c + 1..GROUP).rev() {
                        own[c] = column[e].mul_add(-own[e], own[c]);
                    }
                }
                x[top..top + GROUP].copy_from_slice(&own);
            }
            let x: &[S::f64s] = cast_slice(&x[..stage.places.len()]);
            let groups = cast_slice(&self.panels[stage.panel..]).chunks_exact(GROUP * x.len());
            let inverses = self.leaf_inverse[stage.leaves.clone()].as_chunks::<GROUP>().0;
            let rests = self.leaf_rest[stage.leaves.clone()].as_chunks_mut::<GROUP>().0;
            for ((rest, inverse), group) in rests.iter_mut().zip(inverses).zip(groups) {
                let sums = packed::overlaps(simd, group, x);
                (0..GROUP).for_each(|c| rest[c] -= inverse[c] * sums[c]);
            }
        }
        for &Stray { leaf, place, value } in &self.strays {
            self.leaf_rest[leaf as usize] -=
                self.leaf_inverse[leaf as usize] * value * self.x[place as usize];
        }
    }
}

struct Factorise<'a, 'i>(&'a mut Chain, Input<'a>, &'a mut Interrupt<'i>);

impl WithSimd for Factorise<'_, '_> {
    type Output = Option<usize>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Option<usize> {
        let Self(chain, input, interrupt) = self;
        let mut regularized = 0;
        for (inverse, &leaf) in
            chain.leaf_inverse.iter_mut().zip(&chain.leaves).filter(|own| *own.1 != NONE)
        {
            let leaf = leaf as usize;
            *inverse =
                regularize_pivot(input.diagonal(leaf), input.shift[leaf], &mut regularized).1;
        }
        for index in chain.resume(input)..chain.stages.len() {
            let mut count = 0;
            chain.load(index, input);
            chain.eliminate_leaves(simd, index);
            chain.eliminate_core(simd, index, input.shift, &mut count);
            chain.regularized.push(count);
            let Stage { width, height, leaves, .. } = &chain.stages[index];
            interrupt.tick(width * width * (height + leaves.len()) / 2).ok()?;
        }
        regularized += chain.regularized.iter().sum::<usize>();
        (all_finite(&chain.inverse) && all_finite(&chain.leaf_inverse)).then_some(regularized)
    }
}

struct Substitute<'a>(&'a mut Chain);

impl WithSimd for Substitute<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        self.0.forward(simd);
        self.0.backward(simd);
    }
}

impl Kernel for Chain {
    fn name(&self) -> &'static str {
        "on packed panels"
    }

    fn storage(&self) -> (usize, usize) {
        (self.nodes.len() + self.leaves.len(), self.panels.len() + self.factor.len())
    }

    fn speed(&self) -> f64 {
        SPEED
    }

    fn own_order(&self) -> Option<Vec<u32>> {
        Some(self.leaves.iter().chain(&self.nodes).copied().filter(|&k| k != NONE).collect())
    }

    fn stages(&self) -> Option<&[u32]> {
        (self.stages.len() > 1).then_some(&self.found.of)
    }

    fn reload(&mut self, lower: &Matrix) {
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

    fn factor(
        &mut self,
        input: Input<'_>,
        _: &ThreadPool,
        interrupt: &mut Interrupt<'_>,
    ) -> Option<usize> {
        dispatch_widely(self.lanes == WIDE, Factorise(self, input, interrupt))
    }

    fn solve(&mut self, Rhs { values, order, .. }: Rhs<'_>, _: &ThreadPool) {
        let entry = |node: u32| order.get(node as usize).map(|&k| k as usize);
        for (rest, &node) in self.rest.iter_mut().zip(&self.nodes) {
            *rest = entry(node).map_or(0.0, |k| values[k]);
        }
        for ((rest, inverse), &leaf) in
            self.leaf_rest.iter_mut().zip(&self.leaf_inverse).zip(&self.leaves)
        {
            *rest = entry(leaf).map_or(0.0, |k| inverse * values[k]);
        }
        dispatch_widely(self.lanes == WIDE, Substitute(self));
        for (nodes, x) in [(&self.nodes, &self.x[..]), (&self.leaves, &self.leaf_rest[..])] {
            for (&node, &x) in nodes.iter().zip(x) {
                if let Some(k) = entry(node) {
                    values[k] = x;
                }
            }
        }
    }
}
