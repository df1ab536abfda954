"""A rebalance on simulated data: the dearer it is to trade, the more holdings stay as they are."""

import numpy as np

import cqp

ASSETS = 40
rng = np.random.default_rng(0)
exposures = rng.normal(0, 0.1, (ASSETS, 3))
covariance = exposures @ exposures.T + 0.04 * np.eye(ASSETS)
forecast, held = rng.normal(0, 0.002, ASSETS), np.full(ASSETS, 1 / ASSETS)

trading = cqp.Penalty.l1(d=held)
solver = cqp.Solver(cqp.Problem(covariance, -forecast, A=np.ones(ASSETS), c_l=1, c_u=1, x_l=0))
for cost in 0, 0.001, 0.002, 0.004:
    solver.update(penalties=[trading.replace(weight=cost)])
    result = solver.solve().raise_for_status()
    trades = (abs(result.x - held) > 1e-9).sum()
    print(f"at a cost of {cost:.1%}: {trades} trades, found in {result.inform.iter} iterations")
