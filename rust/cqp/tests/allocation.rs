//! The iteration allocates nothing, and a solve frees all that it takes.

use std::alloc::System;
use std::ops::ControlFlow;

use cqp::{Control, Iteration, Matrix, Phase, Problem, Start};
use stats_alloc::{INSTRUMENTED_SYSTEM, Region, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

/// A transport problem with a small quadratic cost on some routes.
fn transport(side: usize) -> Problem {
    let (n, rng) = (side * side, &mut fastrand::Rng::with_seed(9));
    let a = Matrix::from_triplets(
        2 * side,
        n,
        (0..n).flat_map(|k| [(k / side, k, 1.0), (side + k % side, k, 1.0)]),
    )
    .unwrap();
    let (h, g): (Vec<f64>, Vec<f64>) = (0..n).map(|k| (f64::from(k % 3 == 0), rng.f64())).unzip();
    let totals = vec![1.0; 2 * side];
    Problem::builder(n, 2 * side)
        .h_diagonal(&h)
        .g(&g)
        .a(a)
        .c_l(&totals)
        .c_u(&totals)
        .x_l(&vec![0.0; n])
        .build()
        .unwrap()
}

/// One test, because the counts are those of the whole process.
#[test]
fn memory_is_taken_before_the_iteration_and_given_back_after_it() {
    // One problem for each of the two factorisation kernels.
    for problem in [transport(8), transport(90)] {
        let mut control = Control::default();
        control.threads = 1;
        // The first product on a thread allocates faer's packing space, which stays.
        problem.solve(&control);
        let mut counts = Vec::with_capacity(100);
        let whole = Region::new(ALLOCATOR);
        let mut observer = |iteration: &Iteration| {
            let stats = ALLOCATOR.stats();
            if iteration.phase == Phase::Interior {
                counts.push(stats.allocations + stats.reallocations);
            }
            ControlFlow::Continue(())
        };
        assert!(problem.solve_with(&control, Start::Cold, &mut observer).is_success());
        let change = whole.change();
        assert_eq!(change.bytes_allocated, change.bytes_deallocated);
        assert!(counts.len() >= 4 && counts.iter().all(|&count| count == counts[0]), "{counts:?}");
    }
}
