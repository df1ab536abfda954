"""Variables that the caller has split as x = p - q are joined, with the same answers."""

import numpy as np
import pytest
import scipy.sparse as sp
from exact import integers
from support import assert_close, assert_infeasible, assert_optimal

import cqp

LOGGED = cqp.Control(print_level=2)


def lasso(rng, form, spread=0):
    """The split form of an L1 fit with a planted answer, and that answer in its own units."""
    n = 14
    R = np.r_[integers(rng, 20, n) * 2 + 1, 4 * np.eye(n)]
    x, up, down = integers(rng, n) * (rng.random(n) < 0.5), rng.integers(1, 4, n), rng.integers(1, 4, n)
    slope = np.where(x > 0, up, np.where(x < 0, -down, rng.choice([0, 1], n) * up))
    d = R @ x + np.r_[np.zeros(20), slope / 4]
    units = np.tile(2.0 ** rng.integers(-spread, spread + 1, n), 2)
    S, g = np.c_[R, -R] * units, np.r_[up, down] * units
    if form == "product":
        return {"H": S.T @ S, "g": g - d @ S, "x_l": 0}, x / units[:n]
    parts = {"H": np.r_[0 * g, np.ones(len(d))], "g": np.r_[g, 0 * d], "A": sp.hstack([S, -sp.eye(len(d))])}
    return parts | {"c_l": d, "c_u": d, "x_l": np.r_[0 * g, np.full(len(d), -np.inf)]}, x / units[:n]


@pytest.mark.parametrize("method", ["auto", "interior"])
@pytest.mark.parametrize("form", ["product", "rows"])
def test_a_split_lasso_has_its_planted_answer_in_any_units(form, method, capsys):
    for seed in range(20):
        parts, x = lasso(np.random.default_rng(seed), form, spread=seed % 2 * 8)
        result = cqp.solve_qp(**parts, method=method, control=LOGGED)
        assert "14 split variables are joined" in capsys.readouterr().out
        assert_optimal(parts, result)
        assert result.x[:14] - result.x[14:28] == pytest.approx(x, rel=1e-6, abs=1e-4)


@pytest.mark.parametrize("form", ["product", "rows"])
def test_a_solver_joins_them_only_while_they_are_split(form):
    rng = np.random.default_rng(0)
    parts, _ = lasso(rng, form)
    g = parts["g"]
    solver = cqp.Solver(cqp.Problem(**parts))
    for change in {}, {"g": 1.1 * g}, {"x_u": 50}, {"x_u": None}, {"H": 2 * parts["H"]}, {"g": g + 1}:
        solver.update(**change)
        result = solver.solve()
        assert_optimal(solver.problem, result)
        assert_close(result.obj, solver.problem.solve(control=cqp.Control(presolve=False)).obj, 1e-8)


def test_other_verdicts_are_about_the_callers_own_variables():
    R = integers(np.random.default_rng(0), 30, 12) * 2 + 1
    S = np.c_[R, -R]
    conflicting = cqp.Problem(None, np.ones(24), A=S, c_l=np.arange(30), c_u=np.arange(30), x_l=0)
    assert_infeasible(conflicting, conflicting.solve())
    falling = cqp.solve_qp(
        None, np.repeat([-1, 2], 12), A=abs(R) @ np.c_[np.eye(12), -np.eye(12)], c_l=0, x_l=0
    )
    assert falling.status == cqp.Status.UNBOUNDED and np.repeat([-1, 2], 12) @ falling.certificate.x < 0
    assert cqp.solve_qp(-S.T @ S, np.ones(24), x_l=0).status == cqp.Status.NOT_CONVEX
