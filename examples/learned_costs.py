"""A model trained through a QP: learn the costs behind observed allocations, from the allocations alone."""

import jax
import numpy as np

import cqp.jax

OPTIONS, FEATURES, CASES, STEPS, RATE = 6, 4, 200, 200, 2.0
rng = np.random.default_rng(0)
features = rng.standard_normal((CASES, FEATURES))


def allocate(weights: jax.Array) -> jax.Array:
    """For each case, the shares of a budget that minimise its predicted cost plus a quadratic penalty."""
    return cqp.jax.solve_qp(np.eye(OPTIONS), features @ weights, A=np.ones((1, OPTIONS)), c_l=1, c_u=1, x_l=0)


observed = allocate(rng.normal(0, 0.2, (FEATURES, OPTIONS)))
loss_and_gradient = jax.jit(jax.value_and_grad(lambda weights: ((allocate(weights) - observed) ** 2).mean()))

weights, losses = jax.numpy.zeros((FEATURES, OPTIONS)), []
for _ in range(STEPS):
    loss, gradient = loss_and_gradient(weights)
    weights -= RATE * gradient
    losses.append(float(loss))

assert losses[-1] < 1e-6 * losses[0]
print(f"the loss fell from {losses[0]:.1e} to {losses[-1]:.1e} in {STEPS} iterations")
