"""Warm solves follow the answer through changes of the data, against optima that are known exactly."""

import gc
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from support import INF, assert_close, assert_optimal, network

import cqp


class Drifting:
    """A sparse problem in small integers, whose optimum is planted and then moved a little at a time.

    It has dependent rows, degenerate vertices, and variables and rows in units that are powers of two.
    """

    def __init__(self, rng, curved, spread, origin):
        self.rng, n, m = rng, 150, 70

        def entries(rows, count):
            places = rng.integers(rows, size=count), rng.integers(n, size=count)
            return sp.csr_array((rng.choice([-3.0, -1, 1, 2], count), places), shape=(rows, n))

        A, root = entries(m, 400), entries(40, 70)
        self.A, self.H = sp.vstack([A, A[:5] + A[5:10]]).tocsr(), root.T @ root * curved
        self.units = 2.0 ** rng.integers(-spread, spread + 1, n + m + 5)
        self.x = rng.integers(-4, 5, n) + origin * rng.integers(-1, 2, n)
        self.side = rng.choice([-1, 0, 1], n + m + 5, p=[0.35, 0.3, 0.35])
        self.push = rng.integers(0, 4, n + m + 5)

    def drift(self):
        moved = self.rng.integers(len(self.side), size=4)
        self.side[moved], self.push[moved] = self.rng.integers(-1, 2, 4), self.rng.integers(0, 4, 4)
        self.x[self.rng.integers(len(self.x))] += 1

    def vectors(self):
        n, values, w = len(self.x), np.r_[self.x, self.A @ self.x], self.side * self.push
        self.g = w[:n] + w[n:] @ self.A - self.H @ self.x
        lower, upper = (values + sign * 3 * (self.side != -sign) for sign in (-1, 1))
        upper[::7] = np.where(self.side[::7] == -1, upper[::7], INF)
        lower, upper = lower / self.units, upper / self.units
        return {
            "g": self.g * self.units[:n],
            "x_l": lower[:n],
            "x_u": upper[:n],
            "c_l": lower[n:],
            "c_u": upper[n:],
        }

    def problem(self):
        u, v = (sp.diags_array(own) for own in (self.units[: len(self.x)], 1 / self.units[len(self.x) :]))
        return cqp.Problem(u @ self.H @ u, A=v @ self.A @ u, **self.vectors())

    def excess(self, result):
        """The objective there less the least one, without the cancellation of a far origin."""
        d = result.x * self.units[: len(self.x)] - self.x
        return (self.g + self.H @ self.x) @ d + d @ (self.H @ d) / 2


@pytest.mark.parametrize(("spread", "origin"), [(0, 0), (8, 0), (0, 10**4)])
@pytest.mark.parametrize("curved", [0, 1])
def test_the_parametric_method_follows_a_planted_optimum(curved, spread, origin, capsys):
    for seed in range(6):
        case = Drifting(np.random.default_rng(seed), curved, spread, origin)
        solver = cqp.Solver(case.problem(), control=cqp.Control(print_level=2))
        for _ in range(15):
            result = solver.solve()
            assert_optimal(solver.problem, result)
            assert abs(case.excess(result)) <= 1e-6
            case.drift()
            solver.update(**case.vectors())
    logs = capsys.readouterr().out.split("SUCCESS")
    assert sum("parametric:" in log and "presolve" not in log for log in logs) >= 30


@pytest.mark.parametrize("status", [cqp.Status.INFEASIBLE, cqp.Status.UNBOUNDED])
def test_a_solver_goes_on_after_an_update_that_has_no_answer(status):
    parts = network() | {"H": None}
    solver = cqp.Solver(cqp.Problem(**parts))
    best = solver.solve().obj
    solver.update(g=1.01 * parts["g"])
    solver.solve()
    solver.update(**({"x_u": 1e-3} if status == cqp.Status.INFEASIBLE else {"g": -np.ones(800), "x_u": None}))
    assert solver.solve().status == status
    solver.update(g=parts["g"], x_u=parts["x_u"])
    assert_close(solver.solve().obj, best)


def resident_bytes():
    gc.collect()
    return int(Path("/proc/self/statm").read_text().split()[1]) * 4096


@pytest.mark.parametrize("H", [None, 1.0])
def test_ten_thousand_updates_end_as_accurate_as_a_fresh_solve_in_flat_memory(H):
    rng, parts = np.random.default_rng(0), network(40) | {"H": H}
    solver, sizes = cqp.Solver(cqp.Problem(**parts)), []
    for tick in range(1, 10_001):
        solver.update(g=parts["g"] * (1 + 0.05 * rng.normal(size=160)), x_u=2 + 0.05 * rng.random(160))
        result = solver.solve().raise_for_status()
        if tick % 2000 == 0 and sys.platform == "linux":
            sizes.append(resident_bytes())
    assert_optimal(solver.problem, result, tol=1e-12, rounding=1e-14)
    assert_close(result.obj, solver.problem.solve().obj, 1e-12)
    assert np.ptp(sizes or [0]) <= 1 << 20


@pytest.mark.parametrize(("spread", "origin"), [(0, 0), (8, 0), (0, 10**4)])
def test_a_few_changed_bounds_update_the_factors_of_a_planted_problem(spread, origin, capsys):
    rng, n, m = np.random.default_rng(spread), 900, 300
    root, A = (
        sp.random_array((rows, n), density=0.006, rng=rng, data_sampler=lambda size: rng.integers(1, 4, size))
        for rows in (n, m)
    )
    H, A = root.T @ root + sp.eye_array(n), sp.vstack([A, 2 * A.tocsr()[:1]]).tocsr()
    x, units = rng.integers(-4, 5, n) + origin, 2.0 ** rng.integers(-spread, spread + 1, n)
    w, scale = rng.integers(1, 4, n + m + 1) * (rng.random(n + m + 1) < 0.1), sp.diags_array(units)
    w[[n, -1]] = 0
    solver = cqp.Solver(
        cqp.Problem(scale @ H @ scale, None, A=A @ scale), control=cqp.Control(print_level=2, threads=1)
    )
    factorisations = []
    for _ in range(12):
        flipped = rng.choice(np.r_[:n, n + 1 : n + m], 2)
        w[flipped] = w[flipped] == 0
        lower = np.r_[x, A @ x] - (w == 0)
        solver.update(g=(w[:n] + w[n:] @ A - H @ x) * units, x_l=lower[:n] / units, c_l=lower[n:])
        result = solver.solve()
        assert_optimal(solver.problem, result)
        assert np.abs(result.x * units - x).max() <= 1e-8
        factorisations.append(result.inform.nfacts)
    assert "border the factors" in capsys.readouterr().out and factorisations.count(0) >= 6
