"""Pose graphs with a planted answer, and residuals that any backend can trace."""

from typing import NamedTuple

import numpy as np
from pymanopt import manifolds as m
from scipy.spatial.transform import Rotation


def turns(rng, count, side, angle):
    vectors = rng.normal(0, angle, (count, 3)) * ([0, 0, 1] if side == 2 else 1)
    return Rotation.from_rotvec(vectors).as_matrix()[:, :side, :side]


class PoseGraph(NamedTuple):
    truth: list
    start: list
    i: np.ndarray
    j: np.ndarray
    turns: np.ndarray
    shifts: np.ndarray
    wrong: np.ndarray

    @classmethod
    def planted(cls, rng, i, j, count, side=3, every=11):
        """Exact measurements, but for one in ``every``."""
        x, t = turns(rng, count, side, 2), rng.normal(0, 1, (count, side))
        seen, shifts = x[i].swapaxes(1, 2) @ x[j], np.einsum("eab,ea->eb", x[i], t[j] - t[i])
        wrong = np.arange(len(i)) % every == every - 1
        seen[wrong] = turns(rng, wrong.sum(), side, 2)
        shifts[wrong] += rng.normal(0, 1, (wrong.sum(), side))
        start = [x @ turns(rng, count, side, 0.1), t + rng.normal(0, 0.1, t.shape)]
        return cls([x, t], start, i, j, seen, shifts, wrong)

    @classmethod
    def ring(cls, rng, count, side=3):
        i = np.arange(6 * count) // 6
        return cls.planted(rng, i, (i + 1 + np.arange(len(i)) % 6) % count, count, side)

    @property
    def manifold(self):
        count, side = self.truth[1].shape
        return m.Product([m.SpecialOrthogonalGroup(side, k=count), m.Euclidean(count, side)])

    @property
    def pairs(self):
        return [(0, self.i), (0, self.j), (1, self.i), (1, self.j)]

    def residuals(self, library, convert=np.asarray):
        seen, shifts = convert(self.turns), convert(self.shifts[:, :, None])

        def function(xi, xj, ti, tj):
            turned = (xi @ seen - xj).reshape(len(seen), -1)
            return library.concatenate([turned, ti + (xi @ shifts)[:, :, 0] - tj], 1)

        return function

    def misfits(self, point):
        rows = self.residuals(np)(*(point[factor][index] for factor, index in self.pairs))
        return np.linalg.norm(rows, axis=1)
