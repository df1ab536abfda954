"""The door for GALAHAD's programs, and agreement with its own CQP, which needs a process of its own."""

import importlib.util
import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import assert_close, planted, run_python

import cqp
from cqp import galahad

N, M, COUNT = 12, 6, 200


@pytest.mark.skipif(importlib.util.find_spec("galahad") is None, reason="galahad-optrove is not installed")
def test_the_answers_and_active_sets_are_galahads(tmp_path):
    program = f"""
        import numpy as np
        from galahad import cqp
        from support import planted

        n, m, answers = {N}, {M}, []
        for seed in range({COUNT}):
            p = planted(seed, n, m)[0]
            H, A = p["H"][np.tril_indices(n)], p["A"].ravel()
            options = cqp.initialize() | {{f"stop_abs_{{k}}": 1e-10 for k in "pdc"}} | dict(crossover=False)
            cqp.load(n, m, "dense", len(H), None, None, None, "dense", len(A), None, None, None, options)
            bounds = (p[name].copy() for name in ("c_l", "c_u", "x_l", "x_u"))
            start = np.zeros(n), np.zeros(m), np.zeros(n)
            answer = cqp.solve_qp(n, m, 0.0, p["g"], len(H), H, len(A), A, *bounds, *start)
            assert cqp.information()["status"] == 0, seed
            answers.append(np.concatenate(answer))
            cqp.terminate()
        np.save({str(tmp_path / "answers.npy")!r}, answers)
    """
    run_python(
        program,
        env=os.environ | {"OMP_CANCELLATION": "TRUE", "OMP_PROC_BIND": "TRUE", "OMP_NUM_THREADS": "1"},
    )
    answers = np.load(tmp_path / "answers.npy")
    assert len(answers) == COUNT
    for seed, theirs in enumerate(answers):
        ours = cqp.solve_qp(**planted(seed, N, M)[0])
        assert_close(np.r_[ours.x, ours.c, ours.y, ours.z], theirs[: 2 * (N + M)], 1e-6)
        assert np.array_equal(np.r_[ours.x_stat, ours.c_stat], np.sign(theirs[2 * (N + M) :]))


def test_galahads_own_program_runs_with_its_import_changed(public_data):
    text = (public_data / "galahad-tests/test_cqp.py").read_text()
    lines = run_python(text.replace("from galahad import cqp", "from cqp import galahad as cqp")).splitlines()
    shown = [line.strip() for line in lines if line.startswith((" x:", " f:", "** cqp"))]
    assert shown == [
        "x: [0.1538 0.6923 1.3077]",
        "f: 6.3462",
        "x: [1.0000 0.0000 2.0000]",
        "f: 2.0000",
        "** cqp exit status: 0",
    ]


def through_the_door(
    H_type="coordinate", H_col=(0, 1, 1), h=1.0, slope=0.0, c_l=3.0, x_u=np.inf, options=None
):
    """Minimise x'Hx/2 + slope x[1] with x[0] + x[1] >= c_l. H = h [2 1; 1 3], by its upper triangle."""
    galahad.load(2, 1, H_type, 3, (0, 0, 1), H_col, None, "dense", 2, None, None, None, options)
    start = np.zeros(2), np.zeros(1), np.zeros(2)
    bounds = [c_l], [np.inf], [0, 0], [x_u, x_u]
    answer = galahad.solve_qp(2, 1, 0, [0, slope], 3, h * np.array([2, 1, 3]), 2, [1, 1], *bounds, *start)
    assert answer[0] is start[0] and answer[4].dtype == np.int32
    return answer[0]


@pytest.mark.parametrize(
    ("changes", "status"),
    [
        ({"x_u": -1}, -4),
        ({"x_u": 1}, -5),
        ({"h": 0, "slope": -1}, -7),
        ({"options": {"maxit": 0}}, -18),
        ({"H_col": None}, -79),
        ({"H_type": "coordinates"}, -90),
        ({"H_type": "shifted_least_distance"}, -92),
    ],
)
def test_the_door_warns_with_galahads_statuses(changes, status):
    with pytest.warns(RuntimeWarning, match=f"status {status}:") as caught:
        through_the_door(**changes)
    assert (galahad.information()["status"], caught[0].filename) == (status, __file__)


@pytest.mark.filterwarnings("error")
def test_nested_options_are_accepted_and_one_that_is_lost_is_reported():
    options = galahad.initialize()
    options["sbls_options"] |= {"symmetric_linear_solver": "sytr ", "factorization": 2}
    options["sbls_options"]["sls_options"]["ordering"] = 1
    assert_close(through_the_door(options=options), [2, 1])
    with pytest.warns(UserWarning, match="max_infeas.*has no effect"):
        through_the_door(options={"fdc_options": {"max_infeas": 1.0}})
    for changes in ({"options": {"maxits": 1}}, {"options": {"cro_options": {"a": 1}}}, {"H_col": (0, 1, 7)}):
        with pytest.raises(ValueError, match=r"unrecognised option|is not in"):
            through_the_door(**changes)


def test_each_thread_has_its_own_problem():
    through_the_door()
    with ThreadPoolExecutor(1) as pool:
        assert_close(pool.submit(through_the_door, c_l=6.0).result(), [4, 2])
    assert_close(galahad.information()["obj"], 7.5)
