"""Many variants of one problem, as stacked arrays."""

from __future__ import annotations

from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Unpack

import numpy as np

from cqp import _native
from cqp._arrays import real_array
from cqp._chunks import Show, in_chunks, progress_bar, require_workers
from cqp._control import Control
from cqp._errors import InvalidProblemError
from cqp._labels import align_stacks
from cqp._problem import Problem, require_problem
from cqp._result import Result
from cqp._results import Results
from cqp._status import Status
from cqp._types import Matrix, Options, Reals

ABSENT = {"c_l": -np.inf, "c_u": np.inf, "x_l": -np.inf, "x_u": np.inf}


def solve_many(
    problem: Problem,
    *,
    H: Matrix | None = None,
    g: Matrix | None = None,
    f: Matrix | None = None,
    A: Matrix | None = None,
    c_l: Matrix | None = None,
    c_u: Matrix | None = None,
    x_l: Matrix | None = None,
    x_u: Matrix | None = None,
    w: Matrix | None = None,
    x0: Matrix | None = None,
    R: Matrix | None = None,
    d: Matrix | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool = False,
    control: Control | None = None,
    **options: Unpack[Options],
) -> Results:
    """Solve variants of one problem in parallel, with stacked arrays in and out.

    Every solve is cold, so the answers do not depend on the workers or the executor. One problem's failure
    is only its own status.

    Parameters
    ----------
    problem : Problem
        The parts that do not vary.
    H, g, f, A, c_l, c_u, x_l, x_u, w, x0, R, d : array, optional
        Each has the variants along its first axis, and replaces that part of the problem. As in `solve_qp`,
        one variant's `H` may be a diagonal or a scalar, and its bound a scalar.

    The other parameters are those of `solve_batch`.

    Raises
    ------
    InvalidProblemError
        If an argument, or one variant of it, is malformed.

    Examples
    --------
    >>> cqp.solve_many(cqp.Problem(1.0, [0, 0], x_l=0), g=[[-1, 1], [2, -3]]).x
    array([[1., 0.],
           [0., 3.]])
    """
    require_problem(problem)
    require_workers(workers)
    given = {"H": H, "g": g, "f": f, "A": A, "c_l": c_l, "c_u": c_u, "x_l": x_l, "x_u": x_u, "w": w, "x0": x0}
    given |= {"R": R, "d": d}
    varied = {name: part for name, part in given.items() if part is not None}
    parts, count = stacked(problem, varied)
    problem = problem._with_precision_of(varied)
    with progress_bar(count, progress) as show:
        if executor is None or count == 0:
            results = solve_stacked(problem, parts, workers or 0, control, options, show)
        else:

            def chunk(some: slice) -> dict[str, Reals]:
                return {name: part[some] for name, part in parts.items()}

            # A bad option should fail here, not on some distant worker.
            solve_stacked(problem, chunk(slice(0)), 1, control, options)
            rest = workers or 1, control, options
            results = Results._joined(
                in_chunks(
                    count, lambda some: executor.submit(solve_stacked, problem, chunk(some), *rest), show
                )
            )
    return require_well_formed(results)


def require_well_formed(results: Results) -> Results:
    """Raise for the first variant that was malformed."""
    for index in np.flatnonzero(results.status == Status.INVALID_INPUT):
        raise InvalidProblemError(f"problem {index}: {results[index].message}")
    return results


def stacked(problem: Problem, given: Mapping[str, object]) -> tuple[dict[str, Reals], int]:
    """The parts as arrays in C order, with their shapes checked, and the number of variants."""
    n, m = problem.n, problem.m
    shapes: dict[str, list[tuple[int, ...]]] = {
        "H": [(n, n), (n,), ()],
        "A": [(m, n)],
        "f": [()],
        **{name: [(n,)] for name in ("g", "x0")},
        **{name: [(n,), ()] for name in ("x_l", "x_u", "w")},
        **{name: [(m,), ()] for name in ("c_l", "c_u")},
    }
    if (targets := problem.d) is not None:
        shapes |= {"R": [(len(targets), n)], "d": [targets.shape]}
    elif given.keys() & {"R", "d"}:
        raise InvalidProblemError("R or d is given, but this is not a least-squares problem")
    if any(not isinstance(part, np.ndarray) for part in given.values()):
        given = align_stacks(given, problem._native.labels(given.keys() >= {"R", "d"}))
    parts = {}
    for name, part in given.items():
        array = real_array(part, name, ABSENT.get(name))
        if array.ndim == 0 or array.shape[1:] not in shapes[name]:
            allowed = " or ".join(str(("k", *shape)).replace("'", "") for shape in shapes[name])
            raise InvalidProblemError(f"{name} has shape {array.shape}, but for k problems must be {allowed}")
        parts[name] = np.ascontiguousarray(array)
    counts = {name: len(part) for name, part in parts.items()}
    if not counts:
        raise InvalidProblemError("give at least one stacked part, such as g, to say how the problems differ")
    if len(set(counts.values())) > 1:
        raise InvalidProblemError(f"the stacked parts differ in their numbers of problems: {counts}")
    if parts.keys() & {"w", "x0"}:
        if "H" in parts:
            raise InvalidProblemError("give H, or w and x0, but not both")
        if problem.w is None and not parts.keys() >= {"w", "x0"}:
            raise InvalidProblemError(
                "this is not a least-distance problem: give both w and x0 to make it one"
            )
    return parts, max(counts.values())


def solve_stacked(
    problem: Problem,
    parts: Mapping[str, Reals],
    workers: int,
    control: Control | None,
    options: Options,
    show: Show = None,
) -> Results:
    """Solve the variants in this process."""
    count, n, m = len(next(iter(parts.values()))), problem.n, problem.m
    arrays, unusual = _native.solve_many(problem._native, parts, count, workers, show, control, options)
    for name, width in {"x": n, "c": m, "y": m, "z": n, "x_stat": n, "c_stat": m, "residuals": 3}.items():
        arrays[name] = arrays[name].reshape(count, width)
    return Results(arrays, {index: Result(solution) for index, solution in unusual}, problem._all_names())
