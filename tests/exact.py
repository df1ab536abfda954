"""Problems with exactly known answers, and linear algebra in fractions."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

import cqp

EPS = np.finfo(float).eps
rational = np.vectorize(Fraction, otypes=[object])


def integers(rng, *shape, most=4):
    return rng.integers(-most, most + 1, shape).astype(float)


def solve(K, b):
    """The solution in fractions, or None if K is singular."""
    rows = [[*map(Fraction, row), Fraction(last)] for row, last in zip(K, b, strict=True)]
    for j in range(len(rows)):
        found = next((i for i in range(j, len(rows)) if rows[i][j]), None)
        if found is None:
            return None
        rows[j], rows[found] = rows[found], rows[j]
        pivot = rows[j] = [entry / rows[j][j] for entry in rows[j]]
        for i, row in enumerate(rows):
            if i != j and row[j]:
                rows[i] = [own - row[j] * other for own, other in zip(row, pivot, strict=True)]
    return np.array([row[-1] for row in rows], object)


def non_negative_fit(R, d, guess):
    """The exact fit with x >= 0, by Murty's least-index rule from the `guess` at the free variables."""
    gram, pull, free = (R := rational(R)).T @ R, R.T @ rational(d), guess.copy()
    while True:
        x = np.zeros(len(free), object)
        x[free] = solve(gram[free][:, free], pull[free])
        wrong = np.flatnonzero(np.where(free, x < 0, gram @ x - pull < 0))
        if not len(wrong):
            return x
        free[wrong[0]] ^= True


def wedin(R, d, x):
    """The error in x times the lengths of R's columns that a backward stable fit may have, and those."""
    lengths = np.linalg.norm(R, axis=0)
    condition = np.linalg.cond(R / lengths)
    size = np.linalg.norm(x * lengths) + np.linalg.norm(d)
    return EPS * condition * (size + condition * np.linalg.norm(R @ x - d)), lengths


@dataclass
class Known:
    """A problem in small integers, with its answer. `sign` is 1 or -1 on each lower or upper bound."""

    H: np.ndarray
    R: np.ndarray
    A: np.ndarray
    x: np.ndarray
    residual: np.ndarray
    w: np.ndarray
    sign: np.ndarray
    is_equality: np.ndarray

    @classmethod
    def draw(cls, rng, *, dependent=False, weak=False):
        n = rng.integers(2, 9)
        root = integers(rng, rng.choice([0, n // 2, n + 1]), n)
        R = integers(rng, rng.choice([0, 0, n // 2, n + 2]), n)
        A = integers(rng, rng.integers(dependent, n), n) * (rng.random(n) < 0.8)
        sign = rng.integers(-1, 2, n + len(A)) * (rng.random(n + len(A)) < 0.7)
        if dependent:
            sign[n] = 1
            A, sign = np.vstack([A, (sign[n:] * rng.integers(1, 3, len(A))) @ A]), np.append(sign, 1)
        w = sign * rng.integers(1, 9, len(sign)) * (rng.random(len(sign)) > 0.4 * weak)
        is_equality = (w != 0) & (rng.random(len(sign)) < 0.3)
        return cls(root.T @ root, R, A, integers(rng, n), integers(rng, len(R)), w, sign, is_equality)

    def matrix(self):
        """The KKT matrix of the bounds that have multipliers."""
        normals = np.vstack([np.eye(len(self.x)), self.A])[self.w != 0]
        zeros = np.zeros((len(normals),) * 2)
        return np.block([[self.H + self.R.T @ self.R, normals.T], [normals, zeros]])

    def problem(self, u, v, origin=0, tiny=0):
        """With x - origin in units of `u`, the rows times `v`, and `tiny` in place of zeros."""
        H, R, A, n, x = self.H, self.R, self.A, len(self.x), self.x + origin
        g = self.w[:n] + A.T @ self.w[n:] - H @ x - R.T @ self.residual
        values, units = np.r_[x, A @ x], np.r_[1 / u, v]
        lower = (values - 2 * ((self.sign != 1) & ~self.is_equality)) * units
        upper = (values + 3 * ((self.sign != -1) & ~self.is_equality)) * units
        parts = {"x_l": lower[:n], "x_u": upper[:n], "c_l": lower[n:], "c_u": upper[n:]}
        parts |= {"H": H * np.outer(u, u), "g": g * u, "A": np.where(A, A, tiny) * np.outer(v, u)}
        if len(R):
            return cqp.Problem.least_squares(np.where(R, R, tiny) * u, R @ x - self.residual, **parts)
        return cqp.Problem(**parts)
