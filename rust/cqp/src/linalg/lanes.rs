//! Kernels for small dense matrices whose columns are padded with zeros to whole SIMD registers.
//!
//! No loop has a remainder, and partial sums stay in registers. That is what counts at sizes where
//! a library's matrix product has not yet paid for its set-up.

/// The doubles in a [`Lane`].
pub(crate) const WIDTH: usize = 4;
/// Consecutive entries of a vector.
pub(crate) type Lane = [f64; WIDTH];
pub(crate) const ZERO: Lane = [0.0; WIDTH];

/// A square matrix, by columns.
pub(crate) type Tile = [Lane; WIDTH];

/// The lanes that hold `len` entries.
pub(crate) fn lanes_for(len: usize) -> usize {
    len.div_ceil(WIDTH)
}

/// `sum + a · b`, entry by entry.
#[inline(always)]
pub(crate) fn fused(sum: Lane, a: Lane, b: Lane) -> Lane {
    [
        a[0].mul_add(b[0], sum[0]),
        a[1].mul_add(b[1], sum[1]),
        a[2].mul_add(b[2], sum[2]),
        a[3].mul_add(b[3], sum[3]),
    ]
}

/// `sum + a · scale`.
#[inline(always)]
pub(crate) fn scaled(sum: Lane, a: Lane, scale: f64) -> Lane {
    fused(sum, a, [scale; WIDTH])
}

#[inline(always)]
pub(crate) fn add(a: Lane, b: Lane) -> Lane {
    [a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3]]
}

#[inline(always)]
pub(crate) fn transposed(t: &Tile) -> Tile {
    [
        [t[0][0], t[1][0], t[2][0], t[3][0]],
        [t[0][1], t[1][1], t[2][1], t[3][1]],
        [t[0][2], t[1][2], t[2][2], t[3][2]],
        [t[0][3], t[1][3], t[2][3], t[3][3]],
    ]
}

#[inline(always)]
fn total(a: Lane) -> f64 {
    (a[0] + a[2]) + (a[1] + a[3])
}

#[inline(always)]
pub(crate) fn dot(a: &[Lane], b: &[Lane]) -> f64 {
    let (a_pairs, a_rest) = a.as_chunks::<2>();
    let (b_pairs, b_rest) = b[..a.len()].as_chunks::<2>();
    let mut sums = [ZERO; 2];
    for (a, b) in a_pairs.iter().zip(b_pairs) {
        sums = [fused(sums[0], a[0], b[0]), fused(sums[1], a[1], b[1])];
    }
    if let ([a], [b]) = (a_rest, b_rest) {
        sums[0] = fused(sums[0], *a, *b);
    }
    total(add(sums[0], sums[1]))
}

/// `y += alpha · x`.
#[inline(always)]
pub(crate) fn axpy(y: &mut [Lane], alpha: f64, x: &[Lane]) {
    crate::model::vector::axpy(y.as_flattened_mut(), alpha, x.as_flattened());
}

/// `out[k] = columnₖᵀ v`, for columns as long as `v`.
#[inline(always)]
pub(crate) fn overlaps(columns: &[Lane], v: &[Lane], out: &mut [f64]) {
    let len = v.len();
    let (groups, rest) = out.as_chunks_mut::<WIDTH>();
    let mut columns = columns;
    for group in groups {
        let a = &columns[..len];
        let b = &columns[len..][..len];
        let c = &columns[2 * len..][..len];
        let d = &columns[3 * len..][..len];
        let mut sums = [ZERO; WIDTH];
        for i in 0..len {
            sums = [
                fused(sums[0], a[i], v[i]),
                fused(sums[1], b[i], v[i]),
                fused(sums[2], c[i], v[i]),
                fused(sums[3], d[i], v[i]),
            ];
        }
        // Without the barrier the compiler vectorises across the four sums, and shuffles in the
        // loop.
        let sums = std::hint::black_box(sums);
        *group = [total(sums[0]), total(sums[1]), total(sums[2]), total(sums[3])];
        columns = &columns[WIDTH * len..];
    }
    for (k, out) in rest.iter_mut().enumerate() {
        *out = dot(v, &columns[k * len..]);
    }
}

/// `target += sign · Σₖ weights[k] · columnₖ`, for columns as long as `target`.
#[inline(always)]
pub(crate) fn combine(target: &mut [Lane], columns: &[Lane], sign: f64, weights: &[f64]) {
    let len = target.len();
    let mut at = 0;
    while at < len {
        at += match len - at {
            1 => combine_tile::<1>(target, at, columns, sign, weights),
            2 => combine_tile::<2>(target, at, columns, sign, weights),
            3 => combine_tile::<3>(target, at, columns, sign, weights),
            5 => combine_tile::<5>(target, at, columns, sign, weights),
            6 => combine_tile::<6>(target, at, columns, sign, weights),
            4 | 7 | 9 => combine_tile::<4>(target, at, columns, sign, weights),
            _ => combine_tile::<8>(target, at, columns, sign, weights),
        };
    }
}

#[inline(always)]
fn combine_tile<const N: usize>(
    target: &mut [Lane],
    at: usize,
    columns: &[Lane],
    sign: f64,
    weights: &[f64],
) -> usize {
    let mut sums = [ZERO; N];
    let mut start = at;
    for &weight in weights {
        let column = &columns[start..start + N];
        for i in 0..N {
            sums[i] = scaled(sums[i], column[i], weight);
        }
        start += target.len();
    }
    for (target, sum) in target[at..at + N].iter_mut().zip(sums) {
        *target = scaled(*target, sum, sign);
    }
    N
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_tile_size_gives_the_plain_product() {
        for (len, count) in (1..20).zip((0..7).cycle()) {
            let entry = |i: usize| (i % 7) as f64 - 3.0;
            let columns: Vec<Lane> =
                (0..len * count).map(|k| std::array::from_fn(|i| entry(5 * k + i))).collect();
            let (weights, mut v): (Vec<f64>, _) =
                ((0..count).map(entry).collect(), vec![[1.0; WIDTH]; len]);
            combine(&mut v, &columns, -1.0, &weights);
            let mut found = vec![0.0; count];
            overlaps(&columns, &v, &mut found);
            let at = |i, k| columns.as_flattened()[k * len * WIDTH + i];
            let v = v.as_flattened();
            assert!(
                (0..v.len())
                    .all(|i| v[i] == 1.0 - (0..count).map(|k| at(i, k) * weights[k]).sum::<f64>())
            );
            assert!(
                (0..count).all(|k| found[k] == (0..v.len()).map(|i| at(i, k) * v[i]).sum::<f64>())
            );
        }
    }
}
