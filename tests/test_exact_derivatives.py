"""Derivatives against exact arithmetic, in any units and at any origin."""

import exact
import numpy as np
import pytest
import scipy.sparse as sp
from exact import Known, integers

import cqp

SOLVERS = ["auto", "faer"]
COUNT = 60


def disguised(rng, known, solver):
    """The derivative of the same problem in other units, at another origin or with tiny entries."""
    n, m = len(known.x), len(known.A)
    spread, kind = rng.choice([0, 8, 20]), rng.integers(3)
    u, v = (2.0 ** rng.integers(-spread, spread + 1, size) for size in (n, m))
    origin = integers(rng, n, most=10**7) if kind == 1 else 0
    is_plain = known.w[known.sign != 0].all() and exact.solve(K := known.matrix(), K[0]) is not None
    problem = known.problem(u, v, origin, 1e-30 if kind == 2 and is_plain else 0)
    control = cqp.Control(linear_solver=solver)
    return cqp.Derivative(problem, problem.solve(control=control), control=control), u, v


def check_products(rng, solver, weak):
    while True:
        known = Known.draw(rng, weak=weak)
        n, held, K = len(known.x), known.w != 0, known.matrix()
        normals = np.vstack([np.eye(n), known.A])[known.sign != 0]
        if exact.solve(K, K[0]) is not None and np.linalg.matrix_rank(normals) == len(normals):
            break
    derivative, u, v = disguised(rng, known, solver)
    assert derivative.is_unique == held[known.sign != 0].all()

    dg, dd, db = integers(rng, n), integers(rng, len(known.R)), integers(rng, len(held))
    # Most directions move few parts.
    dg, dd, db = (part * (rng.random(len(part)) < rng.choice([0, 0.3, 1])) for part in (dg, dd, db))
    want = exact.solve(K, np.r_[known.R.T @ dd - dg, db[held]]).astype(float)
    dw = np.zeros(len(held))
    dw[held] = -want[n:]
    bounds = {"x_l": db[:n] / u, "x_u": db[:n] / u, "c_l": db[n:] * v, "c_u": db[n:] * v}
    dx, dy, dz = derivative.jvp(g=dg * u, **bounds, **({"d": dd} if len(dd) else {}))
    tolerance = 1e-11 * (1 + abs(want).max())
    assert np.r_[dx * u, dz / u, dy * v] == pytest.approx(np.r_[want[:n], dw], abs=tolerance)

    # The reverse product is the transpose.
    seed = integers(rng, n)
    found = derivative.vjp(seed * u)
    on_bounds = (found.x_l + found.x_u) @ bounds["x_l"] + (found.c_l + found.c_u) @ bounds["c_l"]
    assert found.g @ (dg * u) + found.d @ dd + on_bounds == pytest.approx(
        seed @ want[:n], abs=1e3 * tolerance
    )


def check_least_norm(rng, solver):
    while True:
        known = Known.draw(rng, dependent=True)
        n, K = len(known.x), known.matrix()
        if np.linalg.matrix_rank(K[:, :n]) == n:
            break
    known.is_equality = known.w != 0
    derivative, u, v = disguised(rng, known, solver)
    assert not derivative.is_unique
    # A move that the rows allow has one answer in x.
    dg, move = integers(rng, n), integers(rng, n)
    db = np.r_[move, known.A @ move]
    want = np.linalg.lstsq(K, np.r_[-dg, db[known.w != 0]], rcond=1e-11)[0][:n]
    dx = derivative.jvp(g=dg * u, x_l=move / u, x_u=move / u, c_l=db[n:] * v, c_u=db[n:] * v)[0]
    assert dx * u == pytest.approx(want, abs=1e-8 * (1 + abs(want).max()))
    # One that they do not allow has an answer of the size of the data.
    db = integers(rng, len(v))
    dx, dy, _ = derivative.jvp(c_l=db * v, c_u=db * v)
    assert abs(np.r_[dx * u, dy * v]).max() < 1e3 * np.linalg.norm(np.linalg.pinv(K, 1e-11), 2) + 1e3


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("weak", [False, True])
def test_products_and_uniqueness_are_exact_in_any_units_and_at_any_origin(solver, weak):
    for seed in range(COUNT):
        check_products(np.random.default_rng(seed), solver, weak)


@pytest.mark.parametrize("solver", SOLVERS)
def test_dependent_rows_are_found_and_give_products_of_the_size_of_the_data(solver):
    for seed in range(COUNT):
        check_least_norm(np.random.default_rng(seed), solver)


def check_fit_derivative(rng, solver):
    degree = rng.integers(2, 5)
    R = np.vander(rng.integers(0, 2020) + np.arange(rng.integers(12, 30), dtype=float), degree)
    d, change = rng.normal(size=(2, len(R)))
    problem, control = cqp.Problem.least_squares(sp.csc_array(R), d), cqp.Control(linear_solver=solver)
    derivative = cqp.Derivative(problem, problem.solve(control=control), control=control)
    rows = exact.rational(R)
    want = exact.solve(rows.T @ rows, rows.T @ exact.rational(change)).astype(float)
    bound, lengths = exact.wedin(R, change, want)
    assert derivative.is_unique
    assert np.linalg.norm((derivative.jvp(d=change)[0] - want) * lengths) <= 10 * bound
    seed = rng.normal(size=degree) * lengths
    want = (rows @ exact.solve(rows.T @ rows, seed)).astype(float)
    condition = np.linalg.cond(R / lengths)
    assert np.linalg.norm(derivative.vjp(seed).d - want) <= 10 * exact.EPS * condition * np.linalg.norm(want)


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_derivative_of_a_polynomial_fit_is_as_good_as_a_qr_factorisation(solver):
    for seed in range(20):
        check_fit_derivative(np.random.default_rng(seed), solver)


def test_a_result_of_another_problem_is_refused_and_a_loose_one_is_refined():
    problem, other = cqp.Problem([2, 1], [-1, 1], x_l=0), cqp.Problem([2, 1], [-1.001, 1], x_l=0)
    with pytest.raises(ValueError, match="does not solve this problem"):
        cqp.Derivative(problem, other.solve())
    problem = cqp.Problem([[2, 1], [1, 1]], [-1, 1], x_l=0)
    loose = problem.solve(control=cqp.Control(method="interior", mu_pounce=0, presolve=False), atol=1e-3)
    assert loose.x[1] > 0
    derivative = cqp.Derivative(problem, loose)
    assert derivative.is_unique
    assert derivative.jvp(g=[1, 1])[0] == pytest.approx([-0.5, 0], abs=1e-15)


def test_a_product_that_overflows_raises():
    problem = cqp.Problem([1e-200, 1], [0, 0])
    with pytest.raises(cqp.SolveError, match="failed its check"):
        cqp.Derivative(problem, problem.solve()).jvp(g=[1e200, 0])
