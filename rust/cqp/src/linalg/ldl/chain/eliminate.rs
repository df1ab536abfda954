//! The factorisation of one stage after another.

use bytemuck::{cast_slice, cast_slice_mut};
use pulp::Simd;

use super::layout::{BATCH, Chain};
use crate::linalg::ldl::kernel::{DECOUPLED, Input, regularize_pivot};
use crate::linalg::ldl::packed::{self, GROUP, Part};
use crate::linalg::symbolic::NONE;

impl Chain {
    /// Finds the reciprocal pivots of the leaves. Returns how many were regularised.
    #[inline(always)]
    pub(super) fn invert_leaves(&mut self, input: Input<'_>) -> usize {
        let mut regularized = 0;
        let leaves = self.leaf_inverse.iter_mut().zip(&self.leaves);
        for (inverse, &leaf) in leaves.filter(|own| *own.1 != NONE) {
            let leaf = leaf as usize;
            *inverse =
                regularize_pivot(input.diagonal(leaf), input.shift[leaf], &mut regularized).1;
        }
        regularized
    }

    /// Factorises the next stage.
    #[inline(always)]
    pub(super) fn eliminate<S: Simd>(&mut self, simd: S, index: usize, input: Input<'_>) {
        let mut count = 0;
        self.load(index, input);
        self.eliminate_leaves(simd, index);
        self.eliminate_core(simd, index, input.shift, &mut count);
        self.regularized.push(count);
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
    pub(super) fn resume(&mut self, input: Input<'_>) -> usize {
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
}
