"""A fast solver for convex quadratic programs whose answers are checked.

It minimises ``f + g'x + x'Hx/2`` subject to ``c_l <= Ax <= c_u`` and ``x_l <= x <= x_u``.

>>> import cqp
>>> result = cqp.solve_qp([[2, 0], [0, 2]], [-2, 4], x_l=0)
>>> result.x.round(9)
array([1., 0.])
"""

import importlib as _importlib
import typing as _typing

from cqp import _native
from cqp._arrays import CscMatrix
from cqp._batch import solve_batch
from cqp._conflict import Conflict, find_conflict, relax
from cqp._control import Control
from cqp._derivative import Derivative, Gradient
from cqp._errors import InvalidProblemError, SolveError
from cqp._files import read, write
from cqp._inform import Inform, Iteration, Times
from cqp._interface import (
    Data,
    cqp_import,
    cqp_information,
    cqp_initialize,
    cqp_read_specfile,
    cqp_reset_control,
    cqp_solve_qp,
    cqp_solve_sldqp,
    cqp_terminate,
)
from cqp._many import solve_many
from cqp._penalty import Penalty, PenaltyResult
from cqp._problem import Problem
from cqp._result import Certificate, Result
from cqp._results import Results
from cqp._solve import Solver, solve_lsq, solve_qp, solve_sldqp
from cqp._status import Status
from cqp._types import Options

__version__: str = _native.VERSION

__all__ = [
    "Certificate",
    "Conflict",
    "Control",
    "CscMatrix",
    "Data",
    "Derivative",
    "Gradient",
    "Inform",
    "InvalidProblemError",
    "Iteration",
    "Options",
    "Penalty",
    "PenaltyResult",
    "Problem",
    "Result",
    "Results",
    "SolveError",
    "Solver",
    "Status",
    "Times",
    "cqp_import",
    "cqp_information",
    "cqp_initialize",
    "cqp_read_specfile",
    "cqp_reset_control",
    "cqp_solve_qp",
    "cqp_solve_sldqp",
    "cqp_terminate",
    "find_conflict",
    "read",
    "relax",
    "solve_batch",
    "solve_lsq",
    "solve_many",
    "solve_qp",
    "solve_sldqp",
    "write",
]

if _typing.TYPE_CHECKING:
    from cqp import cvxpy as cvxpy
    from cqp import galahad as galahad
    from cqp import jax as jax
    from cqp import qpsolvers as qpsolvers
    from cqp import torch as torch
else:

    def __getattr__(name: str) -> object:
        """Import an adapter when it is first used, since it needs its optional package."""
        if name in ("cvxpy", "galahad", "jax", "qpsolvers", "torch"):
            return _importlib.import_module(f"cqp.{name}")
        raise AttributeError(f"module 'cqp' has no attribute {name!r}")
