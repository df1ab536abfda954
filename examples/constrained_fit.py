"""A growth curve fitted to noisy samples: a polynomial that starts at zero and never falls."""

import numpy as np
from numpy.polynomial import chebyshev

import cqp

DEGREE = 9
t = np.linspace(-1, 1, 200)
truth = 1 / (1 + np.exp(-8 * t))
samples = truth + np.random.default_rng(0).normal(0, 0.1, len(t))

basis = chebyshev.chebvander(t, DEGREE)
slopes = chebyshev.chebval(t, chebyshev.chebder(np.eye(DEGREE + 1))).T
# The first row is the value at the start, and the others are the slopes.
A, upper = np.vstack([basis[0], slopes]), np.r_[0, np.full(len(t), np.inf)]
result = cqp.solve_lsq(basis, samples, A=A, c_l=0, c_u=upper).raise_for_status()

free = cqp.solve_lsq(basis, samples).raise_for_status()
with_rows, without = (np.abs(basis @ fit.x - truth).max() for fit in (result, free))
print(
    f"largest error {with_rows:.3f} after {result.inform.iter} iterations; {without:.3f} with no constraints"
)
