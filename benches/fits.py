"""`solve_lsq` beside SciPy's nnls, and beside a factor model that is lifted by hand."""

from functools import partial

import numpy as np
import problems
import scipy.optimize
from timing import least_seconds

import cqp

FACTORS = 100


def non_negative(rows: int, columns: int) -> None:
    rng = np.random.default_rng(0)
    R = rng.standard_normal((rows, columns))
    d = R @ rng.standard_normal(columns) + rng.standard_normal(rows)
    calls = partial(cqp.solve_lsq, R, d, x_l=0), partial(scipy.optimize.nnls, R, d)
    miss = abs(np.sqrt(2 * calls[0]().raise_for_status().obj) / calls[1]()[1] - 1)
    ours, theirs = least_seconds(*calls)
    print(
        f"{rows} x {columns}: {1e3 * ours:.0f} ms, {ours / theirs:.2f} of nnls's; norms differ by {miss:.0e}"
    )


def factor_portfolio(scale: float) -> None:
    lifted = problems.portfolio_factor(np.random.default_rng(0), scale)
    n = len(lifted.g) - FACTORS
    parts = {"H": lifted.H.diagonal()[:n], "g": lifted.g[:n], "A": np.ones(n), "c_l": 1, "c_u": 1, "x_l": 0}
    calls = partial(cqp.solve_lsq, lifted.A[:FACTORS, :n], 0, **parts), partial(cqp.solve_qp, **vars(lifted))
    miss = abs(calls[0]().raise_for_status().obj - calls[1]().raise_for_status().obj)
    ours, by_hand = least_seconds(*calls)
    print(f"{n} assets: {1e3 * ours:.0f} ms, {ours / by_hand:.2f} of the lifted; optima differ by {miss:.0e}")


if __name__ == "__main__":
    non_negative(20_000, 200)
    non_negative(2_000, 500)
    factor_portfolio(1)
    factor_portfolio(10)
