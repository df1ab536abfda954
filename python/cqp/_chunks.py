"""What the two kinds of batch share: workers, executors and the progress bar."""

import operator
from collections.abc import Callable, Iterator, Sized
from concurrent.futures import Future, as_completed
from contextlib import contextmanager
from typing import TypeAlias, TypeVar

from cqp._errors import require

# An executor gets about this many chunks, which balances a cluster, unless they would be larger than this.
_CHUNKS = 64
_LARGEST_CHUNK = 1000

Show: TypeAlias = Callable[[int], object] | None
Chunk = TypeVar("Chunk", bound=Sized)


def require_workers(workers: int | None) -> None:
    """Refuse a count that is not positive."""
    if workers is not None and operator.index(workers) < 1:
        raise ValueError(f"workers must be at least 1, not {workers}")


def in_chunks(count: int, submit: Callable[[slice], Future[Chunk]], show: Show) -> list[Chunk]:
    """Submit `count` problems in chunks, and give the outcomes in order."""
    size = min(max(1, -(-count // _CHUNKS)), _LARGEST_CHUNK)
    futures = [submit(slice(start, start + size)) for start in range(0, count, size)]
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
    return [future.result() for future in futures]


@contextmanager
def progress_bar(total: int, wanted: bool) -> Iterator[Show]:
    """Give a function that shows how many problems are done, if a bar is wanted."""
    if not wanted:
        yield None
        return
    with require("tqdm.auto", "progress=True").tqdm(total=total, unit="QP") as bar:
        yield lambda done: bar.update(done - bar.n)
