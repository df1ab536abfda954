"""The control/inform interface of GALAHAD's CQP.

Each function returns a `Status`, and raises nothing for a case that has a code. `cqp_information`
then says in words what went wrong.
"""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable

import numpy as np

from cqp import _arguments, _native
from cqp._control import Control
from cqp._errors import InvalidProblemError
from cqp._inform import Inform
from cqp._status import Status
from cqp._types import FilePath, Indices, IntegerOutput, Number, RealOutput, Reals, Vector


class Data:
    """The private state of one problem: its structure, its analysis and its last report.

    Separate objects run in parallel. A solve on one that another thread is using raises RuntimeError.
    """

    __slots__ = ("_native", "_shape")

    def __init__(self) -> None:
        self._native, self._shape = _native.Data(), ""

    def __repr__(self) -> str:
        return f"Data({self._shape})"

    def _attempt(self, call: Callable[[], int]) -> Status:
        """Make a call, or report why its arguments were refused."""
        try:
            return Status(call())
        except InvalidProblemError as error:
            return Status(self._native.refuse(str(error)))
        except MemoryError:
            return Status(self._native.refuse(None))


def _require_types(**arguments: tuple[object, type]) -> None:
    for name, (value, kind) in arguments.items():
        if not isinstance(value, kind):
            raise TypeError(f"{name} must be a cqp.{kind.__name__}, not {type(value).__name__}")


def cqp_initialize(data: Data, control: Control) -> Status:
    """Set `control` to the defaults, and empty `data`."""
    _require_types(data=(data, Data), control=(control, Control))
    control._settings = _native.Settings()
    data._native, data._shape = _native.Data(), ""
    return Status.SUCCESS


def cqp_read_specfile(control: Control, specfile: FilePath) -> Status:
    """Set the fields of `control` that a specification file names.

    An unknown keyword or a bad value draws a warning with its line number. A file that cannot be read
    gives INVALID_INPUT, with a warning that says why, and leaves `control` alone.
    """
    _require_types(control=(control, Control))
    try:
        doubts = control._settings.read_specfile(os.fspath(specfile))
    except (OSError, InvalidProblemError) as error:
        warnings.warn(f"the specfile was not read: {error}", stacklevel=2)
        return Status.INVALID_INPUT
    for doubt in doubts:
        warnings.warn(f"{os.fspath(specfile)}: {doubt}", stacklevel=2)
    return Status.SUCCESS


def cqp_import(
    control: Control,
    data: Data,
    n: int,
    m: int,
    H_type: str,
    H_ne: int | None,
    H_row: Indices | None,
    H_col: Indices | None,
    H_ptr: Indices | None,
    A_type: str,
    A_ne: int | None,
    A_row: Indices | None,
    A_col: Indices | None,
    A_ptr: Indices | None,
) -> Status:
    """Take a copy of `control` and the structure of the problem. After a failure `data` keeps what it had.

    Parameters
    ----------
    n, m : int
        The numbers of variables and of rows.
    H_type : str
        How the lower triangle of H is stored: coordinate, sparse_by_rows, dense, diagonal,
        scaled_identity, identity, zero, none or shifted_least_distance.
    A_type : str
        How A is stored: coordinate, sparse_by_rows, sparse_by_columns, dense or dense_by_columns.
    H_ne, A_ne : int or None
        The number of entries, in the coordinate scheme.
    H_row, H_col, H_ptr, A_row, A_col, A_ptr : integer arrays or None
        The indices and pointers that the scheme needs. They start at 0, or at 1 with ``control.f_indexing``.
    """
    _require_types(control=(control, Control), data=(data, Data))

    def load() -> int:
        shape = _arguments.count(n, "n"), _arguments.count(m, "m")
        H = _arguments.scheme("H", H_type, H_ne, H_row, H_col, H_ptr)
        A = _arguments.scheme("A", A_type, A_ne, A_row, A_col, A_ptr)
        if (status := data._native.load(control, *shape, H, A)) == Status.SUCCESS:
            data._shape = f"n={n}, m={m}"
        return status

    return data._attempt(load)


def cqp_reset_control(control: Control, data: Data) -> Status:
    """Replace the settings that the import took."""
    _require_types(control=(control, Control), data=(data, Data))
    return data._attempt(lambda: data._native.reset_control(control))


def cqp_solve_qp(
    data: Data,
    n: int,
    m: int,
    h_ne: int | None,
    H_val: Vector | None,
    g: Vector,
    f: Number,
    a_ne: int | None,
    A_val: Vector | None,
    c_l: Vector | None,
    c_u: Vector | None,
    x_l: Vector,
    x_u: Vector,
    x: RealOutput | None,
    c: RealOutput | None,
    y: RealOutput | None,
    z: RealOutput | None,
    x_stat: IntegerOutput | None,
    c_stat: IntegerOutput | None,
) -> Status:
    """Solve the quadratic program with the imported structure and these values.

    Parameters
    ----------
    h_ne, a_ne : int or None
        The lengths of `H_val` and `A_val`, which hold the values in the imported schemes.
    x, y, z : float64, float32 or longdouble arrays, or None
        On entry the starting estimate, all zeros meaning none. On exit the solution. If any output is a
        longdouble array, the answer is refined and checked in that precision, on all the inputs' digits.
    c, x_stat, c_stat : arrays or None
        On exit ``Ax``, and which bounds are active. Invalid input leaves every output alone.
    """

    def hessian(has_values: bool) -> list[Reals]:
        if not has_values:
            return [np.zeros(0)]
        return [_arguments.reals(H_val, "H_val", _arguments.count(h_ne or 0, "h_ne"), "h_ne")]

    return _solve(
        data, (n, m), hessian, g, f, a_ne, A_val, (c_l, c_u, x_l, x_u), (x, c, y, z, x_stat, c_stat), (H_val,)
    )


def cqp_solve_sldqp(
    data: Data,
    n: int,
    m: int,
    w: Vector,
    x0: Vector,
    g: Vector | None,
    f: Number,
    a_ne: int | None,
    A_val: Vector | None,
    c_l: Vector | None,
    c_u: Vector | None,
    x_l: Vector,
    x_u: Vector,
    x: RealOutput | None,
    c: RealOutput | None,
    y: RealOutput | None,
    z: RealOutput | None,
    x_stat: IntegerOutput | None,
    c_stat: IntegerOutput | None,
) -> Status:
    """Solve the shifted least-distance problem with weights `w` and shifts `x0`, after any H_type.

    The other parameters are those of `cqp_solve_qp`, and `g` may be None.
    """

    def distance(_: bool) -> list[Reals]:
        return [_arguments.reals(w, "w", n, "n"), _arguments.reals(x0, "x0", n, "n")]

    return _solve(
        data, (n, m), distance, g, f, a_ne, A_val, (c_l, c_u, x_l, x_u), (x, c, y, z, x_stat, c_stat), (w, x0)
    )


def _solve(
    data: Data,
    shape: tuple[int, int],
    quadratic: Callable[[bool], list[Reals]],
    g: Vector | None,
    f: Number,
    a_ne: int | None,
    A_val: Vector | None,
    bounds: tuple[Vector | None, ...],
    outputs: tuple[RealOutput | IntegerOutput | None, ...],
    originals: tuple[Vector | None, ...],
) -> Status:
    _require_types(data=(data, Data))

    def solve() -> int:
        n, m = _arguments.count(shape[0], "n"), _arguments.count(shape[1], "m")
        has_values = data._native.admit(n, m)
        per_variable, per_row = (n, "n"), (m, "m")
        sizes = {"x": per_variable, "c": per_row, "y": per_row, "z": per_variable}
        named = dict(zip((*sizes, "x_stat", "c_stat"), outputs, strict=True))
        for name, array in named.items():
            _arguments.output(array, name, *sizes[name[0]])
        vectors = [
            np.zeros(n) if g is None else _arguments.reals(g, "g", *per_variable),
            _arguments.reals(A_val, "A_val", _arguments.count(a_ne or 0, "a_ne"), "a_ne"),
        ]
        for name, bound in zip(("c_l", "c_u", "x_l", "x_u"), bounds, strict=True):
            vectors.append(_arguments.bounds(bound, name, *sizes[name[0]], data._native))
        estimates = [np.zeros(sizes[name][0]) if (given := named[name]) is None else given for name in "xyz"]
        constant, objective, found = _arguments.real(f, "f"), quadratic(has_values), {}
        if any(map(_arguments.is_wide, outputs)):
            objective = list(map(_arguments.split, originals, objective))
            vectors = list(map(_arguments.split, (g, A_val, *bounds), vectors))
            epsilon = float(np.finfo(np.longdouble).eps)
            solution, wide = data._native.solve_wide(objective, constant, [*vectors, *estimates], epsilon)
            found = dict(zip(sizes, map(_arguments.joined, wide), strict=True))
        else:
            is_rounded = len(originals) == 1 and _native.is_single(originals[0])
            single = is_rounded, any(map(_native.is_single, (A_val, *bounds)))
            solution = data._native.solve(objective, constant, [*vectors, *estimates], single)
        if len(solution.x()):
            with np.errstate(over="ignore"):
                for name, array in named.items():
                    if array is not None:
                        array[...] = np.reshape(
                            found[name] if name in found else getattr(solution, name)(), array.shape
                        )
        return solution.status

    return data._attempt(solve)


def cqp_information(data: Data, inform: Inform) -> Status:
    """Fill `inform` with the report of the last solve or failure, or else with INVALID_INPUT."""
    _require_types(data=(data, Data), inform=(inform, Inform))
    inform._assign(Inform._from_state(data._native.information())._values())
    return Status.SUCCESS


def cqp_terminate(data: Data, control: Control, inform: Inform) -> Status:
    """Fill `inform` with the last report, and free everything that `data` holds."""
    _require_types(control=(control, Control))
    cqp_information(data, inform)
    data._native.terminate()
    data._shape = ""
    return Status.SUCCESS
