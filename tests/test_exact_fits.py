"""Fits against exact arithmetic: they are backward stable in R and d."""

import exact
import numpy as np
import pytest
import scipy.sparse as sp
from exact import EPS, Known, integers, rational
from scipy.optimize import nnls

import cqp

SOLVERS = ["auto", "faer"]


def solved(problem, solver="auto"):
    result = problem.solve(control=cqp.Control(linear_solver=solver)).raise_for_status()
    assert not result.inform.reduced_accuracy, result.message
    return result


def ill_conditioned(rng):
    rows, n = rng.integers(10, 40), rng.integers(3, 9)
    match rng.integers(4):
        case 0:
            R = np.vander(np.arange(rows, dtype=float), n)
        case 1:
            R = np.vander(1990 + np.arange(rows, dtype=float), min(n, 4))
        case 2:
            R = np.exp(-np.arange(rows)[:, None] / np.geomspace(0.3, 30, n))
        case _:
            left, right = (np.linalg.qr(rng.normal(size=(size, n)))[0] for size in (rows, n))
            R = left * np.geomspace(1, 10.0 ** -rng.integers(2, 13), n) @ right
    x = rng.integers(-2, 9, R.shape[1]).clip(rng.choice([-2, 0])) / np.linalg.norm(R, axis=0)
    d = R @ x + rng.choice([0, 1e-9, 1e-3]) * rng.normal(size=rows)
    return R * 2.0 ** rng.integers(-20, 21, R.shape[1]), d * 2.0 ** rng.integers(-20, 21)


def check_non_negative(rng, solver):
    R, d = ill_conditioned(rng)
    n, form = R.shape[1], rng.integers(3)
    limits = [{}, {"x_l": 0}, {"A": np.eye(n), "c_l": 0}][form]
    x = solved(cqp.Problem.least_squares(sp.csr_array(R), d, **limits), solver).x
    rows, targets = rational(R), rational(d)
    want = exact.non_negative_fit(R, d, x > 0) if form else exact.solve(rows.T @ rows, rows.T @ targets)
    bound, lengths = exact.wedin(R, d, want.astype(float))
    assert not form or x.min() >= 0
    assert np.linalg.norm((x - want).astype(float) * lengths) <= 20 * bound
    misfit, least = (np.linalg.norm((rows @ rational(own) - targets).astype(float)) for own in (x, want))
    assert misfit <= least + 50 * EPS * np.linalg.norm(abs(R) @ abs(x) + abs(d))


def check_with_rows(rng, solver):
    R, d = ill_conditioned(rng)
    n, lengths = R.shape[1], np.linalg.norm(R, axis=0)
    A = rng.normal(size=(rng.integers(1, 3), n)) * lengths
    b, root = rng.normal(size=len(A)) * abs(d).max(), integers(rng, rng.choice([0, n]), n) * 2.0**-30
    scale = 2.0 ** np.round(np.log2(lengths))
    H = (root * scale).T @ (root * scale)
    copies = rng.integers(1, 3)
    rows = {"A": np.tile(A, (copies, 1)), "c_l": np.tile(b, copies), "c_u": np.tile(b, copies)}
    x = solved(cqp.Problem.least_squares(R, d, H=H, **rows), solver).x
    whole = rational(R)
    K = np.block(
        [[whole.T @ whole + rational(H), rational(A.T)], [rational(A), np.zeros((len(A),) * 2, int)]]
    )
    want = exact.solve(K, np.r_[whole.T @ rational(d), b])[:n].astype(float)
    assert np.linalg.norm((x - want) * lengths) <= 20 * exact.wedin(R, d, want)[0]


def check_known(rng, solver):
    while not len((known := Known.draw(rng, dependent=rng.random() < 0.3, weak=rng.random() < 0.5)).R):
        pass
    u, v = (2.0 ** rng.integers(-20, 21, size) for size in known.A.shape[::-1])
    origin = integers(rng, len(u), most=10**6) * rng.integers(2)
    x = solved(known.problem(u, v, origin), solver).x * u - origin
    # These are the same for every minimiser.
    for matrix in (known.R, known.H):
        assert matrix @ x == pytest.approx(matrix @ known.x, abs=1e-11 + 1e3 * EPS * abs(origin).max())


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("check", [check_non_negative, check_with_rows, check_known])
def test_a_fit_is_as_good_as_a_qr_factorisation(check, solver):
    for seed in range(40):
        check(np.random.default_rng(seed), solver)


@pytest.mark.parametrize("shape", [(40, 150), (700, 400)])
def test_a_smooth_kernel_is_fitted_as_closely_as_by_lawson_and_hanson(shape):
    rng = np.random.default_rng(0)
    R = np.exp(-(np.subtract.outer(*(np.linspace(0, 10, size) for size in shape)) ** 2))
    d = R @ (rng.random(shape[1]) < 0.05) + 1e-6 * rng.normal(size=shape[0])
    x = solved(cqp.Problem.least_squares(R, d, x_l=0)).x
    assert np.linalg.norm(R @ x - d) <= (1 + 1e-6) * nnls(R, d, maxiter=10**6)[1]


@pytest.mark.parametrize("n", [300, 5000])
def test_a_large_sparse_fit_keeps_its_digits(n):
    # The condition number of second differences is about n², so the normal equations have few digits or none.
    R = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, -1, -2], shape=(n + 2, n))
    x = np.random.default_rng(0).integers(0, 9, n).astype(float)
    assert solved(cqp.Problem.least_squares(R, R @ x, x_l=0)).x == pytest.approx(x, abs=100 * EPS * n * n)
