"""Time cqp and its rivals, check every answer, and draw a performance profile."""

import argparse
import csv
import math
import multiprocessing
import re
import time
from itertools import chain
from pathlib import Path
from statistics import geometric_mean

import problems
from solvers import SOLVERS, Answer

# Each time is the least of up to this many runs, which stop once this many seconds are spent.
RUNS, SECONDS = 7, 0.25
Times = dict[str, dict[str, float]]


def _timed(solver: str, qp: problems.QP, tol: float) -> tuple[float, Answer]:
    adapter, times = SOLVERS[solver](qp, tol), []
    while len(times) < RUNS and sum(times) < SECONDS:
        start = time.perf_counter()
        adapter.solve()
        times.append(time.perf_counter() - start)
    return min(times), adapter.answer()


class Worker:
    """A solver in a process of its own, so that a crash or a hang costs one problem."""

    def __init__(self, solver: str) -> None:
        self.solver, self.pool = solver, multiprocessing.get_context("spawn").Pool(1)

    def seconds(self, qp: problems.QP, tol: float, limit: float) -> float:
        """The time to an answer that passes the check, or infinity."""
        try:
            seconds, answer = self.pool.apply_async(_timed, (self.solver, qp, tol)).get(limit)
        except multiprocessing.TimeoutError:
            self.pool.terminate()
            self.pool = multiprocessing.get_context("spawn").Pool(1)
            return math.inf
        return seconds if problems.error(qp, *answer) <= tol else math.inf


def summarise(times: Times, solvers: list[str]) -> None:
    first = solvers[0]
    print(f"\n{'solver':12} solved of {len(times)}   {first}'s time over its own (geometric mean)")
    for solver in solvers:
        ratios = [
            row[first] / row[solver] for row in times.values() if math.isfinite(row[first] + row[solver])
        ]
        solved = sum(math.isfinite(row[solver]) for row in times.values())
        print(f"{solver:12} {solved:6} {geometric_mean(ratios) if ratios else math.nan:14.3f}")
    rivals = [solver for solver in solvers if not solver.startswith("cqp")]
    best = {name: min((row[rival] for rival in rivals), default=math.inf) for name, row in times.items()}
    over = {
        name: row[first] / best[name] for name, row in times.items() if math.isfinite(row[first] + best[name])
    }
    if over:
        print(
            f"over the fastest rival on each problem: {geometric_mean(over.values()):.3f}; the worst are",
            end=" ",
        )
        print(", ".join(f"{name} {over[name]:.2f}" for name in sorted(over, key=over.get, reverse=True)[:6]))


def draw(times: Times, solvers: list[str], title: str, path: Path) -> None:
    """For each solver, the share of the problems that it solves within each factor of the fastest."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 3.8), layout="constrained")
    axes, widest = figure.subplots(), 100
    for solver in solvers:
        factors = sorted(
            row[solver] / min(row.values()) for row in times.values() if math.isfinite(row[solver])
        )
        shares = [100 * count / len(times) for count in range(len(factors) + 1)]
        axes.step(
            [1, *factors, max(widest, *factors, 1)],
            [*shares, shares[-1]],
            where="post",
            label=solver,
            linewidth=2,
        )
    axes.set(xscale="log", xlim=(0.97, widest), ylim=(0, 102), title=title)
    axes.set(xlabel="time, as a multiple of the fastest solver's", ylabel="problems solved (%)")
    axes.set_xticks([1, 2, 5, 10, 20, 50, 100], labels=["1", "2", "5", "10", "20", "50", "100"])
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--folder", type=Path, action="append", help="problem files, in place of the families"
    )
    parser.add_argument("--solvers", default="cqp,piqp,clarabel", help=f"of {','.join(SOLVERS)}")
    parser.add_argument("--only", default="", help="a regular expression on the problems' names")
    parser.add_argument("--tol", type=float, default=1e-6, help="the absolute tolerance")
    parser.add_argument("--scale", type=float, default=1, help="the size of the families")
    parser.add_argument("--limit", type=float, default=60, help="seconds for one solver on one problem")
    parser.add_argument("--plot", type=Path, default=Path("profile.png"), help="where to draw the profile")
    parser.add_argument("--csv", type=Path, help="where to write every time")
    args = parser.parse_args()
    solvers = args.solvers.split(",")
    if unknown := set(solvers) - set(SOLVERS):
        parser.error(f"unknown solvers: {', '.join(unknown)}")

    workers, times = [Worker(solver) for solver in solvers], {}
    named = (
        chain.from_iterable(map(problems.folder, args.folder))
        if args.folder
        else problems.families(args.scale)
    )
    for name, make in named:
        if re.search(args.only, name):
            try:
                qp = make()
            except ValueError as refusal:
                print(f"{name:18} skipped: {refusal}")
                continue
            times[name] = {worker.solver: worker.seconds(qp, args.tol, args.limit) for worker in workers}
            print(
                f"{name:18}",
                *(f"{solver} {1e3 * t:10.3f} ms  " for solver, t in times[name].items()),
                flush=True,
            )
    for worker in workers:
        worker.pool.terminate()
    if not times:
        parser.error("no problem matches")
    summarise(times, solvers)
    draw(times, solvers, f"{len(times)} problems, checked to {args.tol:g}, set-up included", args.plot)
    if args.csv:
        with args.csv.open("w", newline="") as file:
            csv.writer(file).writerows(
                [["problem", *solvers], *([name, *row.values()] for name, row in times.items())]
            )


if __name__ == "__main__":
    main()
