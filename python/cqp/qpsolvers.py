"""cqp as a solver of the qpsolvers package.

>>> import qpsolvers
>>> cqp.qpsolvers.register()
>>> qpsolvers.solve_qp(np.eye(2), np.array([-1.0, 1.0]), lb=np.zeros(2), solver="cqp")
array([1., 0.])

The extra keywords of a solve are cqp's options, and ``control=``. The `cqp.Result` is in
``solution.extras["result"]``.
"""

import time
from typing import TYPE_CHECKING, Unpack

import numpy as np

from cqp._arrays import real_array
from cqp._control import Control
from cqp._errors import InvalidProblemError, require
from cqp._problem import Problem
from cqp._types import Options, Vector

if TYPE_CHECKING:
    import qpsolvers

__all__ = ["register"]


def register() -> None:
    """Make ``solver="cqp"`` work in qpsolvers. Calling it again does no harm."""
    solvers = require("qpsolvers.solvers", "cqp.qpsolvers")
    solvers.solve_function["cqp"] = _solve_problem
    for names in (solvers.available_solvers, solvers.dense_solvers, solvers.sparse_solvers):
        if "cqp" not in names:
            names.append("cqp")


def _solve_problem(
    problem: "qpsolvers.Problem",
    initvals: Vector | None = None,
    control: Control | None = None,
    **options: Unpack[Options],
) -> "qpsolvers.Solution":
    """Minimise ``q'x + x'Px/2`` with ``Gx <= h``, ``Ax = b`` and ``lb <= x <= ub``."""
    import qpsolvers
    import scipy.sparse as sp

    began = time.perf_counter()
    problem.check_constraints()  # type: ignore[no-untyped-call]
    P, q, G, h, A, b, lb, ub = problem.unpack()
    h, b = (np.zeros(0) if side is None else np.ravel(side) for side in (h, b))
    blocks = [block for block in (G, A) if block is not None]
    rows: Vector | None = None
    try:
        if any(sp.issparse(block) for block in blocks):
            rows = sp.vstack([sp.csc_array(block) for block in blocks], format="csc")
        elif blocks:
            rows = np.vstack([np.asarray(block) for block in blocks])
        c_l, c_u = np.concatenate([np.full(len(h), -np.inf), b]), np.concatenate([h, b])
        built = Problem(P, q, A=rows, c_l=c_l, c_u=c_u, x_l=lb, x_u=ub)
    except ValueError as error:
        raise qpsolvers.ProblemError(str(error)) from error
    if initvals is not None:
        # A sparse least-squares problem has its residuals as further variables, which the start lacks.
        start = real_array(initvals, "initvals").ravel()
        initvals = np.pad(start, (0, max(0, built.n - len(start))))
    if not options.get("verbose"):
        # qpsolvers always passes this, and it would silence the control's print_level.
        options.pop("verbose", None)
    build_time = time.perf_counter() - began
    try:
        result = built.solve(start=initvals, control=control, **options)
    except InvalidProblemError as error:
        raise qpsolvers.ProblemError(str(error)) from error

    solution = qpsolvers.Solution(problem, extras={"result": result}, found=result.success)
    solution.build_time, solution.solve_time = build_time, result.inform.time.clock_total
    if result.success:
        # qpsolvers' multipliers have the opposite sign.
        solution.x, solution.obj = result.x, result.obj
        solution.z, solution.y = -result.y[: len(h)], -result.y[len(h) :]
        solution.z_box = np.zeros(0) if lb is None and ub is None else -result.z
    return solution
