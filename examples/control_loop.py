"""Model predictive control of a cart: each tick changes only the measured state, and solves warm."""

import numpy as np

import cqp

HORIZON, TICK, MAX_FORCE = 30, 0.1, 1.0
F, G = np.array([[1, TICK], [0, 1]]), np.array([[TICK**2 / 2], [TICK]])

# The variables are every future position and speed, then every force. The rows are the dynamics.
dynamics = np.hstack([np.eye(2 * HORIZON) - np.kron(np.eye(HORIZON, k=-1), F), -np.kron(np.eye(HORIZON), G)])
weights = np.r_[np.tile([1.0, 0.1], HORIZON), np.full(HORIZON, 0.01)]
limits = np.r_[np.full(2 * HORIZON, np.inf), np.full(HORIZON, MAX_FORCE)]
solver = cqp.Solver(cqp.Problem(weights, np.zeros(3 * HORIZON), A=dynamics, x_l=-limits, x_u=limits))

state, iterations = np.array([2.0, 0.0]), 0
for _ in range(60):
    start = np.r_[F @ state, np.zeros(2 * HORIZON - 2)]
    solver.update(c_l=start, c_u=start)
    result = solver.solve().raise_for_status()
    state = F @ state + G[:, 0] * result.x[2 * HORIZON]
    iterations += result.inform.iter

print(f"the cart moved from 2 to {state[0]:.4f} in 60 ticks and {iterations} iterations")
