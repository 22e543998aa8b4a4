"""Semidefinite programs whose optima are known in closed form, or planted."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from pymanopt_aradmm import ARADMM, solve_sdp


class Case(NamedTuple):
    cost: Any
    constraints: Any
    lower: Any
    upper: Any
    optimum: float = np.nan

    def solve(self, warm_start=None, **settings):
        optimizer = ARADMM(**{"verbosity": 0, "max_iterations": 5000, **settings})
        return solve_sdp(*self[:4], optimizer=optimizer, warm_start=warm_start)

    def check(self, result=None, slack=1e-5):
        """The answer is feasible and optimal, and its multiplier proves it."""
        result = result or self.solve()
        assert result.converged, result
        cost, rows = (a.toarray() if scipy.sparse.issparse(a) else np.array(a) for a in self[:2])
        x, size = result.factor @ result.factor.T, abs(self.optimum) or 1.0
        assert abs(np.sum(cost * x) - result.value) <= 1e-9 * size
        assert abs(result.value - self.optimum) <= slack * size
        assert self.optimum - slack * size <= result.bound <= self.optimum + 1e-12 * size
        image = rows @ x.ravel()
        sizes = np.linalg.norm(rows, axis=1) * max(np.linalg.norm(x), 1e-9)
        assert np.all(np.abs(image - image.clip(self.lower, self.upper)) <= slack * sizes)
        dual = cost - (result.multiplier @ rows).reshape(x.shape)
        assert np.linalg.eigvalsh(dual + dual.T)[0] * np.trace(x) >= -100 * slack * size
        assert abs(result.multiplier @ image - self.optimum) <= slack * size
        return result


def entries(n, i, j):
    """One row for each entry X[i, j], in one triangle."""
    i, j = np.atleast_1d(i, j)
    return scipy.sparse.csr_array(
        (np.ones(len(i)), (np.arange(len(i)), i * n + j)), (len(i), n * n)
    )


def diagonal(n):
    return entries(n, np.arange(n), np.arange(n))


def ring(n):
    return np.arange(n), (np.arange(n) + 1) % n


def paley(q):
    i, j = np.triu_indices(q, 1)
    joined = np.isin(j - i, np.arange(1, q) ** 2 % q)
    return i[joined], j[joined]


def max_cut(n, edges, cut=np.nan):
    adjacency = scipy.sparse.coo_array((np.ones(len(edges[0])), edges), (n, n))
    laplacian = scipy.sparse.csgraph.laplacian(adjacency + adjacency.T)
    return Case(-laplacian / 4, diagonal(n), 1.0, 1.0, -cut)


def ring_cut(n):
    """For odd n, neighbours lie at the angle π(n − 1)/n."""
    return max_cut(n, ring(n), n * (1 + np.cos(np.pi / n)) / 2)


def theta(n, edges, number):
    rows = scipy.sparse.vstack([np.eye(n).reshape(1, -1), entries(n, *edges)])
    values = np.r_[1.0, np.zeros(len(edges[0]))]
    return Case(-np.ones((n, n)), rows, values, values, -number)


def planted(seed, n=8, rank=2, count=20, *, first=None, inequalities=True, lengths=None):
    """X and S with XS = 0 make an optimal pair. ``first`` holds rows that become equalities."""
    rng = np.random.default_rng(seed)
    factor = rng.standard_normal((n, rank))
    if lengths is not None:
        factor *= lengths[:, None]
    beside = np.linalg.qr(factor, mode="complete")[0][:, rank:]
    x, slack = factor @ factor.T, beside * rng.uniform(1, 2, n - rank) @ beside.T
    rows = rng.standard_normal((count, n * n)) * (rng.random((count, n * n)) < 0.4)
    kinds = rng.integers(4 if inequalities else 1, size=count)  # Equal, lower, upper, slack.
    if first is not None:
        rows, kinds = np.vstack([first, rows]), np.r_[np.zeros(len(first), int), kinds]
    image, weights = rows @ x.ravel(), rng.uniform(0.1, 1, len(rows))
    multiplier = weights * np.choose(kinds, [rng.choice([-1, 1], len(rows)), 1, -1, 0])
    lower = image - np.choose(kinds, [0, 0, np.inf, 1])
    upper = image + np.choose(kinds, [0, np.inf, 0, 2])
    cost = slack + (multiplier @ rows).reshape(n, n)
    return Case(cost, rows, lower, upper, np.sum(cost * x))
