"""`Derivative` against central differences, and where there is no one derivative."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp

import cqp

MAKERS = {"qp": cqp.Problem, "distance": cqp.Problem.least_distance, "fit": cqp.Problem.least_squares}


def random_parts(rng, kind):
    n, m = rng.integers(3, 9), rng.integers(2, 7)
    root, normal = rng.standard_normal((n, n)), rng.standard_normal
    parts = {"g": 2 * normal(n), "A": normal((m, n)), "c_l": -rng.random(m), "c_u": rng.random(m)}
    parts |= {"x_l": -0.2 - rng.random(n), "x_u": 0.2 + rng.random(n)}
    parts["c_l"][0] = parts["c_u"][0] = 0
    objectives = {
        "qp": {"H": root @ root.T + 0.5 * np.eye(n)},
        "distance": {"w": 1 + rng.random(n), "x0": normal(n)},
        "fit": {"R": normal((2 * n, n)), "d": normal(2 * n)},
    }
    return parts | objectives[kind]


@pytest.mark.parametrize("kind", MAKERS)
def test_forward_agrees_with_central_differences_and_with_reverse(kind):
    rng, compared, step = np.random.default_rng(0), 0, 1e-6
    for trial in range(350):
        parts = random_parts(rng, kind)
        tangent = {name: rng.standard_normal(part.shape) for name, part in parts.items()}
        tangent["c_l"][0] = tangent["c_u"][0]
        tangent |= {"H": tangent["H"] + tangent["H"].T} if kind == "qp" else {}
        problem = MAKERS[kind](**parts)
        result = problem.solve()
        control = cqp.Control(factorization=2 * (trial % 2))
        derivative = cqp.Derivative(problem, result, control=control)
        ends = [
            MAKERS[kind](**{k: v + s * tangent[k] for k, v in parts.items()}).solve() for s in (step, -step)
        ]
        if not derivative.is_unique or any(
            (end.x_stat != result.x_stat).any() or (end.c_stat != result.c_stat).any() for end in ends
        ):
            continue
        compared += 1
        forward = derivative.jvp(**tangent)
        for name, change in zip("xyz", forward, strict=True):
            difference = (getattr(ends[0], name) - getattr(ends[1], name)) / (2 * step)
            assert change == pytest.approx(difference, abs=1e-6 * (1 + np.abs(difference).max()))
        weights = [rng.standard_normal(change.shape) for change in forward]
        gradient = derivative.vjp(*weights)
        reverse = sum(np.vdot(getattr(gradient, name), part) for name, part in tangent.items())
        assert reverse == pytest.approx(sum(map(np.vdot, weights, forward)), rel=1e-10, abs=1e-10)
    assert compared >= 340


def test_a_matrixs_gradient_has_the_form_in_which_it_was_given():
    H, A = np.array([[2, 1, 0], [1, 2, 0], [0, 0, 2.0]]), np.array([[1, 0, 1.0]])

    def gradient(H, A, **more):
        problem = pickle.loads(pickle.dumps(cqp.Problem(H, [1, 2, 3], A=A, c_l=1, **more)))
        return cqp.Derivative(problem, pickle.loads(pickle.dumps(problem.solve()))).vjp([1, 5, 2])

    dense, sparse, half = (
        gradient(H, A),
        gradient(sp.csr_array(H), sp.csr_array(A)),
        gradient(np.tril(H), A[0], triangle="lower"),
    )
    assert dense.H.all()
    assert dense.A.all()
    assert np.asarray(sparse.H) == pytest.approx(dense.H * (H != 0))
    assert (len(sparse.A.data), np.asarray(sparse.A)) == (2, pytest.approx(dense.A * (A != 0)))
    assert (
        pytest.approx(np.tril(dense.H) + np.tril(dense.H, -1)),
        pytest.approx(dense.A[0]),
    ) == (half.H, half.A)
    assert pytest.approx(gradient([2, 2, 2], A).H.sum()) == gradient(2.0, A).H
    assert dense.R is None


@pytest.mark.parametrize(
    ("parts", "wanted"),
    [
        ({"H": 1, "g": [0, 0], "A": [[1, 1], [1, 1]], "c_l": 2, "c_u": 2}, [-0.5, 0.5]),
        ({"H": 1, "g": [0, -1], "x_l": 0}, [-1, 0]),
        ({"H": [[1, 1], [1, 1]], "g": [-1, -1]}, [-0.25, -0.25]),
    ],
    ids=["dependent rows", "weakly active", "many minimisers"],
)
def test_degeneracy_gives_the_documented_choice(parts, wanted):
    problem = cqp.Problem(**parts)
    derivative = cqp.Derivative(problem, problem.solve())
    assert not derivative.is_unique
    assert derivative.vjp([1, 0]).g == pytest.approx(wanted, abs=1e-4)
    assert all(
        np.abs(change).max(initial=0) < 10 for change in derivative.jvp(g=[1, 0], c_l=np.arange(problem.m))
    )


def test_a_vertex_of_a_linear_program_follows_its_bounds():
    problem = cqp.Problem(None, [1, 2], A=[[1, 1]], c_l=1, x_l=0)
    derivative = cqp.Derivative(problem, problem.solve())
    assert derivative.is_unique
    assert derivative.jvp(c_l=1, x_l=[0, 3], g=[1, 1])[0] == pytest.approx([-2, 3])


def test_bad_arguments_are_named():
    problem = cqp.Problem(1, [1, 1])
    derivative, infeasible = (
        cqp.Derivative(problem, problem.solve()),
        cqp.Problem(1, [1], A=[[1]], c_l=1, x_u=0),
    )
    for call, words in [
        (lambda: derivative.vjp([1]), "dx has 1 entries"),
        (lambda: derivative.vjp([1, np.nan]), "dx must be finite"),
        (lambda: derivative.jvp(d=[1]), "not a least-squares"),
        (lambda: derivative.jvp(A=[[1, 1]]), r"A has shape \(1, 2\)"),
        (lambda: cqp.Derivative(infeasible, problem.solve()), "the solution has 2 variables"),
    ]:
        with pytest.raises(cqp.InvalidProblemError, match=words):
            call()
    with pytest.raises(cqp.SolveError):
        cqp.Derivative(infeasible, infeasible.solve())
