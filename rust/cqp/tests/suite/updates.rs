//! Updates, starts and the linear solver never change the answer.

use cqp::{Control, LinearSolver, Problem, ProblemBuilder, Solver, Start, Status};
use fastrand::Rng;

use crate::cases::{Case, Kind};

/// Changes one part of a problem: a little, in kind or in pattern.
fn change(builder: ProblemBuilder, old: &Problem, other: &Problem, seed: u64) -> ProblemBuilder {
    let rng = &mut Rng::with_seed(seed);
    let part = rng.u8(..8);
    let size = [0.01, 0.3][rng.usize(..2)];
    let mut nudged = |values: &[f64], sign: f64| {
        values.iter().map(|v| v + sign * size * rng.f64()).collect::<Vec<_>>()
    };
    match part {
        0 | 1 => builder.g(&nudged(old.g(), 1.0)),
        2 => builder.c_l(&nudged(old.c_l(), -1.0)),
        3 => builder.x_u(&nudged(old.x_u(), 1.0)),
        4 => builder.x_l(other.x_l()).x_u(other.x_u()),
        5 => builder.h(other.h()),
        6 => builder
            .a(other.a().clone())
            .c_l(other.c_l())
            .c_u(other.c_u())
            .x_l(other.x_l())
            .x_u(other.x_u()),
        _ => builder.least_distance(&nudged(&vec![1.0; old.n()], 1.0), other.g()),
    }
}

#[test]
fn any_sequence_of_updates_gives_the_answer_of_a_fresh_solve() {
    let rng = &mut Rng::with_seed(4);
    for round in 0..120 {
        let mut control = Control::default();
        control.factorization = [0, 2][round % 2];
        let shape = (rng.usize(1..14), rng.usize(..10));
        let mut another = || {
            Case::of_shape(rng, [Kind::Definite, Kind::Degenerate][round % 3 / 2], shape).problem()
        };
        let mut solver = Solver::new(another(), control.clone());
        for step in 0..12 {
            let old = solver.problem().clone();
            let other = another();
            solver
                .update(|builder| change(builder, &old, &other, (100 * round + step) as u64))
                .unwrap();
            let warm = solver.solve();
            let fresh = solver.problem().solve(&control);
            assert_eq!(warm.status, fresh.status, "round {round}, step {step}");
            assert!(matches!(warm.status, Status::Success | Status::Infeasible), "{}", warm.status);
            let agree =
                warm.x.iter().zip(&fresh.x).all(|(a, b)| (a - b).abs() <= 1e-6 * (1.0 + b.abs()));
            assert!(agree || !warm.is_success(), "round {round}, step {step}");
        }
    }
}

#[test]
fn faers_factorisation_gives_the_known_answers() {
    let mut control = Control::default();
    control.linear_solver = LinearSolver::Faer;
    for seed in 0..1000 {
        let case = crate::cases::seeded(seed);
        assert_eq!(case.verify(&case.problem().solve(&control)), Ok(()), "seed {seed}");
    }
}

#[test]
fn a_bad_start_does_not_change_the_answer() {
    let rng = &mut Rng::with_seed(5);
    for seed in 0..1000 {
        let case = crate::cases::seeded(seed);
        let size = 10f64.powi(rng.i32(-3..=12));
        let mut noise = |len: usize| (0..len).map(|_| size * (rng.f64() - 0.5)).collect::<Vec<_>>();
        let (x, y, z) = (noise(case.x.len()), noise(case.a.len()), noise(case.x.len()));
        let start = if seed % 3 == 0 {
            Start::Primal(&x)
        } else {
            Start::PrimalDual { x: &x, y: &y, z: &z }
        };
        assert_eq!(
            case.verify(&case.problem().solve_with(&Control::default(), start, &mut ())),
            Ok(()),
            "seed {seed}"
        );
    }
}

#[test]
fn a_rejected_update_leaves_the_solver_as_it_was() {
    let problem = Case::new(&mut Rng::with_seed(6), Kind::Definite, 8).problem();
    let mut solver = Solver::new(problem.clone(), Control::default());
    let error =
        solver.update(|builder| builder.f(3.0).g(&vec![f64::NAN; problem.n()])).unwrap_err();
    assert!(error.to_string().starts_with("g[0] is NaN"), "{error}");
    assert_eq!(solver.problem(), &problem);
}
