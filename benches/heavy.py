"""Heavy factors: a dense problem beside LAPACK's Cholesky, and a random sparse one beside SCS."""

import argparse
import resource
import time

import numpy as np
import problems
import scipy.linalg
import scipy.sparse as sp
import scs
from timing import least_seconds

import cqp


def projection(n: int, limit: float) -> None:
    qp, start = problems.random_projection(n), time.perf_counter()
    result = cqp.solve_qp(**vars(qp))
    seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    error = problems.error(qp, result.x, result.y, result.z)
    print(f"cqp: {result.status.name} in {seconds:.1f} s, error {error:.0e}, peak {peak:.2f} GB", flush=True)

    m, start = n // 2, time.perf_counter()
    data = {
        "P": qp.H,
        "c": qp.g,
        "A": sp.vstack([qp.A, -sp.eye(n)], format="csc"),
        "b": np.r_[qp.c_l, qp.x_l],
    }
    settings = {"eps_abs": 1e-8, "eps_rel": 0, "time_limit_secs": limit, "verbose": False}
    found = scs.SCS(data, {"z": m, "l": n}, linear_solver="cpu_indirect", **settings).solve()
    seconds, error = (
        time.perf_counter() - start,
        problems.error(qp, found["x"], -found["y"][:m], found["y"][m:]),
    )
    print(f"SCS, by conjugate gradients: {found['info']['status']} in {seconds:.1f} s, error {error:.0e}")


def dense(n: int) -> None:
    rng = np.random.default_rng(0)
    root, g = rng.standard_normal((n, n)), rng.standard_normal(n)
    H = root @ root.T / n + np.eye(n)
    ours, lapack = least_seconds(
        lambda: cqp.solve_qp(H, g, A=np.ones(n), c_l=1, c_u=1).raise_for_status(),
        lambda: scipy.linalg.cholesky(H),
        # The pause lets the threads of the BLAS stop spinning before cqp's turn.
        lambda: time.sleep(0.2),
    )[:2]
    print(f"dense, {n} variables and one equality: {ours:.2f} s, {ours / lapack:.2f} of SciPy's Cholesky")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--variables", type=int, default=400_000, help="of the sparse problem")
    parser.add_argument("--limit", type=float, default=300, help="seconds for SCS")
    args = parser.parse_args()
    projection(args.variables, args.limit)
    dense(4000)
