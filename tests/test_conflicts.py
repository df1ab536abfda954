"""Conflicts are infeasible, irreducible and small, and a relaxation is the least."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import Bounds, LinearConstraint, milp
from support import INF, assert_close, assert_infeasible, load_public, matrices

import cqp


def members(problem, conflict):
    entities = np.r_[conflict.variables, problem.n + conflict.rows]
    return list(zip(entities, np.r_[conflict.variable_sides, conflict.row_sides], strict=True))


def is_feasible(problem, kept):
    """HiGHS's opinion of the problem with only these bounds."""
    n, size = problem.n, problem.n + problem.m
    given = {-1: np.r_[problem.x_l, problem.c_l], 1: np.r_[problem.x_u, problem.c_u]}
    used = {side: np.full(size, side * INF) for side in given}
    for k, side in kept:
        used[side][k] = given[side][k]
    rows = LinearConstraint(list(matrices(problem))[1], used[-1][n:], used[1][n:])
    return milp(np.zeros(n), constraints=rows, bounds=Bounds(used[-1][:n], used[1][:n])).status == 0


def assert_irreducible(problem, conflict):
    kept = members(problem, conflict)
    assert conflict.irreducible and not is_feasible(problem, kept)
    assert all(is_feasible(problem, kept[:k] + kept[k + 1 :]) for k in range(len(kept)))


def transport(seed=0, unit=1.0, side=100):
    """Each customer has four suppliers, and the demand of customer 7 has a digit too many."""
    rng = np.random.default_rng(seed)
    suppliers = np.concatenate([rng.choice(side, 4, replace=False) for _ in range(side)])
    arcs = np.arange(4 * side)
    A = sp.csr_array((np.ones(8 * side), (np.r_[suppliers, side + arcs // 4], np.r_[arcs, arcs])))
    demand, units = rng.integers(5, 15, side).astype(float), np.ones(2 * side)
    demand[7], units[side + 7] = 400, unit
    c_l, c_u = np.r_[[-INF] * side, demand] * units, np.r_[[40] * side, [INF] * side]
    problem = cqp.Problem(None, rng.random(4 * side), A=sp.diags_array(units) @ A, c_l=c_l, c_u=c_u, x_l=0)
    return problem.with_names(rows=[f"{kind}{k}" for kind in ("supply", "demand") for k in range(side)])


def scrambled(seed):
    """A sparse model with equalities and ranges, one of whose rows contradicts a sum of others."""
    rng = np.random.default_rng(seed)
    n, m = rng.integers(4, 25, 2)
    A = rng.integers(-4, 5, (m, n)) * (rng.random((m, n)) < 0.3)
    values, weights = A @ rng.integers(0, 3, n), rng.integers(0, 3, m) * (rng.random(m) < 0.5)
    c_l, c_u = values - rng.choice([0, 1, INF], m), values + rng.integers(0, 3, m)
    rows = {"A": np.r_[A, [weights @ A]], "c_l": np.r_[c_l, weights @ c_u + 1], "c_u": np.r_[c_u, INF]}
    return cqp.Problem(1, rng.normal(size=n), **rows, x_l=0, x_u=rng.choice([3, INF], n))


@pytest.mark.parametrize("unit", [1, 1e-3, 1e4])
def test_a_mistyped_demand_comes_first_among_five_rows_in_any_units(unit):
    problem = transport(unit=unit)
    conflict, result = cqp.find_conflict(problem), problem.solve()
    assert len(conflict.rows) == 5 and conflict.row_names[0] == "demand7" and conflict.row_sides[0] == -1
    assert_irreducible(problem, conflict)
    assert_infeasible(problem, result)
    assert np.count_nonzero(result.certificate.y) == 5
    assert f"in conflict: row demand7 >= {400 * unit:.1f}, row supply" in result.message


@pytest.mark.parametrize("seed", range(30))
def test_a_conflict_is_irreducible(seed):
    assert_irreducible(scrambled(seed), cqp.find_conflict(scrambled(seed)))


@pytest.mark.parametrize("name", ["galenet", "itest2", "woodinfe", "chemcom", "box1"])
def test_a_public_problems_conflict_is_irreducible(public_data, name):
    problem = load_public(public_data / f"problems/netlib-infeasible/{name}.npz")
    assert_irreducible(problem, cqp.find_conflict(problem))


def test_a_feasible_problem_has_no_conflict_and_needs_no_relaxing():
    unbounded = cqp.Problem(None, [-1, 0], A=[[1, 1]], c_l=1, x_l=0)
    assert cqp.find_conflict(unbounded) is None and cqp.relax(unbounded) == unbounded


def test_crossed_bounds_are_a_conflict_and_only_a_rows_can_be_relaxed():
    crossed = cqp.Problem(1, [0], x_l=1 / 3, x_u=0)
    assert str(cqp.find_conflict(crossed)) == "x[0] >= 0.333333\nx[0] <= 0.0"
    with pytest.raises(cqp.SolveError, match="INCONSISTENT_BOUNDS"):
        cqp.relax(crossed)
    relaxed = cqp.relax(cqp.Problem(1, [0], A=[[1]], c_l=3, c_u=1))
    assert relaxed.c_l == relaxed.c_u


def test_a_limit_before_any_proof_is_an_error():
    with pytest.raises(cqp.SolveError, match="TIME_LIMIT"):
        cqp.find_conflict(transport(), time_limit=0)


def test_the_relaxation_is_feasible_and_the_least():
    problem = transport()
    relaxed = cqp.relax(problem)
    assert relaxed.solve().success and relaxed.row_names == problem.row_names
    moved = sum(problem.c_l[100:] - relaxed.c_l[100:]) + sum(relaxed.c_u[:100] - problem.c_u[:100])
    elastic = sp.hstack([list(matrices(problem))[1], sp.diags_array(np.repeat([-1.0, 1.0], 100))])
    least = milp(np.r_[np.zeros(400), np.ones(200)], constraints=(elastic, problem.c_l, problem.c_u)).fun
    assert_close(moved, least, 1e-8)


@pytest.mark.parametrize("seed", [*range(30), 49, 215, 1000])
def test_relax_moves_each_row_by_its_own_shortfall_in_any_units(seed):
    rng = np.random.default_rng(seed)
    blocks, n = 4, rng.integers(2, 5)
    supply, shortfall = rng.integers(1, 9, (blocks, n)), rng.integers(-2, 3, blocks)
    u, v = 2.0 ** rng.integers(-40, 11, blocks * n), 2.0 ** rng.integers(-40, 11, blocks)
    A, c_l = np.kron(np.eye(blocks), np.ones(n)) * np.outer(v, 1 / u), (supply.sum(1) + shortfall) * v
    relaxed = cqp.relax(cqp.Problem(None, np.ones(blocks * n), A=A, c_l=c_l, x_l=0, x_u=supply.ravel() * u))
    assert relaxed.c_l / v == pytest.approx(supply.sum(1) + shortfall.clip(max=0), rel=1e-14)


def stock_balance(n):
    demand = np.r_[np.ones(n - 1), 1 + n]
    A = sp.hstack([sp.eye_array(n), sp.eye_array(n, k=-1) - sp.eye_array(n)])
    return cqp.Problem(None, np.ones(2 * n), A=A, c_l=demand, c_u=demand, x_l=0, x_u=np.repeat([1.5, INF], n))


def test_a_long_stock_balance_is_its_own_conflict():
    conflict = cqp.find_conflict(stock_balance(20_000))
    assert (conflict.irreducible, len(conflict.rows), len(conflict.variables)) == (True, 20_000, 20_001)


def test_a_long_shuffled_schedule_gives_one_chain_from_its_start_to_its_end():
    n, rng = 20_000, np.random.default_rng(0)
    tasks = rng.permutation([(k, k + lag) for lag in (1, 2, 5) for k in range(n - lag)])
    A = sp.csr_array(
        (np.tile([-1.0, 1], len(tasks)), rng.permutation(n)[tasks].ravel(), 2 * np.arange(len(tasks) + 1))
    )
    conflict = cqp.find_conflict(
        cqp.Problem(None, np.ones(n), A=A, c_l=np.diff(tasks).ravel(), x_l=0, x_u=n - 2)
    )
    starts, ends = np.sort(tasks[conflict.rows], axis=0).T
    assert conflict.irreducible and len(conflict.variables) == 2
    assert [*starts, n - 1] == [0, *ends]
