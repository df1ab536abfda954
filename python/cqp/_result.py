"""What a solve returns."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass
from typing import Self, cast

from cqp import _native, _stored
from cqp._cached import cached
from cqp._errors import SolveError
from cqp._inform import Inform, Iteration
from cqp._labels import Labelled, Names, align, distinct, numbered
from cqp._penalty import PenaltyResult
from cqp._status import Status
from cqp._types import Integers, Reals, Vector

_STATUSES = {int(status): status for status in Status}
_PLAIN = ("x", "c", "y", "z", "x_stat", "c_stat", "obj", "message", "inform")


@dataclass(frozen=True, eq=False)
class Certificate:
    """A checked proof that a problem has no solution. The parts that play no role are zero.

    Attributes
    ----------
    x : ndarray
        If unbounded: a direction along which the objective improves without limit from ``result.x``.
    y, z : ndarray
        If infeasible: multipliers with ``A'y + z = 0`` and a positive support on the bounds.
    """

    x: Reals
    y: Reals
    z: Reals


class Result:
    """The outcome of a solve. After a limit or a stall it holds the best point seen.

    The signs are those of ``Hx + g = A'y + z``: a multiplier is at least 0 on a lower bound and at
    most 0 on an upper one. Each attribute is built when it is first read.
    """

    def __init__(self, solution: _native.Solution) -> None:
        self._solution = solution

    @cached
    def x(self) -> Reals:
        """The variables, exactly within their bounds."""
        return self._solution.x()

    @cached
    def c(self) -> Reals:
        """``Ax``."""
        return self._solution.c()

    @cached
    def y(self) -> Reals:
        """The multipliers of the rows."""
        return self._solution.y()

    @cached
    def z(self) -> Reals:
        """The multipliers of the bounds on x."""
        return self._solution.z()

    @cached
    def x_stat(self) -> Integers:
        """For each variable: negative on its lower bound, positive on its upper one, otherwise 0."""
        return self._solution.x_stat()

    @cached
    def c_stat(self) -> Integers:
        """The same for each row."""
        return self._solution.c_stat()

    @cached
    def obj(self) -> float:
        """The objective at x, f included."""
        return self._solution.obj

    @cached
    def status(self) -> Status:
        """How the solve ended."""
        return _STATUSES[self._solution.status]

    @property
    def success(self) -> bool:
        """Whether the answer passed the check."""
        return self.status is Status.SUCCESS

    @cached
    def message(self) -> str:
        """The status in words, with its cause."""
        return self._solution.message

    @cached
    def penalties(self) -> tuple[PenaltyResult, ...]:
        """The values and the multipliers of each penalty."""
        return tuple(PenaltyResult(*parts) for parts in self._solution.penalties())

    @cached
    def certificate(self) -> Certificate | None:
        """The proof of INFEASIBLE or UNBOUNDED."""
        parts = self._solution.certificate()
        return None if parts is None else Certificate(*parts)

    @cached
    def inform(self) -> Inform:
        """Counts, residuals and times."""
        return Inform._deferred(self._solution)

    @cached
    def history(self) -> tuple[Iteration, ...]:
        """Every iteration."""
        return tuple(Iteration(*fields) for fields in self._solution.history())

    @cached
    def _names(self) -> Names | None:
        return self._solution.names()

    @cached
    def variables(self) -> dict[str, dict[str, float]]:
        """x under ``"value"`` and z under ``"multiplier"``, by name. ``pandas.DataFrame`` takes it."""
        return _table(self._names[1] if self._names else numbered("variables", len(self.x)), self.x, self.z)

    @cached
    def rows(self) -> dict[str, dict[str, float]]:
        """The same for the rows, with c and y."""
        return _table(self._names[2] if self._names else numbered("rows", len(self.c)), self.c, self.y)

    def raise_for_status(self) -> Self:
        """Return this result if it is a success.

        Raises
        ------
        SolveError
            If it is not.
        """
        if not self.success:
            raise SolveError(self.status, self.message)
        return self

    def __repr__(self) -> str:
        summary = f"obj={self.obj:.9g}" if self.success else f"message={self.message!r}"
        size = f"n={len(self.x)}, m={len(self.y)}"
        return f"Result(status={self.status.name}, {summary}, iter={self.inform.iter}, {size})"

    @classmethod
    def _from_state(cls, state: Mapping[str, object]) -> Self:
        result = cls.__new__(cls)
        vars(result).update({name: state[name] for name in _PLAIN})
        parts = cast("tuple[Reals, Reals, Reals] | None", state["certificate"])
        history = cast("list[_native._IterationFields]", state["history"])
        vars(result).update(
            _names=state.get("names"),
            penalties=tuple(
                PenaltyResult(*own) for own in cast("list[tuple[Reals, Reals]]", state.get("penalties", ()))
            ),
            status=result.inform.status,
            certificate=None if parts is None else Certificate(*parts),
            history=tuple(Iteration(*fields) for fields in history),
        )
        return result

    def __reduce__(self) -> _stored.Reduced:
        state = {name: getattr(self, name) for name in _PLAIN}
        state["names"] = self._names
        state["penalties"] = [(own.value, own.multiplier) for own in self.penalties]
        state["certificate"] = self.certificate and astuple(self.certificate)
        state["history"] = [tuple(vars(iteration).values()) for iteration in self.history]
        return _stored.reduce("Result", state)


def _table(names: tuple[str, ...], values: Reals, multipliers: Reals) -> dict[str, dict[str, float]]:
    keys, columns = distinct(names), {"value": values, "multiplier": multipliers}
    return {title: dict(zip(keys, column.tolist(), strict=False)) for title, column in columns.items()}


def is_labelled(start: Result | Vector | None) -> bool:
    """Whether a start must be aligned with the problem."""
    return start._names is not None if isinstance(start, Result) else hasattr(start, "iloc")


def start_vectors(
    start: Result | Vector | None, owner: _native.Problem | _native.Solver | None = None
) -> list[object] | None:
    """A start as the native module takes it, in the order of the `owner`'s labels."""
    # A solve that could not begin has no point to offer.
    if start is None or (isinstance(start, Result) and not len(start.x)):
        return None
    vectors: list[object] = [start.x, start.y, start.z] if isinstance(start, Result) else [start]
    if owner is None or not is_labelled(start):
        return vectors
    if isinstance(start, Result) and (names := start._names):
        vectors = [
            Labelled(start.x, (names[1],)),
            Labelled(start.y, (names[2],)),
            Labelled(start.z, (names[1],)),
        ]
    parts = dict(zip(("start x", "start y", "start z"), vectors, strict=False))
    return list(align(parts, owner.labels(False))[0].values())
