"""Why a problem is infeasible, and the least change that makes it feasible."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Unpack

import numpy as np

from cqp import _native
from cqp._control import Control
from cqp._labels import align, numbered
from cqp._problem import Problem, require_problem
from cqp._types import Integers, Options, Vector


@dataclass(frozen=True, eq=False)
class Conflict:
    """Bounds that no point satisfies together. ``print`` shows them, one on each line.

    Attributes
    ----------
    rows, variables : ndarray of int
        Their indices, starting with the one that counts most.
    row_sides, variable_sides : ndarray of int
        -1 for a lower bound and 1 for an upper one, as in `Result.x_stat`.
    row_names, variable_names : tuple of str
        Their names.
    irreducible : bool
        Whether the rest can hold without any one of them. It is false if a limit came first.
    """

    rows: Integers
    row_sides: Integers
    row_names: tuple[str, ...]
    variables: Integers
    variable_sides: Integers
    variable_names: tuple[str, ...]
    irreducible: bool
    _text: str = field(repr=False)

    def __str__(self) -> str:
        return self._text


def find_conflict(
    problem: Problem, *, control: Control | None = None, **options: Unpack[Options]
) -> Conflict | None:
    """Find a small set of bounds that cannot hold together.

    Parameters
    ----------
    problem : Problem
        The problem. Its objective plays no part.
    control : Control, optional
        The settings.
    **options
        See `Options`. `time_limit` is for the whole search, and `maxit` for each solve in it.

    Returns
    -------
    Conflict or None
        None if the problem is feasible.

    Raises
    ------
    SolveError
        If a limit or a breakdown comes before either is known.

    Examples
    --------
    >>> print(cqp.find_conflict(cqp.Problem(None, [0, 0], A=[[1, 1], [1, -1]], c_l=[5, 0], x_u=2)))
    row 0 >= 5.0
    x[0] <= 2.0
    x[1] <= 2.0
    """
    if (found := _native.find_conflict(require_problem(problem), control, options)) is None:
        return None

    def described(
        members: list[tuple[int, int]], names: tuple[str, ...]
    ) -> tuple[Integers, Integers, tuple[str, ...]]:
        indices, sides = np.array(members, np.int32).reshape(-1, 2).T
        return indices, sides, tuple(names[k] for k, _ in members)

    rows = described(found[0], problem.row_names or numbered("rows", problem.m))
    variables = described(found[1], problem.variable_names or numbered("variables", problem.n))
    return Conflict(*rows, *variables, *found[2:])


def relax(
    problem: Problem,
    *,
    weights: Vector | float = 1.0,
    control: Control | None = None,
    **options: Unpack[Options],
) -> Problem:
    """Move the bounds of the rows by the least total that makes the problem feasible.

    The parameters are those of `find_conflict`. The bounds of the variables stay. A move of each row
    costs its entry of `weights`, and one whose weight is infinite stays.

    Raises
    ------
    SolveError
        If the bounds of a variable cross, or after a limit or a breakdown.

    Examples
    --------
    >>> cqp.relax(cqp.Problem(None, [0, 0], A=[[1, 1]], c_l=5, x_u=2)).c_l
    array([4.])
    """
    native = require_problem(problem)
    aligned = (
        align({"weights": weights}, native.labels(False))[0]["weights"]
        if hasattr(weights, "iloc")
        else weights
    )
    return Problem._wrap(_native.relax(native, aligned, control, options))
