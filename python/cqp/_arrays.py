"""Arrays that the native module cannot read directly, and the matrices that a problem gives back."""

import numbers
from dataclasses import dataclass
from decimal import Decimal
from typing import ClassVar

import numpy as np

from cqp._errors import InvalidProblemError
from cqp._types import Integers, Reals


@dataclass(frozen=True, eq=False)
class CscMatrix:
    """A matrix in compressed-column form, with SciPy's attribute names. Any matrix argument takes one.

    ``scipy.sparse.csc_array((m.data, m.indices, m.indptr), shape=m.shape)`` converts it.
    """

    shape: tuple[int, int]
    indptr: Integers
    indices: Integers
    data: Reals
    format: ClassVar[str] = "csc"

    def toarray(self) -> Reals:
        """Return the matrix as a dense array."""
        dense = np.zeros(self.shape)
        dense[self.indices, np.repeat(np.arange(self.shape[1]), np.diff(self.indptr))] = self.data
        return dense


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
