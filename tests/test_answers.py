"""Known answers: the documented examples, planted optima and awkward kinds of problem."""

import numpy as np
import pytest
from support import (
    EXAMPLE,
    EXAMPLE_H,
    EXAMPLE_X,
    INF,
    assert_close,
    assert_infeasible,
    assert_optimal,
    network,
    planted,
)

import cqp
from cqp import Status

# The dense method, the sparse active-set opening, and the interior point with its pounce.
ROUTES = [cqp.Control(), cqp.Control(factorization=2), cqp.Control(mu_pounce=1e30, presolve=False)]
each_route = pytest.mark.parametrize("control", ROUTES, ids=repr)
NINTHS = ([4 / 9, 1 / 9, 17 / 9], [2 / 9, 17 / 9], [0, 0, 0], 28 / 9)


@each_route
@pytest.mark.parametrize(
    ("problem", "expected"),
    [
        (cqp.Problem(1.0, **EXAMPLE), NINTHS),
        (cqp.Problem(EXAMPLE_H, **EXAMPLE), (EXAMPLE_X, [1 / 13, 60 / 13], [0, 0, 0], 165 / 26)),
        (cqp.Problem.least_distance(1.0, [0, 0, 0], **EXAMPLE), NINTHS),
        (cqp.Problem.least_distance(1.0, [1, 1, 1], **EXAMPLE), ([1, 0, 2], [0, 1], [0, 0, 0], 2)),
        (cqp.Problem.least_distance([1, 2, 3], [1, 2, 3], **EXAMPLE), ([1, 0, 2], [0, -6], [0, 0, -3], 13.5)),
    ],
)
def test_the_documented_examples_are_solved_exactly(problem, expected, control):
    result = problem.solve(control=control)
    for actual, wanted in zip((result.x, result.y, result.z, result.obj), expected, strict=True):
        assert_close(actual, wanted, 1e-13)
    assert_close(result.c, EXAMPLE["A"] @ result.x, 1e-15)


@each_route
def test_the_documented_linear_program_ends_on_its_optimal_edge(control):
    result = cqp.solve_qp(None, **EXAMPLE, control=control)
    assert 0.5 <= result.x[0] <= 1
    assert_close([*result.x[1:], *result.y, *result.z, result.obj], [0, 2, 0, 2, 0, 0, -2, 1], 1e-13)


@each_route
@pytest.mark.parametrize("seed", range(10))
def test_a_planted_optimum_is_recovered_with_exact_zeros(seed, control):
    problem, x, y, z = planted(seed)
    result = cqp.solve_qp(**problem, control=control)
    assert_close(np.r_[result.x, result.y, result.z], np.r_[x, y, z])
    assert np.array_equal(np.r_[result.c_stat, result.x_stat], -np.sign(np.r_[y, z]))
    assert np.array_equal(result.x[z != 0], x[z != 0])
    assert not result.y[y == 0].any()


def test_a_sparse_problem_with_a_dependent_row_is_solved_to_rounding_level():
    problem = network()
    assert_optimal(problem, cqp.solve_qp(**problem, atol=1e-12, rtol=0), 1e-12, 8 * np.finfo(float).eps)


def least_squares_in_tiny_units():
    factor = np.random.default_rng(1).standard_normal((9, 4)) * 1e-7
    x = np.array([2.0, -1, 0.5, 3])
    return {"H": factor.T @ factor, "g": -factor.T @ factor @ x}, x


AWKWARD = {
    "curvatures over many decades": (
        {
            "H": [1e-2, 1e4, 1e10],
            "g": [0, 0, 0],
            "A": [[3, 900, -0.2]],
            "c_l": 0,
            "c_u": 0,
            "x_l": -5,
            "x_u": 5,
        },
        [0, 0, 0],
    ),
    "stiff cost with bounds just off zero": (
        {
            "H": [4e7, 50, 1e6],
            "g": [-300, -20, 0],
            "A": [[1, 5000, 1]],
            "c_l": 1,
            "c_u": 1,
            "x_u": [-3e-4, -1e-4, INF],
        },
        [-3e-4, -1e-4, 1.5003],
    ),
    "large numbers for infinity": (
        {"H": [2, 1], "g": [-4, 3], "A": [[1, 1], [1, -1]], "c_u": [-2, 4e13], "x_l": -1e18, "x_u": 1e16},
        [5 / 3, -11 / 3],
    ),
    "tiny objective": ({"H": [3e-11, 1e-11], "g": [-6e-11, 2e-11], "A": [[-1, 1]], "c_l": 0}, [1, 1]),
    "least squares in tiny units": least_squares_in_tiny_units(),
    "almost flat": ({"H": [1e5, 1e-13], "g": [2, -3], "x_l": 0}, [0, 3e13]),
    "active bound with a zero multiplier": (
        {"H": 1, "g": [0, -3], "A": [[1, 2]], "c_l": 6, "c_u": 6, "x_l": 0},
        [0, 3],
    ),
    "one feasible point": (
        {
            "H": 1,
            "g": [0, 0, 0],
            "A": [[1, 1, 1], [0.2, 0.3, 0.7]],
            "c_l": [1, 0.7],
            "c_u": [1, 0.7],
            "x_l": 0,
        },
        [0, 0, 1],
    ),
    "empty equality and free row": (
        {"H": 2, "g": [2, -4], "A": [[0, 0], [5, 1]], "c_l": [0, -INF], "c_u": [0, INF]},
        [-1, 2],
    ),
    "empty row missed by rounding": ({"H": 1, "g": [-3], "A": [[0]], "c_l": 3e-16}, [3]),
    "every variable fixed": (
        {"H": 1, "g": [7, 7], "A": [[1, -1]], "c_u": 0, "x_l": [-2, 4], "x_u": [-2, 4]},
        [-2, 4],
    ),
    "repeated equality": (
        {"H": 1, "g": [0, 0], "A": [[1, 3], [-0.5, -1.5]], "c_l": [10, -5], "c_u": [10, -5]},
        [1, 3],
    ),
}


@each_route
@pytest.mark.parametrize("name", AWKWARD)
def test_an_awkward_problem_gets_its_exact_answer(name, control):
    problem, x = AWKWARD[name]
    result = cqp.solve_qp(**problem, control=control)
    assert_optimal(problem, result)
    assert_close(result.x, x, 1e-8)


INFEASIBLE = {
    "rows that miss narrowly": {
        "H": None,
        "g": [1, 0],
        "A": [[1, 1], [2, 2]],
        "c_l": [3e-6, -INF],
        "c_u": [INF, 0],
    },
    "violated empty row": {"H": 1, "g": [0, 0], "A": [[0, 0]], "c_u": -0.5},
    "with a ray of descent": {
        "H": None,
        "g": [0, 0, -1],
        "A": [[1, 1, 0], [1, -1, 0]],
        "c_l": 1,
        "x_u": [0, INF, INF],
    },
    "contradictory equalities": {
        "H": 1,
        "g": [0, 0],
        "A": [[1, 0.5], [1, 2], [2, 2.5]],
        "c_l": [1, 1, 3],
        "c_u": [1, 1, 3],
    },
    "feasible only through dust": {
        "H": 1,
        "g": [0, 0, 0],
        "A": [[1, 1, 6e-17], [1, 2, 0], [2, 1, 0]],
        "c_l": [3, -INF, -INF],
        "c_u": [INF, 4, 4],
    },
    "too little capacity": network() | {"x_u": 0.3},
}


@each_route
@pytest.mark.parametrize("name", INFEASIBLE)
def test_an_infeasible_problem_gets_a_certificate(name, control):
    problem = cqp.Problem(**INFEASIBLE[name])
    assert_infeasible(problem, problem.solve(control=control))


def test_the_message_names_the_conflict_and_nothing_else():
    problem = cqp.Problem(1, [0, 0, 0], A=[[1, 1, 0], [0, 1, 1]], c_l=[5, 0], x_u=2)
    message = problem.with_names(variables="abc", rows=["demand", "other"]).solve().message
    assert message.endswith("row demand >= 5.0, variable a <= 2.0, variable b <= 2.0")


@each_route
@pytest.mark.parametrize(
    ("problem", "ray"),
    [
        ({"H": [3, 0], "g": [1, 2], "x_l": [0, -INF], "x_u": 4}, [0, -1]),
        ({"H": [[1, -1], [-1, 1]], "g": [-1, 0], "A": [[1, 1]], "c_l": 3}, [1, 1]),
    ],
)
def test_an_unbounded_problem_gets_a_feasible_point_and_a_ray(problem, ray, control):
    result = cqp.solve_qp(**problem, control=control)
    assert result.status == Status.UNBOUNDED
    assert_close(result.certificate.x / abs(result.certificate.x).max(), ray)
    assert np.all(result.c >= problem.get("c_l", -INF) - 1e-8)
    assert abs(result.x).max() < 100


@pytest.mark.parametrize(
    "H",
    [
        [[0, 2], [2, 0]],
        [1, -1e-9],
        [[1e6, 1.001], [1.001, 1e-6]],
        [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]],
    ],
)
def test_a_saddle_is_not_convex(H):
    result = cqp.solve_qp(H, np.zeros(len(H)), x_l=-1, x_u=1)
    assert result.status == Status.NOT_CONVEX
    assert "not positive semidefinite" in result.message


def test_a_rank_deficient_covariance_in_single_precision_is_convex():
    covariance = np.cov(np.random.default_rng(2).standard_normal((40, 10))).astype(np.float32)
    problem = {"H": covariance, "g": np.linspace(-1, 0, 40), "A": np.ones(40), "c_l": 1, "c_u": 1, "x_l": 0}
    assert_optimal(problem, cqp.solve_qp(**problem))


@pytest.mark.parametrize(
    ("bounds", "named"),
    [
        ({"x_l": [0, 3], "x_u": 2}, "x[1]"),
        ({"A": [[1, 1]], "c_l": 1, "c_u": 0}, "row 0"),
        ({"x_l": INF}, "x[0]"),
    ],
)
def test_crossed_bounds_are_a_status(bounds, named):
    result = cqp.solve_qp(1, [0, 0], **bounds)
    assert (result.status, result.message.split(" has ")[0]) == (Status.INCONSISTENT_BOUNDS, named)
    with pytest.raises(cqp.SolveError, match="INCONSISTENT_BOUNDS"):
        result.raise_for_status()


@pytest.mark.parametrize(
    ("size", "status"), [(1e200, Status.FACTORIZATION_FAILED), (1e150, Status.SOLVE_FAILED)]
)
def test_overflow_is_a_status_with_advice(size, status):
    problem = cqp.Problem(
        None, [size, -size, 1], A=[[size, size, 1], [size, 1, -size]], c_l=1, c_u=[1, size], x_l=0, x_u=1
    )
    result = problem.solve(control=cqp.Control(scaling=False, presolve=False))
    assert result.status == status and "rescale" in result.message


def test_a_tolerance_beyond_reach_is_never_called_infeasible_or_unbounded():
    problem = cqp.Problem(**network(60) | {"g": np.linspace(1e-200, 1e200, 240)})
    result = problem.solve(atol=0, rtol=0)
    assert result.status not in (Status.INFEASIBLE, Status.UNBOUNDED)
    assert np.all((result.x >= 0) & (result.x <= 2))
