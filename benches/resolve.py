"""Time a re-solve after a 1% change, beside a cold solve and the rivals. Every answer is checked."""

import time
from collections.abc import Callable
from dataclasses import replace
from statistics import geometric_mean, median

import numpy as np
import problems
from problems import QP
from solvers import SOLVERS, Adapter

TOL, CHANGES = 1e-6, 5


def changed(name: str, qp: QP, rng: problems.Rng) -> QP:
    """The problem with each entry of g, or for control of the initial state, moved by about 1%."""
    if name == "control":
        b = qp.c_l * rng.normal(1, 0.01, len(qp.c_l))
        return replace(qp, c_l=b, c_u=b)
    return replace(qp, g=qp.g * rng.normal(1, 0.01, len(qp.g)))


def checked_seconds(adapter: Adapter, qp: QP, call: Callable[..., None], *arguments: QP) -> float:
    start = time.perf_counter()
    call(*arguments)
    seconds = time.perf_counter() - start
    return seconds if problems.error(qp, *adapter.answer()) <= TOL else np.inf


def main() -> None:
    print(f"median ms over {CHANGES} changes; inf means that the check at {TOL:g} failed")
    print(f"{'':18}{'cqp cold':>10}{'cqp':>10}{'piqp':>10}{'osqp':>10}{'cqp / cold':>12}")
    ratios = []
    for name, make in problems.families():
        if name not in ("portfolio_dense", "portfolio_factor", "control"):
            continue
        qp, rng = make(), np.random.default_rng(1)
        variants = [changed(name, qp, rng) for _ in range(CHANGES)]
        cold = [(SOLVERS["cqp"](new, TOL), new) for new in variants]
        row = [median(checked_seconds(adapter, new, adapter.solve) for adapter, new in cold)]
        for solver in ("cqp", "piqp", "osqp"):
            adapter = SOLVERS[solver](qp, TOL)
            adapter.prepare()
            row.append(median(checked_seconds(adapter, new, adapter.resolve, new) for new in variants))
        ratios.append(row[1] / row[0])
        print(
            f"{name:18}" + "".join(f"{1e3 * seconds:10.1f}" for seconds in row) + f"{ratios[-1]:12.2f}",
            flush=True,
        )
    print(f"geometric mean of cqp / cold: {geometric_mean(ratios):.2f}")


if __name__ == "__main__":
    main()
