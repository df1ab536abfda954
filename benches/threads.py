"""The throughput of two threads over one: Python threads on larger problems, solve_batch on tiny ones.

Two processes, which share nothing, show what the machine itself allows.
"""

import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import cache
from statistics import median

import numpy as np
import problems

import cqp

ROUNDS, LARGER_SOLVES, TINY_SOLVES = 15, 20, 4000


@cache
def larger() -> problems.QP:
    return problems.control(np.random.default_rng(0), 0.05)


@cache
def tiny() -> list[cqp.Problem]:
    rng, n = np.random.default_rng(0), 16
    factors = rng.standard_normal((TINY_SOLVES, n, n))
    return [cqp.Problem(F @ F.T + np.eye(n), 5 * F[0], A=F[1:9], c_u=0.3, x_l=-0.5) for F in factors]


def solve_larger(_: object = None) -> None:
    for _ in range(LARGER_SOLVES):
        cqp.solve_qp(**vars(larger()), threads=1).raise_for_status()


def solve_tiny(workers: int = 1) -> list[cqp.Result]:
    return cqp.solve_batch(tiny(), workers=workers)


def count_tiny(_: object) -> int:
    return len(solve_tiny())


def seconds(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    # Freeing the results is no part of solving.
    _results = call()
    return time.perf_counter() - start


def report(label: str, solves: int, one: Callable[[], object], two: Callable[[], object], work: int) -> None:
    """`two` does `work` times as much as `one`. They alternate, so that both see the same machine."""
    pairs = [(seconds(one), seconds(two)) for _ in range(ROUNDS)]
    each, gain = median(a for a, _ in pairs) / solves, median(work * a / b for a, b in pairs)
    print(f"{label:34} {1e3 * each:7.3f} ms a solve, {gain:.2f} times the throughput")


def main() -> None:
    assert all(result.success for result in cqp.solve_batch(tiny()))
    with ProcessPoolExecutor(2) as processes, ThreadPoolExecutor(2) as threads:
        for label, pool in (("two processes", processes), ("two Python threads", threads)):
            report(
                label, LARGER_SOLVES, solve_larger, lambda pool=pool: list(pool.map(solve_larger, (1, 1))), 2
            )
        report(
            "two processes",
            TINY_SOLVES,
            lambda: count_tiny(1),
            lambda: list(processes.map(count_tiny, (1, 1))),
            2,
        )
    report("solve_batch with two workers", TINY_SOLVES, lambda: solve_tiny(1), lambda: solve_tiny(2), 1)


if __name__ == "__main__":
    main()
