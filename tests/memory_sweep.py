"""Runs each public call under a series of caps on the address space, and prints those that end badly.

Each run is a fork, so an abort ends only that run. The argument is the number of caps in each doubling.
"""

import copy
import os
import pickle
import sys
import tempfile

import numpy as np
import scipy.sparse as sp

import cqp

N = 60_000
rng = np.random.default_rng(0)
BAND = sp.diags_array([1.0, -0.5], offsets=[0, 1], shape=(N, N)).tocsc()
NAMES = [f"variable_{k}" for k in range(N)]


def sparse(**changes):
    parts = {"H": (BAND + BAND.T).tocsc(), "g": rng.normal(size=N), "A": BAND, "c_l": -1, "c_u": 1, "x_l": 0}
    return cqp.Problem(**parts | changes)


def infeasible():
    return sparse(x_u=1, c_l=np.r_[5, np.zeros(N - 1)], c_u=9)


def sparse_fit():
    return cqp.Problem.least_squares(sp.vstack([BAND, BAND.T] * 2), rng.normal(size=4 * N), x_l=0)


def tall_fit(columns=8):
    R = np.vander(rng.random(5 * N), columns)
    return cqp.Problem.least_squares(R, rng.normal(size=len(R)), x_l=-5)


def derivative(problem):
    return cqp.Derivative(problem, problem.solve())


def solved_solver():
    solver = cqp.Solver(sparse().with_names(variables=NAMES))
    solver.solve()
    return solver


def warm_linear_program():
    solver = cqp.Solver(sparse(H=None, x_u=1))
    solver.solve()
    return solver


def staged():
    A = sp.kron(sp.eye_array(1000, k=-1), rng.normal(size=(16, 16)) / 8) + sp.eye_array(16_000)
    solver = cqp.Solver(cqp.Problem(1, np.ones(16_000), A=A, c_l=1, c_u=1))
    solver.solve()
    return solver


def split():
    R = sp.kron(sp.eye_array(1000), rng.normal(size=(12, 12)))
    return cqp.Problem(None, np.ones(24_000), A=sp.hstack([R, -R]), c_l=1, c_u=2, x_l=0)


def written(suffix):
    cqp.write(sparse().with_names(variables=NAMES), name := f"problem.{suffix}")
    return name


def whole(result):
    return result.status, result.x, result.y, result.certificate, result.inform, result.variables, result.rows


SMALL = cqp.Problem(1, [1, 1], A=[[1, 1]], x_l=0, x_u=1)
# Each call, after what makes its argument.
CALLS = {
    "problem": (
        lambda: (BAND.tocoo(), np.ones(N)),
        lambda d: cqp.Problem(d[0], d[1], A=d[0], triangle="upper"),
    ),
    "dense problem": (lambda: np.eye(1200) + 1, lambda H: cqp.Problem(H, H[0], A=H.T)),
    "least squares": (lambda: np.ones((10 * N, 2)), lambda R: cqp.Problem.least_squares(R, 0)),
    "least distance": (lambda: np.ones(10 * N), lambda x0: cqp.Problem.least_distance(1, x0, x_l=0)),
    "parts": (sparse, lambda p: (p.H, p.A, p.g, p.with_names(variables=NAMES).variable_names, hash(p))),
    "solve": (sparse, lambda p: whole(p.solve())),
    "infeasible": (infeasible, lambda p: whole(p.solve())),
    "single precision": (lambda: sparse(x_u=1, c_l=np.full(N, 5, np.float32), c_u=9), lambda p: p.solve()),
    "sparse fit": (sparse_fit, lambda p: p.solve()),
    "tall fit": (tall_fit, lambda p: p.solve()),
    "penalties": (sparse, lambda p: cqp.solve_qp(1, p.g, penalties=[cqp.Penalty.huber(BAND, p.g)]).penalties),
    "working sets": (
        lambda: cqp.Problem.least_squares(rng.random((2000, 600)), 1, x_l=0),
        lambda p: p.solve(),
    ),
    "kernel": (
        lambda: cqp.Problem(np.eye(1200) + 1, rng.normal(2, 1, 1200), x_l=0),
        lambda p: p.solve(assume_convex=True),
    ),
    "dense solve": (
        lambda: cqp.Problem(np.eye(900) + 1, np.ones(900), A=rng.random((300, 900)), c_l=1),
        lambda p: p.solve(),
    ),
    "split variables": (split, lambda p: p.solve()),
    "parametric": (warm_linear_program, lambda s: (s.update(x_u=1.01), s.solve())),
    "closed loop": (staged, lambda s: (s.update(c_l=2, c_u=2), s.solve())),
    "solver": (sparse, lambda p: cqp.Solver(p).problem),
    "update": (solved_solver, lambda s: (s.update(g=np.ones(N), H=2, c_u=3), s.solve())),
    "update of a fit": (lambda: cqp.Solver(tall_fit()), lambda s: (s.update(d=1), s.problem)),
    "pickled solver": (solved_solver, lambda s: (pickle.loads(pickle.dumps(s)), copy.copy(s))),
    "pickled result": (lambda: sparse().solve(), lambda r: pickle.loads(pickle.dumps(r))),
    "batch": (lambda: [infeasible()] * 2, lambda problems: cqp.solve_batch(problems)),
    "long batch": (lambda: [SMALL] * 20_000, lambda problems: cqp.solve_batch(problems)),
    "many": (lambda: rng.normal(size=(N, 2)), lambda g: cqp.solve_many(SMALL, g=g)),
    "many infeasible": (lambda: np.full(20_000, 3.0), lambda c_l: cqp.solve_many(SMALL, c_l=c_l)),
    "many large": (lambda: (sparse(), np.ones((2, N))), lambda d: cqp.solve_many(d[0], g=d[1])),
    "conflict": (infeasible, cqp.find_conflict),
    "relax": (infeasible, cqp.relax),
    "derivative": (lambda: (p := sparse(), p.solve()), lambda d: cqp.Derivative(*d)),
    "products": (lambda: derivative(sparse()), lambda d: (d.vjp(np.ones(N)).A, d.jvp(A=BAND, H=1))),
    "derivative of a fit": (lambda: (p := tall_fit(), p.solve()), lambda d: cqp.Derivative(*d)),
    "gradient in R": (
        lambda: derivative(tall_fit()),
        lambda d: (d.vjp(np.ones(8)).R, d.jvp(d=np.ones(5 * N))),
    ),
    **{f"write {s}": (sparse, lambda p, s=s: cqp.write(p, f"out.{s}")) for s in ("mps", "lp", "qplib.gz")},
    "write a fit": (sparse_fit, lambda p: cqp.write(p, "out.mps")),
    **{f"read {s}": (lambda s=s: written(s), cqp.read) for s in ("mps", "lp", "qplib.gz")},
}
ENOUGH, SHORT = 0, 3


def lacked_memory(outcome):
    if isinstance(outcome, list | tuple):
        return any(map(lacked_memory, outcome))
    status = outcome if isinstance(outcome, cqp.Status) else getattr(outcome, "status", 0)
    return bool(np.any(status == cqp.Status.ALLOCATION_FAILED))


def run(call, argument, room):
    import resource

    with open("/proc/self/statm") as sizes:
        used = int(sizes.read().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + room, resource.RLIM_INFINITY))
    try:
        outcome = call(argument)
    except MemoryError:
        outcome = cqp.Status.ALLOCATION_FAILED
    resource.setrlimit(resource.RLIMIT_AS, (resource.RLIM_INFINITY,) * 2)
    is_short = lacked_memory(outcome)
    # What keeps state must still be usable.
    if is_short and isinstance(argument, cqp.Solver | cqp.Derivative) and room < 4 << 20:
        assert not lacked_memory(call(argument))
    return SHORT if is_short else ENOUGH


def forked(work):
    if (child := os.fork()) == 0:
        code = 1
        try:
            code = work()
        except BaseException as error:
            print(repr(error), flush=True)
        finally:
            os._exit(code)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


def sweep(name, steps):
    make, call = CALLS[name]
    argument = make()
    for room in (2 ** np.arange(21, 32, 1 / steps)).astype(int).tolist():
        code = forked(lambda room=room: run(call, argument, room))
        if code == ENOUGH:
            return 0
        if code != SHORT:
            print(f"{name}: exit code {code} with {room >> 10} KiB", flush=True)
    print(f"{name}: never enough", flush=True)
    return 0


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for name in sys.argv[2:] or CALLS:
            assert forked(lambda name=name: sweep(name, int(sys.argv[1]))) == 0
