//! The solves with a chain's factor.

use bytemuck::{cast_slice, cast_slice_mut};
use pulp::Simd;

use super::layout::{Chain, Stray};
use crate::linalg::ldl::kernel::Rhs;
use crate::linalg::ldl::packed::{self, GROUP, Part};

impl Chain {
    /// Takes a right-hand side, divides that of the leaves by their pivots, and subtracts what
    /// their strays pass on.
    pub(super) fn gather(&mut self, Rhs { values, order, .. }: &Rhs<'_>) {
        let entry = |node: u32| order.get(node as usize).map_or(0.0, |&k| values[k as usize]);
        self.rest.iter_mut().zip(&self.nodes).for_each(|(rest, &node)| *rest = entry(node));
        let leaves = self.leaf_inverse.iter().zip(&self.leaves);
        for (rest, (inverse, &leaf)) in self.leaf_rest.iter_mut().zip(leaves) {
            *rest = inverse * entry(leaf);
        }
        for stray in &self.strays {
            self.rest[stray.place as usize] -= stray.value * self.leaf_rest[stray.leaf as usize];
        }
    }

    /// Writes the solution over the right-hand side.
    pub(super) fn scatter(&self, Rhs { values, order, .. }: Rhs<'_>) {
        for (nodes, x) in [(&self.nodes, &self.x[..]), (&self.leaves, &self.leaf_rest[..])] {
            for (&node, &x) in nodes.iter().zip(x) {
                if let Some(&k) = order.get(node as usize) {
                    values[k as usize] = x;
                }
            }
        }
    }

    /// Solves with the next stage's columns of `L`.
    #[inline(always)]
    pub(super) fn forward<S: Simd>(&mut self, simd: S, index: usize) {
        let stage = &self.stages[index];
        let (rows, height) = (stage.places.len() / S::F64_LANES, stage.height / S::F64_LANES);
        let rest = &mut self.rest[stage.places.start..][..stage.height];
        let panel =
            cast_slice(&self.panels[stage.panel..][..stage.leaves.len() * stage.places.len()]);
        let left = Part { columns: panel, height: rows, first: 0 };
        let right = Part { columns: &self.leaf_rest[stage.leaves.clone()], height: 1, first: 0 };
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
            let right = Part { columns: &own[..], height: 1, first: 0 };
            let target = &mut cast_slice_mut(rest)[first..];
            packed::subtract::<S, 1>(simd, target, [0, height - first], left, right);
        }
    }

    /// Solves with `Lᵀ`, and then for the leaves.
    #[inline(always)]
    pub(super) fn backward<S: Simd>(&mut self, simd: S) {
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
