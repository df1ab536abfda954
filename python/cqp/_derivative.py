"""The derivative of a solution with respect to the data of its problem."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cqp import _native
from cqp._arrays import CscMatrix, real_array
from cqp._cached import cached
from cqp._control import Control
from cqp._labels import align
from cqp._problem import Problem, require_problem
from cqp._result import Result
from cqp._types import Integers, Matrix, Reals, Vector


class Gradient:
    """The gradient of a loss in each part of a problem. `Derivative.vjp` makes one.

    A matrix's has the form in which the matrix was given: dense, a diagonal, a scalar, one triangle, or a
    `CscMatrix` on the pattern of its nonzeros. An equality's goes to the side on which its multiplier pushes,
    so add the two sides.

    Attributes
    ----------
    g, c_l, c_u, x_l, x_u : ndarray
        With an entry for each variable or row.
    w, x0, d : ndarray
        Empty unless the problem has that part.
    """

    def __init__(self, problem: Problem, native: _native.Gradient) -> None:
        self._problem, self._native = problem, native
        self.g, self.w, self.x0, self.d = map(native.vector, ("g", "w", "x0", "d"))
        self.c_l, self.c_u, self.x_l, self.x_u = map(native.vector, ("c_l", "c_u", "x_l", "x_u"))

    @cached
    def H(self) -> Reals | CscMatrix:
        """The gradient in H. It is symmetric, unless H was read from one triangle."""
        problem, form = self._problem, self._problem._native.forms[0]
        if form in ("vector", "scalar"):
            places = np.arange(problem.n, dtype=np.int32)
            diagonal = self._native.entries("H", places, places)
            return diagonal if form == "vector" else np.array(diagonal.sum())
        return self._matrix("H", form, problem.n, lambda: problem.H)

    @cached
    def A(self) -> Reals | CscMatrix:
        """The gradient in A."""
        return self._matrix("A", self._problem._native.forms[1], self._problem.m, lambda: self._problem.A)

    @cached
    def R(self) -> Reals | CscMatrix | None:
        """The gradient in R, if the problem has one."""
        R = self._problem.R
        return R and self._matrix("R", self._problem._native.forms[2], R.shape[0], lambda: R)

    def _matrix(self, name: str, form: str, rows: int, pattern: Callable[[], CscMatrix]) -> Reals | CscMatrix:
        if form == "sparse":
            own = pattern()
            return replace(own, data=self._entries(name, own.indices, own._columns()))
        shape = rows, self._problem.n
        i, j = (np.broadcast_to(axis, shape) for axis in np.indices(shape, np.int32, sparse=True))
        dense = self._entries(name, i, j)
        return dense.reshape(-1) if form == "vector" else dense

    def _entries(self, name: str, i: Integers, j: Integers) -> Reals:
        values = self._native.entries(name, i, j).reshape(i.shape)
        return values * _weights(self._problem._native.triangle if name == "H" else None, i, j)


def _weights(triangle: str | None, i: Integers, j: Integers) -> Reals:
    """How many entries of the whole matrix each given entry stands for."""
    side = {"lower": 1.0, "upper": -1.0, None: 0.0}[triangle]
    return np.asarray(1 + side * np.sign(i - j)) if side else np.ones(())


class Derivative:
    """The derivative of a solution, from one factorisation that serves any number of products.

    A weakly active bound, whose multiplier is zero, counts as inactive. Where the active rows depend on each
    other, or the minimiser is not unique, a product is the least-squares one of least norm. Either way it is
    finite, and `is_unique` is false.

    Parameters
    ----------
    problem : Problem
        The problem.
    result : Result
        Its solution.
    control : Control, optional
        For `threads` and the time limits.

    Raises
    ------
    SolveError
        If the result is not a success.

    Examples
    --------
    >>> problem = cqp.Problem([2, 1], [-1, 1], x_l=0)
    >>> derivative = cqp.Derivative(problem, problem.solve())
    >>> derivative.vjp([1, 1]).x_l
    array([0., 1.])
    >>> derivative.jvp(g=[1, 1])[0].round(9)
    array([-0.5,  0. ])
    """

    def __init__(self, problem: Problem, result: Result, *, control: Control | None = None) -> None:
        if not isinstance(result, Result):
            raise TypeError(f"result must be a cqp.Result, not {type(result).__name__}")
        self._native = _native.Derivative(require_problem(problem), result.raise_for_status(), control)
        self._problem = problem

    @property
    def is_unique(self) -> bool:
        """Whether the solution is differentiable, so that no choice was made."""
        return self._native.is_unique

    def vjp(self, dx: Vector, dy: Vector | None = None, dz: Vector | None = None) -> Gradient:
        """The reverse product: from a loss's gradient in x, y and z to its gradient in the data."""
        parts = self._aligned({"dx": dx, "dy": dy, "dz": dz})
        return Gradient(self._problem, self._native.vjp(*parts.values()))

    def _aligned(self, parts: dict[str, object]) -> dict[str, object]:
        is_labelled = any(hasattr(part, "iloc") for part in parts.values())
        return align(parts, self._problem._native.labels(False))[0] if is_labelled else parts

    def jvp(
        self,
        *,
        H: Matrix | float | None = None,
        g: Vector | None = None,
        A: Matrix | None = None,
        c_l: Vector | float | None = None,
        c_u: Vector | float | None = None,
        x_l: Vector | float | None = None,
        x_u: Vector | float | None = None,
        w: Vector | float | None = None,
        x0: Vector | None = None,
        R: Matrix | None = None,
        d: Vector | None = None,
    ) -> tuple[Reals, Reals, Reals]:
        """The forward product: the changes of x, y and z for these changes of the data.

        Each part takes the forms that it does in a problem. To move an equality, give both its sides.
        """
        problem = self._problem
        given = {"H": H, "g": g, "A": A, "c_l": c_l, "c_u": c_u, "x_l": x_l, "x_u": x_u, "w": w, "x0": x0}
        parts = self._aligned(
            {name: part for name, part in (given | {"R": R, "d": d}).items() if part is not None}
        )
        lengths = {"c_l": problem.m, "c_u": problem.m, "x_l": problem.n, "x_u": problem.n, "w": problem.n}
        for name in lengths.keys() & parts.keys():
            if (part := real_array(parts[name], name)).ndim == 0:
                parts[name] = np.full(lengths[name], part)
        if "A" in parts and not hasattr(parts["A"], "toarray"):
            parts["A"] = np.atleast_2d(real_array(parts["A"], "A"))
        if "H" in parts:
            whole = {"H": parts["H"], "g": np.zeros(problem.n), "triangle": problem._native.triangle}
            parts["H"] = Problem._wrap(_native.Problem(whole)).H
        dx, dy, dz = self._native.jvp(parts)
        return dx, dy, dz
