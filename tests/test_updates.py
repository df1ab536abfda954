"""Any sequence of updates, on any route, ends as a fresh solve does."""

import numpy as np
import pytest
import scipy.sparse as sp

import cqp

# The sizes, and the share of each matrix that is filled, choose the route.
SHAPES = {"tiny": (3, 2, 1.0), "small": (12, 8, 0.6), "tall": (4, 120, 1.0), "sparse": (150, 90, 0.03)}
CONTROLS = [
    {},
    {"method": "interior"},
    {"method": "active-set"},
    {"linear_solver": "faer"},
    {"factorization": 2, "presolve": False},
]


def matrix(rng, rows, columns, filled):
    return rng.integers(-4, 5, (rows, columns)) * (rng.random((rows, columns)) < filled) * 1.0


def objective(rng, n, filled):
    root = matrix(rng, rng.choice([1, n, 2 * n]), n, filled)
    return [
        {"H": None},
        {"H": rng.integers(0, 3, n)},
        {"H": sp.csc_array(root.T @ root)},
        {"H": root.T @ root + np.eye(n)},
        {"H": root.T @ root - 99 * np.eye(n)},
        {"w": rng.integers(0, 3, n), "x0": rng.normal(size=n)},
    ][rng.choice(6, p=[0.15, 0.2, 0.2, 0.25, 0.05, 0.15])]


def bounds(rng, values, name):
    lower, upper = (values + side * rng.choice([0, 1, 3, np.inf], len(values)) for side in (-1, 1))
    return {f"{name}_l": lower, f"{name}_u": upper}


def change(rng, problem, filled, is_fit):
    n, m, x = problem.n, problem.m, rng.integers(-2, 3, problem.n)
    A, R = matrix(rng, m, n, filled), matrix(rng, rng.choice([1, n, 3 * n]), n, rng.choice([filled, 1]))
    choices = [
        lambda: {"g": problem.g * rng.normal(1, 0.01, n)},
        lambda: {"g": rng.normal(size=n), "f": rng.normal()},
        lambda: objective(rng, n, filled),
        lambda: {"A": A} | bounds(rng, A @ x, "c") | bounds(rng, x, "x"),
        lambda: bounds(rng, problem.A @ x, "c") | bounds(rng, x, "x"),
        lambda: {"A": problem.A.toarray() * rng.choice([0, 1, 1, 1, 2], (m, n))},
        lambda: {"x_l": x - 4, "x_u": x + 4},
        lambda: {"c_l": problem.c_l - rng.integers(0, 2, m)},
        lambda: {"R": R, "d": rng.normal(size=len(R))},
        lambda: {"d": rng.normal(size=len(problem.d))},
        lambda: {"R": problem.R.toarray() * rng.integers(0, 3, (len(problem.d), 1))},
    ]
    return choices[rng.integers(len(choices) if is_fit else len(choices) - 3)]()


@pytest.mark.parametrize("is_fit", [False, True], ids=["qp", "fit"])
@pytest.mark.parametrize("shape", SHAPES)
def test_updates_of_every_part_give_the_verdict_and_objective_of_a_fresh_solve(shape, is_fit):
    (n, m, filled), verdicts = SHAPES[shape], set()
    for seed, fields in enumerate(2 * CONTROLS):
        rng, control = np.random.default_rng(seed), cqp.Control(**fields)
        parts = {"g": rng.normal(size=n), "A": matrix(rng, m, n, filled), "c_u": 1, "x_l": -3, "x_u": 3}
        first = cqp.Problem.least_squares(np.eye(n), 1, **parts) if is_fit else cqp.Problem(1.0, **parts)
        solver = cqp.Solver(first, control=control)
        for step in range(25):
            for _ in range(rng.integers(1, 3)):
                solver.update(**change(rng, solver.problem, filled, is_fit))
            warm, fresh = solver.solve(), solver.problem.solve(control=control)
            assert warm.status == fresh.status, (seed, step, warm.message, fresh.message)
            if fresh.success:
                assert warm.obj == pytest.approx(fresh.obj, rel=1e-7, abs=1e-7), (seed, step)
            verdicts.add(warm.status.name)
    assert {"SUCCESS", "NOT_CONVEX"} <= verdicts <= {"SUCCESS", "INFEASIBLE", "UNBOUNDED", "NOT_CONVEX"}
