"""`solve_many`, and the warm ticks that keep their factors."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from support import network

import cqp


def dense_problem(rng, n=8, m=12):
    root = rng.standard_normal((n, n))
    parts = {"A": rng.standard_normal((m, n)), "c_l": -rng.random(m), "c_u": rng.random(m), "x_u": 0.3}
    return {"H": root @ root.T + np.eye(n), "g": rng.standard_normal(n), **parts}


def stacks(rng, count, names):
    problems = [dense_problem(rng) | {"f": rng.random(), "x_u": rng.random()} for _ in range(count)]
    return {name: np.array([problem[name] for problem in problems]) for name in names}


@pytest.mark.parametrize("names", [["g"], ["c_u", "x_u", "f"], ["H", "A", "c_l"]])
@pytest.mark.parametrize("method", ["auto", "interior"])
def test_each_answer_has_the_bits_of_a_solve_of_its_own(names, method):
    rng = np.random.default_rng(1)
    base, parts = dense_problem(rng), stacks(rng, 40, names)
    for name in {"A"} & set(names):
        parts[name] *= rng.random(parts[name].shape) < 0.9 + 0.1 * (np.arange(40) % 2)[:, None, None]
    alone = [
        cqp.solve_qp(**base | {name: parts[name][k] for name in names}, method=method) for k in range(40)
    ]
    for workers in (1, 3):
        results = cqp.solve_many(cqp.Problem(**base), **parts, workers=workers, method=method)
        assert results.success.all()
        for name in ("x", "c", "y", "z", "x_stat", "c_stat", "obj"):
            assert np.array_equal(getattr(results, name), [getattr(result, name) for result in alone])
        assert [result.inform.iter for result in results] == [result.inform.iter for result in alone]


def with_one_infeasible(**more):
    problem = cqp.Problem(1.0, [0, 0], A=[[1, 1]], x_l=0, x_u=1).with_names(variables=["a", "b"])
    return cqp.solve_many(problem, c_l=np.r_[np.linspace(0, 2, 99), 3], **more)


def test_a_failure_is_only_its_own_and_survives_a_pickle():
    results = pickle.loads(pickle.dumps(with_one_infeasible()))
    assert results.success.tolist() == [True] * 99 + [False]
    assert results[-1].certificate.y[0] > 0
    assert results[98].variables["value"] == pytest.approx({"a": 1, "b": 1})
    with pytest.raises(cqp.SolveError, match="problem 99: no point"):
        results.raise_for_status()
    with pytest.raises(IndexError):
        results[100]


def test_an_executor_gives_the_same_answers(capsys):
    distributed = pytest.importorskip("distributed")
    here = with_one_infeasible()
    with (
        ThreadPoolExecutor(2) as pool,
        distributed.Client(n_workers=1, processes=False, dashboard_address=None) as client,
    ):
        for executor in (pool, client.get_executor()):
            there = with_one_infeasible(executor=executor, progress=True)
            assert np.array_equal(there.x, here.x)
            assert there[99].message == here[99].message
    assert "100/100" in capsys.readouterr().err


def test_least_distance_shifts_labels_and_an_empty_stack():
    problem = cqp.Problem.least_distance(1.0, pd.Series({"a": 0.0, "b": 0.0}), x_l=0)
    assert cqp.solve_many(problem, x0=pd.DataFrame({"b": [1, -1], "a": [2, 3]})).x.tolist() == [
        [2, 1],
        [3, 0],
    ]
    assert cqp.solve_many(problem, x0=np.zeros((0, 2))).x.shape == (0, 2)


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ({}, "at least one"),
        ({"g": [1, 2]}, r"g has shape \(2,\), but for k problems must be \(k, 2\)"),
        ({"g": np.ones((3, 2)), "x_l": [0, 0]}, "differ in their numbers"),
        ({"g": [[1, 2], [np.nan, 0]]}, r"problem 1: g\[0\] is NaN"),
        ({"x0": [[1, 2]]}, "not a least-distance"),
    ],
)
def test_malformed_stacks_are_named(parts, words):
    with pytest.raises(cqp.InvalidProblemError, match=words):
        cqp.solve_many(cqp.Problem(1.0, [0, 0]), **parts)


@pytest.mark.parametrize("seed", range(6))
def test_warm_ticks_agree_with_cold_solves_whatever_changes(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 30))
    solver = cqp.Solver(cqp.Problem(**dense_problem(rng, n, 20)))
    for _ in range(150):
        other = dense_problem(rng, n, 20)
        other["c_l"][rng.random(20) < 0.3] = -np.inf
        other["c_u"][rng.random(20) < 0.1] = other["c_l"][rng.random(20) < 0.1] = 0
        changed = rng.choice(list(other), 2, p=[0.05, 0.4, 0.05, 0.2, 0.2, 0.1])
        solver.update(**{str(name): other[name] for name in changed})
        warm, cold = solver.solve(), solver.problem.solve(method="interior")
        assert warm.success
        assert warm.x == pytest.approx(cold.x, abs=1e-6)


def test_a_tick_that_changes_vectors_factorises_nothing():
    solver = cqp.Solver(cqp.Problem(**dense_problem(np.random.default_rng(0))))
    assert solver.solve().inform.nfacts == 1
    solver.update(g=np.ones(8))
    assert solver.solve().inform.nfacts == 0


def test_a_report_keeps_a_field_that_is_set_before_the_rest_is_read():
    inform = cqp.solve_qp(1, [-1], x_l=0).inform
    inform.message = "mine"
    assert (inform.obj, inform.message) == (-0.5, "mine")


@pytest.mark.parametrize("bordered", [False, True])
def test_a_staged_problem_keeps_its_blocks_in_any_order(bordered, capsys):
    rng, steps, nx, nu = np.random.default_rng(2), 40, 14, 4
    F, G = 0.9 * np.linalg.qr(rng.standard_normal((nx, nx)))[0], rng.standard_normal((nx, nu))
    border = [rng.standard_normal((steps * nx, 2))] if bordered else []
    A = sp.hstack([sp.eye(steps * nx) - sp.kron(sp.eye(steps, k=-1), F), sp.kron(sp.eye(steps), G), *border])
    A = sp.csr_array(A)[rng.permutation(A.shape[0])][:, rng.permutation(A.shape[1])]
    b = A @ rng.uniform(-1, 1, A.shape[1])
    result = cqp.solve_qp(
        1.0,
        3 * rng.standard_normal(A.shape[1]),
        A=A,
        c_l=b,
        c_u=b,
        x_l=-1,
        x_u=1,
        control=cqp.Control(print_level=2),
    )
    assert result.success
    assert A @ result.x == pytest.approx(b, abs=1e-8)
    assert ("in tiles" if bordered else "on packed panels") in capsys.readouterr().out


def test_an_answer_does_not_depend_on_the_bounds_of_the_problem_before():
    arguments = network(40)
    problem, n = cqp.Problem(**arguments), len(arguments["g"])
    # Freeing the first linear variables changes the order of elimination, but not the pattern.
    is_freed = (arguments["H"] == 0) & (np.arange(n) < 12)
    x_l, x_u = np.where([is_freed, np.zeros(n, bool)], [[[-np.inf]], [[np.inf]]], [[[0.0]], [[2.0]]])
    forward = cqp.solve_many(problem, x_l=x_l, x_u=x_u, workers=1)
    backward = cqp.solve_many(problem, x_l=x_l[::-1], x_u=x_u[::-1], workers=1)
    assert forward.success.all() and forward.x.tobytes() == backward.x[::-1].tobytes()
