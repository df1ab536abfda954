"""Many small solves beside DAQP's `Model`: a stacked batch, and the warm ticks of recorded control loops."""

import argparse
import time
from dataclasses import replace
from pathlib import Path
from statistics import geometric_mean

import daqp
import numpy as np
import problems
from problems import QP, Vector
from timing import least_seconds

import cqp

TOL, REPLAYS, STACKED = 1e-6, 9, 10_000
Parts = dict[str, Vector]


def dense(qp: QP) -> Parts:
    return vars(qp) | {"H": qp.H.toarray("C"), "A": qp.A.toarray("C")}


def for_daqp(qp: QP) -> Parts:
    H, g, A, *_ = dense(qp).values()
    upper, lower = np.r_[qp.x_u, qp.c_u].clip(max=1e30), np.r_[qp.x_l, qp.c_l].clip(min=-1e30)
    return {"H": H, "f": g, "A": A, "bupper": upper, "blower": lower}


def daqp_model(parts: Parts) -> daqp.Model:
    model = daqp.Model()
    model.setup(*parts.values(), 5 * (parts["bupper"] == parts["blower"]).astype(np.intc))
    model.settings = {"primal_tol": TOL}
    return model


def changed(old: Parts, new: Parts) -> Parts:
    """The parts that differ. DAQP takes both its sides together."""
    names = {name for name in new if (new[name] != old[name]).any()}
    names |= {"bupper", "blower"} if names & {"bupper", "blower"} else set()
    return {name: part for name, part in new.items() if name in names}


def replay(steps: list[QP]) -> Vector:
    """The least seconds of each tick but the first, for cqp and for DAQP."""
    ours, theirs = list(map(dense, steps)), list(map(for_daqp, steps))
    updates = list(map(changed, ours, ours[1:])), list(map(changed, theirs, theirs[1:]))
    seconds = np.empty((REPLAYS, 2, len(steps) - 1))
    for times in seconds:
        solver, model, results = cqp.Solver(cqp.Problem(**ours[0])), daqp_model(theirs[0]), []
        solver.solve(), model.solve()
        for k, update in enumerate(updates[0]):
            start = time.perf_counter()
            solver.update(**update)
            x = (result := solver.solve()).x
            times[0, k] = time.perf_counter() - start
            results.append((x, result.y, result.z))
        for k, update in enumerate(updates[1]):
            start = time.perf_counter()
            model.update(**update)
            model.solve()
            times[1, k] = time.perf_counter() - start
    if max(problems.error(qp, *answer) for qp, answer in zip(steps[1:], results, strict=True)) > TOL:
        raise SystemExit("an answer of cqp's failed the check")
    return seconds.min(axis=0)


def stacked() -> None:
    qp, G = problems.small_dense(STACKED)
    problem, model = cqp.Problem(**dense(qp)), daqp_model(for_daqp(qp))

    def loop() -> list[Vector]:
        return [(model.update(f=g), model.solve()[0])[1] for g in G]

    results = cqp.solve_many(problem, g=G).raise_for_status()
    error = max(
        problems.error(replace(qp, g=G[k]), results.x[k], results.y[k], results.z[k]) for k in range(200)
    )
    ours, theirs = least_seconds(lambda: cqp.solve_many(problem, g=G), loop)
    print(f"solve_many: {1e6 * ours / STACKED:.1f} µs each, {ours / theirs:.2f} of DAQP's; error {error:.0e}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "loops", nargs="*", type=Path, help="folders, each with a problem file for every tick"
    )
    ratios = []
    for folder in parser.parse_args().loops:
        ours, theirs = replay([make() for _, make in problems.folder(folder)])
        ratios.append((ours.mean() / theirs.mean(), ours.max() / theirs.max()))
        print(
            f"{folder.name:24} {1e6 * ours.mean():8.1f} µs a tick;",
            f"over DAQP's: mean {ratios[-1][0]:.2f}, worst {ratios[-1][1]:.2f}",
        )
    if ratios:
        mean, worst = map(geometric_mean, zip(*ratios, strict=True))
        print(f"geometric means: mean tick {mean:.2f}, worst tick {worst:.2f}")
    stacked()


if __name__ == "__main__":
    main()
