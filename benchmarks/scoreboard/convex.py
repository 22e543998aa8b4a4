"""Random piecewise linear problems, with the optimum that HiGHS finds for their linear programs."""

import numpy as np
import scipy.linalg
import scipy.optimize
import scipy.sparse
from pymanopt.manifolds import Euclidean

from pymanopt_aradmm import CompositeProblem, terms


def draw_term(rng, image):
    """A term that is finite at ``image``, and the same as a linear program.

    That is min ⟨prices, t⟩ over G z + E t ≤ limits.
    """
    k = len(image)
    eye, both, weight = np.eye(k), np.vstack([np.eye(k), -np.eye(k)]), 10 ** rng.uniform(-1, 1)
    data, width = image + rng.standard_normal(k), rng.random(k) * (rng.random(k) < 0.8)
    signed, twice, none = np.r_[data, -data], -np.vstack([eye, eye]), np.zeros((2 * k, 0))
    radius = np.abs(image).sum() * rng.uniform(1, 1.5) + 0.01
    choices = [
        (terms.Shifted(terms.L1(weight), data), both, twice, signed, np.full(k, weight)),
        (terms.Shifted(terms.LInf(weight), data), both, -np.ones((2 * k, 1)), signed, [weight]),
        (terms.Max(weight), eye, -np.ones((k, 1)), np.zeros(k), [weight]),
        (terms.Hinge(weight), both.clip(max=0), twice, both.clip(max=0).sum(1), [weight] * k),
        (
            terms.Box(image - width, image + width),
            both,
            none,
            np.r_[image + width, width - image],
            [],
        ),
        (
            terms.L1Ball(radius),
            np.vstack([both, np.zeros(k)]),
            np.vstack([twice, np.ones(k)]),
            np.r_[np.zeros(2 * k), radius],
            np.zeros(k),
        ),
    ]
    return choices[rng.integers(len(choices))]


def draw(seed, untidy):
    """A feasible problem, a start, and the optimum, which is None if it is unbounded.

    An untidy one has zero and repeated rows, an unused unknown, one huge weight and a far start.
    """
    rng = np.random.default_rng(seed)
    n = int(rng.choice([2, 7, 30, 90]))
    known, prices = rng.standard_normal(n), rng.standard_normal(n) * (rng.random(n) < 0.7)
    weights = np.abs(prices) + rng.uniform(0.1, 1, n)
    if untidy and rng.random() < 0.5:
        weights[0], known[0] = 10 ** rng.uniform(5, 9), 0.0
    signs = np.vstack([np.eye(n), -np.eye(n)])
    parts = [(terms.L1(weights), signs, -np.abs(signs), np.zeros(2 * n), weights)]
    maps = [np.eye(n)]
    for _ in range(rng.integers(1, 4)):
        matrix = rng.standard_normal((rng.integers(2, 2 * n), n))
        matrix *= rng.random(matrix.shape) < rng.choice([1, 3 / n])
        if untidy:
            matrix[0], matrix[-1], matrix[:, -1] = 0.0, matrix[1], 0.0
        parts.append(draw_term(rng, matrix @ known))
        maps.append(matrix)
    left = np.vstack([part[1] @ matrix for part, matrix in zip(parts, maps, strict=True)])
    program = scipy.optimize.linprog(
        np.concatenate([prices, *(part[4] for part in parts)]),
        np.hstack([left, scipy.linalg.block_diag(*(part[2] for part in parts))]),
        np.concatenate([part[3] for part in parts]),
        bounds=(None, None),
    )
    assert program.status in (0, 3)
    problem = CompositeProblem(
        Euclidean(n),
        cost_and_gradient=lambda x: (prices @ x, prices),
        nonsmooth=[part[0] for part in parts],
        linear_map=[None, *(scipy.sparse.csr_array(a) if seed % 2 else a for a in maps[1:])],
    )
    return problem, rng.standard_normal(n) * 10 ** rng.uniform(0, 4 * untidy), program.fun
