"""Penalties give the answers of their slack forms, on every route and at every door."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from exact import integers
from support import INF, assert_close

import cqp
from cqp import Penalty

KINDS = ["soft", "squared", "both", "l1", "huber", "quantile"]
ROUTES = [{}, {"method": "interior"}, {"method": "active-set"}, {"linear_solver": "faer"}]


class Case:
    """A problem with a known answer. Each entry of Bx is on a kink, or beyond one, or pays nothing."""

    def __init__(self, rng, kind):
        n = rng.integers(2, 7)
        self.kind, self.x, root = kind, integers(rng, n), integers(rng, n, n)
        self.H, self.is_identity = root.T @ root + np.eye(n), rng.random() < 0.3
        self.B = np.eye(n) if self.is_identity else integers(rng, rng.integers(1, 3 * n), n)
        k = len(self.B)
        self.weight = rng.choice([0, 1, 2, 8, INF], k, p=[0.1, 0.3, 0.3, 0.2, 0.1])
        finite = np.where(np.isinf(self.weight), 3, self.weight)
        # How far each value is above its bound or target.
        self.beyond = beyond = integers(rng, k, most=2) * np.isfinite(self.weight)
        share = np.where(beyond, np.sign(beyond), rng.choice([-1, -0.5, 0, 0.5, 1], k))
        above, size = beyond.clip(0), abs(beyond)
        slope, cost = {
            "soft": (share.clip(0), above),
            "squared": (above, above**2 / 2),
            "both": (share.clip(0) + above, above + above**2 / 2),
            "l1": (share, size),
            "huber": (beyond.clip(-1.5, 1.5), np.where(size < 1.5, size**2 / 2, 1.5 * (size - 0.75))),
            "quantile": (share * np.where(share > 0, 0.75, 0.25), size * np.where(beyond > 0, 0.75, 0.25)),
        }[kind]
        self.z = integers(rng, n).clip(0)
        self.g = self.z - self.H @ self.x - (finite * slope) @ self.B
        self.cost = finite @ cost

    def penalty(self, u, v, origin):
        """With x - origin in units of `u`, and each entry of Bx times `v`."""
        v = 1 / u if self.is_identity else v
        B = None if self.is_identity else self.B * np.outer(v, u)
        d, linear, quadratic = (
            (self.B @ (self.x + origin) - self.beyond) * v,
            self.weight / v,
            self.weight / v**2,
        )
        return {
            "soft": lambda: Penalty.soft(B, d - 5 * v, d, linear=linear),
            "squared": lambda: Penalty.soft(B, upper=d, quadratic=quadratic),
            "both": lambda: Penalty.soft(B, upper=d, linear=linear, quadratic=quadratic),
            "l1": lambda: Penalty.l1(B, d, weight=linear),
            "huber": lambda: Penalty.huber(B, d, delta=1.5 * v, weight=quadratic),
            "quantile": lambda: Penalty.quantile(B, d, level=0.25, weight=linear),
        }[self.kind]()

    def problem(self, u=None, v=None, origin=0):
        u, v = (
            np.ones(size) if own is None else own
            for own, size in zip((u, v), self.B.shape[::-1], strict=True)
        )
        g, x_l = self.g - self.H @ (origin + 0 * self.x), self.x + origin - (self.z == 0)
        return cqp.Problem(
            self.H * np.outer(u, u), g * u, x_l=x_l / u, penalties=[self.penalty(u, v, origin)]
        )


def check_answer(rng, kind, route):
    case = Case(rng, kind)
    spread, is_far = rng.choice([0, 6]), rng.random() < 0.3
    u, v = (2.0 ** rng.integers(-spread, spread + 1, size) for size in case.B.shape[::-1])
    origin = integers(rng, len(u), most=10**5) * is_far
    result = case.problem(u, v, origin).solve(control=cqp.Control(**route)).raise_for_status()
    x, multiplier = result.x * u - origin, result.penalties[0].multiplier * (1 / u if case.is_identity else v)
    assert x == pytest.approx(case.x, abs=2e-4)
    assert case.H @ x + case.g == pytest.approx(result.z / u + multiplier @ case.B, abs=1e-5)
    want = case.g @ case.x + case.x @ case.H @ case.x / 2 + case.cost
    assert is_far or result.obj == pytest.approx(want, abs=1e-6)
    caps = {"soft": 1, "l1": 1, "huber": 1.5, "quantile": 0.75}
    assert kind not in caps or (abs(multiplier) <= caps[kind] * case.weight).all()


@pytest.mark.parametrize("route", ROUTES, ids=str)
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_gives_its_known_answer_in_any_units_and_at_any_origin(kind, route):
    for seed in range(40):
        check_answer(np.random.default_rng(seed), kind, route)


@pytest.mark.parametrize("route", ROUTES, ids=str)
@pytest.mark.parametrize("kind", KINDS)
def test_many_cases_side_by_side_take_the_sparse_route_with_caps(kind, route, capsys, tmp_path):
    for seed in range(3):
        rng = np.random.default_rng(seed)
        cases = [Case(rng, kind) for _ in range(200)]
        units = [
            [2.0 ** rng.integers(-2 * seed, 2 * seed + 1, k) for k in case.B.shape[::-1]] for case in cases
        ]
        parts = [
            case.problem(*own, origin=1000 * (seed == 0)) for case, own in zip(cases, units, strict=True)
        ]
        starts = np.cumsum([0] + [part.n for part in parts])
        penalties = [
            part.penalties[0].replace(B=B @ sp.eye_array(part.n, starts[-1], k=start))
            for case, (u, v), part, start in zip(cases, units, parts, starts, strict=False)
            for B in [sp.csr_array(np.eye(part.n) if case.is_identity else case.B * np.outer(v, u))]
        ]
        H = sp.block_diag([case.H * np.outer(u, u) for case, (u, _) in zip(cases, units, strict=True)])
        g, x_l = (np.concatenate([getattr(part, name) for part in parts]) for name in ("g", "x_l"))
        control = cqp.Control(**route, print_level=2)
        result = cqp.solve_qp(H, g, x_l=x_l, penalties=penalties, control=control).raise_for_status()
        log = capsys.readouterr().out
        assert f" of {len(g)} variables and " in log and "slack" not in log
        cqp.write(cqp.Problem(H, g, x_l=x_l, penalties=penalties), tmp_path / "slack.mps")
        by_hand = cqp.read(tmp_path / "slack.mps").solve(control=control).raise_for_status()
        assert "slack columns are caps" in capsys.readouterr().out
        for found in result, by_hand:
            x = found.x[: len(g)] * np.concatenate([u for u, _ in units]) - 1000 * (seed == 0)
            assert x == pytest.approx(np.concatenate([case.x for case in cases]), abs=2e-4)


def mixed_problem(rng):
    """It may have no solution, and has what presolve looks for, beside penalties of every kind."""
    n, m = rng.integers(1, 25), rng.integers(0, 12)

    def matrix(rows):
        own = integers(rng, rows, n) * (rng.random((rows, n)) < rng.choice([1.5 / n, 0.5]))
        return own[rng.integers(rows, size=rows)] if rows and rng.random() < 0.3 else own

    def penalty():
        B = None if rng.random() < 0.3 else matrix(rng.integers(1, 20))
        k = n if B is None else len(B)
        d, weight = integers(rng, k), rng.choice([0, 0.5, 3, INF], k, p=[0.1, 0.44, 0.44, 0.02])
        return rng.choice(
            [
                Penalty.soft(B, d, d + rng.choice([0, 2, INF], k), linear=weight),
                Penalty.soft(B, upper=d, linear=rng.choice([0, 1], k), quadratic=weight),
                Penalty.l1(B, d, weight=weight),
                Penalty.huber(B, d, delta=rng.choice([0.5, 2, INF], k), weight=weight),
                Penalty.quantile(B, d, level=0.25, weight=weight),
            ]
        )

    A, x = matrix(m), integers(rng, n)
    below, above = (rng.choice([0, 1, INF], n + m, p=[0.3, 0.2, 0.5]) for _ in range(2))
    values = np.r_[x, A @ x + (rng.random() < 0.15) * integers(rng, m)]
    lower, upper = values - below, values + above
    parts = {"x_l": lower[:n], "x_u": upper[:n], "A": A, "c_l": lower[n:], "c_u": upper[n:]}
    parts["penalties"] = [penalty() for _ in range(rng.integers(1, 3))]
    if rng.random() < 0.25:
        return cqp.Problem.least_squares(R := matrix(rng.integers(1, 30)), integers(rng, len(R)), **parts)
    return cqp.Problem(rng.choice([0, 1.0], n) * rng.integers(2), integers(rng, n), **parts)


def check_against_slack_form(rng, path):
    problem = mixed_problem(rng)
    cqp.write(problem, path)
    want = cqp.read(path).solve()
    route = [*ROUTES, {"presolve": False}, {"crossover": True}][rng.integers(len(ROUTES) + 2)]
    found = problem.solve(control=cqp.Control(**route))
    assert found.status == want.status and not found.inform.reduced_accuracy
    assert not found.success or found.obj == pytest.approx(want.obj, abs=1e-6, rel=1e-8)
    return found.status


def test_presolve_and_certificates_with_caps_agree_with_the_slack_form(tmp_path):
    statuses = {check_against_slack_form(np.random.default_rng(k), tmp_path / "p.mps") for k in range(300)}
    assert statuses == {cqp.Status.SUCCESS, cqp.Status.INFEASIBLE, cqp.Status.UNBOUNDED}


@pytest.mark.parametrize(("weight", "status"), [(0.99, "UNBOUNDED"), (1.01, "SUCCESS")])
def test_a_ray_pays_for_the_soft_rows_that_it_crosses(weight, status):
    assert cqp.solve_qp(0, [-2], penalties=[Penalty.l1([[2]], 5, weight=weight)]).status.name == status


def check_updates(rng, kind):
    case = Case(rng, kind)
    solver, penalty = cqp.Solver(problem := case.problem()), problem.penalties[0]
    for _ in range(12):
        name, values = penalty._state.parameters()[rng.choice([-1, int(kind in KINDS[:3])])]
        is_weight = name in ("weight", "quadratic")
        values = rng.choice([0, 0.5, 4], len(values)) if is_weight else values + rng.random(len(values))
        penalty = penalty.replace(**{name: values}) if rng.random() < 0.5 else penalty
        solver.update(g=case.g + 3 * rng.normal(size=len(case.g)), penalties=[penalty])
        warm, fresh = solver.solve(), solver.problem.solve(method="interior")
        assert warm.status == fresh.status
        assert not warm.success or warm.obj == pytest.approx(fresh.obj, abs=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_a_solver_follows_its_updates(kind):
    for seed in range(15):
        check_updates(np.random.default_rng(seed), kind)


@pytest.mark.parametrize("weights", [{"linear": 5}, {"quadratic": 5}, {"linear": 1, "quadratic": 5}])
def test_a_small_controller_needs_no_slack_variables_and_keeps_its_factors(weights, capsys):
    rng = np.random.default_rng(0)
    limits = Penalty.soft(rng.normal(size=(80, 6)), upper=rng.normal(size=80), **weights)
    solver = cqp.Solver(
        cqp.Problem(np.eye(6) + 1, np.ones(6), penalties=[limits]), control=cqp.Control(print_level=2)
    )
    solver.solve()
    solver.update(penalties=[limits.replace(upper=rng.normal(size=80))])
    result = solver.solve()
    assert {step.phase for step in result.history} == {"active-set"} and result.inform.nfacts == 0
    assert "caps on multipliers" in capsys.readouterr().out
    assert_close(result.obj, solver.problem.solve(method="interior").obj, 1e-7)


@pytest.mark.parametrize("kind", KINDS)
def test_pickles_batches_files_and_starts_agree(kind, tmp_path):
    case = Case(np.random.default_rng(3), kind)
    problem = case.problem().with_names()
    want = problem.solve()
    assert pickle.loads(pickle.dumps(problem)) == problem
    cqp.write(problem, tmp_path / "p.mps")
    assert_close(cqp.read(tmp_path / "p.mps").solve().obj, want.obj, 1e-7)
    stacked, started = cqp.solve_many(problem, g=[case.g] * 2)[1], problem.solve(start=want)
    for found in stacked, started, cqp.solve_batch([problem])[0], pickle.loads(pickle.dumps(want)):
        assert_close(found.penalties[0].value, case.B @ case.x, 1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_the_derivative_matches_differences(kind):
    for seed in range(10):
        case = Case(rng := np.random.default_rng(seed), kind)
        g, change = case.g + rng.normal(size=len(case.g)), rng.normal(size=len(case.g))
        solver = cqp.Solver(case.problem())
        xs = [(solver.update(g=g + step * change), solver.solve())[1] for step in (-1e-6, 1e-6, 0)]
        derivative = cqp.Derivative(solver.problem, xs[2])
        assert_close(derivative.jvp(g=change)[0], (xs[1].x - xs[0].x) / 2e-6, 1e-5)
        assert_close(derivative.vjp(change).g, derivative.jvp(g=change)[0], 1e-9)


def test_least_squares_and_least_distance_take_penalties():
    lasso = [Penalty.l1(weight=1)]
    assert_close(cqp.solve_lsq(sp.eye_array(2), [3, 0.5], penalties=lasso).x, [2, 0])
    assert_close(cqp.solve_sldqp(1, [3, 0.5], penalties=lasso).obj, 2.625)


@pytest.mark.filterwarnings("error")
def test_labels_are_aligned_with_the_variables_and_with_the_rows_of_b():
    g, held = pd.Series({"a": -3.0, "b": 0, "c": 9}), pd.Series({"c": 1.0, "a": 5, "b": 2})
    turnover = Penalty.l1(d=held, weight=pd.Series({"b": 9, "c": 1, "a": 9}))
    solver = cqp.Solver(cqp.Problem(1, g, penalties=[turnover]))
    assert_close(solver.solve().x, [5, 2, -8])
    solver.update(penalties=[pickle.loads(pickle.dumps(turnover)).replace(d=held.sort_index() + 1)])
    assert_close(solver.solve().x, [6, 3, -8])
    B = pd.DataFrame({"c": [1, 0], "b": [0, 0], "a": [0, 1]}, ["on c", "on a"])
    limits = Penalty.soft(B, lower=pd.Series({"on a": 7, "on c": None}, dtype=object), linear=99)
    assert_close(cqp.solve_qp(1, g, penalties=[limits]).x, [7, 0, -9])
    assert cqp.Problem(1, [0, 0, 0], penalties=[turnover]).variable_names == ("c", "a", "b")


def test_a_soft_row_is_never_in_a_conflict_and_weights_choose_what_relax_moves():
    soft = Penalty.soft([[1, 0]], lower=9, linear=1)
    problem = cqp.Problem(
        1, [0, 0], A=[[1, 1], [1, 1]], c_l=[3, None], c_u=[None, 1], x_u=5, penalties=[soft]
    )
    conflict = cqp.find_conflict(problem)
    assert (sorted(conflict.rows), list(conflict.variables)) == ([0, 1], [])
    assert (len(problem.solve().certificate.y), cqp.relax(problem).penalties) == (2, problem.penalties)
    assert (cqp.relax(problem, weights=[1, 2]).c_l[0], cqp.relax(problem, weights=[INF, 2]).c_u[1]) == (1, 3)
    with pytest.raises(cqp.SolveError, match="infinite weight"):
        cqp.relax(problem, weights=INF)
    hard = cqp.Problem(1, [0, 0], A=[[1, 0]], c_u=4, penalties=[soft.replace(linear=INF)])
    assert (list(cqp.find_conflict(hard).rows), cqp.relax(hard).c_u[0]) == ([0], 9)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Penalty.l1(weight=[1, -1]), r"l1 penalty: weight\[1\] is -1"),
        (lambda: Penalty.quantile(None, 0, level=1), "quantile penalty: level"),
        (lambda: Penalty.huber(np.eye(2), [1, 2, 3]), "huber penalty: d has 3 entries"),
        (lambda: Penalty.soft(None, 2, 1), "soft penalty: no number"),
        (lambda: Penalty.l1([[np.nan, 1]]), "l1 penalty: B"),
        (lambda: Penalty.l1(np.eye(3)), r"penalties\[0\], the l1 penalty: B has 3 columns"),
        (lambda: Penalty.l1(d=[1, 2, 3]), r"penalties\[0\], the l1 penalty: d has 3"),
    ],
)
def test_a_malformed_penalty_is_named(make, message):
    with pytest.raises(cqp.InvalidProblemError, match=message):
        cqp.solve_qp(1, [0, 0], penalties=[make()])
