//! Seeded problems of every kind get their known answers. `CQP_PROPERTY_CASES` sets how many.

use cqp::{Control, Status};
use fastrand::Rng;

use crate::cases::{Case, KINDS, Kind, seeded};

fn check_seeds(count: u64, change: impl Fn(&mut Control)) {
    let mut control = Control::default();
    change(&mut control);
    let failure = |seed: u64| {
        let case = seeded(seed);
        case.verify(&case.problem().solve(&control)).err().map(|why| format!("seed {seed}: {why}"))
    };
    assert_eq!((0..count).filter_map(failure).collect::<Vec<_>>(), Vec::<String>::new());
}

#[test]
fn every_kind_of_problem_gets_its_status_and_answer() {
    check_seeds(
        std::env::var("CQP_PROPERTY_CASES").map_or(3000, |count| count.parse().unwrap()),
        |_| {},
    );
}

#[test]
fn the_answers_hold_without_presolve() {
    check_seeds(600, |control| control.presolve = false);
}

#[test]
fn the_answers_hold_in_each_form_of_factorisation() {
    for form in [1, 2] {
        check_seeds(400, |control| control.factorization = form);
    }
}

#[test]
fn the_answers_hold_after_removing_dependencies_and_crossing_over() {
    check_seeds(600, |control| (control.remove_dependencies, control.crossover) = (true, true));
}

#[test]
fn order_signs_and_units_change_neither_status_nor_answer() {
    let rng = &mut Rng::with_seed(1);
    for kind in KINDS.into_iter().cycle().take(300) {
        let case = Case::new(rng, kind, 12);
        for variant in [case.shuffled(rng), case.rescaled(rng, 0.0), case.rescaled(rng, 6.0)] {
            assert_eq!(
                variant.verify(&variant.problem().solve(&Control::default())),
                Ok(()),
                "{variant:?}"
            );
        }
    }
}

#[test]
fn huge_bounds_that_stand_for_infinity_do_no_harm() {
    let rng = &mut Rng::with_seed(2);
    for kind in [Kind::Definite, Kind::Degenerate, Kind::Infeasible].into_iter().cycle().take(600) {
        let mut case = Case::new(rng, kind, 12);
        let huge = 10f64.powi(rng.i32(9..=18));
        case.lower
            .iter_mut()
            .chain(&mut case.upper)
            .for_each(|bound| *bound = bound.clamp(-huge, huge));
        let mut control = Control::default();
        control.factorization = rng.i32(0..=2);
        assert_eq!(case.verify(&case.problem().solve(&control)), Ok(()), "{case:?}");
    }
}

#[test]
fn the_same_input_gives_the_same_bits() {
    for seed in 0..100 {
        let [first, second] = [(); 2].map(|()| seeded(seed).problem().solve(&Control::default()));
        assert_eq!((first.x, first.y, first.z), (second.x, second.y, second.z));
    }
}

#[test]
fn extreme_magnitudes_end_in_a_status_and_within_the_bounds() {
    let rng = &mut Rng::with_seed(3);
    for kind in KINDS.into_iter().cycle().take(1500) {
        let mut case = Case::new(rng, kind, 6);
        let extremes = [1e308, 1e200, 1e150, 1e30, 1e-30, 1e-160, 1e-308, 5e-324];
        let factor = extremes[rng.usize(..extremes.len())];
        for value in case.a.iter_mut().flatten().chain(&mut case.g).filter(|_| rng.u8(..4) == 0) {
            *value = value.signum() * factor;
        }
        if rng.bool() {
            case.h.iter_mut().flatten().for_each(|value| *value *= factor.min(1e300));
        }
        let solution = case.problem().solve(&Control::default());
        assert_ne!(solution.status, Status::InvalidInput);
        assert!(!solution.inform.message.is_empty(), "{}", solution.status);
        assert!(
            solution
                .x
                .iter()
                .zip(case.lower.iter().zip(&case.upper))
                .all(|(x, (l, u))| l <= x && x <= u),
            "{case:?}"
        );
    }
}
