"""Many independent problems, on native threads or through an executor."""

from __future__ import annotations

from collections.abc import Iterable
from concurrent.futures import Executor
from typing import Unpack

from cqp import _native
from cqp._chunks import Show, in_chunks, progress_bar, require_workers
from cqp._control import Control
from cqp._problem import Problem, require_problem
from cqp._result import Result
from cqp._types import Options


def solve_batch(
    problems: Iterable[Problem],
    *,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool = False,
    control: Control | None = None,
    **options: Unpack[Options],
) -> list[Result]:
    """Solve independent problems in parallel. One problem's failure is only its own status.

    Parameters
    ----------
    problems : iterable of Problem
        The problems.
    workers : int, optional
        How many native threads take problems: by default one for each core, or with an executor one
        for each chunk.
    executor : concurrent.futures.Executor, optional
        Send the problems to it in chunks, to use other processes or machines.
    progress : bool, optional
        Show a progress bar. This needs tqdm.
    control : Control, optional
        The settings of every solve.
    **options
        The options of every solve. See `Options`. Here `threads` is 1 unless it is given.

    Returns
    -------
    list of Result
        In the order of the problems.

    Examples
    --------
    >>> results = cqp.solve_batch(cqp.Problem(1.0, [-k]) for k in range(1, 4))
    >>> [float(result.x[0]) for result in results]
    [1.0, 2.0, 3.0]
    """
    problems = list(problems)
    for index, problem in enumerate(problems):
        require_problem(problem, f"problems[{index}]")
    require_workers(workers)
    with progress_bar(len(problems), progress) as show:
        if executor is None:
            return _solve_here(problems, workers or 0, control, options, show)
        # A bad option should fail here, not on some distant worker.
        _solve_here([], 1, control, options)
        chunks = in_chunks(
            len(problems),
            lambda part: executor.submit(_solve_here, problems[part], workers or 1, control, options),
            show,
        )
        return [result for chunk in chunks for result in chunk]


def _solve_here(
    problems: list[Problem],
    workers: int,
    control: Control | None,
    options: Options,
    show: Show = None,
) -> list[Result]:
    natives = [problem._native for problem in problems]
    return list(map(Result, _native.solve_batch(natives, workers, show, control, options)))
