"""Solving once, and solving again."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Mapping
from typing import Self, Unpack, cast

from cqp import _native, _stored
from cqp._control import Control
from cqp._penalty import Penalty, natives
from cqp._problem import Problem, require_problem
from cqp._result import Result, is_labelled, start_vectors
from cqp._types import Bound, Changes, Matrix, Number, Options, Triangle, Vector


def solve_qp(
    H: Matrix | float | None,
    g: Vector | None,
    *,
    A: Matrix | None = None,
    c_l: Bound = None,
    c_u: Bound = None,
    x_l: Bound = None,
    x_u: Bound = None,
    f: Number = 0.0,
    triangle: Triangle | None = None,
    penalties: Iterable[Penalty] | None = None,
    start: Result | Vector | None = None,
    control: Control | None = None,
    **options: Unpack[Options],
) -> Result:
    """Minimise ``f + g'x + x'Hx/2`` subject to ``c_l <= Ax <= c_u`` and ``x_l <= x <= x_u``.

    Parameters
    ----------
    H : matrix, vector, float or None
        The symmetric positive semidefinite Hessian, its diagonal, a multiple of the identity, or zero.
    g : vector or None
        The linear term. Its length, or else the order of H, is the number of variables.
    A : matrix, optional
        The constraint matrix, dense or SciPy sparse.
    c_l, c_u, x_l, x_u : vector or float, optional
        The bounds. A scalar is broadcast. None, an infinity or a magnitude of 1e19 means absent.
    f : float, optional
        The constant term.
    triangle : {"lower", "upper"}, optional
        Read only this triangle of H.
    penalties : list of Penalty, optional
        Further terms of the objective: soft rows, and L1, Huber and quantile terms.
    start : Result or vector, optional
        An earlier result, or an estimate of x.
    control : Control, optional
        Every other setting.
    **options
        `atol`, `rtol`, `maxit`, `time_limit`, `threads`, `method`, `assume_convex`, `verbose` and `callback`.
        See `Options`.

    Returns
    -------
    Result
        Infeasibility, unboundedness and limits are its `status`, not exceptions.

    Raises
    ------
    InvalidProblemError
        If an argument is malformed.

    Examples
    --------
    >>> result = cqp.solve_qp([[2, 1], [1, 2]], [-3, -3], A=[[1, 1]], c_u=1, x_l=0)
    >>> result.x.round(9), result.y.round(9)
    (array([0.5, 0.5]), array([-1.5]))
    """
    if penalties is not None and not isinstance(penalties, list | Penalty):
        penalties = list(penalties)
    found = None if penalties is None else natives(penalties, None)
    if (start is not None and is_labelled(start)) or (penalties and any(own._columns for own in penalties)):
        problem = Problem(
            H, g, A=A, c_l=c_l, c_u=c_u, x_l=x_l, x_u=x_u, f=f, triangle=triangle, penalties=penalties
        )
        return problem.solve(start=start, control=control, **options)
    parts: tuple[object, ...] = (H, triangle, g, f, A, c_l, c_u, x_l, x_u)
    if found:
        parts += (found,)
    return Result(_native.solve(parts, None if start is None else start_vectors(start), control, options))


def solve_sldqp(
    w: Vector | float,
    x0: Vector,
    g: Vector | None = None,
    *,
    A: Matrix | None = None,
    c_l: Bound = None,
    c_u: Bound = None,
    x_l: Bound = None,
    x_u: Bound = None,
    f: Number = 0.0,
    penalties: Iterable[Penalty] | None = None,
    start: Result | Vector | None = None,
    control: Control | None = None,
    **options: Unpack[Options],
) -> Result:
    """Minimise ``f + g'x + sum((w * (x - x0))**2) / 2`` subject to the constraints of `solve_qp`.

    Parameters
    ----------
    w : vector or float
        The weights.
    x0 : vector
        The point to stay near. Its length is the number of variables.
    g : vector, optional
        The linear term.

    The other parameters, and the result, are those of `solve_qp`.

    Examples
    --------
    The projection onto the simplex:

    >>> cqp.solve_sldqp(1.0, [0.9, 0.5, -0.4], A=[[1, 1, 1]], c_l=1, c_u=1, x_l=0).x.round(9)
    array([0.7, 0.3, 0. ])
    """
    if is_labelled(start) or penalties is not None:
        problem = Problem.least_distance(
            w, x0, g, A=A, c_l=c_l, c_u=c_u, x_l=x_l, x_u=x_u, f=f, penalties=penalties
        )
        return problem.solve(start=start, control=control, **options)
    parts = {"w": w, "x0": x0, "f": f, "A": A, "c_l": c_l, "c_u": c_u, "x_l": x_l, "x_u": x_u}
    return Result(
        _native.solve(parts if g is None else {**parts, "g": g}, start_vectors(start), control, options)
    )


def solve_lsq(
    R: Matrix,
    d: Vector | float,
    *,
    H: Matrix | float | None = None,
    g: Vector | None = None,
    A: Matrix | None = None,
    c_l: Bound = None,
    c_u: Bound = None,
    x_l: Bound = None,
    x_u: Bound = None,
    f: Number = 0.0,
    triangle: Triangle | None = None,
    penalties: Iterable[Penalty] | None = None,
    start: Result | Vector | None = None,
    control: Control | None = None,
    **options: Unpack[Options],
) -> Result:
    """Minimise ``|Rx - d|**2 / 2`` plus the objective of `solve_qp`, subject to its constraints.

    Parameters
    ----------
    R : matrix
        Dense or sparse, tall or wide. A factor model ``D + FF'`` is ``R = F.T``, ``d = 0``, ``H = D``.
    d : vector or float
        The targets.

    The other parameters, and the result, are those of `solve_qp`.

    Examples
    --------
    >>> cqp.solve_lsq([[1, 0], [1, 1], [1, 2]], [3, 2, 1], x_l=0).x.round(9)
    array([2., 0.])
    """
    problem = Problem.least_squares(
        R, d, H=H, g=g, A=A, c_l=c_l, c_u=c_u, x_l=x_l, x_u=x_u, f=f, triangle=triangle, penalties=penalties
    )
    return problem.solve(start=start, control=control, **options)


class Solver:
    """A problem with the analysis, the workspace and the solution of its last solve.

    Separate solvers run in parallel. A call on one that another thread is using raises RuntimeError.
    A copy or a pickle is an independent solver with the same problem, settings and warm start.

    Parameters
    ----------
    problem : Problem
        The first problem.
    control : Control, optional
        The settings, which are copied.
    **options
        The options of every solve. See `Options`.

    Examples
    --------
    >>> solver = cqp.Solver(cqp.Problem(1.0, [-1, 1], x_l=0))
    >>> solver.solve().x
    array([1., 0.])
    >>> solver.update(g=[-2, 1])
    >>> solver.solve().x
    array([2., 0.])
    """

    __slots__ = ("_control", "_native", "_options")

    def __init__(
        self, problem: Problem, *, control: Control | None = None, **options: Unpack[Options]
    ) -> None:
        self._native = _native.Solver(require_problem(problem), None, control, options)
        self._control = copy.copy(control)
        self._options = options

    @property
    def problem(self) -> Problem:
        """The problem, with every update so far."""
        return Problem._wrap(self._native.problem())

    def update(self, **changes: Unpack[Changes]) -> None:
        """Replace any of `H`, `g`, `f`, `A`, the bounds, `w`, `x0`, `R`, `d` and `penalties`. n and m stay.

        A bound given as None becomes absent. `H` is read from the same triangle as the last one, unless
        `triangle` is given. The next solve keeps the analysis if the new pattern fits the old one.

        Raises
        ------
        InvalidProblemError
            If an argument is malformed. The solver is then as it was.
        """
        if "penalties" in changes:
            self._native.update({**changes, "penalties": natives(changes["penalties"], self._native)})
        else:
            self._native.update(changes)

    def solve(
        self, *, warm: bool = True, start: Result | Vector | None = None, **options: Unpack[Options]
    ) -> Result:
        """Solve the current problem.

        Parameters
        ----------
        warm : bool, optional
            Start from the last solution, if there is one.
        start : Result or vector, optional
            Start from this instead.
        **options
            Options for this solve only.
        """
        return Result(
            self._native.solve(warm, None if start is None else start_vectors(start, self._native), options)
        )

    @classmethod
    def _from_state(cls, state: Mapping[str, object]) -> Self:
        solver, problem = cls.__new__(cls), require_problem(state["problem"])
        solver._control = copy.copy(cast("Control | None", state["control"]))
        solver._options = cast("Options", state["options"]).copy()
        start = cast("list[object] | None", state["start"])
        solver._native = _native.Solver(problem, start, solver._control, solver._options)
        return solver

    def __reduce__(self) -> _stored.Reduced:
        state = {"problem": self.problem, "control": self._control, "options": self._options}
        return _stored.reduce("Solver", {**state, "start": self._native.warm_start()})

    def __repr__(self) -> str:
        return f"Solver({self.problem!r})"
