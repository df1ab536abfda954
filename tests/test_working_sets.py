"""Where most variables rest on bounds, working sets give the answer of the whole problem."""

import numpy as np
import pytest
from scipy.optimize import nnls
from support import assert_close, assert_optimal

import cqp

LOGGED = cqp.Control(print_level=2)


def is_in_parts(capsys):
    log = capsys.readouterr().out
    return "route: working sets" in log and "no more working sets" not in log


@pytest.mark.parametrize("seed", range(4))
def test_a_non_negative_fit_in_any_units(seed, capsys):
    rng = np.random.default_rng(seed)
    R, d, units = rng.random((120, 400)), rng.random(120), 2.0 ** rng.integers(-20, 21, 400)
    solver = cqp.Solver(cqp.Problem.least_squares(R * units, d, x_l=0), control=LOGGED)
    for targets in d, d + 0.01 * rng.random(120):
        solver.update(d=targets)
        result = solver.solve()
        assert is_in_parts(capsys) and not result.inform.reduced_accuracy
        assert_close(result.x * units, nnls(R, targets)[0], 1e-12)


@pytest.mark.parametrize(
    "limits", [{}, {"x_l": -0.5, "x_u": 0.05}, {"A": np.ones(300), "c_l": -1, "c_u": 0.1}]
)
@pytest.mark.parametrize(
    "penalty",
    [
        cqp.Penalty.l1(weight=30),
        cqp.Penalty.quantile(None, 1e-3, level=0.4, weight=70),
        cqp.Penalty.l1(weight=[30, 0, np.inf] + [30] * 297),
    ],
)
def test_a_lasso_rests_on_its_kinks(penalty, limits, capsys):
    rng = np.random.default_rng(0)
    R = rng.normal(size=(150, 300))
    problem = cqp.Problem.least_squares(R, R[:, :6] @ rng.normal(size=6), penalties=[penalty], **limits)
    result, want = problem.solve(control=LOGGED), problem.solve(method="interior")
    assert is_in_parts(capsys) and not result.inform.reduced_accuracy
    assert_close(np.r_[result.x, result.obj], np.r_[want.x, want.obj], 1e-7)
    assert_close(
        R.T @ (R @ result.x - problem.d),
        result.y @ problem.A + result.z + result.penalties[0].multiplier,
        1e-9,
    )


def test_a_dense_answer_or_rows_that_the_start_misses_go_the_usual_way():
    rng = np.random.default_rng(0)
    R = rng.normal(size=(600, 300))
    d = R @ rng.normal(size=300)
    assert_close(cqp.solve_lsq(R, d, x_l=0).x, nnls(R, d)[0], 1e-10)
    for total, status in (1, cqp.Status.SUCCESS), (-1, cqp.Status.INFEASIBLE):
        assert cqp.solve_lsq(R, d, A=np.ones(300), c_l=total, c_u=total, x_l=0).status == status


def machine(n=700):
    points = np.random.default_rng(0).normal(size=(n, 3))
    labels = np.sign(points[:, 0])
    kernel = np.exp(-((points[:, None] - points) ** 2).sum(2) / 3) * np.outer(labels, labels)
    return {"H": kernel, "g": -np.ones(n), "A": labels, "c_l": 0, "c_u": 0, "x_l": 0, "x_u": 5}


def test_a_kernel_that_is_assumed_convex_is_never_factorised(capsys):
    problem = cqp.Problem(**machine())
    assert_optimal(problem, problem.solve(assume_convex=True, control=LOGGED))
    assert is_in_parts(capsys)


@pytest.mark.parametrize("change", [lambda H: H - 0.5 * np.eye(len(H)), lambda H: -H])
def test_negative_curvature_that_is_met_is_still_reported(change):
    parts = machine()
    assert (
        cqp.solve_qp(**parts | {"H": change(parts["H"])}, assume_convex=True).status == cqp.Status.NOT_CONVEX
    )
