//! Dense vector kernels, written so that the compiler vectorises them.

/// Compiles a block for several instruction sets, and runs the best one available.
///
/// Whatever the block calls must be `#[inline(always)]` to share in this.
macro_rules! vectorized {
    ($body:expr) => {
        $crate::model::vector::dispatch(
            #[inline(always)]
            || $body,
        )
    };
}
pub(crate) use vectorized;

/// The bound makes the closure `FnOnce` only. Any other kind is called through a shim that is not
/// inlined.
#[inline(always)]
pub(crate) fn dispatch<R>(body: impl FnOnce() -> R) -> R {
    dispatch_narrow(body)
}

/// Runs on registers of at most 256 bits. Wider ones pay only in dense kernels, which ask for them.
#[inline(always)]
fn dispatch_narrow<Op: pulp::WithSimd>(op: Op) -> Op::Output {
    #[cfg(target_arch = "x86_64")]
    return match pulp::x86::V3::try_new() {
        Some(simd) => pulp::Simd::vectorize(simd, op),
        None => pulp::Simd::vectorize(pulp::Scalar::new(), op),
    };
    #[cfg(not(target_arch = "x86_64"))]
    pulp::Arch::new().dispatch(op)
}

/// Runs on the widest registers if there are enough entries to repay waking those.
#[inline(always)]
pub(crate) fn dispatch_by_work<Op: pulp::WithSimd>(entries: usize, op: Op) -> Op::Output {
    const LEAST_WIDE: usize = 128;
    dispatch_widely(entries >= LEAST_WIDE, op)
}

/// Runs on registers of 512 bits if that is wanted and there are some.
#[inline(always)]
pub(crate) fn dispatch_widely<Op: pulp::WithSimd>(is_wanted: bool, op: Op) -> Op::Output {
    #[cfg(target_arch = "x86_64")]
    if let Some(simd) = pulp::x86::V4::try_new().filter(|_| is_wanted) {
        return pulp::Simd::vectorize(simd, op);
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = is_wanted;
    dispatch_narrow(op)
}

/// Independent accumulators in a reduction: enough to hide the latency of an addition.
const LANES: usize = 8;

/// Σ `term(aᵢ, bᵢ)`, in an order that is fixed but vectorises.
#[inline(always)]
pub(crate) fn sum_by(a: &[f64], b: &[f64], term: impl Fn(f64, f64) -> f64) -> f64 {
    let (a_blocks, a_rest) = a.as_chunks::<LANES>();
    let (b_blocks, b_rest) = b[..a.len()].as_chunks::<LANES>();
    let mut total = 0.0;
    if !a_blocks.is_empty() {
        let mut lanes = [0.0; LANES];
        for (a, b) in a_blocks.iter().zip(b_blocks) {
            for k in 0..LANES {
                lanes[k] += term(a[k], b[k]);
            }
        }
        total = ((lanes[0] + lanes[4]) + (lanes[2] + lanes[6]))
            + ((lanes[1] + lanes[5]) + (lanes[3] + lanes[7]));
    }
    for (&a, &b) in a_rest.iter().zip(b_rest) {
        total += term(a, b);
    }
    total
}

/// The largest of 0 and every `term(aᵢ, bᵢ)`. A NaN term is passed over.
#[inline(always)]
pub(crate) fn max_by(a: &[f64], b: &[f64], term: impl Fn(f64, f64) -> f64) -> f64 {
    extreme_by(a, b, 0.0, larger, term)
}

#[inline(always)]
fn extreme_by(
    a: &[f64],
    b: &[f64],
    mut best: f64,
    pick: impl Fn(f64, f64) -> f64,
    term: impl Fn(f64, f64) -> f64,
) -> f64 {
    let (a_blocks, a_rest) = a.as_chunks::<LANES>();
    let (b_blocks, b_rest) = b[..a.len()].as_chunks::<LANES>();
    let mut lanes = [best; LANES];
    for (a, b) in a_blocks.iter().zip(b_blocks) {
        for k in 0..LANES {
            lanes[k] = pick(lanes[k], term(a[k], b[k]));
        }
    }
    for lane in lanes {
        best = pick(best, lane);
    }
    for (&a, &b) in a_rest.iter().zip(b_rest) {
        best = pick(best, term(a, b));
    }
    best
}

/// The least of infinity and every `term(aᵢ, bᵢ)`. A NaN term is passed over.
#[inline(always)]
pub(crate) fn min_by(a: &[f64], b: &[f64], term: impl Fn(f64, f64) -> f64) -> f64 {
    extreme_by(a, b, f64::INFINITY, smaller, term)
}

/// One pass that may write some vectors and read others, all as long as the first input. `rule`
/// gets their entries at one place, and returns some terms to sum and some to take the largest of,
/// with 0.
#[inline(always)]
pub(crate) fn fused<const O: usize, const I: usize, const S: usize, const M: usize>(
    mut outputs: [&mut [f64]; O],
    mut inputs: [&[f64]; I],
    rule: impl Fn(&mut [f64; O], [f64; I]) -> ([f64; S], [f64; M]),
) -> ([f64; S], [f64; M]) {
    const WIDTH: usize = 4;
    let len = inputs[0].len();
    for input in &mut inputs {
        *input = &input[..len];
    }
    for output in &mut outputs {
        *output = &mut std::mem::take(output)[..len];
    }
    let mut sums = [[0.0; WIDTH]; S];
    let mut largest = [[0.0; WIDTH]; M];
    for block in 0..len / WIDTH {
        let mut read = [[0.0; WIDTH]; I];
        let mut written = [[0.0; WIDTH]; O];
        (0..I).for_each(|v| read[v] = inputs[v].as_chunks().0[block]);
        (0..O).for_each(|v| written[v] = outputs[v].as_chunks().0[block]);
        for k in 0..WIDTH {
            let mut own = std::array::from_fn(|v| written[v][k]);
            let (terms, candidates) = rule(&mut own, std::array::from_fn(|v| read[v][k]));
            (0..O).for_each(|v| written[v][k] = own[v]);
            (0..S).for_each(|v| sums[v][k] += terms[v]);
            (0..M).for_each(|v| largest[v][k] = larger(largest[v][k], candidates[v]));
        }
        (0..O).for_each(|v| outputs[v].as_chunks_mut().0[block] = written[v]);
    }
    // Without the barrier the compiler vectorises across the results, and shuffles in the loop.
    let (sums, largest) = std::hint::black_box((sums, largest));
    let mut sums = sums.map(|own| (own[0] + own[2]) + (own[1] + own[3]));
    let mut largest = largest.map(|own| larger(larger(own[0], own[2]), larger(own[1], own[3])));
    for k in len / WIDTH * WIDTH..len {
        let mut own = std::array::from_fn(|v| outputs[v][k]);
        let (terms, candidates) = rule(&mut own, std::array::from_fn(|v| inputs[v][k]));
        (0..O).for_each(|v| outputs[v][k] = own[v]);
        (0..S).for_each(|v| sums[v] += terms[v]);
        (0..M).for_each(|v| largest[v] = larger(largest[v], candidates[v]));
    }
    (sums, largest)
}

/// The maximum in one instruction; `best` if `other` is NaN.
#[inline(always)]
pub(crate) fn larger(best: f64, other: f64) -> f64 {
    if other > best { other } else { best }
}

/// The minimum in one instruction; `best` if `other` is NaN.
#[inline(always)]
pub(crate) fn smaller(best: f64, other: f64) -> f64 {
    if other < best { other } else { best }
}

/// The point of `[lower, upper]` nearest to `value`.
#[inline(always)]
pub(crate) fn clip(value: f64, lower: f64, upper: f64) -> f64 {
    smaller(larger(value, lower), upper)
}

#[inline(always)]
pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    sum_by(a, b, |a, b| a * b)
}

#[inline(always)]
pub(crate) fn norm_inf(a: &[f64]) -> f64 {
    max_by(a, a, |a, _| a.abs())
}

/// The Euclidean length, whose square may be out of range.
pub(crate) fn norm_2(a: &[f64]) -> f64 {
    let square = vectorized!(dot(a, a));
    if (1e-280..1e280).contains(&square) {
        square.sqrt()
    } else {
        faer::ColRef::from_slice(a).norm_l2()
    }
}

/// `y += alpha * x`.
#[inline(always)]
pub(crate) fn axpy(y: &mut [f64], alpha: f64, x: &[f64]) {
    for (y, x) in y.iter_mut().zip(x) {
        *y += alpha * x;
    }
}

/// Returns `aᵀx` and does `y += alpha * a`, in one pass.
#[inline(always)]
pub(crate) fn dot_and_axpy(a: &[f64], x: &[f64], y: &mut [f64], alpha: f64) -> f64 {
    let (a_blocks, a_rest) = a.as_chunks::<4>();
    let (x_blocks, x_rest) = x[..a.len()].as_chunks::<4>();
    let (y_blocks, y_rest) = y[..a.len()].as_chunks_mut::<4>();
    let mut lanes = [0.0; 4];
    for ((a, x), y) in a_blocks.iter().zip(x_blocks).zip(y_blocks) {
        let (a, x, old) = (*a, *x, *y);
        *y = std::array::from_fn(|k| old[k] + alpha * a[k]);
        lanes = std::array::from_fn(|k| lanes[k] + a[k] * x[k]);
    }
    let mut total = (lanes[0] + lanes[2]) + (lanes[1] + lanes[3]);
    for ((a, x), y) in a_rest.iter().zip(x_rest).zip(y_rest) {
        total += a * x;
        *y += alpha * a;
    }
    total
}

/// `target −= Σₖ factor(k) · column k`, where column `k` starts at `columns[k * stride]`.
#[inline(always)]
pub(crate) fn subtract_columns(
    target: &mut [f64],
    columns: &[f64],
    stride: usize,
    count: usize,
    factor: impl Fn(usize) -> f64,
) {
    let len = target.len();
    let column = |k: usize| &columns[k * stride..][..len];
    let mut k = 0;
    while k + 4 <= count {
        let a = column(k);
        let b = column(k + 1);
        let c = column(k + 2);
        let d = column(k + 3);
        let f = [factor(k), factor(k + 1), factor(k + 2), factor(k + 3)];
        for i in 0..len {
            target[i] -= (f[0] * a[i] + f[1] * b[i]) + (f[2] * c[i] + f[3] * d[i]);
        }
        k += 4;
    }
    if k + 2 <= count {
        let a = column(k);
        let b = column(k + 1);
        let f = [factor(k), factor(k + 1)];
        for i in 0..len {
            target[i] -= f[0] * a[i] + f[1] * b[i];
        }
        k += 2;
    }
    if k < count {
        let (a, f) = (column(k), factor(k));
        for i in 0..len {
            target[i] -= f * a[i];
        }
    }
}

/// The geometric mean of the positive values, to within a factor of two.
pub(crate) fn typical(values: impl Iterator<Item = f64>) -> Option<f64> {
    let exponents =
        values.filter(|v| *v > 0.0 && v.is_finite()).map(|v| (v.to_bits() >> 52) as i64 - 1023);
    let (count, sum) = exponents.fold((0, 0), |(count, sum), exponent| (count + 1, sum + exponent));
    (count > 0).then(|| (sum as f64 / count as f64).exp2())
}

/// Leaves the entries at these rising places.
pub(crate) fn keep(values: &mut Vec<f64>, places: &[u32]) {
    if places.len() < values.len() {
        places.iter().enumerate().for_each(|(new, &old)| values[new] = values[old as usize]);
        values.truncate(places.len());
    }
}

/// Whether no entry is infinite or NaN.
#[inline(always)]
pub(crate) fn all_finite(a: &[f64]) -> bool {
    sum_by(a, a, |a, _| a * 0.0) == 0.0
}
