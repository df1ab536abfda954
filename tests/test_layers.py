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
