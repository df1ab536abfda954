//! Neither the origin nor a constant in the objective changes the answer.

use cqp::{Control, Method};
use fastrand::Rng;

use crate::cases::{Case, KINDS, Kind, dot};

/// The same problem in `x + offset`. The data are multiples of 1/64, so whole offsets round
/// nothing.
fn moved(case: &Case, offset: &[f64]) -> Case {
    let mut new = case.clone();
    new.g.iter_mut().zip(&case.h).for_each(|(g, row)| *g -= dot(row, offset));
    for (k, shift) in
        offset.iter().copied().chain(case.a.iter().map(|row| dot(row, offset))).enumerate()
    {
        (new.lower[k], new.upper[k]) = (case.lower[k] + shift, case.upper[k] + shift);
    }
    new
}

/// Seeds of unbounded problems on which a point passes the check, beside huge terms.
const HIDDEN_RAYS: [u64; 6] = [8775, 16161, 17334, 46952, 50130, 52489];

#[test]
fn moving_the_origin_or_adding_a_constant_changes_neither_the_status_nor_x() {
    let count = std::env::var("CQP_PROPERTY_CASES").map_or(1500, |count| count.parse().unwrap());
    let failure = |seed: u64| {
        let rng = &mut Rng::with_seed(seed);
        let kind = KINDS[rng.usize(..KINDS.len())];
        let reach = 10i64.pow(rng.u32(3..=9));
        let case = Case::new(rng, kind, 14);
        let is_uniform = rng.bool();
        let offset: Vec<f64> = case
            .x
            .iter()
            .map(|_| if is_uniform { reach } else { rng.i64(-reach..=reach) } as f64)
            .collect();
        let mut control = Control::default();
        control.method = if seed.is_multiple_of(3) { Method::Interior } else { Method::Auto };
        let problem = moved(&case, &offset)
            .problem()
            .to_builder()
            .f([0.0, -1e18][rng.usize(..2)])
            .build()
            .unwrap();
        let solution = problem.solve(&control);
        let x: Vec<f64> = solution.x.iter().zip(&offset).map(|(x, offset)| x - offset).collect();
        let allowed = 1e-6 + 4.0 * f64::EPSILON * reach as f64;
        let is_right = match kind {
            Kind::Definite | Kind::Degenerate => {
                x.iter().zip(&case.x).all(|(x, known)| (x - known).abs() <= allowed)
            }
            // The optimum may be anywhere along a flat direction, where the objective cannot be
            // evaluated.
            Kind::RankDeficient if x.iter().any(|x| x.abs() > 1e3) => true,
            Kind::RankDeficient => {
                (case.objective(&x) - case.objective(&case.x)).abs() <= 1e3 * allowed
            }
            _ => true,
        };
        let is_clean = solution.status == case.status() && !solution.inform.reduced_accuracy;
        (!(is_clean && is_right))
            .then(|| format!("seed {seed}, {kind:?} at {reach:e}: {}", solution.inform.message))
    };
    assert_eq!(
        (0..count).chain(HIDDEN_RAYS).filter_map(failure).collect::<Vec<_>>(),
        Vec::<String>::new()
    );
}
