"""Stopping on request, the log, and memory."""

import os
import subprocess
import sys

import memory_sweep
import numpy as np
import pytest
from support import assert_optimal, network, planted, run_python

import cqp
from cqp import Status

PROBLEMS = pytest.mark.parametrize(
    "problem", [cqp.Problem(**network()), cqp.Problem(**planted(0)[0])], ids=["sparse", "dense"]
)
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's signals, limits and /proc")


@PROBLEMS
def test_maxit_is_exact_and_leaves_a_point_within_the_bounds(problem):
    needed = problem.solve().inform.iter
    for maxit in range(needed):
        result = problem.solve(maxit=maxit)
        assert result.inform.iter == maxit
        assert result.status == Status.ITERATION_LIMIT or (maxit == needed - 1 and result.success)
        assert np.all((problem.x_l <= result.x) & (result.x <= problem.x_u))
    assert problem.solve(maxit=needed).success


def test_the_best_point_improves_with_the_iterations_allowed():
    early, late = (cqp.solve_qp(**network(), maxit=maxit).inform for maxit in (1, 6))
    assert late.complementary_slackness < 0.01 * early.complementary_slackness


@PROBLEMS
@pytest.mark.parametrize(
    "limit",
    [
        {"time_limit": 0},
        {"control": cqp.Control(cpu_time_limit=0)},
        {"control": cqp.Control(clock_time_limit=1e-9)},
    ],
)
def test_a_time_limit_ends_the_solve(problem, limit):
    assert problem.solve(**limit).status == Status.TIME_LIMIT


@PROBLEMS
def test_the_callback_sees_the_history_and_may_stop_the_solve(problem):
    seen = []
    solver = cqp.Solver(problem)
    assert solver.solve(callback=lambda step: step.iter == 2).status == Status.STOPPED
    result = solver.solve(callback=seen.append)
    assert_optimal(problem, result)
    assert tuple(seen) == result.history
    assert [step.iter for step in seen] == list(range(1, result.inform.iter + 1))
    assert seen[-1].obj == pytest.approx(result.obj, rel=1e-8)


@PROBLEMS
def test_an_exception_in_the_callback_reaches_the_caller(problem):
    solver = cqp.Solver(problem)
    with pytest.raises(ZeroDivisionError):
        solver.solve(callback=lambda step: 1 / 0)
    assert_optimal(problem, solver.solve())


def test_the_log_is_aligned_and_printed_as_it_goes(capsys):
    lines = []
    result = cqp.solve_qp(**network(), verbose=True, callback=lambda _: lines.append(capsys.readouterr().out))
    assert all(chunk.splitlines()[-1].split()[0] == str(k) for k, chunk in enumerate(lines, 1))
    assert len({len(line) for line in "".join(lines).splitlines()}) == 1
    assert capsys.readouterr().out == f"SUCCESS: {result.message}\n"


def test_the_library_is_otherwise_silent(capfd):
    cqp.solve_qp(**network() | {"x_u": 0.3})
    assert capfd.readouterr() == ("", "")


@linux_only
@pytest.mark.parametrize("call", ["solver.solve()", "cqp.solve_batch([solver.problem] * 50)"])
def test_ctrl_c_interrupts_and_leaves_the_solver_usable(call):
    output = run_python(f"""
        import os, signal, threading
        import cqp
        from support import laplacian

        signal.signal(signal.SIGINT, signal.default_int_handler)
        # A fixed barrier parameter never converges, so only the signal can end this solve.
        endless = cqp.Control(mu_pounce=0, muzero_fixed=10**6, infeas_max=10**6, maxit=10**6)
        solver = cqp.Solver(cqp.Problem(**laplacian(22)), control=endless)
        threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
        try:
            {call.replace("* 50)", "* 50, control=endless)")}
        except KeyboardInterrupt:
            print("interrupted", solver.solve(maxit=2).status.name)
    """)
    assert output == "interrupted ITERATION_LIMIT\n"


@linux_only
def test_memory_stays_flat_over_many_solves():
    output = run_python("""
        import cqp
        from support import EXAMPLE, EXAMPLE_H

        def resident_pages_after(count):
            for k in range(count):
                result = cqp.solve_qp(EXAMPLE_H if k % 10 else None, **EXAMPLE)
                result.x, result.y
                if k % 50 == 0:
                    result.inform, result.history, cqp.solve_qp(1, [0], A=[[0]], c_l=1).certificate
            return int(open("/proc/self/statm").read().split()[1])

        print(-resident_pages_after(2000) + resident_pages_after(100_000))
    """)
    assert int(output) < 200


@linux_only
def test_a_problem_too_large_for_a_memory_cap_is_a_status():
    output = run_python("""
        import resource
        import numpy as np, scipy.sparse as sp
        import cqp

        # A random graph has no good ordering, so its factor is far larger than it is.
        n, rng = 60_000, np.random.default_rng(0)
        links = sp.coo_array((np.full(3 * n, -0.01), rng.integers(n, size=(2, 3 * n))), shape=(n, n))
        H, g, huge = (links + links.T + sp.eye_array(n)).tocsc(), np.ones(n), np.ones(8_000_000)
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + (200 << 20), resource.RLIM_INFINITY))
        for result in cqp.solve_qp(H, g, control=cqp.Control(factorization=2)), cqp.solve_qp(1, huge):
            print(result.status.name, result.inform.alloc_status, result.inform.bad_alloc)
        print(cqp.solve_qp(1, [1]).status.name)
    """)
    assert output.splitlines() == [
        "ALLOCATION_FAILED 1 the factor",
        "ALLOCATION_FAILED 1 a copy of the problem",
        "SUCCESS",
    ]


@linux_only
@pytest.mark.parametrize("name", memory_sweep.CALLS)
def test_no_call_aborts_under_any_memory_cap(name):
    # With fixed thresholds, freed memory goes back to the system and cannot hide an allocation.
    settings = {
        "MALLOC_MMAP_THRESHOLD_": "65536",
        "MALLOC_TRIM_THRESHOLD_": "65536",
        "OPENBLAS_NUM_THREADS": "1",
    }
    command = [sys.executable, memory_sweep.__file__, "2", name]
    done = subprocess.run(command, env=os.environ | settings, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, ""), done.stderr


@linux_only
@pytest.mark.parametrize("suffix", ["mps", "lp", "qplib.gz"])
def test_ctrl_c_ends_reading_and_writing_and_leaves_no_file(tmp_path, suffix):
    output = run_python(f"""
        import os, signal
        import numpy as np
        import cqp

        os.chdir({str(tmp_path)!r})
        problem = cqp.Problem(1, np.ones(1000), A=np.random.default_rng(0).random((1500, 1000)), c_l=0)
        cqp.write(problem, "old.{suffix}")
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        for call in lambda: cqp.write(problem, "new.{suffix}"), lambda: cqp.read("old.{suffix}"):
            signal.setitimer(signal.ITIMER_REAL, 0.01)
            try:
                call()
            except KeyboardInterrupt:
                print(os.listdir())
    """)
    assert output.splitlines() == [f"['old.{suffix}']"] * 2
