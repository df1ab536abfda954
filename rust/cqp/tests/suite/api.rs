//! The Rust API as a caller meets it.

use std::ops::ControlFlow;

use cqp::{
    Control, Data, Error, Iteration, Matrix, Problem, Quadratic, Solver, Start, Status, Storage,
    Structure, Values,
};
use faer::sparse::{SparseColMat, Triplet};

use crate::cases::seeded;

const INF: f64 = f64::INFINITY;

#[test]
fn faer_matrices_and_slices_give_the_same_matrix() {
    let expected = Matrix::from_rows(2, 3, &[2.0, 1.0, 0.0, 0.0, 1.0, 1.0]).unwrap();
    let triplets: Vec<_> = expected.entries().map(|(i, j, v)| Triplet::new(i, j, v)).collect();
    let sparse = SparseColMat::<usize, f64>::try_new_from_triplets(2, 3, &triplets).unwrap();
    assert_eq!(Matrix::try_from(sparse.as_ref()).unwrap(), expected);
    assert_eq!(Matrix::try_from(sparse.to_row_major().unwrap().as_ref()).unwrap(), expected);
    assert_eq!(Matrix::try_from(sparse.to_dense().as_ref()).unwrap(), expected);
    assert_eq!(
        Matrix::from_csr(2, 3, &[0, 3, 5], &[1, 0, 0, 2, 1], &[1.0, 0.5, 1.5, 1.0, 1.0]).unwrap(),
        expected
    );
}

#[test]
fn malformed_input_is_an_error_that_names_the_place() {
    let messages = [
        (Matrix::from_csc(2, 2, &[0, 2, 1], &[0, 1], &[1.0, 1.0]).unwrap_err(), "pointer 2 is 1"),
        (Matrix::from_csc(2, 1, &[0, 1], &[-1], &[1.0]).unwrap_err(), "entry 0 has index -1"),
        (Matrix::from_triplets(2, 2, [(2, 0, 1.0)]).unwrap_err(), "entry 0 is at [2, 0]"),
        (Problem::builder(2, 0).x_u(&[0.0, f64::NAN]).build().unwrap_err(), "x_u[1] is NaN"),
        (Problem::builder(0, 0).build().unwrap_err(), "no variables"),
        (Problem::builder(usize::MAX, 1).build().unwrap_err(), "over the limit"),
    ];
    for (error, expected) in messages {
        assert!(
            matches!(&error, Error::InvalidProblem(text) if text.contains(expected)),
            "{error}"
        );
    }
}

#[test]
fn a_control_out_of_range_ends_the_solve_with_its_name() {
    let mut control = Control::default();
    control.arc = 9;
    let solution = seeded(0).problem().solve(&control);
    assert_eq!(
        (solution.status, solution.inform.message.as_str()),
        (Status::InvalidInput, "arc must be from 0 to 5, not 9")
    );
}

#[test]
fn one_import_serves_both_kinds_of_objective() {
    let h = Structure {
        storage: Storage::SparseByRows,
        row: &[],
        col: &[1, 2, 2, 3],
        ptr: &[1, 2, 3, 5],
    };
    let mut control = Control::default();
    control.f_indexing = true;
    let mut data = Data::import(control, 3, 2, h, Storage::Dense.into()).unwrap();
    let quadratics = [
        (Quadratic::Hessian(&[1.0, 2.0, 1.0, 3.0]), 165.0 / 26.0),
        (Quadratic::LeastDistance { w: &[1.0; 3], x0: &[0.0; 3] }, 28.0 / 9.0),
    ];
    for (quadratic, objective) in quadratics {
        let a_val = &[2.0, 1.0, 0.0, 0.0, 1.0, 1.0];
        let x_l = &[-1.0, -INF, -INF];
        let x_u = &[1.0, INF, 2.0];
        let values = Values {
            quadratic,
            g: &[0.0, 2.0, 0.0],
            f: 1.0,
            a_val,
            c_l: &[1.0, 2.0],
            c_u: &[2.0, 2.0],
            x_l,
            x_u,
        };
        assert_eq!(data.solve(values, Start::Cold, &mut ()).unwrap().c_stat, [-1, -1]);
        assert!((data.information().obj - objective).abs() < 1e-13);
        assert!(data.solve(Values { g: &[0.0], ..values }, Start::Cold, &mut ()).is_err());
        assert_eq!(data.information().status, Status::InvalidInput);
    }
}

#[test]
fn a_closure_observes_and_stops_a_solve() {
    let (mut control, mut seen) = (Control::default(), Vec::new());
    (control.mu_pounce, control.presolve) = (0.0, false);
    let problem = Problem::builder(2, 0)
        .h_diagonal(&[1.0, 2.0])
        .g(&[1.0, -1.0])
        .x_l(&[0.0, 0.0])
        .build()
        .unwrap();
    let mut observer = |iteration: &Iteration| {
        seen.push(iteration.iter);
        if iteration.iter == 2 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    assert_eq!(problem.solve_with(&control, Start::Cold, &mut observer).status, Status::Stopped);
    assert_eq!(seen, [1, 2]);
}

#[test]
fn a_solver_moves_to_another_thread() {
    let case = seeded(2);
    let mut solver = Solver::new(case.problem(), Control::default());
    assert_eq!(case.verify(&std::thread::spawn(move || solver.solve()).join().unwrap()), Ok(()));
}

#[test]
fn a_batch_keeps_its_order_and_each_problem_its_status() {
    let cases: Vec<_> = (0..60).map(seeded).collect();
    let problems: Vec<_> = cases.iter().map(|case| case.problem()).collect();
    let solutions = cqp::solve_batch(&problems, &Control::default(), 3);
    assert_eq!(solutions.len(), cases.len());
    cases
        .iter()
        .zip(&solutions)
        .for_each(|(case, solution)| assert_eq!(case.verify(solution), Ok(())));
}
