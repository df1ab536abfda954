"""Warm solves on one thread: a closed loop beside HPIPM, and small changes to a folder's problems.

After a change, a linear program is also solved again by HiGHS's simplex method.
"""

import argparse
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from statistics import geometric_mean, median

import highspy
import numpy as np
import problems
from hpipm import Hpipm
from problems import QP, STATES

import cqp

TOL, TICKS, CHANGES = 1e-8, 30, 5
ENTRIES = range(1000, 30_000)


def seconds(call: Callable[[], object]) -> float:
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def tick(solver: cqp.Solver, results: list[cqp.Result], change: dict[str, problems.Vector]) -> float:
    """The time of an update and a solve, whose result is appended."""
    return seconds(lambda: (solver.update(**change), results.append(solver.solve())))


def closed_loop(scale: float) -> None:
    rng = np.random.default_rng(0)
    qp = problems.control(rng, scale)
    dynamics = -qp.A[STATES : 2 * STATES, :STATES]
    solver = cqp.Solver(cqp.Problem(**vars(qp)), threads=1)
    results, ours, theirs = [solver.solve()], 0.0, 0.0
    for _ in range(TICKS):
        b = np.zeros(len(qp.c_l))
        b[:STATES] = dynamics @ (results[-1].x[:STATES] + rng.normal(0, 0.05, STATES))
        qp = replace(qp, c_l=b, c_u=b)
        ours += tick(solver, results, {"c_l": b, "c_u": b})
        theirs += seconds(Hpipm(qp, TOL).solve)
        assert problems.error(qp, results[-1].x, results[-1].y, results[-1].z) <= TOL
    print(f"closed loop of {len(b) // STATES} steps: {ours / theirs:.2f} of HPIPM's")


def simplex_seconds(qp: QP, costs: list[problems.Vector]) -> float:
    highs, (m, n) = highspy.Highs(), qp.A.shape
    highs.silent()
    highs.addRows(m, qp.c_l, qp.c_u, 0, [], [], [])
    highs.addCols(n, qp.g, qp.x_l, qp.x_u, qp.A.nnz, qp.A.indptr[:-1], qp.A.indices, qp.A.data)
    highs.run()
    columns = np.arange(n, dtype=np.int32)
    return median(seconds(lambda g=g: (highs.changeColsCost(n, columns, g), highs.run())) for g in costs)


def changes(folder: Path) -> None:
    rng = np.random.default_rng(0)
    ratios: dict[str, list[float]] = {}
    for _, load in problems.folder(folder):
        qp = load()
        if qp.H.nnz + qp.A.nnz not in ENTRIES:
            continue
        costs = [qp.g * rng.normal(1, 0.01, len(qp.g)) for _ in range(CHANGES)]
        factors = [rng.normal(1, 0.01, len(qp.c_l)) for _ in range(CHANGES)]
        kinds = {
            "costs": [{"g": g} for g in costs if g.any()],
            "row bounds": [{"c_l": qp.c_l * factor, "c_u": qp.c_u * factor} for factor in factors],
        }
        for kind, updates in kinds.items():
            solver = cqp.Solver(cqp.Problem(**vars(qp)), threads=1)
            results = [solver.solve()]
            times = [tick(solver, results, change) for change in updates]
            if not times or not all(result.success for result in results):
                continue
            cold = median(seconds(partial(cqp.solve_qp, **vars(qp) | own, threads=1)) for own in updates)
            ratios.setdefault(f"{kind}, over a cold solve", []).append(median(times) / cold)
            if kind == "costs" and not qp.H.nnz:
                ratios.setdefault("costs, over HiGHS", []).append(median(times) / simplex_seconds(qp, costs))
    for name, own in ratios.items():
        print(f"{folder.name}, {name}: {geometric_mean(own):.2f}, at worst {max(own):.2f}, on {len(own)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="*", type=Path, help="folders of problems")
    for size in 0.1, 0.5:
        closed_loop(size)
    for path in parser.parse_args().folders:
        changes(path)
