"""How the time of an iteration and the peak memory grow with the size of the sparse families. Needs glibc.

With ``--folder`` it gives the peak memory of each solver on some problem files instead.
"""

import argparse
import ctypes
import multiprocessing
import re
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import problems
from solvers import SOLVERS

TOL = 1e-6


def _megabytes(field: str) -> float:
    status = Path("/proc/self/status").read_text()
    return int(status.partition(f"{field}:")[2].split()[0]) / 1024


def _measure(solver: str, qp: problems.QP) -> tuple[float, float]:
    adapter = SOLVERS[solver](qp, TOL)
    # Free memory that the process still holds would hide the first megabytes of the solve.
    ctypes.CDLL(None).malloc_trim(0)
    # This resets the peak, so that loading the problem does not count.
    Path("/proc/self/clear_refs").write_text("5")
    before = _megabytes("VmRSS")
    adapter.solve()
    peak = _megabytes("VmHWM") - before
    assert problems.error(qp, *adapter.answer()) <= TOL or solver != "cqp"
    inform = adapter.result.inform if solver == "cqp" else None
    return peak, inform.time.clock_total / inform.iter if inform else 0


def measure(solver: str, qp: problems.QP) -> tuple[float, float]:
    """In a fresh process: the megabytes that a solve adds at its peak, and cqp's seconds an iteration."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, solver, qp).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, help="problem files")
    parser.add_argument(
        "--only", default="^(?!portfolio_dense|obstacle_3d)", help="a regular expression on names"
    )
    args = parser.parse_args()
    if args.folder:
        for name, make in problems.folder(args.folder):
            if re.search(args.only, name):
                print(
                    name,
                    *(f"{solver} {measure(solver, make())[0]:.0f} MB" for solver in ("cqp", "clarabel")),
                    flush=True,
                )
        return
    for (name, small), (_, large) in zip(problems.families(1), problems.families(10), strict=True):
        if re.search(args.only, name):
            (memory, time), (more_memory, more_time) = measure("cqp", small()), measure("cqp", large())
            print(
                f"{name:18} iteration time x{more_time / time:5.1f}  memory x{more_memory / memory:5.1f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
