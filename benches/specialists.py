"""Penalties and sparse answers on one thread, each beside the tool that is made for the job."""

from collections.abc import Callable
from functools import partial

import celer
import daqp
import elastiqp
import numpy as np
import problems
import scipy.optimize
import scipy.sparse as sp
from numpy.typing import NDArray
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.svm import SVC
from solvers import SOLVERS
from threadpoolctl import threadpool_limits
from timing import least_seconds

import cqp

Array = NDArray[np.float64]
TICKS, PRICE = 200, 50.0


def report(job: str, ours: Callable[[], cqp.Result], theirs: Callable[[], Array]) -> None:
    distance = abs(ours().raise_for_status().x - theirs()).max()
    mine, other = least_seconds(ours, theirs, rounds=5)
    print(f"{job}: {1e3 * mine:.2f} ms, {mine / other:.2f} of the rival's; x differs by {distance:.0e}")


def soft_limits(rng: np.random.Generator, n: int, rows: int) -> None:
    H, B = np.cov(rng.normal(size=(n, 3 * n))), rng.normal(size=(rows, n))
    upper, prices = rng.uniform(-0.1, 2, rows), np.full(rows, PRICE)
    costs = rng.normal(0, 3, n) + rng.normal(0, 0.02, (TICKS, n)).cumsum(axis=0)

    def problem() -> cqp.Problem:
        return cqp.Problem(H, costs[0], penalties=[cqp.Penalty.soft(B, upper=upper, linear=PRICE)])

    solver, rival = cqp.Solver(problem()), elastiqp.Solver()
    rival.setup(H, costs[0], B, upper, prices)

    def our_ticks() -> cqp.Result:
        for g in costs:
            solver.update(g=g)
            result = solver.solve()
        return result

    def their_ticks() -> Array:
        for g in costs:
            rival.update(q=g)
            result = rival.solve()
        return result.x

    job = f"ElastiQP, {rows} soft rows on {n} variables"
    report(job, lambda: problem().solve(), lambda: elastiqp.solve(H, costs[0], B, upper, prices).x)
    report(f"{job}, warm", our_ticks, their_ticks)


def squared_limits(rng: np.random.Generator, n: int, rows: int) -> None:
    """With H = I and rows of unit length, DAQP's soft rows have the same weight as ours."""
    B, g, upper = rng.normal(size=(rows, n)), rng.normal(0, 3, n), rng.uniform(-0.1, 1, rows)
    B /= np.linalg.norm(B, axis=1, keepdims=True)
    H, lower, soft = np.eye(n), np.full(rows, -1e30), np.full(rows, 8, np.intc)
    report(
        f"DAQP, {rows} squared soft rows on {n} variables",
        lambda: cqp.solve_qp(H, g, penalties=[cqp.Penalty.soft(B, upper=upper, quadratic=PRICE)]),
        lambda: daqp.solve(H, g, B, upper, lower, soft, rho_soft=1 / PRICE)[0],
    )


def least_deviations(rng: np.random.Generator, rows: int, n: int) -> None:
    B = rng.normal(size=(rows, n))
    d = B @ rng.normal(size=n) + rng.standard_t(2, rows)
    A = sp.csc_matrix(sp.hstack([B, sp.eye(rows), -sp.eye(rows)]))
    g, x_l = (np.repeat(pair, [n, 2 * rows]) for pair in ([0.0, 1], [-np.inf, 0]))
    slack_form = problems.QP(sp.csc_matrix((len(g), len(g))), g, A, d, d, x_l, np.full(len(g), np.inf))
    rival = SOLVERS["piqp"](slack_form, 1e-8)
    ours = partial(cqp.solve_qp, None, np.zeros(n), penalties=[cqp.Penalty.l1(B, d)], threads=1)
    report(f"PIQP, an L1 fit of {rows} x {n}", ours, lambda: (rival.solve(), rival.answer()[0][:n])[1])


def lasso(rng: np.random.Generator, rows: int, columns: int) -> None:
    R = np.asfortranarray(rng.normal(size=(rows, columns)) + 0.5 * rng.normal(size=(rows, 1)))
    d = R[:, :25] @ rng.normal(size=25) + rng.normal(size=rows)
    weight = abs(d @ R).max() / 30
    rival = celer.Lasso(weight / rows, fit_intercept=False, tol=1e-10)
    ours = partial(cqp.solve_lsq, R, d, penalties=[cqp.Penalty.l1(weight=weight)], threads=1)
    report(f"celer, a lasso of {rows} x {columns}", ours, lambda: rival.fit(R, d).coef_)


def unmixing(rng: np.random.Generator) -> None:
    R, d = rng.random((400, 2000)), rng.random(400)
    ours = partial(cqp.solve_lsq, R, d, x_l=0, threads=1)
    report("nnls, a fit of 400 x 2000", ours, lambda: scipy.optimize.nnls(R, d)[0])


def classifier(rng: np.random.Generator, n: int, most: float) -> None:
    points = rng.normal(size=(n, 8))
    sides, kernel = np.sign(points[:, 0] * points[:, 1] + points[:, 2]), rbf_kernel(points)

    def theirs() -> Array:
        fitted = SVC(C=most, kernel="precomputed", tol=1e-8).fit(kernel, sides)
        return np.bincount(fitted.support_, abs(fitted.dual_coef_[0]), n)

    parts = {"A": sides, "c_l": 0, "c_u": 0, "x_l": 0, "x_u": most, "assume_convex": True, "threads": 1}
    ours = partial(cqp.solve_qp, sides[:, None] * kernel * sides, -np.ones(n), **parts)
    report(f"LIBSVM, {n} points with C = {most:g}", ours, theirs)


def isotonic(rng: np.random.Generator, n: int) -> None:
    values = np.log1p(np.arange(n)) + rng.normal(size=n)
    rises = sp.eye_array(n - 1, n, k=1) - sp.eye_array(n - 1, n)
    ours = partial(cqp.solve_sldqp, 1, values, A=rises, c_l=0, threads=1)
    report(f"SciPy, an isotonic fit of {n}", ours, lambda: scipy.optimize.isotonic_regression(values).x)


if __name__ == "__main__":
    generator = np.random.default_rng(0)
    with threadpool_limits(1):
        soft_limits(generator, 10, 50)
        soft_limits(generator, 40, 200)
        squared_limits(generator, 40, 200)
        least_deviations(generator, 4000, 40)
        lasso(generator, 4000, 400)
        lasso(generator, 400, 4000)
        unmixing(generator)
        classifier(generator, 2000, 1)
        classifier(generator, 2000, 100)
        isotonic(generator, 20_000)
