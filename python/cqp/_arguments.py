"""Checks on the arguments of the control/inform interface. Each raises InvalidProblemError."""

import numpy as np
from numpy.typing import NDArray

from cqp import _native
from cqp._arrays import index_array, real_array
from cqp._errors import InvalidProblemError
from cqp._types import IntegerOutput, RealOutput, Reals

# The index arrays that each sparse scheme reads.
_INDEX_ARRAYS = {
    "coordinate": ("row", "col"),
    "sparse_by_rows": ("col", "ptr"),
    "sparse_by_columns": ("row", "ptr"),
}
_OUTPUT_TYPES = {"f": ("float64", "float32", np.dtype(np.longdouble).name), "i": ("int32", "int64")}


def count(value: object, name: str) -> int:
    """A non-negative integer."""
    if not isinstance(value, int | np.integer) or not 0 <= value < 2**31:
        raise InvalidProblemError(f"{name} must be an integer from 0 to 2**31 - 1, not {value!r}")
    return int(value)


def scheme(
    name: str, kind: object, entries: object, row: object, col: object, ptr: object
) -> "_native._Scheme":
    """The type name of H or A, with the index arrays that it reads and empty ones for the rest."""
    if not isinstance(kind, str):
        raise InvalidProblemError(f"{name}_type must be a string, not {kind!r}")
    used = _INDEX_ARRAYS.get(kind.strip().lower(), ())
    given = {"row": row, "col": col, "ptr": ptr}
    arrays = {
        part: index_array(array if part in used and array is not None else (), f"{name}_{part}")
        for part, array in given.items()
    }
    if used == ("row", "col"):
        for part in used:
            _require_length(len(arrays[part]), f"{name}_{part}", count(entries, f"{name}_ne"), f"{name}_ne")
    return kind, arrays["row"], arrays["col"], arrays["ptr"]


def reals(array: object, name: str, length: int, source: str) -> Reals:
    """A vector with `length` entries, as the argument `source` says. None stands for an empty one."""
    values = real_array(() if array is None else array, name)
    if values.ndim == 0:
        raise InvalidProblemError(f"{name} is a scalar, but must be a vector")
    _require_length(values.size, name, length, source)
    return values


def bounds(array: object, name: str, length: int, source: str, data: _native.Data) -> Reals:
    """The same for bounds, whose infinity `data` knows."""
    values = reals(array, name, length, source)
    is_single = isinstance(array, np.ndarray) and array.dtype == np.float32
    return data.widen_bounds(values.astype(np.float32).ravel()) if is_single else values


def is_wide(array: object) -> bool:
    """Whether an array has more digits than doubles."""
    return isinstance(array, np.ndarray) and array.dtype.kind == "f" and np.finfo(array.dtype).nmant > 52


def split(array: object, doubles: Reals) -> Reals:
    """Three doubles that sum to each entry, one entry after another. The first are the given `doubles`."""
    parts = np.zeros((doubles.size, 3))
    parts[:, 0] = doubles.ravel()
    if doubles.size and is_wide(given := np.ravel(np.asarray(array))):
        with np.errstate(invalid="ignore"):
            rest = np.where(np.isfinite(parts[:, 0]), given - parts[:, 0], 0)
        parts[:, 1] = rest
        parts[:, 2] = rest - parts[:, 1]
    return parts.ravel()


def joined(parts: Reals) -> NDArray[np.longdouble]:
    """The long doubles that `split` would make these of."""
    return parts[2::3].astype(np.longdouble) + parts[1::3] + parts[::3]


def real(value: object, name: str) -> float:
    """A real number."""
    array = real_array(value, name)
    if array.size != 1:
        raise InvalidProblemError(f"{name} must be a scalar")
    return float(array.item())


def output(array: RealOutput | IntegerOutput | None, name: str, length: int, source: str) -> None:
    """Require None, or an array into which a result can be written."""
    if array is None:
        return
    types = _OUTPUT_TYPES["i" if name.endswith("_stat") else "f"]
    if (
        not isinstance(array, np.ndarray)
        or array.dtype.name not in types
        or array.shape[1:] not in ((), (1,))
    ):
        raise InvalidProblemError(f"{name} is an output: give a NumPy vector of {' or '.join(types)}")
    if not array.flags.writeable:
        raise InvalidProblemError(f"{name} is an output, but is read-only")
    _require_length(array.size, name, length, source)


def _require_length(actual: int, name: str, length: int, source: str) -> None:
    if actual != length:
        raise InvalidProblemError(f"{name} has {actual} entries, but {source} is {length}")
