"""The stacked answers of `solve_many`."""

import operator
from collections.abc import Iterator, Mapping, Sequence
from typing import Self, SupportsIndex, cast

import numpy as np
from numpy.typing import NDArray

from cqp import _native, _stored
from cqp._errors import SolveError
from cqp._inform import Inform
from cqp._labels import Names
from cqp._result import Result
from cqp._status import Status
from cqp._types import Integers, Reals

_VECTORS = ("x", "c", "y", "z", "x_stat", "c_stat")
_ARRAYS = (*_VECTORS, "obj", "status", "iter", "residuals")


class Results:
    """The outcomes of `solve_many`, with the problems along the first axis of each array.

    ``results[i]`` is a `Result`. For a plain success it has no `history`, and its `inform` has only the
    status, the message, `iter`, `obj`, `feasible` and the final residuals.

    Attributes
    ----------
    x, c, y, z, x_stat, c_stat, obj : ndarray
        As in `Result`.
    status : ndarray
        The code of each `Status`.
    """

    x: Reals
    c: Reals
    y: Reals
    z: Reals
    x_stat: Integers
    c_stat: Integers
    obj: Reals
    status: Integers

    def __init__(
        self, arrays: Mapping[str, NDArray[np.generic]], unusual: Mapping[int, Result], names: Names | None
    ) -> None:
        self._arrays, self._unusual, self._names = dict(arrays), dict(unusual), names
        vars(self).update({name: arrays[name] for name in (*_VECTORS, "obj", "status")})

    @classmethod
    def _joined(cls, chunks: Sequence[Self]) -> Self:
        unusual: dict[int, Result] = {}
        first = 0
        for chunk in chunks:
            unusual |= {first + index: result for index, result in chunk._unusual.items()}
            first += len(chunk)
        arrays = {name: np.concatenate([chunk._arrays[name] for chunk in chunks]) for name in _ARRAYS}
        return cls(arrays, unusual, chunks[0]._names)

    @property
    def success(self) -> NDArray[np.bool_]:
        """Whether each answer passed the check."""
        return cast("NDArray[np.bool_]", self.status == Status.SUCCESS)

    def raise_for_status(self) -> Self:
        """Return these results if all are successes.

        Raises
        ------
        SolveError
            For the first that is not.
        """
        for index, result in sorted(self._unusual.items()):
            if not result.success:
                raise SolveError(result.status, f"problem {index}: {result.message}")
        return self

    def __len__(self) -> int:
        return len(self.status)

    def __iter__(self) -> Iterator[Result]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, index: SupportsIndex) -> Result:
        index = range(len(self))[operator.index(index)]
        if index in self._unusual:
            return self._unusual[index]
        primal, dual, gap = self._arrays["residuals"][index].tolist()
        inform = Inform(
            message=_native.PASSED,
            iter=int(self._arrays["iter"][index]),
            obj=float(self.obj[index]),
            primal_infeasibility=primal,
            dual_infeasibility=dual,
            complementary_slackness=gap,
            feasible=True,
        )
        state = {name: self._arrays[name][index].copy() for name in _VECTORS}
        state |= {"obj": inform.obj, "message": inform.message, "inform": inform, "names": self._names}
        return Result._from_state(state | {"certificate": None, "history": ()})

    def __repr__(self) -> str:
        (count, n), m = self.x.shape, self.y.shape[1]
        return f"Results(count={count}, solved={self.success.sum()}, n={n}, m={m})"

    @classmethod
    def _from_state(cls, state: Mapping[str, object]) -> Self:
        arrays = cast("Mapping[str, NDArray[np.generic]]", state["arrays"])
        return cls(
            arrays, cast("Mapping[int, Result]", state["unusual"]), cast("Names | None", state["names"])
        )

    def __reduce__(self) -> _stored.Reduced:
        return _stored.reduce(
            "Results", {"arrays": self._arrays, "unusual": self._unusual, "names": self._names}
        )
