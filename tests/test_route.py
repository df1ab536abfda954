"""The method option chooses the route, and the log explains it."""

import pytest
from support import assert_close, assert_optimal, network, planted

import cqp

SMALL = cqp.Problem(**planted(2)[0])
FLAT = cqp.Problem(**network(60))


def explained(capsys, problem, topic, start=None, **fields):
    problem.solve(start=start, control=cqp.Control(print_level=2, **fields))
    return [line for line in capsys.readouterr().out.splitlines() if line.startswith(topic)]


@pytest.mark.parametrize("problem", [SMALL, FLAT], ids=["small", "flat"])
@pytest.mark.parametrize("method", ["interior", "active-set"])
def test_the_method_comes_first_and_the_answer_is_the_same(problem, method):
    result = problem.solve(method=method)
    assert result.history[0].phase == method
    assert_optimal(problem, result)
    assert_close(result.obj, problem.solve().obj)


def test_an_unknown_method_is_refused_with_the_known_ones():
    with pytest.raises(ValueError, match='"auto", "interior" or "active-set", not "simplex"'):
        SMALL.solve(method="simplex")


def test_the_log_says_which_method_ran_and_why(capsys):
    assert explained(capsys, SMALL, "route")[0].startswith("route: dense dual method, since")
    assert explained(capsys, FLAT, "route") == [
        "route: interior point, since many bounded variables have no curvature"
    ]
    assert explained(capsys, SMALL, "route", method="interior") == [
        'route: interior point, since the method is "interior"'
    ]


def test_the_log_names_what_went_unused(capsys):
    assert explained(capsys, SMALL, "unused", prfeas=2.0) == [
        "unused: prfeas = 2.0 is for the interior point, which did not run"
    ]
    assert explained(capsys, FLAT, "unused", prfeas=2.0) == []
    assert "start" in explained(capsys, FLAT, "unused", start=[1e12] * FLAT.n)[0]
