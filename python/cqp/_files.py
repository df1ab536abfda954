"""Problem files."""

from __future__ import annotations

import os
import warnings

from cqp import _native
from cqp._problem import Problem, require_problem
from cqp._types import Dialect, FilePath


def read(path: FilePath, *, dialect: Dialect | None = None) -> Problem:
    """Read an MPS, QPS, plain SIF, CPLEX LP or QPLIB file, compressed with gzip or not.

    Parameters
    ----------
    path : str or path
        The file. Its content tells the format.
    dialect : {"galahad", "library"}, optional
        For QPLIB: whether an entry v off the diagonal adds ``v*xi*xj`` or half of that. If neither
        this nor the file says, it is read as GALAHAD's, with a warning where that matters.

    Raises
    ------
    InvalidProblemError
        If the file is malformed or is not a continuous QP. The message gives the line and the cause.
    OSError
        If it cannot be read.
    """
    native, doubts = _native.read(os.fspath(path), dialect)
    for doubt in doubts:
        warnings.warn(f"{os.fspath(path)}: {doubt}", stacklevel=2)
    return Problem._wrap(native)


def write(problem: Problem, path: FilePath, *, dialect: Dialect | None = None) -> None:
    """Write a problem. The file appears whole or not at all.

    Parameters
    ----------
    problem : Problem
        The problem. A least-distance objective is multiplied out.
    path : str or path
        A name that ends in .mps, .qps, .sif, .lp or .qplib, with .gz after it to compress.
    dialect : {"galahad", "library"}, optional
        For QPLIB; GALAHAD's by default. A comment in the file records it.
    """
    require_problem(problem).write(os.fspath(path), dialect)
