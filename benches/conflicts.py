"""The size and the time of conflicts, beside HiGHS's: ``python benches/conflicts.py [FOLDER]``.

Without a folder of infeasible problems in .npz files, it takes 100 seeded transport models. HiGHS checks that
each of cqp's conflicts is infeasible, and feasible without any one member.
"""

import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import highspy
import numpy as np
import scipy.sparse as sp
from problems import load

import cqp

SECONDS = 10.0


def transport(seed: int) -> cqp.Problem:
    """Each customer has a few suppliers, and one demand has digits too many."""
    rng = np.random.default_rng(seed)
    side, each = int(rng.integers(20, 150)), int(rng.integers(2, 7))
    suppliers = np.concatenate([rng.choice(side, each, replace=False) for _ in range(side)])
    arcs = np.arange(each * side)
    A = sp.csr_array((np.ones(2 * len(arcs)), (np.r_[suppliers, side + arcs // each], np.r_[arcs, arcs])))
    demand, units = rng.uniform(5, 15, side), 10.0 ** rng.integers(-2, 3, 2 * side)
    demand[rng.integers(side)] *= 100
    c_l, c_u = np.r_[[-np.inf] * side, demand], np.r_[[40] * side, demand if seed % 2 else [np.inf] * side]
    return cqp.Problem(
        None, rng.random(len(arcs)), A=sp.diags_array(units) @ A, c_l=c_l * units, c_u=c_u * units, x_l=0
    )


def models() -> Iterator[tuple[str, cqp.Problem]]:
    if len(sys.argv) == 1:
        yield from ((f"transport {seed}", transport(seed)) for seed in range(100))
    for path in sorted(Path(sys.argv[1]).glob("*.npz")) if len(sys.argv) > 1 else ():
        yield path.stem, cqp.Problem(**vars(load(path)))


def highs_model(problem: cqp.Problem) -> highspy.Highs:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    bounds = {name: getattr(problem, name) for name in ("c_l", "c_u", "x_l", "x_u")}
    with tempfile.TemporaryDirectory() as folder:
        cqp.write(cqp.Problem(None, np.zeros(problem.n), A=problem.A, **bounds), f"{folder}/p.mps")
        highs.readModel(f"{folder}/p.mps")
    return highs


def is_irreducible(problem: cqp.Problem, conflict: cqp.Conflict) -> bool:
    def held(lower: np.ndarray, upper: np.ndarray, members: np.ndarray, sides: np.ndarray) -> np.ndarray:
        bounds = np.tile([[-np.inf], [np.inf]], len(lower))
        bounds[(sides + 1) // 2, members] = np.where(sides < 0, lower[members], upper[members])
        return bounds

    x = held(problem.x_l, problem.x_u, conflict.variables, conflict.variable_sides)
    c = held(problem.c_l, problem.c_u, conflict.rows, conflict.row_sides)[:, conflict.rows]
    A = sp.csc_array((problem.A.data, problem.A.indices, problem.A.indptr), shape=problem.A.shape)[
        conflict.rows
    ]
    highs = highs_model(cqp.Problem(None, np.zeros(problem.n), A=A, c_l=c[0], c_u=c[1], x_l=x[0], x_u=x[1]))

    def is_feasible() -> bool:
        highs.run()
        return highs.getModelStatus() == highspy.HighsModelStatus.kOptimal

    verdicts = [not is_feasible()]
    for change, members, bounds in (
        (highs.changeRowBounds, range(len(c.T)), c),
        (highs.changeColBounds, conflict.variables, x),
    ):
        for k in members:
            change(k, -np.inf, np.inf)
            verdicts.append(is_feasible())
            change(k, *bounds[:, k])
    return all(verdicts)


def main() -> None:
    for name, problem in models():
        start = time.perf_counter()
        conflict = cqp.find_conflict(problem, time_limit=SECONDS)
        ours, highs = time.perf_counter() - start, highs_model(problem)
        highs.setOptionValue(
            "iis_strategy",
            int(highspy.IisStrategy.kIisStrategyIrreducible) | int(highspy.IisStrategy.kIisStrategyFromLp),
        )
        highs.setOptionValue("iis_time_limit", SECONDS)
        start = time.perf_counter()
        _, iis = highs.getIis()
        theirs = time.perf_counter() - start
        own = "feasible within the tolerance"
        if conflict:
            verdict = (
                "limit"
                if not conflict.irreducible
                else "checked"
                if is_irreducible(problem, conflict)
                else "DISPUTED"
            )
            own = f"{len(conflict.rows):4} rows {len(conflict.variables):5} bounds {verdict:8}"
        print(
            f"{name:14} cqp {own} {1e3 * ours:8.1f} ms",
            f"| HiGHS {len(iis.row_index_):4} rows {1e3 * theirs:8.1f} ms",
            flush=True,
        )


if __name__ == "__main__":
    main()
