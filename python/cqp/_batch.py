"""Many independent problems, on native threads or through an executor."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, as_completed
from contextlib import contextmanager
from typing import Unpack

from cqp import _native
from cqp._control import Control
from cqp._errors import require
from cqp._problem import Problem, require_problem
from cqp._result import Result
from cqp._types import Options

# An executor gets about this many chunks, which balances a cluster, unless they would be larger than this.
_CHUNKS = 64
_LARGEST_CHUNK = 1000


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
    if workers is not None and operator.index(workers) < 1:
        raise ValueError(f"workers must be at least 1, not {workers}")
    with _progress_bar(len(problems), progress) as show:
        if executor is None:
            return _solve_here(problems, workers or 0, control, options, show)
        # A bad option should fail here, not on some distant worker.
        _solve_here([], 1, control, options)
        size = min(max(1, -(-len(problems) // _CHUNKS)), _LARGEST_CHUNK)
        chunks = (problems[start : start + size] for start in range(0, len(problems), size))
        futures = [executor.submit(_solve_here, chunk, workers or 1, control, options) for chunk in chunks]
        try:
            done = 0
            for future in as_completed(futures):
                done += len(future.result())
                if show:
                    show(done)
        except BaseException:
            for future in futures:
                future.cancel()
            raise
        return [result for future in futures for result in future.result()]


def _solve_here(
    problems: list[Problem],
    workers: int,
    control: Control | None,
    options: Options,
    show: Callable[[int], object] | None = None,
) -> list[Result]:
    natives = [problem._native for problem in problems]
    return list(map(Result, _native.solve_batch(natives, workers, show, control, options)))


@contextmanager
def _progress_bar(total: int, wanted: bool) -> Iterator[Callable[[int], object] | None]:
    """Give a function that shows how many problems are done, if a bar is wanted."""
    if not wanted:
        yield None
        return
    with require("tqdm.auto", "progress=True").tqdm(total=total, unit="QP") as bar:
        yield lambda done: bar.update(done - bar.n)
