"""Threads, batches, processes and clusters."""

import multiprocessing
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from support import assert_close, assert_optimal, laplacian, network, planted

import cqp
from cqp import Status

MIXED = [cqp.Problem(1, [-k], x_l=0, x_u=-1 if k == 3 else None) for k in range(150)]


def assert_mixed(results):
    assert [result.status for result in results] == [
        Status.INCONSISTENT_BOUNDS if k == 3 else 0 for k in range(150)
    ]
    assert [result.x[0] for result in results[4:]] == list(range(4, 150))


@pytest.mark.parametrize("workers", [None, 1, 5])
def test_a_batch_keeps_its_order_and_isolates_a_failure(workers):
    assert_mixed(cqp.solve_batch(iter(MIXED), workers=workers))
    assert cqp.solve_batch([], workers=workers) == []


def test_a_batch_takes_options_and_passes_on_exceptions():
    problems = [cqp.Problem(**network(30))] * 4
    assert {result.status for result in cqp.solve_batch(problems, maxit=1)} == {Status.ITERATION_LIMIT}
    with pytest.raises(ZeroDivisionError):
        cqp.solve_batch(problems, callback=lambda step: 1 / 0)
    with pytest.raises(TypeError, match=r"problems\[1\]"):
        cqp.solve_batch([problems[0], "next"])
    with pytest.raises(ValueError, match="workers"):
        cqp.solve_batch(problems, workers=0)


def test_the_progress_bar_reaches_the_end(capsys):
    with ThreadPoolExecutor(2) as pool:
        for executor in (None, pool):
            assert_mixed(cqp.solve_batch(MIXED, executor=executor, progress=True))
            assert "150/150" in capsys.readouterr().err


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_process_forked_after_a_threaded_solve_can_use_threads():
    large = cqp.Problem(**laplacian(17))
    first = large.solve(threads=2)
    assert first.inform.threads == 2
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("fork")) as pool:
        *results, last = cqp.solve_batch([*MIXED, large], executor=pool, threads=2)
    assert_mixed(results)
    assert last.inform.threads == 2 and np.array_equal(last.x, first.x)


def test_a_batch_runs_on_a_dask_cluster():
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )
    with cluster, distributed.Client(cluster) as client:
        assert_mixed(cqp.solve_batch(MIXED, executor=client.get_executor(), control=cqp.Control(maxit=50)))


def test_other_threads_run_during_a_solve():
    # With so long an interval, this thread gets the GIL back only if the solve releases it.
    interval, problem, order = sys.getswitchinterval(), cqp.Problem(**laplacian(18)), []
    sys.setswitchinterval(100)
    try:
        thread = threading.Thread(target=lambda: order.append(problem.solve(threads=1).status.name))
        thread.start()
        order.append("meanwhile")
        thread.join()
    finally:
        sys.setswitchinterval(interval)
    assert order == ["meanwhile", "SUCCESS"]


def test_separate_problems_solve_in_parallel():
    cases = [planted(seed, rank=25) for seed in range(40)]
    with ThreadPoolExecutor(4) as pool:
        for (_, x, *_), result in zip(
            cases, pool.map(lambda case: cqp.solve_qp(**case[0]), cases), strict=True
        ):
            assert_close(result.x, x, 1e-7)


def test_a_solver_in_use_refuses_another_thread_and_stays_sound():
    solver, errors = cqp.Solver(cqp.Problem(**network())), []
    with ThreadPoolExecutor(1) as pool:

        def intrude(step):
            errors.extend(
                pool.submit(call).exception() for call in (solver.solve, lambda: solver.update(x_u=0))
            )

        assert_optimal(network(), solver.solve(callback=intrude))
    assert errors and all(isinstance(error, RuntimeError) and "in use" in str(error) for error in errors)


def test_data_in_use_refuses_another_call_and_stays_sound(monkeypatch):
    data, errors = cqp.Data(), []
    cqp.cqp_import(
        cqp.Control(print_level=1), data, 1, 0, "identity", 0, None, None, None, "dense", 0, None, None, None
    )

    def solve(x=None):
        return cqp.cqp_solve_qp(data, 1, 0, 0, None, [-2], 0, 0, None, None, None, [0], [9], x, *[None] * 5)

    with ThreadPoolExecutor(1) as pool, monkeypatch.context() as patch:
        patch.setattr(
            sys,
            "stdout",
            SimpleNamespace(write=lambda _: errors.append(pool.submit(solve).exception()), flush=list),
        )
        x = np.zeros(1)
        assert solve(x) == Status.SUCCESS
    assert x == [2] and errors and all(isinstance(error, RuntimeError) for error in errors)


def test_changing_the_arrays_during_a_solve_changes_nothing():
    problem = network()

    def vandalise(step):
        problem["g"][:] = np.nan
        problem["A"].indices[:] = 10**9

    assert_optimal(network(), cqp.solve_qp(**problem, callback=vandalise))
