//! Dense kernels on packed panels: matrices by columns that are padded to whole SIMD registers.
//!
//! Heights and rows are counted in registers, and columns come in groups of [`GROUP`].

use bytemuck::{Pod, Zeroable, cast_slice, cast_slice_mut};
use pulp::Simd;

use super::kernel::regularize_pivot;
use crate::Error;
use crate::model::memory;

/// The columns that are computed together.
pub(super) const GROUP: usize = 4;
/// The doubles in the widest register.
pub(super) const WIDE: usize = 8;
/// Loaded from the right place, this zeroes the first lanes of a register.
const RAMP: [f64; 2 * WIDE] = [0., 0., 0., 0., 0., 0., 0., 0., 1., 1., 1., 1., 1., 1., 1., 1.];

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
struct Line([f64; WIDE]);

/// Doubles that are aligned for any register.
#[derive(Default)]
pub(super) struct Aligned(Vec<Line>);

impl Aligned {
    pub fn zeros(len: usize) -> Result<Self, Error> {
        memory::filled(len.div_ceil(WIDE), Line::zeroed(), "the factor").map(Self)
    }
}

impl std::ops::Deref for Aligned {
    type Target = [f64];

    #[inline(always)]
    fn deref(&self) -> &[f64] {
        cast_slice(&self.0)
    }
}

impl std::ops::DerefMut for Aligned {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [f64] {
        cast_slice_mut(&mut self.0)
    }
}

/// Whether the processor has registers of [`WIDE`] doubles.
pub(super) fn has_wide_registers() -> bool {
    #[cfg(target_arch = "x86_64")]
    return pulp::x86::V4::is_available();
    #[cfg(not(target_arch = "x86_64"))]
    false
}

/// `columns` of a matrix, each `height` registers or doubles long, from `first` on in each.
#[derive(Clone, Copy)]
pub(super) struct Part<'a, T> {
    pub columns: &'a [T],
    pub height: usize,
    pub first: usize,
}

/// `target −= left · rightᵀ` on `R` registers of `C` columns, which stay in the processor.
#[inline(always)]
fn subtract_tile<S: Simd, const R: usize, const C: usize>(
    simd: S,
    target: &mut [S::f64s],
    height: usize,
    left: Part<'_, S::f64s>,
    right: Part<'_, f64>,
) -> usize {
    let mut sums = [[simd.splat_f64s(0.0); R]; C];
    for (c, sums) in sums.iter_mut().enumerate() {
        sums.copy_from_slice(&target[c * height..][..R]);
    }
    let (mut columns, mut weights) = (left.columns, right.columns);
    while let (Some((column, later)), Some((weight, others))) =
        (columns.split_at_checked(left.height), weights.split_at_checked(right.height))
    {
        let column = &column[left.first..][..R];
        for (sums, &weight) in sums.iter_mut().zip(&weight[right.first..][..C]) {
            let weight = simd.splat_f64s(weight);
            for r in 0..R {
                sums[r] = simd.negate_mul_add_e_f64s(column[r], weight, sums[r]);
            }
        }
        (columns, weights) = (later, others);
    }
    for (c, sums) in sums.iter().enumerate() {
        target[c * height..][..R].copy_from_slice(sums);
    }
    R
}

/// The same on `rows` registers of `C` columns of `target`, which are `height` apart.
#[inline(always)]
pub(super) fn subtract<S: Simd, const C: usize>(
    simd: S,
    target: &mut [S::f64s],
    [height, rows]: [usize; 2],
    left: Part<'_, S::f64s>,
    right: Part<'_, f64>,
) {
    // With sixteen registers the compiler spills a sum of a taller tile.
    let is_roomy = S::REGISTER_COUNT >= 32 || C == 1;
    let mut done = 0;
    while done < rows && !left.columns.is_empty() {
        let (target, left) = (&mut target[done..], Part { first: left.first + done, ..left });
        done += match rows - done {
            1 => subtract_tile::<S, 1, C>(simd, target, height, left, right),
            2 => subtract_tile::<S, 2, C>(simd, target, height, left, right),
            _ if !is_roomy => subtract_tile::<S, 2, C>(simd, target, height, left, right),
            5 => subtract_tile::<S, 5, C>(simd, target, height, left, right),
            4 | 7.. => subtract_tile::<S, 4, C>(simd, target, height, left, right),
            _ => subtract_tile::<S, 3, C>(simd, target, height, left, right),
        };
    }
}

/// Finishes the `group` of columns whose diagonal starts at row `top`, counted in doubles: they
/// become those of `L`, with zeros on and above the diagonal. `undivided` gets them times their
/// pivots. Returns the reciprocal pivots, or NaN after an overflow.
#[inline(always)]
pub(super) fn divide<S: Simd>(
    simd: S,
    [group, undivided]: [&mut [S::f64s]; 2],
    top: usize,
    shift: &[f64; GROUP],
    regularized: &mut usize,
) -> [f64; GROUP] {
    let height = group.len() / GROUP;
    let entries: &[f64] = cast_slice(group);
    let mut corner = [[0.0; GROUP]; GROUP];
    for (c, column) in corner.iter_mut().enumerate() {
        column.copy_from_slice(&entries[c * height * S::F64_LANES + top..][..GROUP]);
    }
    let mut inverse = [0.0; GROUP];
    for c in 0..GROUP {
        let (pivot, reciprocal) = regularize_pivot(corner[c][c], shift[c], regularized);
        inverse[c] = reciprocal;
        for e in c + 1..GROUP {
            let own = corner[c][e];
            let source = corner[c];
            for (entry, source) in corner[e][e..].iter_mut().zip(&source[e..]) {
                *entry -= (own * source) * reciprocal;
            }
            corner[c][e] = own * reciprocal;
        }
        corner[c][c] = pivot * 0.0 + reciprocal;
    }
    let undivided = &mut undivided[..group.len()];
    for row in top / S::F64_LANES..height {
        let mut own = [simd.splat_f64s(0.0); GROUP];
        for c in 0..GROUP {
            own[c] = group[c * height + row];
            for e in 0..c {
                own[c] = simd.negate_mul_add_e_f64s(own[e], simd.splat_f64s(corner[e][c]), own[c]);
            }
        }
        for c in 0..GROUP {
            let mut divided = simd.mul_f64s(own[c], simd.splat_f64s(inverse[c]));
            if row * S::F64_LANES < top + GROUP {
                let above = (top + c + 1).saturating_sub(row * S::F64_LANES).min(WIDE);
                let mask =
                    bytemuck::pod_read_unaligned(cast_slice(&RAMP[WIDE - above..][..S::F64_LANES]));
                divided = simd.mul_f64s(divided, mask);
            }
            (group[c * height + row], undivided[c * height + row]) = (divided, own[c]);
        }
    }
    [corner[0][0], corner[1][1], corner[2][2], corner[3][3]]
}

/// The products of `x` with the last registers of each column of a group.
#[inline(always)]
pub(super) fn overlaps<S: Simd>(simd: S, group: &[S::f64s], x: &[S::f64s]) -> [f64; GROUP] {
    let height = group.len() / GROUP;
    let column = |c: usize| &group[(c + 1) * height - x.len()..][..x.len()];
    let columns = [column(0), column(1), column(2), column(3)];
    let mut sums = [simd.splat_f64s(0.0); GROUP];
    for (row, &x) in x.iter().enumerate().rev() {
        for c in 0..GROUP {
            sums[c] = simd.mul_add_e_f64s(columns[c][row], x, sums[c]);
        }
    }
    [
        simd.reduce_sum_f64s(sums[0]),
        simd.reduce_sum_f64s(sums[1]),
        simd.reduce_sum_f64s(sums[2]),
        simd.reduce_sum_f64s(sums[3]),
    ]
}
