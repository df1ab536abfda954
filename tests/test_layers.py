"""The JAX and PyTorch layers. PyTorch is installed only by ``make test-torch``."""

import numpy as np
import pytest

import cqp

NAMES = ("A", "c_l", "c_u", "x_l", "x_u")


def batch():
    rng, n, m = np.random.default_rng(3), 4, 3
    root = rng.standard_normal((n, n))
    rows = [rng.standard_normal((5, m, n)), -rng.random(m), rng.random((5, m))]
    return [root @ root.T + np.eye(n), 3 * rng.standard_normal((5, n)), *rows, np.array(-0.4), rng.random(n)]


def expected():
    H, g, A, c_l, c_u, x_l, x_u = batch()
    return np.array(
        [cqp.solve_qp(H, g[k], A=A[k], c_l=c_l, c_u=c_u[k], x_l=x_l, x_u=x_u).x for k in range(5)]
    )


def layer(module):
    return lambda H, g, *rest: module.solve_qp(H, g, **dict(zip(NAMES, rest, strict=True)))


@pytest.fixture
def jax():
    jax = pytest.importorskip("jax")
    with jax.enable_x64():
        yield jax


def test_jax_keeps_doubles_when_the_solve_waits_on_another_thread(jax):
    third = jax.jit(lambda M: (M @ M @ M)[0, :2] / 3)
    for _ in range(3):
        x = cqp.jax.solve_qp(np.eye(2), -third(jax.numpy.eye(700)))
        assert x.tolist() == [1 / 3, 0]


def test_jax_under_jit_vmap_and_grad(jax):
    from jax.test_util import check_grads

    solve, parts = layer(cqp.jax), [jax.numpy.asarray(part) for part in batch()]
    mapped = jax.jit(jax.vmap(solve, (None, 0, 0, None, 0, None, None)))
    assert np.asarray(solve(*parts)) == pytest.approx(expected())
    assert np.asarray(mapped(*parts)) == pytest.approx(expected())
    check_grads(mapped, parts, order=2, eps=1e-6)
    jacobian = jax.jacrev(lambda g: cqp.jax.solve_qp(parts[0], g))(parts[1][0])
    assert np.asarray(jacobian) == pytest.approx(-np.linalg.inv(parts[0]))


def test_jax_gives_nan_for_a_failure_alone_and_keeps_float32():
    jax = pytest.importorskip("jax")
    g, x_u = np.float32([[-1], [-1], [np.nan]]), np.float32([[2], [-1], [2]])
    x, pull_back = jax.vjp(jax.jit(lambda g: cqp.jax.solve_qp(np.float32([[1]]), g, x_l=0, x_u=x_u)), g)
    assert x.dtype == np.float32
    np.testing.assert_array_equal(x, [[1], [np.nan], [np.nan]])
    np.testing.assert_array_equal(pull_back(np.ones_like(g))[0], [[-1], [np.nan], [np.nan]])
    with pytest.raises(TypeError, match="unknown option"):
        cqp.jax.solve_qp(np.eye(1), np.ones(1), tol=1)


def test_torch_gradcheck():
    torch = pytest.importorskip("torch")
    solve, parts = layer(cqp.torch), [torch.tensor(part, requires_grad=True) for part in batch()]
    assert solve(*parts).detach().numpy() == pytest.approx(expected())
    assert torch.autograd.gradcheck(solve, parts)
    assert torch.autograd.gradcheck(cqp.torch.solve_qp, [parts[0], parts[1][0]])
    assert solve(*(part.float() for part in parts)).dtype == torch.float32
    with pytest.raises(cqp.SolveError, match="problem 0"):
        cqp.torch.solve_qp(parts[0], parts[1], x_l=1, x_u=0)


def test_jax_leaves_a_failed_problem_out_of_the_gradient_of_shared_parts():
    jax = pytest.importorskip("jax")
    H, g = np.float32([[2, 0], [0, 1]]), np.float32([[-1, -1], [np.nan, 0], [0, 0]])
    x_u = np.float32([[9], [9], [-1]])

    def loss(H, g):
        return (cqp.jax.solve_qp(H, g, x_l=0, x_u=x_u)[0] ** 2).sum()

    in_H, in_g = jax.grad(loss, (0, 1))(H, g)
    np.testing.assert_allclose(in_H, [[-0.25, -0.75], [-0.75, -2]], rtol=1e-6)
    np.testing.assert_allclose(in_g, [[-0.5, -2], [0, 0], [0, 0]], rtol=1e-6)


# In single precision x[0] rounds to its bound, though it is 2**-30 away.
NEAR_BOUND = {"H": [[1, 2**-15], [2**-15, 1]], "g": [-1, 0], "x_l": [1, -1]}


def test_jax_differentiates_the_answer_in_double_precision():
    jax = pytest.importorskip("jax")
    H, g, x_l = map(np.float32, NEAR_BOUND.values())
    assert cqp.jax.solve_qp(H, g, x_l=x_l)[0] == 1
    assert jax.grad(lambda g: cqp.jax.solve_qp(H, g, x_l=x_l)[0])(g)[0] == pytest.approx(-1)


def test_torch_gives_nan_for_a_failure_if_asked_and_differentiates_in_double_precision():
    torch = pytest.importorskip("torch")
    H, g, x_l = (torch.tensor(part, dtype=torch.float32, requires_grad=True) for part in NEAR_BOUND.values())
    offsets, x_u = torch.tensor([[0], [np.nan], [0]]), torch.tensor([[9.0], [9], [0]])
    x = cqp.torch.solve_qp(H, g + offsets, x_l=x_l, x_u=x_u, on_failure="nan")
    assert x.isnan().all(1).tolist() == [False, True, True]
    x[0, 0].backward()
    assert g.grad[0] == pytest.approx(-1)
    assert H.grad.isfinite().all()
    with pytest.raises(ValueError, match="on_failure"):
        cqp.torch.solve_qp(H, g, on_failure="zero")
