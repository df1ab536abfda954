"""Forward and backward passes: a batch beside Moreau, and large sparse problems beside their solves."""

from collections.abc import Callable
from functools import partial

import moreau
import numpy as np
import problems
import scipy.sparse as sp
from problems import QP, Vector
from timing import least_seconds

import cqp
from cqp._layers import Batch, answer_of

COUNT = 1000


def with_cqp(qp: QP, G: Vector, dx: Vector) -> Vector:
    """What the JAX and PyTorch layers run, with each problem's gradient in every part, as Moreau gives."""
    batch, n = Batch([qp.H.toarray(), G, qp.A.toarray(), qp.c_l, qp.c_u, qp.x_l, qp.x_u]), len(qp.g)
    results = batch.solve(None, {}).raise_for_status()
    vectors = np.hstack([dx, np.zeros_like(results.z), np.zeros_like(results.y)])
    found = batch.vjp(answer_of(results), vectors, None)
    dg, right = found[:, :n], np.stack([found[:, :n], results.x], 1)
    _in_H = right.mT @ right[:, ::-1]
    _in_A = np.stack([-results.y, -found[:, 2 * n :]], 2) @ right
    return dg


def with_moreau(method: str, qp: QP, G: Vector, dx: Vector) -> Callable[[], Vector]:
    H, A = qp.H.tocsr(), sp.vstack([qp.A, -qp.A], format="csr")
    settings = moreau.Settings(solver=method, device="cpu", batch_size=COUNT, enable_grad=True)
    cones, b = moreau.Cones(num_nonneg_cones=A.shape[0]), np.tile(np.r_[qp.c_u, -qp.c_l], (COUNT, 1))
    solver = moreau.CompiledSolver(*A.shape[::-1], H.indptr, H.indices, A.indptr, A.indices, cones, settings)

    def both_passes() -> Vector:
        solver.setup(H.data, A.data)
        solver.solve(G, b)
        return solver.backward(dx)["dq"]

    return both_passes


def batch() -> None:
    qp, G = problems.small_dense(COUNT)
    dx = np.random.default_rng(1).standard_normal(G.shape)
    calls = partial(with_cqp, qp, G, dx), with_moreau("active_set", qp, G, dx), with_moreau("ipm", qp, G, dx)
    miss = np.median(np.abs(calls[0]() - calls[1]()).max(axis=1))
    ours, *theirs = least_seconds(*calls)
    print(
        f"{1e6 * ours / COUNT:.0f} µs a problem, {ours / min(theirs):.2f} of Moreau's faster method", end="; "
    )
    print(f"the gradients differ by {miss:.0e}")


def large(name: str, qp: QP) -> None:
    problem, dx = cqp.Problem(**vars(qp)), np.random.default_rng(1).standard_normal(len(qp.g))
    result = problem.solve()
    backward, solve = least_seconds(lambda: cqp.Derivative(problem, result).vjp(dx), problem.solve, rounds=3)
    print(f"{name:18} the backward pass takes {backward / solve:.2f} of the solve")


if __name__ == "__main__":
    batch()
    for name, make in problems.families():
        if name != "portfolio_dense":
            large(name, make())
