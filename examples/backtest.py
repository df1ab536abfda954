"""A mean-variance backtest on simulated returns: each date brings a new covariance and forecast."""

import numpy as np

import cqp

ASSETS, WINDOW, DATES, APPETITE = 50, 250, 100, 0.05
rng = np.random.default_rng(0)
market = rng.normal(3e-4, 0.01, (WINDOW + DATES, 1)) * rng.uniform(0.5, 1.5, ASSETS)
returns = market + rng.normal(0, 0.015, (WINDOW + DATES, ASSETS))

# Fully invested, long only, and at most 10% in any asset.
solver = cqp.Solver(cqp.Problem(None, np.zeros(ASSETS), A=np.ones((1, ASSETS)), c_l=1, c_u=1, x_l=0, x_u=0.1))

wealth, iterations = 1.0, 0
for date in range(WINDOW, WINDOW + DATES):
    past = returns[date - WINDOW : date]
    solver.update(H=np.cov(past.T), g=-APPETITE * past.mean(axis=0))
    result = solver.solve().raise_for_status()
    wealth *= 1 + result.x @ returns[date]
    iterations += result.inform.iter

print(f"wealth {wealth:.3f} after {DATES} dates and {iterations} iterations")
