//! Each reduction with its undoing: structure is planted in a problem, and presolve must remove it
//! and still give a point that passes the independent check at the first attempt.

use cqp::{Control, Observer, Start};
use fastrand::Rng;

use crate::cases::{Case, Kind, dot};

const INF: f64 = f64::INFINITY;

#[derive(Default)]
struct Log(Vec<String>);

impl Observer for Log {
    fn log(&mut self, line: &str) {
        self.0.push(line.into());
    }
}

/// Adds a row with these bounds relative to its value at the optimum, and this multiplier.
fn add_row(case: &mut Case, row: Vec<f64>, (below, above): (f64, f64), multiplier: f64) {
    let value = dot(&row, &case.x);
    case.g.iter_mut().zip(&row).for_each(|(g, a)| *g += multiplier * a);
    case.lower.push(value - below);
    case.upper.push(value + above);
    case.a.push(row);
}

/// Adds a variable that is in no row, with its optimal value, bounds, curvature and multiplier.
fn add_variable(
    case: &mut Case,
    value: f64,
    (lower, upper): (f64, f64),
    curvature: f64,
    multiplier: f64,
) {
    let n = case.x.len();
    case.h.iter_mut().chain(&mut case.a).for_each(|row| row.push(0.0));
    case.h.push([vec![0.0; n], vec![curvature]].concat());
    case.lower.insert(n, lower);
    case.upper.insert(n, upper);
    case.g.push(multiplier - curvature * value);
    case.x.push(value);
    case.units.push(1.0);
}

fn dense_row(case: &Case, rng: &mut Rng) -> Vec<f64> {
    case.x.iter().map(|_| f64::from(rng.i32(1..=9))).collect()
}

/// Plants something in feasible and infeasible problems, and expects at least this many variables
/// and rows to go.
fn check(removed: (usize, usize), plant: impl Fn(&mut Case, &mut Rng)) {
    let mut control = Control::default();
    // A chosen factorisation keeps small problems from the dense method, which does not presolve.
    (control.print_level, control.factorization) = (2, 2);
    for seed in 0..150 {
        let rng = &mut Rng::with_seed(seed);
        let mut case =
            Case::new(rng, if seed % 3 == 0 { Kind::Infeasible } else { Kind::Definite }, 6);
        plant(&mut case, rng);
        let case = case.shuffled(rng).rescaled(rng, 0.0);
        let mut log = Log::default();
        let solution = case.problem().solve_with(&control, Start::Cold, &mut log);
        assert_eq!(case.verify(&solution), Ok(()), "seed {seed}");
        if case.kind == Kind::Definite {
            assert!(
                !log.0.iter().any(|line| line.starts_with("recovery")),
                "seed {seed}: {:?}",
                log.0
            );
            let counts: Vec<usize> =
                log.0[0].split(' ').filter_map(|word| word.parse().ok()).collect();
            assert!(
                counts[1] - counts[0] >= removed.0 && counts[3] - counts[2] >= removed.1,
                "seed {seed}: {}",
                log.0[0]
            );
        }
    }
}

#[test]
fn empty_and_free_rows_go() {
    check((0, 2), |case, rng| {
        add_row(case, vec![0.0; case.x.len()], (0.0, 1.0), 0.0);
        add_row(case, dense_row(case, rng), (INF, INF), 0.0);
    });
}

#[test]
fn a_singleton_row_gets_its_multiplier_back() {
    check((0, 1), |case, rng| {
        let mut row = vec![0.0; case.x.len()];
        row[0] = -2.5;
        add_row(case, row, (0.0, if rng.bool() { 0.0 } else { INF }), 1.5);
    });
}

#[test]
fn the_tighter_of_two_duplicate_rows_gets_the_multiplier() {
    check((0, 1), |case, rng| {
        let row = dense_row(case, rng);
        add_row(case, row.iter().map(|a| -3.0 * a).collect(), (2.0, 1.0), 0.0);
        add_row(case, row, (0.0, INF), 0.5);
    });
}

#[test]
fn a_forcing_row_fixes_its_variables() {
    check((2, 1), |case, _| {
        add_variable(case, 1.0, (1.0, 4.0), 1.0, 0.0);
        add_variable(case, 2.0, (-INF, 2.0), 0.0, -1.0);
        add_row(case, [vec![0.0; case.x.len() - 2], vec![2.0, -1.0]].concat(), (INF, 0.0), -3.0);
    });
}

#[test]
fn a_fixed_variable_gets_its_multiplier_back() {
    check((1, 0), |case, rng| {
        add_variable(case, 2.0, (2.0, 2.0), 3.0, -7.0);
        add_row(case, dense_row(case, rng), (0.0, 0.0), 1.0);
    });
}

#[test]
fn empty_columns_are_solved_in_closed_form() {
    check((3, 0), |case, _| {
        add_variable(case, 0.5, (-1.0, 1.0), 2.0, 0.0);
        add_variable(case, 1.0, (-1.0, 1.0), 2.0, -4.0);
        add_variable(case, -3.0, (-3.0, INF), 0.0, 1.0);
    });
}

#[test]
fn a_dominated_column_goes_to_its_bound() {
    check((1, 0), |case, rng| {
        add_variable(case, 1.0, (1.0, INF), 0.0, 5.0);
        for _ in 0..2 {
            add_row(case, dense_row(case, rng), (INF, 0.0), -0.125);
        }
    });
}

#[test]
fn a_free_column_singleton_takes_its_row_with_it() {
    check((1, 1), |case, rng| {
        add_variable(case, 1.5, (-INF, INF), 0.0, 0.0);
        add_row(case, dense_row(case, rng), (0.0, if rng.bool() { 0.0 } else { INF }), 2.0);
    });
}

#[test]
fn a_bounded_column_singleton_becomes_the_range_of_its_row() {
    check((1, 0), |case, rng| {
        let (lower, multiplier) = if rng.bool() { (1.5, 2.0) } else { (0.0, 0.0) };
        add_variable(case, 1.5, (lower, 4.0), 0.0, multiplier);
        add_row(case, dense_row(case, rng), (0.0, 0.0), -1.0);
    });
}

#[test]
fn trees_of_doubleton_equalities_become_their_roots() {
    check((10, 10), |case, rng| {
        for _ in 0..10 {
            let parent = rng.usize(..case.x.len());
            let value = f64::from(rng.i32(-3..=3));
            let held = [
                ((value, INF), 2.0),
                ((-9.0, value), -0.5),
                ((-9.0, 9.0), 0.0),
                ((-INF, INF), 0.0),
            ];
            let (bounds, multiplier) = held[rng.usize(..4)];
            add_variable(case, value, bounds, f64::from(rng.u8(..2)), multiplier);
            let mut row = vec![0.0; case.x.len() - 1];
            row[parent] = [-1.5, 1.0, 2.0][rng.usize(..3)];
            row.push([-1.0, 1.25][rng.usize(..2)]);
            add_row(case, row, (0.0, 0.0), f64::from(rng.i32(-2..=2)));
        }
        add_row(case, dense_row(case, rng), (0.0, INF), 1.0);
    });
}
