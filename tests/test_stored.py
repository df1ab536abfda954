"""What users store opens again: now, and from every released format."""

import pickle

import numpy as np
import pytest
from support import EXAMPLE, EXAMPLE_H, EXAMPLE_X, ROOT, assert_close

import cqp
from cqp import _stored


def samples():
    """What ``data/format-1.pickle`` holds."""
    problem = cqp.Problem(EXAMPLE_H, **EXAMPLE).with_names("example")
    return {
        "problem": problem,
        "distance": cqp.Problem.least_distance([1, 2, 3], [1, 2, 3], **EXAMPLE),
        "maximisation": cqp.read(ROOT / "tests/data/features.mps"),
        "control": cqp.Control(maxit=7, prefix="> "),
        "status": cqp.Status.INFEASIBLE,
        "solved": problem.solve(),
        "infeasible": cqp.solve_qp(1, [0], A=[[1]], c_l=1, x_u=0),
    }


@pytest.mark.parametrize(
    "stored", [pickle.dumps(samples()), (ROOT / "tests/data/format-1.pickle").read_bytes()], ids=["now", "1"]
)
def test_a_pickle_opens_whole(stored):
    loaded, fresh = pickle.loads(stored), samples()
    for name in ("problem", "distance", "maximisation", "status"):
        assert loaded[name] == fresh[name] and hash(loaded[name]) == hash(fresh[name])
    assert (loaded["control"].maxit, loaded["control"].prefix) == (7, "> ")
    result = loaded["solved"].raise_for_status()
    assert_close(
        [*result.x, result.obj, result.inform.obj, result.history[-1].obj], [*EXAMPLE_X, *[165 / 26] * 3]
    )
    assert (
        list(result.c_stat) == [-1, -1] and result.inform.time.clock_total > 0 and result.certificate is None
    )
    assert loaded["problem"].solve(start=result).inform.iter == 1
    assert np.array_equal(loaded["infeasible"].certificate.y, [1]) and "row 0" in loaded["infeasible"].message


def test_a_report_and_an_error_pickle_too():
    inform, error = samples()["solved"].inform, cqp.SolveError(cqp.Status.STOPPED, "why")
    assert pickle.loads(pickle.dumps(inform)) == inform
    assert str(pickle.loads(pickle.dumps(error))) == "STOPPED: why"


def test_a_newer_format_is_refused_by_name():
    with pytest.raises(pickle.UnpicklingError, match="newer cqp"):
        _stored.restore("Problem", _stored.VERSION + 1, {})
