"""GALAHAD's Python module for CQP: write ``from cqp import galahad as cqp`` and change nothing else.

The statuses here are today's GALAHAD's: -4 for inconsistent bounds, -5 for infeasible and -7 for unbounded.
They differ from `cqp.Status`. Each thread has a problem of its own.
"""

from __future__ import annotations

import dataclasses
import threading
import warnings
from collections.abc import Callable, Mapping
from typing import TypeAlias, cast

import numpy as np

import cqp
from cqp import _galahad_options as nested
from cqp._arrays import index_array, real_array
from cqp._types import Indices, Integers, Number, Reals, Vector

__all__ = ["information", "initialize", "load", "solve_qp", "solve_sldqp", "terminate"]

_Answer: TypeAlias = tuple[Reals, Reals, Reals, Reals, Integers, Integers]

_CODES = {cqp.Status.INCONSISTENT_BOUNDS: -4, cqp.Status.INFEASIBLE: -5, cqp.Status.UNBOUNDED: -7}
_MISSING_ARRAY, _UNKNOWN_TYPE, _WRONG_SOLVE = -79, -90, -92
_SPARSE = {"coordinate": (0, 1), "sparse_by_rows": (1, 2), "sparse_by_columns": (0, 2)}
_H_TYPES = (
    "coordinate",
    "sparse_by_rows",
    "dense",
    "diagonal",
    "scaled_identity",
    "identity",
    "zero",
    "none",
)
_A_TYPES = (*_SPARSE, "dense", "dense_by_columns")
_DISTANCE = "shifted_least_distance"


class _State(threading.local):
    def __init__(self) -> None:
        self.data = cqp.Data()
        self.is_distance = False
        # The status and the message of a call that failed, and whether it was `load`.
        self.failure: tuple[int, str] | None = None
        self.is_refused = False


_state = _State()


def _defaults(package: str) -> dict[str, object]:
    fields = nested.OPTIONS[package].items()
    return dict(
        (f"{name}_options", _defaults(name)) if value is None else (name, value) for name, value in fields
    )


def initialize() -> dict[str, object]:
    """Forget any problem, and return the default options. Their values are those of `cqp.Control`."""
    terminate()
    options = cqp.Control()._values() | {f"{name}_options": _defaults(name) for name in nested.NESTED}
    del options["f_indexing"]
    return options


def _accept(package: str, options: object, path: str) -> None:
    """Check the names of a nested package's options, and report those that are lost."""
    if not isinstance(options, Mapping):
        raise ValueError(f"{path} must be a dictionary")
    defaults = _defaults(package)
    for name, value in options.items():
        if name not in defaults:
            raise ValueError(f"unrecognised option {path}[{name!r}]")
        if isinstance(defaults[name], dict):
            _accept(name.removesuffix("_options"), value, f"{path}[{name!r}]")
        elif value != defaults[name] and nested.matters(package, name):
            warnings.warn(f"{path}[{name!r}] has no effect: cqp has no {package.upper()}", stacklevel=4)


def _control(options: Mapping[str, object]) -> cqp.Control:
    control = cqp.Control()
    for name, value in options.items():
        if name.endswith("_options") and name.removesuffix("_options") in nested.NESTED:
            _accept(name.removesuffix("_options"), value, f"options[{name!r}]")
        elif name == "f_indexing" or name not in control._values():
            raise ValueError(f"unrecognised option options[{name!r}]")
        else:
            # Fortran pads its strings, and wants quotes around the prefix.
            setattr(control, name, value.rstrip().strip("\"'") if isinstance(value, str) else value)
    sbls = cast("Mapping[str, object]", options.get("sbls_options", {}))
    for name in nested.FORWARDED:
        if (value := sbls.get(name)) not in (None, nested.OPTIONS["sbls"][name]):
            try:
                setattr(control, name, value)
            except ValueError as error:
                warnings.warn(f"options['sbls_options'][{name!r}] has no effect: {error}", stacklevel=3)
    return control


def _report(status: cqp.Status, depth: int) -> None:
    """Raise or warn as GALAHAD does."""
    if status != cqp.Status.SUCCESS or _state.failure:
        inform = information()
        if inform["status"] == cqp.Status.INVALID_INPUT:
            raise ValueError(inform["message"])
        if inform["status"] == cqp.Status.ALLOCATION_FAILED:
            raise MemoryError(inform["message"])
        warnings.warn(
            f"cqp: status {inform['status']}: {inform['message']}", RuntimeWarning, stacklevel=2 + depth
        )


def load(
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
    options: Mapping[str, object] | None = None,
) -> None:
    """Take the structure of the problem, as `cqp.cqp_import` does, and any options that are not the defaults.

    An entry above the diagonal of a coordinate H stands for its mirror image.

    Raises
    ------
    ValueError
        For an unknown option or malformed input.
    """
    control = _control(options or {})
    terminate()
    _state.is_distance = H_type.strip().lower() == _DISTANCE
    for name, kind, kinds, arrays, is_needed in (
        ("H", H_type.strip().lower(), (*_H_TYPES, _DISTANCE), (H_row, H_col, H_ptr), H_ne != 0),
        ("A", A_type.strip().lower(), _A_TYPES, (A_row, A_col, A_ptr), A_ne != 0 and m != 0),
    ):
        if kind not in kinds:
            _state.failure = _UNKNOWN_TYPE, f"{name}_type must be one of {', '.join(kinds)}"
        elif is_needed and any(arrays[k] is None for k in _SPARSE.get(kind, ())):
            _state.failure = _MISSING_ARRAY, f"an index array that the {kind} scheme of {name} needs is None"
    status = cqp.Status.SUCCESS
    if not _state.failure:
        if H_type.strip().lower() == "coordinate" and H_row is not None and H_col is not None:
            rows, columns = index_array(H_row, "H_row"), index_array(H_col, "H_col")
            if len(rows) == len(columns):
                H_row, H_col = np.maximum(rows, columns), np.minimum(rows, columns)
        H, A = (H_type, H_ne, H_row, H_col, H_ptr), (A_type, A_ne, A_row, A_col, A_ptr)
        status = cqp.cqp_import(control, _state.data, n, m, *H, *A)
    _state.is_refused = status != cqp.Status.SUCCESS or _state.failure is not None
    _report(status, depth=1)


def _solve(
    n: int, m: int, estimates: tuple[Vector, Vector, Vector], call: Callable[[_Answer], cqp.Status]
) -> _Answer:
    def own(estimate: Vector, name: str) -> Reals:
        array = real_array(estimate, name)
        return array if array is estimate and array.flags.writeable else array.copy()

    x, y, z = map(own, estimates, "xyz")
    answer = x, np.zeros(max(m, 0)), y, z, np.zeros(max(n, 0), np.int32), np.zeros(max(m, 0), np.int32)
    if not _state.is_refused:
        _state.failure = None
    _report(cqp.Status.INVALID_INPUT if _state.is_refused else call(answer), depth=2)
    return answer


def solve_qp(
    n: int,
    m: int,
    f: Number,
    g: Vector,
    H_ne: int | None,
    H_val: Vector | None,
    A_ne: int | None,
    A_val: Vector | None,
    c_l: Vector | None,
    c_u: Vector | None,
    x_l: Vector,
    x_u: Vector,
    x: Vector,
    y: Vector,
    z: Vector,
) -> _Answer:
    """Solve the quadratic program, and return ``(x, c, y, z, x_stat, c_stat)``.

    `x`, `y` and `z` are the start, and are overwritten if they are float64 arrays. Malformed input raises
    ValueError, and any other failure warns.
    """

    def call(answer: _Answer) -> cqp.Status:
        if _state.is_distance:
            _state.failure = _WRONG_SOLVE, f"H_type {_DISTANCE} has no H: call solve_sldqp"
            return cqp.Status.INVALID_INPUT
        return cqp.cqp_solve_qp(
            _state.data, n, m, H_ne, H_val, g, f, A_ne, A_val, c_l, c_u, x_l, x_u, *answer
        )

    return _solve(n, m, (x, y, z), call)


def solve_sldqp(
    n: int,
    m: int,
    f: Number,
    g: Vector,
    w: Vector,
    x0: Vector,
    A_ne: int | None,
    A_val: Vector | None,
    c_l: Vector | None,
    c_u: Vector | None,
    x_l: Vector,
    x_u: Vector,
    x: Vector,
    y: Vector,
    z: Vector,
) -> _Answer:
    """Solve the shifted least-distance problem, in the manner of `solve_qp`."""

    def call(answer: _Answer) -> cqp.Status:
        return cqp.cqp_solve_sldqp(_state.data, n, m, w, x0, g, f, A_ne, A_val, c_l, c_u, x_l, x_u, *answer)

    return _solve(n, m, (x, y, z), call)


def information() -> dict[str, object]:
    """The report of the last solve or failure, with the fields of `cqp.Inform` and GALAHAD's status."""
    cqp.cqp_information(_state.data, inform := cqp.Inform())
    report = inform._values() | {"status": _CODES.get(inform.status, inform.status.value)}
    if _state.failure:
        report["status"], report["message"] = _state.failure
    report["time"] = dataclasses.asdict(inform.time)
    report |= {name: np.array(report[name]) for name in ("checkpointsIter", "checkpointsTime")}
    # The nested packages are not there to fail.
    return report | {
        f"{name}_inform": {"status": 0, "alloc_status": 0, "bad_alloc": ""} for name in nested.REPORTED
    }


def terminate() -> None:
    """Free the problem."""
    _State.__init__(_state)
