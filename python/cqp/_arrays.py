"""Arrays that the native module cannot read directly, and the matrices that a problem gives back."""

import numbers
from dataclasses import dataclass
from decimal import Decimal
from typing import ClassVar, cast

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from cqp._errors import InvalidProblemError
from cqp._types import Integers, Reals


@dataclass(frozen=True, eq=False)
class CscMatrix:
    """A matrix in compressed-column form, with SciPy's attribute names. Any matrix argument takes one.

    ``np.asarray(m)`` makes it dense, ``m @ x`` and ``y @ m`` multiply without doing so, and
    ``scipy.sparse.csc_array((m.data, m.indices, m.indptr), shape=m.shape)`` converts it.
    """

    shape: tuple[int, int]
    indptr: Integers
    indices: Integers
    data: Reals
    format: ClassVar[str] = "csc"
    # With this, NumPy leaves ``array @ m`` to `__rmatmul__`.
    __array_priority__: ClassVar[float] = 100

    def toarray(self) -> Reals:
        """Return the matrix as a dense array."""
        dense = np.zeros(self.shape)
        np.add.at(dense, (self.indices, self._columns()), self.data)
        return dense

    def _columns(self) -> Integers:
        return np.repeat(np.arange(self.shape[1], dtype=np.int32), np.diff(self.indptr))

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Reals:
        if copy is False:
            raise ValueError("a CscMatrix cannot become a dense array without a copy")
        return cast("Reals", np.asarray(self.toarray(), dtype))

    def __matmul__(self, other: ArrayLike) -> Reals:
        return self._product(self.indices, self._columns(), self.shape, real_array(other, "the operand"))

    def __rmatmul__(self, other: ArrayLike) -> Reals:
        m, n = self.shape
        return self._product(self._columns(), self.indices, (n, m), real_array(other, "the operand").T).T

    def _product(self, rows: Integers, columns: Integers, shape: tuple[int, int], operand: Reals) -> Reals:
        if operand.ndim not in (1, 2) or len(operand) != shape[1]:
            raise ValueError(f"the operand must be a vector or a matrix with {shape[1]} entries to sum over")
        product = np.zeros((shape[0], *operand.shape[1:]))
        np.add.at(product, rows, (self.data * operand[columns].T).T)
        return product


def real_array(value: object, name: str, absent: float | None = None) -> Reals:
    """Convert to an aligned float64 array. `absent`, if given, stands for the entries that are None."""
    if value is None:
        raise InvalidProblemError(f"{name} is None, but must hold numbers")
    if np.ma.is_masked(value):
        raise InvalidProblemError(f"{name} has masked entries: fill them first")
    try:
        array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
    except (ValueError, TypeError) as error:
        raise InvalidProblemError(f"{name} is not a rectangular array of numbers: {error}") from None
    if array.dtype.kind == "O":
        entries = [_real(entry, name, place, absent) for place, entry in np.ndenumerate(array)]
        array = np.array(entries, dtype=np.float64).reshape(array.shape)
    if array.dtype.kind not in "biuf":
        held = "complex numbers" if array.dtype.kind == "c" else f"values of type {array.dtype}"
        raise InvalidProblemError(f"{name} holds {held}, but must hold real numbers")
    with np.errstate(over="ignore"):
        return np.require(array, np.float64, ("A", "E"))


def _real(entry: object, name: str, place: tuple[int, ...], absent: float | None) -> float:
    if entry is None and absent is not None:
        return absent
    if isinstance(entry, numbers.Real | Decimal | np.bool_):
        try:
            return float(entry)
        except OverflowError:
            return -np.inf if entry < 0 else np.inf
    raise InvalidProblemError(f"{name}{list(place) if place else ''} is {entry!r:.60}, not a real number")


def index_array(value: object, name: str) -> np.ndarray[tuple[int, ...], np.dtype[np.int64]]:
    """Convert to an aligned int64 vector."""
    try:
        array = np.asarray(value)
    except (ValueError, TypeError) as error:
        raise InvalidProblemError(f"{name} is not a vector of integers: {error}") from None
    if array.ndim != 1 or (array.size and array.dtype.kind not in "iu"):
        raise InvalidProblemError(
            f"{name} must be a vector of integers, not {array.dtype} of shape {array.shape}"
        )
    return np.require(array, np.int64, ("A", "E"))
