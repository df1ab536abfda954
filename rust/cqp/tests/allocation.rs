//! The iteration and a warm tick allocate nothing, and a solve frees all that it takes.

use std::alloc::System;
use std::ops::ControlFlow;

use cqp::{Control, Iteration, Matrix, Phase, Problem, Solution, Solver, Start};
use stats_alloc::{INSTRUMENTED_SYSTEM, Region, StatsAlloc};

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

/// A transport problem with a small quadratic cost on some routes.
fn transport(side: usize) -> Problem {
    let n = side * side;
    let rng = &mut fastrand::Rng::with_seed(9);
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
fn allocations() {
    memory_is_taken_before_the_iteration_and_given_back_after_it();
    a_warm_tick_allocates_nothing();
    a_warm_sparse_tick_keeps_its_workspace();
}

fn a_warm_sparse_tick_keeps_its_workspace() {
    let (steps, states) = (100, 8);
    let (m, n) = (steps * states, steps * (states + 1));
    let rng = &mut fastrand::Rng::with_seed(5);
    let block: Vec<f64> = (0..states * (states + 1)).map(|_| 0.6 * (rng.f64() - 0.5)).collect();
    let row = |i: usize| {
        let (step, own) = (i / states, &block[i % states * (states + 1)..]);
        let earlier = (0..states).filter(move |_| step > 0);
        let earlier = earlier.map(move |k| (i, (step - 1) * states + k, own[k]));
        earlier.chain([(i, i, 1.0), (i, m + step, own[states])])
    };
    let a = Matrix::from_triplets(m, n, (0..m).flat_map(row).collect::<Vec<_>>()).unwrap();
    let lower: Vec<f64> = (0..n).map(|j| if j < m { -100.0 } else { 0.0 }).collect();
    let mut b = vec![0.0; m];
    let builder = Problem::builder(n, m).h_diagonal(&vec![1.0; n]).a(a).x_l(&lower);
    let staged = builder.c_l(&b).c_u(&b).build().unwrap();
    let curved = transport(30).to_builder().h_diagonal(&[1.0; 900]).build().unwrap();
    // Every other variable is tied to the next, and so is aggregated.
    let links = (0..900).map(|j| (60 + j / 2, j, if j % 2 == 0 { 1.0 } else { -1.0 }));
    let a = Matrix::from_triplets(510, 900, Vec::from_iter(curved.a().entries().chain(links)));
    let totals: Vec<f64> = (0..510).map(|i| f64::from(i < 60)).collect();
    let builder = Problem::builder(900, 510).h_diagonal(&[1.0; 900]).a(a.unwrap());
    let linked = builder.c_l(&totals).c_u(&totals).x_l(&[-1.0; 900]).build().unwrap();
    for (problem, has_state) in [(staged, true), (curved, false), (linked, false)] {
        let mut g: Vec<f64> = (0..problem.n()).map(|_| rng.f64() - 0.5).collect();
        let mut solver = Solver::new(problem, Control::default());
        let mut solution = Solution::default();
        let mut ticks = || {
            let region = Region::new(ALLOCATOR);
            for _ in 0..20 {
                g.iter_mut().for_each(|g| *g += 0.002 * (rng.f64() - 0.5));
                b[0] = rng.f64();
                let change = |problem: cqp::ProblemBuilder| match has_state {
                    true => problem.g(&g).c_l(&b).c_u(&b),
                    false => problem.g(&g),
                };
                solver.update(change).unwrap();
                solver.solve_into(Start::Warm, &mut (), &mut solution);
                assert!(solution.is_success() && solution.inform.factorization_integer > 0);
            }
            region.change().allocations + region.change().reallocations
        };
        ticks();
        assert_eq!(ticks(), 0);
    }
}

fn a_warm_tick_allocates_nothing() {
    let n = 20;
    let m = 30;
    let rng = &mut fastrand::Rng::with_seed(4);
    let mut random = |len: usize| (0..len).map(|_| 2.0 * rng.f64() - 1.0).collect::<Vec<_>>();
    let h = Matrix::from_fn(n, n, |i, j| 0.5f64.powi(i.abs_diff(j) as i32)).unwrap();
    let a = Matrix::from_rows(m, n, &random(m * n)).unwrap();
    let problem = Problem::builder(n, m).h(h).a(a).c_l(&vec![-1.0; m]).build().unwrap();
    let ticks: Vec<_> = (0..40)
        .map(|_| (random(n), random(m).iter().map(|v| 1.0 + v.abs()).collect::<Vec<_>>()))
        .collect();
    let turnover = cqp::Penalty::l1(None, &[0.0], &[0.01]).unwrap();
    let penalised = problem.to_builder().penalties(vec![turnover]).build().unwrap();
    [problem, penalised].into_iter().for_each(|problem| replay_allocates_nothing(problem, &ticks));
}

fn replay_allocates_nothing(problem: Problem, ticks: &[(Vec<f64>, Vec<f64>)]) {
    let mut solver = Solver::new(problem, Control::default());
    let mut solution = Solution::default();
    let mut replay = || {
        let region = Region::new(ALLOCATOR);
        for (g, c_u) in ticks {
            solver.update(|problem| problem.g(g).c_u(c_u)).unwrap();
            solver.solve_into(Start::Warm, &mut (), &mut solution);
            assert!(solution.is_success() && solution.c_stat.iter().any(|&stat| stat != 0));
        }
        region.change().allocations + region.change().reallocations
    };
    replay();
    assert_eq!(replay(), 0);
}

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
