"""The efficient frontier of a factor model, whose covariance D + FFᵀ is never formed."""

import numpy as np
from matplotlib.figure import Figure

import cqp

ASSETS, FACTORS = 2000, 20
rng = np.random.default_rng(0)
F = np.c_[rng.uniform(0.05, 0.25, ASSETS), rng.normal(0, 0.04, (ASSETS, FACTORS - 1))]
D, expected = rng.uniform(0.1, 0.4, ASSETS) ** 2, 0.4 * F[:, 0] + rng.normal(0, 0.01, ASSETS)

# Fully invested and long only. The objective is half the variance, less a multiple of the return.
solver = cqp.Solver(cqp.Problem.least_squares(F.T, 0, H=D, A=np.ones(ASSETS), c_l=1, c_u=1, x_l=0))
risks, returns, iterations = [], [], 0
for appetite in np.geomspace(0.01, 3, 30):
    solver.update(g=-appetite * expected)
    result = solver.solve().raise_for_status()
    risks.append(100 * np.sqrt(D @ result.x**2 + np.sum((result.x @ F) ** 2)))
    returns.append(100 * expected @ result.x)
    iterations += result.inform.iter

figure = Figure(figsize=(6, 4), layout="constrained")
axes = figure.subplots()
axes.plot(100 * np.sqrt(D + np.sum(F**2, axis=1)), 100 * expected, ".", color="0.8", label="single assets")
axes.plot(risks, returns, "o-", markersize=4, label="efficient frontier")
axes.set(xlabel="volatility (%)", ylabel="expected return (%)")
axes.legend()
figure.savefig("frontier.png", dpi=110)
print(f"frontier.png has {len(risks)} portfolios, from {iterations} iterations")
