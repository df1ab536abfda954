"""cqp as a CVXPY solver.

>>> import cvxpy as cp
>>> x = cp.Variable(2, nonneg=True)
>>> problem = cp.Problem(cp.Minimize(cp.sum_squares(x - [1, -1])))
>>> round(float(problem.solve(solver=cqp.cvxpy.CQP())), 9)
1.0

After `register`, the name ``"CQP"`` does as well, for libraries that take a solver by its name.
The keywords of ``problem.solve`` are cqp's options, and ``control=``. The `cqp.Result` is in
``problem.solver_stats.extra_stats``.
"""

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, TypedDict, cast

import numpy as np

from cqp._control import Control
from cqp._errors import require
from cqp._problem import Problem
from cqp._result import Result
from cqp._solve import Solver
from cqp._status import Status
from cqp._types import Changes, Options, Reals

_OLDEST = (1, 9)
_VERSION: str = require("cvxpy", "cqp.cvxpy").__version__
if tuple(map(int, re.findall(r"\d+", _VERSION)[:2])) < _OLDEST:
    raise ImportError(
        f"cqp.cvxpy needs CVXPY {_OLDEST[0]}.{_OLDEST[1]} or later, not {_VERSION}: pip install -U cvxpy"
    )

import scipy.sparse as sp  # noqa: E402
from cvxpy import settings  # noqa: E402
from cvxpy.error import SolverError  # noqa: E402
from cvxpy.reductions.solution import Solution  # noqa: E402
from cvxpy.reductions.solvers import defines  # noqa: E402
from cvxpy.reductions.solvers.qp_solvers.qp_solver import QpSolver  # noqa: E402

if TYPE_CHECKING:
    from cvxpy.constraints.constraint import Constraint

__all__ = ["CQP", "register"]

_STATUSES = {
    Status.SUCCESS: settings.OPTIMAL,
    Status.INFEASIBLE: settings.INFEASIBLE,
    Status.INCONSISTENT_BOUNDS: settings.INFEASIBLE,
    Status.UNBOUNDED: settings.UNBOUNDED,
    Status.ITERATION_LIMIT: settings.USER_LIMIT,
    Status.TIME_LIMIT: settings.USER_LIMIT,
    Status.STOPPED: settings.USER_LIMIT,
}


class _Data(TypedDict):
    """CVXPY's form: minimise ``q'x + x'Px/2`` with ``Ax = b``, ``Fx <= G`` and bounds on x."""

    P: "sp.csc_array[np.float64]"
    q: Reals
    A: "sp.csc_array[np.float64]"
    b: Reals
    F: "sp.csc_array[np.float64]"
    G: Reals
    lower_bounds: Reals | None
    upper_bounds: Reals | None


class CQP(QpSolver):
    """The solver to pass to ``cvxpy.Problem.solve``."""

    BOUNDED_VARIABLES = True

    def name(self) -> str:
        """The name under which CVXPY reports and caches this solver."""
        return "CQP"

    def import_solver(self) -> None:
        """Do nothing: whoever holds this object has imported cqp."""

    def cite(self, data: object) -> str:
        """A BibTeX entry."""
        return "@misc{cqp, title = {cqp: a solver for convex quadratic programs}}"

    def __eq__(self, other: object) -> bool:
        # CVXPY recompiles a problem, and drops the warm start, when the solver differs from the last one.
        return type(other) is type(self)

    def __hash__(self) -> int:
        return hash(type(self))

    def solve_via_data(
        self,
        data: Mapping[str, object],
        warm_start: bool,
        verbose: bool,
        solver_opts: Mapping[str, object],
        solver_cache: dict[str, object] | None = None,
    ) -> Result:
        """Solve CVXPY's standard form, with the solver of the last call if that fits."""
        given = cast("_Data", data)
        options = {name: value for name, value in solver_opts.items() if name != "use_quad_obj"}
        control = cast("Control | None", options.pop("control", None))
        parts: Changes = {
            # CVXPY promises the quadratic form, not the symmetry of P.
            "H": (given["P"] + given["P"].T) / 2,
            "g": given["q"],
            "A": sp.vstack([given["A"], given["F"]], format="csc"),
            "c_l": np.concatenate([given["b"], np.full(len(given["G"]), -np.inf)]),
            "c_u": np.concatenate([given["b"], given["G"]]),
            "x_l": given["lower_bounds"],
            "x_u": given["upper_bounds"],
        }
        key = (len(given["q"]), len(given["b"]) + len(given["G"]), repr(control))
        cache = {} if solver_cache is None else solver_cache
        kept_key, solver = cast("tuple[object, Solver | None]", cache.get(self.name(), (None, None)))
        if solver is None or kept_key != key:
            solver = Solver(Problem(None, parts["g"], A=parts["A"]), control=control)
            cache[self.name()] = key, solver
        solver.update(**parts)
        if verbose:
            options["verbose"] = True
        return solver.solve(warm=warm_start, **cast("Options", options))

    def invert(self, solution: Result, inverse_data: Mapping[str, object]) -> Solution:
        """Turn a result into CVXPY's solution. An infeasible problem's duals are its certificate."""
        status = _STATUSES.get(solution.status)
        if status is None:
            raise SolverError(f"cqp ended with {solution.status.name}: {solution.message}")
        if solution.inform.reduced_accuracy:
            status = settings.OPTIMAL_INACCURATE
        statistics = {
            settings.SOLVE_TIME: solution.inform.time.clock_total,
            settings.NUM_ITERS: solution.inform.iter,
            settings.EXTRA_STATS: solution,
        }
        if status == settings.UNBOUNDED:
            return Solution(status, -np.inf, {}, {}, statistics)
        # CVXPY's multipliers have the opposite sign.
        y, duals = -(solution.certificate or solution).y, {}
        for kind in (self.EQ_CONSTR, self.NEQ_CONSTR):
            for constraint in cast("list[Constraint]", inverse_data[kind]):
                own, y = y[: constraint.size], y[constraint.size :]
                duals[constraint.id] = own if constraint.size > 1 else own.item()
        if status == settings.INFEASIBLE:
            return Solution(status, np.inf, {}, duals if solution.certificate else {}, statistics)
        value = solution.obj + cast("float", inverse_data[settings.OFFSET])
        return Solution(status, value, {inverse_data[self.VAR_ID]: solution.x}, duals, statistics)


def register() -> None:
    """Make ``solver="CQP"`` and `solver_path` work in CVXPY. Calling it again does no harm."""
    solver = CQP()
    defines.SOLVER_MAP_QP[solver.name()] = solver
    for names in (defines.QP_SOLVERS, defines.INSTALLED_SOLVERS):
        if solver.name() not in names:
            names.append(solver.name())
