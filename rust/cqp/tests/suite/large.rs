//! Problems large enough for supernodes, threads and each form of the linear algebra.

use cqp::{Control, Matrix, Problem, Solution};
use fastrand::Rng;

use crate::cases::{Case, Kind};

/// A field on a cubic grid above an obstacle, built from a chosen optimum.
fn obstacle(side: usize) -> (Problem, Vec<f64>) {
    let n = side.pow(3);
    let rng = &mut Rng::with_seed(7);
    let mut entries: Vec<_> = (0..n).map(|k| (k, k, 6.5)).collect();
    for stride in [1, side, side * side] {
        let neighbours = (0..n).filter(|k| k / stride % side + 1 < side);
        entries.extend(neighbours.flat_map(|k| [(k, k + stride, -1.0), (k + stride, k, -1.0)]));
    }
    let x: Vec<f64> = (0..n).map(|_| (rng.f64() - 0.4).max(0.0)).collect();
    let mut g: Vec<f64> = x.iter().map(|&x| if x == 0.0 { 0.1 + rng.f64() } else { 0.0 }).collect();
    entries.iter().for_each(|&(i, j, v)| g[i] -= v * x[j]);
    let h = Matrix::from_triplets(n, n, entries).unwrap();
    (Problem::builder(n, 0).h(h).g(&g).x_l(&vec![0.0; n]).build().unwrap(), x)
}

fn solve(problem: &Problem, threads: i32, pounce: bool) -> Solution {
    let mut control = Control::default();
    control.threads = threads;
    if !pounce {
        control.mu_pounce = 0.0;
    }
    problem.solve(&control)
}

#[test]
fn any_number_of_threads_finds_the_optimum_and_repeats_its_bits() {
    let (problem, x) = obstacle(19);
    for (threads, pounce) in [(1, true), (2, false), (3, true)] {
        let [first, second] = [(); 2].map(|()| solve(&problem, threads, pounce));
        assert!(first.is_success());
        assert_eq!(first.inform.threads, threads as usize);
        assert!(first.x.iter().zip(&x).all(|(a, b)| (a - b).abs() < 1e-6));
        assert_eq!(first.x, second.x);
    }
}

#[test]
fn dense_and_bordered_problems_agree_between_one_thread_and_two() {
    for (seed, shape) in [(1, (420, 60)), (2, (300, 320)), (3, (60, 900)), (5, (350, 200))] {
        let case = Case::of_shape(&mut Rng::with_seed(seed), Kind::Definite, shape);
        for threads in [1, 2] {
            let mut control = Control::default();
            // A finite threshold keeps polishing, but not the first active-set steps.
            (control.threads, control.mu_pounce) = (threads, 1e30);
            assert_eq!(case.verify(&case.problem().solve(&control)), Ok(()), "{shape:?}");
        }
    }
}

#[test]
fn a_small_problem_starts_no_threads() {
    assert_eq!(solve(&obstacle(5).0, 8, true).inform.threads, 1);
}
