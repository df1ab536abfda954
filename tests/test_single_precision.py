"""Data whose single-precision rounding leaves it with no answer, through every door."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import cqp

MARGINALS = np.r_[np.kron(np.eye(3), np.ones(3)), np.kron(np.ones(3), np.eye(3))]


def gram():
    B = np.random.default_rng(0).normal(size=(8, 3)).astype(np.float32)
    return {"H": B @ B.T, "g": B @ np.float32([0.1, -0.05, 0.02]), "x_l": -1, "x_u": 1}


def marginals():
    totals = np.float32([0.1, 0.2, 0.7, 0.3, 0.3, 0.4])
    return {"H": np.eye(9), "g": np.arange(9.0) / 9, "A": MARGINALS, "c_l": totals, "c_u": totals, "x_l": 0}


def double(parts):
    return {name: np.asarray(part, float) for name, part in parts.items()}


def by_update(parts):
    solver = cqp.Solver(cqp.Problem(**double(parts)))
    solver.solve()
    solver.update(**parts)
    return solver.solve()


def by_stack(parts):
    stacks = {name: np.asarray(part)[None] for name, part in parts.items()}
    return cqp.solve_many(cqp.Problem(**double(parts)), **stacks)[0]


def by_labels(parts):
    wrap = {0: lambda part: part, 1: pd.Series, 2: pd.DataFrame}
    return cqp.solve_qp(**{name: wrap[np.ndim(part)](part) for name, part in parts.items()})


def by_interface(parts):
    problem, data, inform = cqp.Problem(**parts), cqp.Data(), cqp.Inform()
    n, m = problem.n, problem.m
    cqp.cqp_initialize(data, control := cqp.Control())
    cqp.cqp_import(control, data, n, m, "dense", 0, None, None, None, "dense", 0, None, None, None)
    H, A = parts["H"][np.tril_indices(n)], np.ravel(parts.get("A", []))
    bounds = parts.get("c_l", []), parts.get("c_u", []), problem.x_l, problem.x_u
    cqp.cqp_solve_qp(data, n, m, len(H), H, parts["g"], 0, len(A), A, *bounds, *[None] * 6)
    cqp.cqp_information(data, inform)
    return inform


DOORS = [
    lambda parts: cqp.solve_qp(**parts),
    lambda parts: cqp.solve_qp(**parts | {"H": sp.csr_array(parts["H"])}),
    lambda parts: pickle.loads(pickle.dumps(cqp.Problem(**parts))).solve(),
    lambda parts: cqp.solve_batch([cqp.Problem(**parts)])[0],
    by_update,
    by_stack,
    by_labels,
    by_interface,
]
KINDS = [(gram, cqp.Status.NOT_CONVEX), (marginals, cqp.Status.INFEASIBLE)]


@pytest.mark.parametrize("door", DOORS)
@pytest.mark.parametrize(("make", "status"), KINDS)
def test_the_nearest_problem_is_solved_only_for_single_precision_data(door, make, status):
    found = door(make())
    inform = getattr(found, "inform", found)
    assert inform.status == cqp.Status.SUCCESS
    assert inform.reduced_accuracy
    assert "single-precision" in inform.message
    assert door(double(make())).status == status


def test_more_than_rounding_is_not_mended():
    parts = marginals()
    parts["c_l"] = parts["c_u"] = parts["c_l"] + np.float32([1e-5, 0, 0, 0, 0, 0])
    assert cqp.solve_qp(**parts).status == cqp.Status.INFEASIBLE
    parts = gram()
    parts["H"] -= np.float32(1e-2) * np.eye(8, dtype=np.float32)
    assert cqp.solve_qp(**parts).status == cqp.Status.NOT_CONVEX


def test_an_update_in_double_precision_ends_the_allowance():
    solver = cqp.Solver(cqp.Problem(**gram()))
    solver.update(H=gram()["H"].astype(float))
    assert solver.solve().status == cqp.Status.NOT_CONVEX


@pytest.mark.parametrize("make", [gram, marginals])
def test_the_nearest_problem_has_a_derivative_in_the_layer_too(make):
    jax = pytest.importorskip("jax")
    parts = make()
    problem, seed = cqp.Problem(**parts), parts["H"][0]
    want = cqp.Derivative(problem, problem.solve()).vjp(seed).g
    H, g = parts.pop("H"), parts.pop("g")
    found = jax.grad(lambda g: cqp.jax.solve_qp(H, g, **parts) @ seed)(g)
    assert np.asarray(found) == pytest.approx(want, abs=1e-4)
