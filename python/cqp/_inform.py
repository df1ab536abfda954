"""The report of a solve."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass, field, fields
from math import inf
from typing import TYPE_CHECKING, Literal, Self, cast

from cqp import _native, _stored
from cqp._status import Status


@dataclass(frozen=True)
class Iteration:
    """One iteration, in the units of the caller's problem.

    Attributes
    ----------
    iter : int
        Its number, from 1.
    phase : {"interior", "active-set", "auxiliary"}
        The method that took it. An auxiliary iteration's other fields describe the auxiliary problem.
    obj : float
        The objective.
    primal, dual : float
        The largest entry of each residual.
    gap : float
        The sum of the complementarity products.
    step : float
        The length of the step, from 0 to 1.
    time : float
        Wall-clock seconds since the solve began.
    """

    iter: int
    phase: Literal["interior", "active-set", "auxiliary"]
    obj: float
    primal: float
    dual: float
    gap: float
    step: float
    time: float


@dataclass(frozen=True)
class Times:
    """CPU seconds in each phase of a solve, and the same in wall-clock seconds."""

    total: float = 0.0
    preprocess: float = 0.0
    find_dependent: float = 0.0
    analyse: float = 0.0
    factorize: float = 0.0
    solve: float = 0.0
    clock_total: float = 0.0
    clock_preprocess: float = 0.0
    clock_find_dependent: float = 0.0
    clock_analyse: float = 0.0
    clock_factorize: float = 0.0
    clock_solve: float = 0.0


class _Deferred:
    """Holds the solution from which the fields of a report that are not yet set will come."""

    __slots__ = ("_source",)
    _source: "_native.Solution"


@dataclass(slots=True, kw_only=True, repr=False)
class Inform(_Deferred):
    """The report of a solve. ``docs/control.md`` defines each field."""

    status: Status = Status.SUCCESS
    message: str = ""
    alloc_status: int = 0
    bad_alloc: str = ""
    iter: int = 0
    factorization_status: int = 0
    factorization_integer: int = 0
    factorization_real: int = 0
    nfacts: int = 0
    nbacts: int = 0
    analyses: int = 0
    threads: int = 1
    obj: float = inf
    primal_infeasibility: float = inf
    dual_infeasibility: float = inf
    complementary_slackness: float = inf
    init_primal_infeasibility: float = inf
    init_dual_infeasibility: float = inf
    init_complementary_slackness: float = inf
    potential: float = inf
    non_negligible_pivot: float = 0.0
    feasible: bool = False
    reduced_accuracy: bool = False
    checkpointsIter: tuple[int, ...] = (-1,) * 16
    checkpointsTime: tuple[float, ...] = (-1.0,) * 16
    time: Times = field(default_factory=Times)

    @property
    def factor_status(self) -> int:
        """Another name for `factorization_status`."""
        return self.factorization_status

    def __repr__(self) -> str:
        lines = (f"    {name}={value!r},\n" for name, value in self._values().items())
        return f"Inform(\n{''.join(lines)})"

    @classmethod
    def _deferred(cls, solution: _native.Solution) -> Self:
        """A report with only `iter` set, which is what a loop reads. The rest follows at the first need."""
        inform = cls.__new__(cls)
        inform.iter = solution.iter
        inform._source = solution  # type: ignore[misc]  # The slot is the base class's.
        return inform

    if not TYPE_CHECKING:
        # A type checker that saw this would allow any attribute.
        def __getattr__(self, name: str) -> object:
            if name in Inform.__dataclass_fields__:
                for key, value in Inform._from_state(self._source.inform())._values().items():
                    try:
                        object.__getattribute__(self, key)
                    except AttributeError:
                        setattr(self, key, value)
            return object.__getattribute__(self, name)

    def _values(self) -> dict[str, object]:
        return {entry.name: getattr(self, entry.name) for entry in fields(self)}

    def _assign(self, values: Mapping[str, object]) -> None:
        for name, value in values.items():
            setattr(self, name, value)

    def _state(self) -> dict[str, object]:
        return self._values() | {"status": int(self.status), "time": astuple(self.time)}

    @classmethod
    def _from_state(cls, state: Mapping[str, object]) -> Self:
        inform = cls()
        inform._assign(state)
        inform.status = Status(inform.status)
        inform.time = Times(*cast("tuple[float, ...]", state["time"]))
        return inform

    def __reduce__(self) -> _stored.Reduced:
        return _stored.reduce("Inform", self._state())
