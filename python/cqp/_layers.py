"""What the JAX and PyTorch layers share: a batch of dense problems, solved and differentiated in NumPy."""

from collections.abc import Collection, Mapping, Sequence
from types import SimpleNamespace

import numpy as np

from cqp import _native
from cqp._chunks import require_workers
from cqp._errors import InvalidProblemError
from cqp._many import ABSENT, solve_stacked, stacked
from cqp._problem import Problem
from cqp._results import Results
from cqp._status import Status
from cqp._types import Options, Reals

# The parts in the order of the layers' arguments, with the axes that each has without a batch.
RANKS = {"H": 2, "g": 1, "A": 2, "c_l": 1, "c_u": 1, "x_l": 1, "x_u": 1}
# What a derivative needs of the results.
ANSWER = ("x", "y", "z", "x_stat", "c_stat", "status")


class Batch:
    """Parts whose leading axes broadcast together. One that is the same throughout is converted only once.

    `single` names those that were in single precision. If it `isolates`, malformed numbers, such as the NaN
    of an earlier layer, fail only their own problem.
    """

    def __init__(
        self,
        parts: Sequence[object],
        also: tuple[int, ...] = (),
        *,
        single: Collection[str] = (),
        isolates: bool = False,
    ) -> None:
        arrays = {name: np.asarray(part, np.float64) for name, part in zip(RANKS, parts, strict=True)}
        self.is_sound = np.ones((), bool)
        for name, array in arrays.items():
            if isolates and (is_bad := np.isnan(array) if name in ABSENT else ~np.isfinite(array)).any():
                self.is_sound = self.is_sound & ~is_bad.any(tuple(range(-RANKS[name], 0)))
                arrays[name] = np.where(is_bad, 0, array)
        leading = {name: array.shape[: array.ndim - RANKS[name]] for name, array in arrays.items()}
        self.shape = np.broadcast_shapes(also, *leading.values())
        self.n, self.m = arrays["g"].shape[-1], arrays["A"].shape[-2]
        shared, self.stacked = {"g": np.zeros(self.n), "A": np.zeros((self.m, self.n))}, {}
        for name, array in arrays.items():
            own = array.shape[len(leading[name]) :]
            if name != "g" and np.prod(leading[name]) == 1:
                shared[name] = array.reshape(own)
            else:
                self.stacked[name] = self.flat(array, own)
        self.problem = Problem._wrap(_native.Problem({**shared, "single": list(single)}))

    def flat(self, array: object, own: tuple[int, ...]) -> Reals:
        """An array with one leading axis, for the whole batch, before its `own`."""
        whole = np.broadcast_to(np.asarray(array), self.shape + own)
        return np.ascontiguousarray(whole).reshape(int(np.prod(self.shape)), *own)

    def solve(self, workers: int | None, options: Options) -> Results:
        """Solve every problem."""
        require_workers(workers)
        results = solve_stacked(
            self.problem, stacked(self.problem, self.stacked)[0], workers or 0, None, options
        )
        results.status[~self.flat(self.is_sound, ()).astype(bool)] = Status.INVALID_INPUT
        return results

    def vjp(self, answer: Mapping[str, object], vectors: object, workers: int | None) -> Reals:
        """From gradients in (x, z, y) to those in (g, the active bounds of x, those of the rows)."""
        n, m = self.n, self.m
        sizes = dict(zip(ANSWER, ((n,), (m,), (n,), (n,), (m,), ()), strict=True))
        results = SimpleNamespace(**{name: self.flat(answer[name], own) for name, own in sizes.items()})
        flat = _native.vjp_many(
            self.problem._native, self.stacked, results, self.flat(vectors, (2 * n + m,)), workers or 0
        )
        return flat.reshape(*self.shape, 2 * n + m)


def answer_of(results: Results) -> dict[str, Reals]:
    """What a derivative needs of them."""
    return {name: getattr(results, name) for name in ANSWER}


def require_shapes(H: Sequence[int], g: Sequence[int], A: Sequence[int]) -> None:
    """Refuse shapes whose last axes do not make a problem."""
    if len(g) < 1 or tuple(H[-2:]) != (g[-1], g[-1]) or len(A) < 2 or A[-1] != g[-1]:
        shapes = f"{tuple(H)}, {tuple(g)} and {tuple(A)}"
        raise InvalidProblemError(f"H, g and A have shapes {shapes}, but must end in (n, n), (n,) and (m, n)")


def require_rows(A: object, c_l: object, c_u: object) -> None:
    """Refuse bounds on rows that are not there."""
    if A is None and not (c_l is None and c_u is None):
        raise InvalidProblemError("c_l or c_u is given, but A is not")
