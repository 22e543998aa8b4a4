"""Random problems whose global minimiser is known, each of which can be stated in any units.

In natural units a problem is min f(x) + h(Ax − b). A point y and a subgradient s there are drawn
first, then b and f are chosen so that the planted x meets the optimality conditions of a convex
problem. On a curved manifold ‖x‖ is constant, so the same holds there. But a constraint can
cut such a manifold into pieces, and then a few problems in a thousand have another local minimum.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse
from pymanopt import manifolds
from scipy.sparse.linalg import aslinearoperator

from pymanopt_aradmm import CompositeProblem, terms

# Each term in rows of unit r. Those of the first kind can have a unit for each row.
BY_ROW = {
    "L1": lambda r: terms.L1(1 / r),
    "L1, nonnegative": lambda r: terms.L1(1 / r, nonnegative=True),
    "ElasticNet": lambda r: terms.ElasticNet(1 / r, 0.5 / r**2),
    "Hinge": lambda r: terms.Shifted(terms.Hinge(1 / r), r - 1),
    "Box": lambda r: terms.Box(-r, 0.8 * r),
    "NonNegative": lambda r: terms.NonNegative(),
    "L21": lambda r: terms.L21(1 / r.ravel()),
}
AS_A_WHOLE = {
    "L2": lambda r: terms.L2(1 / r),
    "LInf": lambda r: terms.LInf(2 / r),
    "Nuclear": lambda r: terms.Nuclear(1 / r),
    "Huber": lambda r: terms.Huber(2 / r**2, delta=0.5 * r),
    "L1Ball": lambda r: terms.L1Ball(2 * r),
    "Simplex": lambda r: terms.Simplex(2 * r),
}
FORMS = {
    "dense": np.asarray,
    "sparse": scipy.sparse.csr_array,
    "operator": aslinearoperator,
}
MANIFOLDS = ["Euclidean", "Euclidean", "Sphere", "Stiefel", "Oblique", "Product", "regression"]
# This share of the problems has hundreds of coordinates, and few rows.
WIDE = 0.05


@dataclass(frozen=True)
class Planted:
    """``error`` takes a point in the problem's units, and is relative, in natural ones."""

    label: str
    problem: CompositeProblem
    start: object
    error: object


def draw(seed, decades):
    """The problem of this seed. Only its units and offsets depend on ``decades``."""
    rng = np.random.default_rng(seed)
    kind, form = rng.choice(MANIFOLDS), rng.choice(list(FORMS))

    def units(*shape):
        return 10 ** (decades * rng.uniform(-0.5, 0.5, shape))

    if kind == "regression":
        return _regression(rng, units, decades, form)
    n = int(rng.integers(100, 700) if rng.random() < WIDE else rng.integers(4, 25))
    p = int(rng.integers(2, 4)) if kind in ("Stiefel", "Oblique") or rng.random() < 0.3 else 1
    parts = [kind] if kind != "Product" else ["Sphere", "Euclidean"]
    factors = [_Factor(rng, units, decades, name, n, p, form) for name in parts]
    cost_unit = float(units())

    def cost_and_gradient(point):
        points = point if kind == "Product" else [point]
        misses = [f.natural(x) - f.centre for f, x in zip(factors, points, strict=True)]
        gradients = [cost_unit * f.columns * m for f, m in zip(factors, misses, strict=True)]
        cost = sum(np.sum(m**2) for f, m in zip(factors, misses, strict=True)) / 2
        return cost_unit * cost, gradients if kind == "Product" else gradients[0]

    def error(point):
        pairs = zip(factors, point if kind == "Product" else [point], strict=True)
        return max(
            np.linalg.norm(f.natural(x) - f.answer) / np.linalg.norm(f.answer) for f, x in pairs
        )

    listed = [term for f in factors for term in f.terms(cost_unit)]
    problem = CompositeProblem(
        manifolds.Product([f.manifold for f in factors])
        if kind == "Product"
        else factors[0].manifold,
        cost_and_gradient=cost_and_gradient,
        nonsmooth=[term for term, _ in listed],
        linear_map=[matrix for _, matrix in listed],
        factor=[i for i, f in enumerate(factors) for _ in f.blocks] if kind == "Product" else None,
    )
    names = " + ".join(block[0] for f in factors for block in f.blocks)
    start = [f.start for f in factors] if kind == "Product" else factors[0].start
    return Planted(f"{kind} {n} × {p}, {names}, {form}", problem, start, error)


class _Factor:
    """One manifold with one or two terms, and f = ‖columns · (u − origin) − centre‖² / 2."""

    def __init__(self, rng, units, decades, name, n, p, form):
        self.manifold = getattr(manifolds, name)(n, p)
        self.answer, start = (_onto(name, rng.standard_normal((n, p))) for _ in range(2))
        flat, shifted = name == "Euclidean", rng.random() < 0.5
        self.columns, far = units(n, 1) ** flat, rng.standard_normal((n, p))
        self.origin = flat * shifted * 10 ** (decades * 2 / 3) * far / self.columns
        self.start, self.form = start / self.columns, FORMS[form]
        self.centre, self.blocks = self.answer * (2 - flat), []
        for _ in range(1 + (rng.random() < 0.3)):
            term = rng.choice([*BY_ROW, *AS_A_WHOLE])
            m = int(rng.integers(2, min(2 * n, 50)))
            density = rng.choice([0.3, 1], (m, 1))
            if rng.random() < 0.3:  # Most rows then touch only a coordinate or two, as bounds do.
                density[rng.random(m) < 0.7] = 1 / n
            matrix = rng.standard_normal((m, n)) * (rng.random((m, n)) < density)
            matrix[np.arange(m), rng.integers(min(n, 8), size=m)] += ~matrix.any(axis=1)
            if rng.random() < 0.2:
                m, matrix = n, np.eye(n)
            z, rows = rng.standard_normal((m, p)), units(m, 1)
            make = (BY_ROW | AS_A_WHOLE)[term]
            rows, one = (rows, rows**0) if term in BY_ROW else (rows.item(0), 1.0)
            y = make(one).prox(z, 1.0)
            self.centre = self.centre + matrix.T @ (z - y)
            self.blocks.append((term, make, rows, matrix, matrix @ self.answer - y))

    def natural(self, u):
        return self.columns * (u - self.origin)

    def terms(self, cost_unit):
        for _, make, rows, matrix, offset in self.blocks:
            scaled = rows * matrix * self.columns.T
            shift = rows * offset + scaled @ self.origin
            yield terms.Shifted(_times(make(rows), cost_unit), shift), self.form(scaled)


def _times(term, factor):
    inner = getattr(term, "term", term)
    for name in {"weight", "l1", "l2"} & vars(inner).keys():
        setattr(inner, name, getattr(inner, name) * factor)
    return term


def _onto(name, a):
    if name == "Stiefel":
        return np.linalg.qr(a)[0]
    return (
        a if name == "Euclidean" else a / np.linalg.norm(a, axis=0 if name == "Oblique" else None)
    )


def _regression(rng, units, decades, form):
    """Least absolute deviations with an intercept, far-off columns, and a wild response.

    It passes through n points. The others' signs are balanced there by subgradients inside (−1, 1).
    """
    n = int(rng.integers(2, 8))
    m = int(rng.integers(3 * n, 80))
    features = np.c_[np.ones(m), rng.standard_normal((m, n - 1))]
    answer, signs = rng.standard_normal(n), rng.choice([-1.0, 1.0], m)
    weights = np.r_[
        np.abs(np.linalg.solve(features[:n].T, features[n:].T @ signs[n:])), signs[n:] ** 2
    ]
    weights[:n] = 1.5 * weights[:n] + 1
    misses = signs * rng.uniform(0.1, 1, m) * (np.arange(m) >= n)
    misses[-1] *= 10 ** (4 * decades * (rng.random() < 0.5))
    change = np.diag(units(n))
    change[0, 1:] = 10 ** (decades / 2) * rng.standard_normal(n - 1) * change.diagonal()[1:]
    level, rows = 10 ** (decades * 2 / 3) * (rng.random() < 0.5), units(m)
    term = terms.Shifted(terms.L1(weights / rows), rows * (features @ answer + level + misses))
    matrix = FORMS[form](rows[:, None] * (features @ change))
    problem = CompositeProblem(manifolds.Euclidean(n), nonsmooth=term, linear_map=matrix)

    def error(point):
        return np.linalg.norm(change @ point - level * np.eye(n)[0] - answer) / np.linalg.norm(
            answer
        )

    return Planted(f"regression {m} × {n}, L1, {form}", problem, np.zeros(n), error)
