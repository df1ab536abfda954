"""`solve_lsq`: accuracy against exact arithmetic, every route, and the other doors."""

import itertools
import math
import pickle
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import scipy.sparse as sp

import cqp

exact = np.vectorize(Fraction, otypes=[object])


def exact_solve(M, b):
    rows = np.c_[M, b]
    for k in range(len(b)):
        pivot = next(i for i in range(k, len(b)) if rows[i, k] != 0)
        rows[[k, pivot]] = rows[[pivot, k]]
        rows[k] = rows[k] / rows[k, k]
        for i in set(range(len(b))) - {k}:
            rows[i] = rows[i] - rows[i, k] * rows[k]
    return rows[:, -1]


def exact_least_norm(R, d, lower, upper, x):
    """The least residual norm within the bounds, by an exact active-set method that starts from x."""
    R, d, x = exact(R), exact(d), exact(x)
    G, b, held = R.T @ R, R.T @ d, (x == lower) | (x == upper)
    while True:
        step = 0 * x
        step[~held] = exact_solve(G[~held][:, ~held], (b - G @ x)[~held])
        ends = {j: upper if step[j] > 0 else lower for j in np.flatnonzero(step)}
        length, blocking = min(
            [
                (1, -1),
                *(((Fraction(end) - x[j]) / step[j], j) for j, end in ends.items() if math.isfinite(end)),
            ]
        )
        x = x + length * step
        if blocking >= 0:
            held[blocking] = True
            continue
        wrong = [
            j for j, slope in enumerate(G @ x - b) if held[j] and (slope < 0 if x[j] == lower else slope > 0)
        ]
        if not wrong:
            return math.sqrt(((R @ x - d) ** 2).sum())
        held[wrong[0]] = False


def assert_accurate(R, d, lower=-np.inf, upper=np.inf):
    result = cqp.solve_lsq(R, d, x_l=lower, x_u=upper)
    assert result.message == "the solution passed the check"
    found = math.sqrt(((exact(R) @ exact(result.x) - exact(d)) ** 2).sum())
    assert found == pytest.approx(exact_least_norm(R, d, lower, upper, result.x), rel=1e-6)
    assert result.obj == pytest.approx(found**2 / 2, rel=1e-12)


@pytest.mark.parametrize("lower", [-np.inf, -1e9, 0])
def test_a_line_through_one_second_of_unix_milliseconds(lower):
    t = 1.76e12 + np.arange(1000.0)
    d = 5 + 0.01 * (t - t[0]) + np.random.default_rng(0).standard_normal(1000)
    assert_accurate(np.c_[np.ones(1000), t], d, lower)


@pytest.mark.parametrize(
    ("degree", "noise", "bound"), list(itertools.product([5, 9, 12, 14], [1, 1e-5], [np.inf, 1e6, 1e3, 1]))
)
def test_polynomial_fits(degree, noise, bound):
    t = np.linspace(0, 1, 60)
    R = np.vander(t, degree + 1)
    assert degree < 14 or np.linalg.cond(R) > 1e10
    assert_accurate(
        R, np.sin(7 * t) + noise * np.random.default_rng(degree).standard_normal(60), -bound, bound
    )


def random_fit(rng, k, n, density):
    R, A = (
        sp.random_array(
            (k, n), density=density, rng=rng, data_sampler=lambda size: rng.standard_normal(size)
        ),
        rng.standard_normal((3, n)),
    )
    parts = {"A": A, "c_l": [0, -1, -np.inf], "c_u": [0, 1, 0.1], "x_l": -0.2, "x_u": 1}
    return R.toarray() if density == 1 else R, rng.standard_normal(k), parts


@pytest.mark.parametrize(
    ("k", "n", "density"), [(40, 8, 1), (4, 9, 1), (700, 90, 1), (5, 200, 1), (300, 200, 0.02), (0, 4, 1)]
)
@pytest.mark.parametrize("curvature", ["none", "diagonal", "full"])
def test_every_shape_agrees_with_the_product(k, n, density, curvature):
    rng = np.random.default_rng(k)
    for linear in (0, 1, 1):
        R, d, parts = random_fit(rng, k, n, density)
        root, g = rng.standard_normal((n, 2)), linear * rng.standard_normal(n)
        H = {"none": np.zeros((n, n)), "diagonal": np.diag(rng.random(n)), "full": root @ root.T}[curvature]
        result = cqp.solve_lsq(R, d, H=H, g=g, **parts)
        assert result.message == "the solution passed the check"
        assert result.obj == pytest.approx(
            cqp.solve_qp(H + R.T @ R, g - R.T @ d, f=d @ d / 2, **parts).obj, abs=1e-7
        )
        assert R.T @ (R @ result.x - d) + H @ result.x + g == pytest.approx(
            result.y @ parts["A"] + result.z, abs=1e-8
        )


def test_a_non_negative_fit_with_a_repeated_column_agrees_with_scipy():
    rng = np.random.default_rng(0)
    R, d = rng.standard_normal((80, 20))[:, [*range(20), 3]], rng.standard_normal(80)
    assert cqp.solve_lsq(R, d, x_l=0).obj == pytest.approx(scipy.optimize.nnls(R, d)[1] ** 2 / 2, rel=1e-12)


@pytest.mark.parametrize("n", [3, 100])
def test_verdicts(n):
    R = np.ones((1, n))
    infeasible = cqp.solve_lsq(R, 1, A=R, c_u=-1, x_l=0)
    assert (infeasible.status, infeasible.certificate.y.shape) == (cqp.Status.INFEASIBLE, (1,))
    unbounded = cqp.solve_lsq(R, 1, g=np.arange(n))
    assert unbounded.status == cqp.Status.UNBOUNDED
    assert abs(R @ unbounded.certificate.x) < 1e-14 * abs(unbounded.certificate.x).sum()
    assert cqp.solve_lsq(R, 1, H=-1).status == cqp.Status.NOT_CONVEX


@pytest.mark.parametrize(("k", "n"), [(30, 6), (4, 100)])
def test_updates_batches_pickles_and_files(k, n, tmp_path):
    rng = np.random.default_rng(1)
    (R, d, parts), (new_R, new_d, _) = random_fit(rng, k, n, 1), random_fit(rng, k, n, 1)
    problem = cqp.Problem.least_squares(R, d, H=0.1, **parts).with_names("fit")
    wanted = [cqp.solve_lsq(*fit, H=0.1, **parts).x for fit in ((R, d), (R, new_d), (new_R, new_d))]
    solver = cqp.Solver(problem)
    for changes, x in zip(({}, {"d": new_d}, {"R": new_R}), wanted, strict=True):
        solver.update(**changes)
        assert solver.solve().x == pytest.approx(x, abs=1e-8)
    assert cqp.solve_many(problem, R=[R, R, new_R], d=[d, new_d, new_d]).x == pytest.approx(np.array(wanted))
    assert pickle.loads(pickle.dumps(problem)) == problem
    cqp.write(problem, tmp_path / "fit.mps")
    lifted, own = cqp.solve_batch([cqp.read(tmp_path / "fit.mps"), problem])
    assert (lifted.obj, *lifted.x[:n]) == pytest.approx((own.obj, *wanted[0]), abs=1e-8)


def test_labels_align_the_observations():
    R, d = pd.DataFrame({"slope": [1.0, 2.0]}, index=["a", "b"]), pd.Series({"b": 4.0, "a": 2.0})
    assert cqp.solve_lsq(R, d).variables["value"] == pytest.approx({"slope": 2})


@pytest.mark.parametrize(
    ("R", "d", "words"),
    [
        ([1, 2], [1, 2], "R must be a matrix"),
        ([[1, 2]], [1, 2], "d has 2 entries"),
        ([[np.inf]], [1], r"R\[0, 0\]"),
    ],
)
def test_malformed_fits_are_named(R, d, words):
    with pytest.raises(cqp.InvalidProblemError, match=words):
        cqp.solve_lsq(R, d)
