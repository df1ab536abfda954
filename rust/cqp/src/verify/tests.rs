//! Each check accepts a true answer, and rejects each kind of false one.

use super::certificate::Ray;
use super::*;
use crate::model::monitor::Unwatched;
use crate::model::settings::{Goal, Settings};
use crate::model::{Point, Qp};
use crate::{Control, Matrix, Problem, ProblemBuilder};

const INF: f64 = f64::INFINITY;

fn qp(builder: ProblemBuilder) -> Qp {
    Qp::new(&builder.build().unwrap(), &Control::default()).unwrap()
}

fn matrix(rows: usize, values: &[f64]) -> Matrix {
    Matrix::from_rows(rows, values.len() / rows, values).unwrap()
}

/// Minimise `½|x|² + g·(x₀ + x₁)` with `2 ≤ x₀ + x₁ ≤ 6`.
fn slab(g: f64) -> Qp {
    qp(Problem::builder(2, 1)
        .h_diagonal(&[1.0, 1.0])
        .g(&[g, g])
        .a(matrix(1, &[1.0, 1.0]))
        .c_l(&[2.0])
        .c_u(&[6.0]))
}

/// Whether the point `(x, x)` with the row's multiplier `y` passes, and its errors over their
/// tolerances.
fn outcome(qp: &Qp, x: f64, y: f64) -> (bool, [bool; 3]) {
    let mut test =
        TerminationTest::new(qp, Tolerances::new(qp, &Control::default()), Goal::Optimality);
    let passes = test.submit(&Point { x: vec![x, x], w: vec![0.0, 0.0, y] }).is_some();
    (passes, test.incumbent().errors.excess.all().map(|excess| excess > 1.0))
}

#[test]
fn the_optimum_passes() {
    assert_eq!(outcome(&slab(0.0), 1.0, 1.0), (true, [false; 3]));
}

#[test]
fn a_multiplier_of_the_wrong_sign_is_rejected() {
    // Stationary on the lower bound, but the multiplier pulls towards the inside.
    assert_eq!(outcome(&slab(-2.0), 1.0, -1.0), (false, [false, false, true]));
}

#[test]
fn a_violated_row_is_rejected() {
    assert_eq!(outcome(&slab(0.0), 0.0, 0.0), (false, [true, false, false]));
}

#[test]
fn a_dual_residual_is_rejected() {
    assert_eq!(outcome(&slab(0.0), 1.0, 1.001), (false, [false, true, true]));
}

#[test]
fn an_open_gap_is_rejected() {
    assert_eq!(outcome(&slab(0.0), 1.5, 1.5), (false, [false, false, true]));
}

#[test]
fn a_point_that_is_not_finite_is_rejected() {
    for (x, y) in [(f64::NAN, 1.0), (1.0, f64::NAN), (INF, 1.0), (1e300, 1e300)] {
        assert!(!outcome(&slab(0.0), x, y).0, "{x} {y}");
    }
}

#[test]
fn only_a_true_certificate_of_infeasibility_passes() {
    let passes = |second_row: [f64; 2], upper: f64, y: [f64; 2]| {
        let a = matrix(2, &[[1.0, 1.0], second_row].concat());
        let qp = qp(Problem::builder(2, 2).a(a).c_l(&[2.0, -INF]).c_u(&[INF, upper]));
        Farkas::check(&qp, &y, &[1.0, 1.0], Tolerances::new(&qp, &Control::default()).primal)
            .is_some()
    };
    assert!(passes([1.0, 1.0], 1.0, [1.0, -1.0]));
    assert!(!passes([1.0, 1.0], 2.0, [1.0, -1.0]), "the support is zero");
    assert!(!passes([1.0, 1.0], 1.0, [-1.0, 1.0]), "the signs are wrong");
    assert!(!passes([1.0, 1.000001], 1.0, [1.0, -1.0]), "the rows are not parallel");
    assert!(!passes([1.0, 1.0], 1.0, [1.0, f64::NAN]));
}

#[test]
fn only_a_true_ray_passes() {
    let falling = || Problem::builder(2, 1).g(&[-1.0, 0.0]).a(matrix(1, &[1.0, -1.0])).c_u(&[0.0]);
    let passes = |builder, ray: [f64; 2]| Ray::check(&qp(builder), None, ray.to_vec()).is_some();
    assert!(passes(falling(), [1.0, 1.0]));
    assert!(!passes(falling(), [1.0, 0.5]), "the row blocks it");
    assert!(!passes(falling(), [-1.0, -1.0]), "it rises");
    assert!(!passes(falling().x_u(&[INF, 9.0]), [1.0, 1.0]), "a bound blocks it");
    assert!(!passes(falling().h_diagonal(&[0.0, 1e-9]), [1.0, 1.0]), "it curves");
    assert!(!passes(falling(), [1.0, f64::NAN]));
    assert!(!passes(falling().a(matrix(1, &[1e300, -1e299])), [1e10, 1e10]), "its product is NaN");
}

#[test]
fn convexity_is_told_from_its_lack() {
    let is_convex = |off: f64| {
        let h = matrix(3, &[1.0, off, off, off, 1.0, off, off, off, 1.0]);
        test_convexity(
            &qp(Problem::builder(3, 0).h(h)).h,
            &mut None,
            Settings::new(&Control::default()).linear,
            &mut Unwatched::default(),
        )
        .unwrap()
        .is_ok()
    };
    assert_eq!([0.3, 1.0, -0.5, -0.51, 1.01].map(is_convex), [true, true, true, false, false]);
}

/// A line through three points far from the origin, with the fit `(-1e8, 1)`.
fn line() -> Problem {
    let r = matrix(3, &[1.0, 1e8, 1.0, 1e8 + 1.0, 1.0, 1e8 + 2.0]);
    Problem::builder(2, 0).least_squares(r, &[0.0, 1.0, 2.0]).build().unwrap()
}

#[test]
fn a_wrong_fit_with_a_small_gradient_fails_the_strict_check_whatever_its_witness() {
    let problem = line();
    let qp = Qp::new(&problem, &Control::default()).unwrap();
    let fit = problem.fit.as_ref().unwrap();
    let tolerances = Tolerances::new(&qp, &Control::default());
    let passes = |slope: f64, residual: Option<&[f64]>| {
        let point = Point { x: vec![1.0 - slope * (1e8 + 1.0), slope], w: vec![0.0; 2] };
        let mut units = Units::default();
        units.norms = fit.norms();
        units.measure(&qp, &[0.0; 2], &point);
        let mut test = TerminationTest::new(&qp, tolerances, Goal::Optimality);
        test.add_fit(fit, &tolerances);
        assert!(test.submit(&point).is_some(), "the gradient is small");
        let (sign, slack) = (&[0.0; 2], stability::SLACK);
        test.confirm_stability(stability::Witness {
            residual,
            sign,
            units: &units,
            slack,
            least_singular_value: 0.0,
        })
    };
    assert!(passes(1.0, None));
    assert!(!passes(2.0, None) && !passes(2.0, Some(&[0.0; 3])));
}
