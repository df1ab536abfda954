"""The one way in which the smaller benchmarks read the clock."""

import time
from collections.abc import Callable


def least_seconds(*calls: Callable[[], object], rounds: int = 7) -> list[float]:
    """The least time of each call. They take turns, so that a slow spell of the machine hits them alike."""
    least = [float("inf")] * len(calls)
    for _ in range(rounds):
        for k, call in enumerate(calls):
            start = time.perf_counter()
            call()
            least[k] = min(least[k], time.perf_counter() - start)
    return least
