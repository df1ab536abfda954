"""Problems that are chains of stages: their factors, their starts and their closed loops."""

import numpy as np
import pytest
import scipy.sparse as sp
from support import assert_close

import cqp


class Plant:
    """A control problem whose inputs saturate. `kind` says what is irregular about it."""

    def __init__(self, seed, kind, steps=40, nx=10, nu=3):
        self.rng = rng = np.random.default_rng(seed)
        self.kind, self.steps, self.nx, self.nu = kind, steps, nx, nu
        self.F, self.G = 0.99 * np.linalg.qr(rng.standard_normal((nx, nx)))[0], rng.standard_normal((nx, nu))
        self.drift = 0.02 * rng.standard_normal((nx, nx)) * ("varying" in kind)
        n = steps * (nx + nu)
        self.order = rng.permutation(n) if "shuffled" in kind else np.arange(n)
        self.rows = rng.permutation(steps * nx) if "shuffled" in kind else np.arange(steps * nx)
        self.state, self.time = rng.normal(0, 3, nx), 0

    def dynamics(self, time):
        return self.F + np.sin(0.2 * time) * self.drift

    def parts(self):
        steps, nx, nu = self.steps, self.nx, self.nu
        later = sp.block_diag([self.dynamics(self.time + k) for k in range(1, steps + 1)])
        A = sp.hstack(
            [sp.eye(steps * nx) - sp.eye(steps * nx, k=-nx) @ later, -sp.kron(sp.eye(steps), self.G)]
        )
        b = np.r_[self.dynamics(self.time) @ self.state, np.zeros((steps - 1) * nx)][self.rows]
        h, limit = (np.repeat(pair, [steps * nx, steps * nu])[self.order] for pair in ([1, 0.1], [50, 0.05]))
        return {
            "H": h,
            "g": 0 * h,
            "A": A.tocsr()[self.rows][:, self.order],
            "c_l": b,
            "c_u": b,
            "x_l": -limit,
            "x_u": limit,
        }

    def advance(self, result):
        first = result.x[np.argsort(self.order)][self.steps * self.nx :][: self.nu]
        self.state = (
            self.dynamics(self.time) @ self.state + self.G @ first + self.rng.normal(0, 0.05, self.nx)
        )
        self.time += 1


@pytest.mark.parametrize("kind", ["plain", "shuffled", "varying", "varying, shuffled"])
@pytest.mark.parametrize("seed", range(3))
def test_a_chain_is_found_in_any_order_and_solved_as_faer_solves_it(seed, kind, capfd):
    parts = Plant(seed, kind).parts()
    result = cqp.solve_qp(**parts, control=cqp.Control(print_level=2))
    assert "on packed panels" in capfd.readouterr().out
    assert result.success and result.inform.nfacts <= 13
    assert_close(result.x, cqp.solve_qp(**parts, control=cqp.Control(linear_solver="faer")).x, 1e-8)


@pytest.mark.parametrize("kind", ["plain", "shuffled", "varying"])
def test_a_closed_loop_starts_one_stage_later(kind):
    plant = Plant(0, kind)
    solver = cqp.Solver(cqp.Problem(**plant.parts()))
    result, counts = solver.solve(), []
    for _ in range(12):
        plant.advance(result)
        parts = plant.parts()
        solver.update(**{name: parts[name] for name in ["c_l", "c_u"] + ["A"] * (kind == "varying")})
        result = solver.solve()
        counts.append(result.inform.nfacts)
        assert_close(result.x, cqp.solve_qp(**parts).x, 1e-8)
    assert np.mean(counts) <= 5


@pytest.mark.parametrize("form", ["rows", "soft rows", "dense costs"])
def test_a_closed_loop_with_a_fixed_first_state_starts_one_stage_later_too(form):
    plant = Plant(1, "plain", nx=12, nu=4)
    steps, nx, nu, rng = plant.steps, plant.nx, plant.nu, plant.rng
    now, then = (sp.eye(steps, steps + 1, k=k) for k in (0, 1))
    A = sp.kron(now, np.c_[plant.F, plant.G]) - sp.kron(then, np.eye(nx, nx + nu))
    Q = sp.block_diag([np.eye(nx) + 0.02 * (form == "dense costs"), 0.1 * np.eye(nu)])
    C, limit = sp.kron(then, rng.normal(size=(3, nx + nu))), np.tile([50] * nx + [0.05] * nu, steps + 1)
    parts = {"A": A, "c_l": 0, "c_u": 0}
    if form == "rows":
        bound = np.repeat([0, 40], [steps * nx, steps * 3])
        parts = {"A": sp.vstack([A, C]), "c_l": -bound, "c_u": bound}
    elif form == "soft rows":
        parts["penalties"] = [cqp.Penalty.soft(C, upper=10, quadratic=1)]
    solver = cqp.Solver(cqp.Problem(sp.kron(sp.eye(steps + 1), Q), 0 * limit, **parts))
    state, counts = plant.state, []
    for _ in range(10):
        solver.update(x_l=np.r_[state, -limit[nx:]], x_u=np.r_[state, limit[nx:]])
        result = solver.solve()
        assert_close(result.obj, solver.problem.solve().obj, 1e-9)
        state, counts = result.x[nx + nu :][:nx] + rng.normal(0, 0.05, nx), [*counts, result.inform.nfacts]
    assert np.median(counts[1:]) <= 5


def test_a_state_that_only_jitters_keeps_the_last_answer_as_its_start(capfd):
    plant = Plant(0, "plain")
    solver = cqp.Solver(cqp.Problem(**plant.parts()), control=cqp.Control(print_level=2))
    solver.solve()
    plant.state += 1e-3
    solver.update(c_l=plant.parts()["c_l"], c_u=plant.parts()["c_u"])
    assert solver.solve().inform.nfacts <= 2
    assert "one stage later" not in capfd.readouterr().out
