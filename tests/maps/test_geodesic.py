"""``geodesic_maps``, against Pymanopt's geodesics, differences and closed forms."""

import pickle
from typing import Any, NamedTuple

import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from oracles import norm, solve
from pymanopt import manifolds as m

from pymanopt_aradmm import CompositeProblem, terms
from pymanopt_aradmm._geometry import geometry_of
from pymanopt_aradmm._maps.nonlinear import bind_nonlinear
from pymanopt_aradmm.geodesic_maps import Difference, Residual

SQUARES = terms.ElasticNet(l1=0)
EYE = np.eye(3)


class Kind(NamedTuple):
    """Points are listed along the first axis, and ``stacked`` as the manifold has them."""

    family: Any
    n: int

    def __str__(self):
        return f"{self.family.__name__}({self.n})"

    def manifold(self, count):
        return m.Oblique(self.n, count) if self.family is m.Sphere else self.family(self.n, k=count)

    def stacked(self, points):
        return np.transpose(points) if self.family is m.Sphere else np.asarray(points)

    def centre(self):
        return np.eye(self.n)[0] if self.family is m.Sphere else np.eye(self.n)

    def dist(self, a, b):
        return self.family(self.n).dist(a, b)

    def geodesic(self, rng, point):
        """From a signed distance to the point so far along a random direction."""
        one, noise = self.family(self.n), rng.standard_normal(point.shape)
        direction = one.projection(point, noise)
        return lambda t: one.exp(point, t * direction / one.norm(point, direction))

    def draw(self, rng, count, radius=0.7):
        lengths = radius * rng.uniform(0.3, 1, count)
        return np.array([self.geodesic(rng, self.centre())(t) for t in lengths])


COMMON = [
    Kind(m.Sphere, 3),
    Kind(m.SpecialOrthogonalGroup, 3),
    Kind(m.SymmetricPositiveDefinite, 3),
]
KINDS = [
    *COMMON,
    *(Kind(m.Sphere, n) for n in (2, 6)),
    *(Kind(m.SpecialOrthogonalGroup, n) for n in (2, 4, 5)),
    *(Kind(m.SymmetricPositiveDefinite, n) for n in (2, 6)),
]


def chain(count):
    return np.c_[: count - 1, 1:count]


def bound(rows, manifold, x):
    return bind_nonlinear(rows, geometry_of(manifold), np.ascontiguousarray(x), "map")


def denoised(kind, seen, start, weight, fit=SQUARES, missing=None):
    problem = CompositeProblem(
        kind.manifold(len(seen)),
        nonsmooth=[fit, terms.L21(weight)],
        nonlinear_map=[Residual(kind.stacked(seen), missing=missing), Difference(chain(len(seen)))],
    )
    result = solve(problem, kind.stacked(start), max_iterations=1000)
    assert result.converged, result
    return result


@pytest.mark.parametrize("kind", KINDS, ids=str)
@pytest.mark.parametrize("seed", range(2))
def test_a_row_is_as_long_as_pymanopts_distance(kind, seed):
    rng = np.random.default_rng(seed)
    points, others = kind.draw(rng, 6, 1.5), kind.draw(rng, 6, 1.5)
    edges, x = np.array([[0, 1], [1, 0], [5, 2], [5, 2], [3, 4]]), kind.stacked(points)
    for rows, pairs in (
        (Difference(edges), points[edges]),
        (Residual(kind.stacked(others)), zip(points, others, strict=True)),
    ):
        image = bound(rows, kind.manifold(6), x).at(x)[0]
        np.testing.assert_allclose(norm(image, axis=1), [kind.dist(*p) for p in pairs], rtol=1e-9)


@pytest.mark.parametrize("kind", KINDS, ids=str)
@pytest.mark.parametrize("length", [0, 1e-12, 1e-8, 1e-4, 3.1])
def test_very_short_and_very_long_rows_keep_their_digits(kind, length, rng):
    point = kind.draw(rng, 1)[0]
    x = kind.stacked([point, kind.geodesic(rng, point)(length)])
    image = bound(Difference([[0, 1]]), kind.manifold(2), x).at(x)[0]
    assert norm(image) == pytest.approx(length, rel=1e-10, abs=1e-14)


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_the_derivatives_are_those_of_differences_also_where_points_meet(kind, rng):
    """Points 0 and 1 are equal, and 2 nearly so. From 3 to 4, eigenvalues repeat."""
    points = kind.draw(rng, 6)
    points[1], points[2] = points[0], kind.geodesic(rng, points[0])(1e-9)
    points[3] = points[4] = kind.centre()
    if kind.family is m.SymmetricPositiveDefinite:
        points[4, 0, 0] = 3
    elif kind.n >= 4 and kind.family is m.SpecialOrthogonalGroup:
        points[4, :4, :4] = np.kron(np.eye(2), [[0.6, -0.8], [0.8, 0.6]])
    x = np.ascontiguousarray(kind.stacked(points))
    for rows in Difference([*chain(6), [2, 2]]), Residual(kind.stacked(np.roll(points, 1, 0))):
        F = bound(rows, kind.manifold(6), x)
        v, u = 1e-5 * rng.standard_normal(x.shape), rng.standard_normal(F.codomain.shape)
        (ahead, pull_ahead), (behind, pull_behind) = F.at(x + v), F.at(x - v)
        change, bend = (ahead - behind) / 2, (pull_ahead(u) - pull_behind(u)) / 2
        assert np.vdot(F.at(x)[1](u), v) == pytest.approx(np.vdot(u, change), abs=1e-11)
        np.testing.assert_allclose(F.rows.jacobian(x) @ v.ravel(), change.ravel(), atol=1e-12)
        hessian = F.rows.hessian(x, u.ravel(), np.full(x.size, 1e-7))
        np.testing.assert_allclose(hessian @ v.ravel(), bend.ravel(), atol=1e-9)


@pytest.mark.parametrize(
    ("kind", "seed"), [*((kind, 0) for kind in KINDS), *((kind, 1) for kind in COMMON)], ids=str
)
def test_along_one_geodesic_the_answer_is_total_variation_on_a_line(kind, seed):
    """The line's answer comes from its dual, a least squares problem in a box."""
    rng, count, weight = np.random.default_rng(seed), 12, 0.2
    along = kind.geodesic(rng, kind.draw(rng, 1)[0])
    signal = np.round(np.repeat(rng.random(3), 4) + rng.normal(0, 0.08, count), 1)
    back = np.diff(np.eye(count), axis=0).T
    wanted = signal - back @ scipy.optimize.lsq_linear(back, signal, (-weight, weight), "bvls").x
    seen = [*map(along, signal)]
    result = denoised(kind, seen, seen, weight)
    np.testing.assert_allclose(result.point, kind.stacked([*map(along, wanted)]), atol=1e-4)
    jumps = np.abs(np.diff(wanted))
    assert result.cost == pytest.approx(norm(wanted - signal) ** 2 / 2 + weight * jumps.sum(), 1e-5)
    assert not result.auxiliary[1][jumps < 1e-12].any()


@pytest.mark.parametrize("kind", COMMON, ids=str)
@pytest.mark.parametrize(
    "fit", [terms.L21(), terms.TruncatedSquares(threshold=0.3)], ids=["L21", "truncated"]
)
def test_a_robust_fit_fills_the_holes_and_drops_a_wild_point(kind, fit, rng):
    """Keeping the wild point would cost two jumps, which is more than either fit charges."""
    level, wild = kind.centre(), kind.geodesic(rng, kind.centre())(1.0)
    seen, missing = np.array([level] * 9), np.isin(np.arange(9), [0, 6, 7])
    seen[3], seen[missing] = wild, np.nan
    start = [kind.geodesic(rng, level)(0.005) for _ in seen]
    result = denoised(kind, seen, start, 0.8, fit, missing)
    np.testing.assert_allclose(result.point, kind.stacked([level] * 9), atol=1e-4)
    np.testing.assert_allclose(norm(result.auxiliary[0], axis=1), [0, 0, 1, 0, 0, 0], atol=1e-4)


@pytest.mark.parametrize("kind", COMMON, ids=str)
def test_a_weight_of_zero_does_what_missing_does(kind, rng):
    seen, missing = kind.draw(rng, 8), np.arange(8) % 3 == 0
    masked = denoised(kind, seen, seen, 0.3, terms.L21(), missing)
    weighted = denoised(kind, seen, seen, 0.3, terms.L21(1.0 - missing))
    assert masked.cost == pytest.approx(weighted.cost, rel=1e-5)


@pytest.mark.parametrize("kind", COMMON, ids=str)
def test_squared_differences_fill_a_gap_at_even_steps(kind, rng):
    along, missing = kind.geodesic(rng, kind.draw(rng, 1)[0]), np.arange(6) % 5 > 0
    wanted = kind.stacked([*map(along, np.linspace(0, 2, 6))])
    problem = CompositeProblem(
        kind.manifold(6),
        nonsmooth=[terms.Equal(0), SQUARES],
        nonlinear_map=[Residual(wanted, missing=missing), Difference(chain(6))],
    )
    result = solve(problem, kind.stacked([along(1)] * 6))
    assert result.converged
    np.testing.assert_allclose(result.point, wanted, atol=1e-4)


@pytest.mark.parametrize("kind", COMMON, ids=str)
@pytest.mark.parametrize("seed", range(2))
def test_the_median_is_that_of_weiszfelds_iteration(kind, seed):
    one, points = kind.family(kind.n), kind.draw(np.random.default_rng(seed), 9)
    wanted = kind.centre()
    for _ in range(40):
        logs = np.array([np.real(one.log(wanted, point)) for point in points])
        weights = [1 / one.norm(wanted, each) for each in logs]
        wanted = one.exp(wanted, np.average(logs, 0, weights))
    problem = CompositeProblem(one, nonsmooth=terms.L21(), nonlinear_map=Residual(points))
    result = solve(problem, points[0])
    assert result.converged
    assert result.cost == pytest.approx(sum(one.dist(wanted, p) for p in points), rel=1e-5)
    np.testing.assert_allclose(result.point, wanted, atol=2e-3)


@pytest.mark.parametrize("kind", KINDS, ids=str)
def test_a_majority_is_the_median(kind, rng):
    points = kind.draw(rng, 7)
    points[:4] = points[0]
    problem = CompositeProblem(
        kind.family(kind.n), nonsmooth=terms.L21(), nonlinear_map=Residual(points.tolist())
    )
    result = solve(problem, points[-1])
    assert result.converged
    np.testing.assert_allclose(result.point, points[0], atol=1e-5)
    np.testing.assert_array_equal(result.auxiliary.any(axis=1), np.arange(7) >= 4)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e6])
def test_the_mean_of_two_tensors_is_their_geometric_mean_in_any_unit(unit, rng):
    a, b = Kind(m.SymmetricPositiveDefinite, 3).draw(rng, 2, 2.0)
    problem = CompositeProblem(
        m.SymmetricPositiveDefinite(3),
        nonsmooth=SQUARES,
        nonlinear_map=Residual([unit * a, unit * b]),
    )
    result = solve(problem, EYE)
    assert result.converged
    wanted = a @ scipy.linalg.sqrtm(np.linalg.solve(a, b))
    np.testing.assert_allclose(result.point / unit, wanted, atol=1e-4)


def test_directions_may_come_in_columns_and_in_single_precision(rng):
    points = Kind(m.Sphere, 3).draw(rng, 5)
    wanted = np.arccos(points[:, 0]).sum()
    for manifold, x in (m.Sphere(3), EYE[0]), (m.Oblique(3, 1), EYE[:, :1]):
        rows = Residual(points.T.astype(np.float32))
        problem = CompositeProblem(manifold, nonsmooth=terms.L21(), nonlinear_map=rows)
        assert problem.cost(x) == pytest.approx(wanted, rel=1e-6)


def test_the_maps_keep_their_own_data_and_pickle(rng):
    kind = Kind(m.SymmetricPositiveDefinite, 2)
    x, seen, edges, missing = kind.draw(rng, 4), kind.draw(rng, 4), chain(4), np.arange(4) == 1
    wanted = sum(map(kind.dist, x[~missing], seen[~missing])) + sum(map(kind.dist, x, x[1:]))
    maps = [Residual(seen, missing=missing), Difference(edges)]
    seen[:], edges[:], missing[:] = 0, 0, True
    problem = CompositeProblem(kind.manifold(4), nonsmooth=[terms.L21()] * 2, nonlinear_map=maps)
    assert pickle.loads(pickle.dumps(problem)).cost(x) == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("kind", "opposite"),
    [
        (Kind(m.Sphere, 3), -EYE[0]),
        (Kind(m.SpecialOrthogonalGroup, 2), -np.eye(2)),
        (Kind(m.SpecialOrthogonalGroup, 3), 2 / 3 - EYE),
        (Kind(m.SpecialOrthogonalGroup, 4), np.diag([1.0, -1, 1, -1])),
    ],
    ids=["directions", "plane", "space", "four dimensions"],
)
def test_antipodal_points_are_named(kind, opposite):
    x = kind.stacked([kind.centre(), kind.centre(), opposite])
    for rows, row in (Difference(chain(3)), 1), (Residual(kind.stacked([kind.centre()] * 3)), 2):
        problem = CompositeProblem(kind.manifold(3), nonsmooth=terms.L21(), nonlinear_map=rows)
        with pytest.raises(ValueError, match=f"row {row} .* antipodal"):
            solve(problem, x)


@pytest.mark.parametrize(
    ("manifold", "rows", "message"),
    [
        (m.Stiefel(3, 2, k=2), Difference([[0, 1]]), "no logarithm for Stiefel"),
        (m.Euclidean(3), Residual(EYE), "no logarithm for Euclidean"),
        (m.Product([m.Sphere(3)] * 2), Difference([[0, 1]]), "no logarithm for Product"),
        (m.Oblique(3, 2), Difference([[0, 2]]), "names unknown 2, but the manifold has 2"),
        (m.Oblique(3, 2), Residual(EYE[:2]), r"shape \(2, 3\).*in columns"),
        (m.Oblique(3, 2), Residual(EYE), "one point for each"),
        (m.Sphere(3), Residual(np.zeros((0, 3))), "one point for each"),
        (m.Sphere(3), Residual(2 * EYE), "not on the manifold"),
        (m.Sphere(3), Residual([EYE[0], [np.nan] * 3]), "NaN.* missing"),
        (m.Sphere(3), Residual(EYE, missing=[0, 1, 2]), "True or False"),
        (m.Sphere(3), Residual(EYE, missing=[True]), "each of the 3 points"),
        (m.Sphere(3), Residual(EYE, missing=[True] * 3), "at least one"),
        (m.SpecialOrthogonalGroup(3), Residual([EYE, -EYE]), "determinant 1"),
        (m.SymmetricPositiveDefinite(3), Residual([EYE, 0 * EYE]), "needs to be .* definite"),
    ],
)
def test_bad_input_is_refused_at_once(manifold, rows, message):
    with pytest.raises(ValueError, match=message):
        CompositeProblem(manifold, nonsmooth=terms.L21(), nonlinear_map=rows)


def test_as_a_linear_map_it_is_sent_to_the_right_argument():
    with pytest.raises(TypeError, match="Pass it as nonlinear_map"):
        CompositeProblem(m.Oblique(3, 2), nonsmooth=terms.L21(), linear_map=Difference([[0, 1]]))
