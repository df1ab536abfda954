"""The method option chooses the route, and the log explains it."""

import numpy as np
import pytest
import scipy.sparse as sp
from support import assert_close, assert_optimal, network, planted, random_projection

import cqp

SMALL = cqp.Problem(**planted(2)[0])
FLAT = cqp.Problem(**network(60))


def explained(capsys, problem, topic, start=None, **fields):
    problem.solve(start=start, control=cqp.Control(print_level=2, **fields))
    return [line for line in capsys.readouterr().out.splitlines() if line.startswith(topic)]


@pytest.mark.parametrize("problem", [SMALL, FLAT], ids=["small", "flat"])
@pytest.mark.parametrize("method", ["interior", "active-set"])
def test_the_method_comes_first_and_the_answer_is_the_same(problem, method):
    result = problem.solve(method=method)
    assert result.history[0].phase == method
    assert_optimal(problem, result)
    assert_close(result.obj, problem.solve().obj)


def test_an_unknown_method_is_refused_with_the_known_ones():
    with pytest.raises(ValueError, match='"auto", "interior" or "active-set", not "simplex"'):
        SMALL.solve(method="simplex")


def test_the_log_says_which_method_ran_and_why(capsys):
    assert explained(capsys, SMALL, "route")[0].startswith("route: dense dual method, since")
    assert explained(capsys, FLAT, "route") == [
        "route: interior point, since many bounded variables have no curvature"
    ]
    assert explained(capsys, SMALL, "route", method="interior") == [
        'route: interior point, since the method is "interior"'
    ]


def test_faer_factorises_when_asked_even_a_small_or_dense_problem(capsys):
    assert "by faer, simplicial" in explained(capsys, SMALL, "ordering", linear_solver="faer")[-1]
    dense = cqp.Problem(**planted(1, n=200)[0])
    assert "by faer, supernodal" in explained(capsys, dense, "ordering", linear_solver="FAER")[-1]
    with pytest.raises(ValueError, match='"auto" or "faer", not "ma57"'):
        cqp.Control(linear_solver="ma57")


def test_the_log_names_what_went_unused(capsys):
    assert explained(capsys, SMALL, "unused", prfeas=2.0) == [
        "unused: prfeas = 2.0 is for the interior point, which did not run"
    ]
    assert explained(capsys, FLAT, "unused", prfeas=2.0) == []
    assert "start" in explained(capsys, FLAT, "unused", start=[1e12] * FLAT.n)[0]


def solve_by(capsys, problem, route):
    result = problem.solve(control=cqp.Control(print_level=2))
    assert f"route: {route}" in capsys.readouterr().out
    assert_optimal(problem, result)
    return result


@pytest.mark.parametrize("coupling", [0, 0.2])
def test_a_heavy_factor_gives_way_to_iterative_solves(capsys, coupling):
    n = 12_000
    H = sp.diags_array([coupling, 1.0, coupling], offsets=[-1, 0, 1], shape=(n, n))
    solve_by(capsys, cqp.Problem(**random_projection(n) | {"H": H}), "iterative solves")


def test_a_tall_linear_program_takes_proximal_dense_steps(capsys):
    angles = np.linspace(0, 2 * np.pi, 400, endpoint=False)
    polygon = cqp.Problem(None, [1, 0.3], A=np.c_[np.cos(angles), np.sin(angles)], c_u=1)
    result = solve_by(capsys, polygon, "proximal dense dual method")
    assert {step.phase for step in result.history} == {"active-set"}


@pytest.mark.parametrize("bound", [4.0, 0.1])
def test_a_large_dense_problem_reuses_the_factor_of_the_convexity_test(capsys, bound):
    rng, n = np.random.default_rng(0), 701
    root = rng.standard_normal((n, n))
    problem = cqp.Problem(
        root @ root.T / n + 0.3 * np.eye(n), rng.standard_normal(n), A=np.ones(n), c_l=1, c_u=1, x_u=bound
    )
    result = solve_by(capsys, problem, "dense dual method")
    assert result.x_stat.any()
    assert (result.inform.analyses == 0) == (bound == 4.0)
    solver = cqp.Solver(problem)
    for scale in (1, 1.05, 3, 1):
        solver.update(g=scale * problem.g)
        assert_optimal(solver.problem, solver.solve())


def test_the_interior_point_starts_where_failed_active_set_steps_ended():
    # On a fine mesh the edge of the contact moves too slowly for them.
    side = 90
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    edge = np.minimum(np.arange(1, side + 1), np.arange(side, 0, -1)) / side
    height = np.minimum.outer(edge, edge).ravel()
    problem = cqp.Problem(sp.kronsum(line, line), np.full(side**2, -5 / side**2), x_l=-height, x_u=height)
    handed, cold = problem.solve(), problem.solve(method="interior")
    assert_optimal(problem, handed)
    first = [next(step for step in result.history if step.phase == "interior") for result in (handed, cold)]
    assert handed.history[0].phase == "active-set"
    assert abs(first[0].obj - handed.obj) < 0.25 * abs(first[1].obj - handed.obj)


def test_presolve_finds_the_same_in_a_dense_matrix_as_in_a_sparse_one(capsys):
    rng = np.random.default_rng(0)
    A = rng.integers(1, 9, (70, 80)).astype(float)
    A[1] = 2 * A[0]
    c_u = A.sum(axis=1) * np.where(np.arange(70) % 5 == 4, 2, rng.uniform(0.3, 0.5, 70))
    x_u = np.arange(80) % 9 > 0
    objectives = []
    # A free row with a zero in it makes the matrix sparse, and changes nothing else.
    for rows in A, np.r_[A, np.eye(1, 80)]:
        bounds = np.r_[c_u, np.inf][: len(rows)]
        problem = cqp.Problem(None, -A[:9].mean(axis=0), A=rows, c_u=bounds, x_l=0, x_u=x_u)
        result = problem.solve(control=cqp.Control(print_level=2))
        assert_optimal(problem, result)
        assert f"71 of 80 variables and 55 of {len(rows)} rows are left" in capsys.readouterr().out
        objectives.append(result.obj)
    assert_close(*objectives)
