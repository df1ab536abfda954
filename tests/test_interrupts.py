"""Limits and Ctrl-C act within every phase, and a memory cap never ends the interpreter."""

import sys
import time

import numpy as np
import pytest
import scipy.sparse as sp
from support import laplacian, random_projection, run_python

import cqp

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's signals, limits and /proc")
# The unoptimised build on a busy machine gets several times the second that is promised.
GRACE = 5
DIRECT = {"factorization": 2}


def long_convexity_test():
    A = random_projection(20_000)["A"]
    return {"H": A @ A.T, "g": np.ones(A.shape[0])}


def long_crossover():
    # Every row is active at the answer, 0, which takes one step to find.
    A = random_projection(20_000)["A"].T
    return {"H": 1, "g": np.zeros(A.shape[1]), "A": A, "c_l": 0}


def long_presolve():
    n = 1_500_000
    return {"H": 1, "g": np.ones(n), "A": sp.eye_array(n - 1, n, k=1) - sp.eye_array(n - 1, n), "c_l": 0}


# Each phase would by itself take far longer than the limit.
PHASES = {
    "presolve": (long_presolve, {}, 0.02),
    "convexity": (long_convexity_test, DIRECT, 1.0),
    "minimum degree": (lambda: random_projection(400_000), DIRECT, 1.0),
    "dissection": (lambda: laplacian(75), {}, 1.5),
    "factorisation": (lambda: random_projection(50_000), DIRECT, 2.0),
    "crossover": (long_crossover, {"crossover": True, "presolve": False}, 1.0),
}


@pytest.mark.parametrize("phase", PHASES)
def test_a_time_limit_acts_within_each_phase(phase):
    make, fields, seconds = PHASES[phase]
    problem = cqp.Problem(**make())
    for clock in ("cpu_time_limit", "clock_time_limit"):
        start = time.perf_counter()
        result = problem.solve(control=cqp.Control(**fields, **{clock: seconds}))
        assert time.perf_counter() - start < seconds + GRACE
        assert result.status == cqp.Status.TIME_LIMIT or result.message.endswith("crossover failed")


@linux_only
def test_ctrl_c_acts_within_a_factorisation_and_leaves_no_thread():
    output = run_python("""
        import os, signal, threading, time
        import cqp
        from support import random_projection

        signal.signal(signal.SIGINT, signal.default_int_handler)
        problem, before = cqp.Problem(**random_projection(50_000)), len(os.listdir("/proc/self/task"))
        timer = threading.Timer(2, os.kill, (os.getpid(), signal.SIGINT))
        timer.start()
        start = time.perf_counter()
        try:
            problem.solve(threads=3, control=cqp.Control(factorization=2))
        except KeyboardInterrupt:
            print(time.perf_counter() - start - 2)
        timer.join()
        time.sleep(0.01)
        print(len(os.listdir("/proc/self/task")) - before)
    """)
    delay, threads = map(float, output.split())
    assert delay < GRACE and threads == 0


CAPPED = """
    import pickle, resource
    import numpy as np
    import cqp
    from support import laplacian

    {prepare}
    used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (used + ({room} << 20), resource.RLIM_INFINITY))
    try:
        print({call})
    except MemoryError:
        print("MemoryError")
"""
LARGE = "problem = cqp.Problem(1, np.ones(3_000_000))"
NAMED = LARGE + "; names = [f'x{j}' for j in range(problem.n)]"


@linux_only
@pytest.mark.parametrize(
    ("prepare", "call"),
    [
        ("problems = [cqp.Problem(1, np.ones(200))] * 100_000", "cqp.solve_batch(problems)"),
        (LARGE, "cqp.write(problem, 'large.mps')"),
        (NAMED, "problem.with_names(variables=names)"),
        (LARGE, "pickle.dumps(problem)"),
        (NAMED + "; problem = problem.with_names(variables=names)", "problem.variable_names"),
        (NAMED + "; stored = pickle.dumps(problem.with_names(variables=names))", "pickle.loads(stored)"),
    ],
    ids=["solve_batch", "write", "with_names", "dumps", "names", "loads"],
)
def test_a_memory_cap_raises_memory_error(tmp_path, prepare, call):
    assert run_python(CAPPED.format(prepare=prepare, room=60, call=call), cwd=tmp_path) == "MemoryError\n"
    assert not list(tmp_path.iterdir())


@linux_only
def test_short_of_memory_for_threads_a_solve_uses_fewer():
    call = "(r := problem.solve(threads=64)).success, r.inform.threads < 8"
    call += ", cqp.solve_batch([problem] * 2, workers=64)[0].success"
    program = CAPPED.format(prepare="problem = cqp.Problem(**laplacian(24))", room=600, call=call)
    assert run_python(program) == "True True True\n"
