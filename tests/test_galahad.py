"""Agreement with GALAHAD's own CQP, which needs a process and an environment of its own."""

import importlib.util
import os

import numpy as np
import pytest
from support import assert_close, planted, run_python

import cqp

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
