"""Penalties: soft rows, and L1, Huber and quantile terms."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Self, TypedDict, Unpack, cast

import numpy as np

from cqp import _native, _stored
from cqp._arrays import CscMatrix
from cqp._labels import Labelled, Labels, align_penalty, is_numbering, numbered
from cqp._types import Bound, Matrix, Reals, Vector


class PenaltyChanges(TypedDict, total=False):
    """The parts of a penalty that `Penalty.replace` takes."""

    B: Matrix | None
    lower: Bound
    upper: Bound
    linear: Vector | float
    quadratic: Vector | float
    d: Vector | float
    weight: Vector | float
    delta: Vector | float
    level: Vector | float


@dataclass(frozen=True, eq=False)
class PenaltyResult:
    """A penalty at a solution.

    Attributes
    ----------
    value : ndarray
        ``Bx``.
    multiplier : ndarray
        Minus the slope of each entry's function, so that ``Hx + g = A'y + z + sum(B' multiplier)``.
    """

    value: Reals
    multiplier: Reals


class Penalty:
    """A term of the objective: a sum over the entries of ``Bx``. It copies its data and never changes.

    `soft`, `l1`, `huber` and `quantile` make one. In each, None for `B` is the identity, and a vector may be
    a scalar. A weight may be infinite, which makes a constraint.

    Examples
    --------
    >>> result = cqp.solve_qp(1, [-3, 0.5], penalties=[cqp.Penalty.l1(weight=1)])
    >>> result.x.round(9) + 0, result.penalties[0].multiplier.round(9)
    (array([2., 0.]), array([-1. ,  0.5]))
    """

    __slots__ = ("_columns", "_rows", "_state")
    _state: _native.Penalty
    # The labels of B. Those of the identity's rows are its columns' too.
    _rows: Labels | None
    _columns: Labels | None

    def __init__(self) -> None:
        raise TypeError("make a penalty with Penalty.soft, Penalty.l1, Penalty.huber or Penalty.quantile")

    @classmethod
    def soft(
        cls,
        B: Matrix | None = None,
        lower: Bound = None,
        upper: Bound = None,
        *,
        linear: Vector | float = 0,
        quadratic: Vector | float = 0,
    ) -> Self:
        """Each entry of ``Bx`` that is v outside ``[lower, upper]`` pays ``linear*v + quadratic*v**2/2``."""
        return cls._make(
            "soft", B, {"lower": lower, "upper": upper, "linear": linear, "quadratic": quadratic}
        )

    @classmethod
    def l1(cls, B: Matrix | None = None, d: Vector | float = 0, *, weight: Vector | float = 1) -> Self:
        """The sum of ``weight*|Bx - d|``."""
        return cls._make("l1", B, {"d": d, "weight": weight})

    @classmethod
    def huber(
        cls, B: Matrix | None, d: Vector | float, *, delta: Vector | float = 1, weight: Vector | float = 1
    ) -> Self:
        """``weight*r**2/2`` for each entry r of ``Bx - d`` up to ``|r| = delta``, and then linear."""
        return cls._make("huber", B, {"d": d, "delta": delta, "weight": weight})

    @classmethod
    def quantile(
        cls, B: Matrix | None, d: Vector | float, *, level: Vector | float, weight: Vector | float = 1
    ) -> Self:
        """An entry of ``Bx`` pays ``weight*level`` a unit below d, and ``weight*(1 - level)`` above."""
        return cls._make("quantile", B, {"d": d, "level": level, "weight": weight})

    @classmethod
    def _make(
        cls,
        kind: str,
        B: object,
        vectors: dict[str, object],
        rows: Labels | int | None = None,
        columns: Labels | None = None,
    ) -> Self:
        if hasattr(B, "iloc") or any(hasattr(vector, "iloc") for vector in vectors.values()):
            B, vectors, rows, found = align_penalty(B, vectors, rows)
            columns = rows if B is None else found or columns
        return cls._wrap(_native.Penalty(kind, B, vectors), None if isinstance(rows, int) else rows, columns)

    @classmethod
    def _wrap(
        cls, native: _native.Penalty, rows: Labels | None = None, columns: Labels | None = None
    ) -> Self:
        penalty = cls.__new__(cls)
        penalty._state, penalty._rows, penalty._columns = native, rows, columns
        return penalty

    def replace(self, **changes: Unpack[PenaltyChanges]) -> Self:
        """The penalty with other values for some of its arguments.

        Unless `B` is among them it is shared, so a `Solver` keeps its factors.
        """
        vectors: dict[str, object] = dict(self._state.parameters())
        for name in changes.keys() - {"B", *vectors}:
            raise TypeError(f"the {self._state.kind} penalty has no {name!r}")
        given: dict[str, object] = dict(changes)
        if "B" in given:
            return self._make(self._state.kind, given.pop("B"), self._labelled() | given)
        shape = self._state.shape
        rows = self._rows or (shape and shape[0])
        return self._make(self._state.kind, shape and self._state, vectors | given, rows, self._columns)

    def _labelled(self) -> dict[str, object]:
        """The vectors, with the labels of the rows on those that have an entry for each."""
        rows = self._rows
        return {
            name: Labelled(own, (rows,)) if rows and len(own) > 1 else own
            for name, own in self._state.parameters()
        }

    def _matrix(self) -> CscMatrix | None:
        shape, parts = self._state.shape, self._state.b()
        return shape and parts and CscMatrix(shape, *parts)

    def _aligned(self, variables: Labels | int) -> _native.Penalty:
        """The native state, with the columns in the order of a problem's `variables`."""
        columns = self._columns
        if columns is None or columns == variables:
            return self._state
        if (B := self._matrix()) is None:
            return self._make(self._state.kind, None, self._labelled(), variables)._state
        positions = Labelled(np.arange(len(columns)), (columns,))
        order = np.asarray(align_penalty(None, {"d": positions}, variables)[1]["d"], int)
        counts = np.diff(B.indptr)[order]
        starts = np.r_[0, np.cumsum(counts)]
        taken = np.repeat(B.indptr[order] - starts[:-1], counts) + np.arange(starts[-1])
        moved = CscMatrix(B.shape, starts.astype(np.int32), B.indices[taken], B.data[taken])
        return _native.Penalty(self._state.kind, moved, dict(self._state.parameters()))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Penalty):
            return NotImplemented
        return (self._state, self._columns) == (other._state, other._columns)

    def __hash__(self) -> int:
        return hash((self._state.kind, self._state.shape))

    def __repr__(self) -> str:
        shape = self._state.shape
        return f"Penalty.{self._state.kind}({'' if shape is None else f'B of shape {shape}'})"

    @classmethod
    def _from_state(cls, state: Mapping[str, object]) -> Self:
        parts = cast("dict[str, object] | None", state["B"])
        B = parts and cast("Callable[..., CscMatrix]", CscMatrix)(**parts)
        native = _native.Penalty(str(state["kind"]), B, cast("dict[str, object]", state["vectors"]))
        return cls._wrap(
            native, cast("Labels | None", state["rows"]), cast("Labels | None", state["columns"])
        )

    def __reduce__(self) -> _stored.Reduced:
        B = self._matrix()
        state = {"kind": self._state.kind, "B": B and vars(B), "vectors": dict(self._state.parameters())}
        return _stored.reduce("Penalty", state | {"rows": self._rows, "columns": self._columns})


def natives(
    penalties: Iterable[Penalty] | None, owner: _native.Problem | _native.Solver | None
) -> list[_native.Penalty]:
    """The penalties as the native module takes them, in the order of the `owner`'s variables."""
    if isinstance(penalties, Penalty):
        raise TypeError("penalties must be a list of cqp.Penalty, not one by itself")
    found = []
    for k, penalty in enumerate(penalties or ()):
        if not isinstance(penalty, Penalty):
            raise TypeError(f"penalties[{k}] must be a cqp.Penalty, not {type(penalty).__name__}")
        is_labelled = owner is not None and penalty._columns is not None
        found.append(
            penalty._aligned(cast("_native.Problem", owner).labels(False)[0])
            if is_labelled
            else penalty._state
        )
    return found


def attached(problem: _native.Problem, penalties: Iterable[Penalty] | None) -> _native.Problem:
    """A new problem with these penalties. If it has no names, their labels give them."""
    if penalties is None:
        return problem
    given = list(penalties) if not isinstance(penalties, Penalty) else penalties
    natives(given, None)
    labels = next((penalty._columns for penalty in cast("list[Penalty]", given) if penalty._columns), None)
    if labels and len(labels) == problem.shape[1] and problem.names() is None and not is_numbering(labels):
        problem = problem.changed({"names": ("", labels, numbered("rows", problem.shape[0]))})
    return problem.changed({"penalties": natives(given, problem)})
