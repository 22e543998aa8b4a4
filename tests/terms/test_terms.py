import numpy as np
import pyproximal
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from oracles import gaussian, minimise_by_cuts, nearest_point_problem, norm, soft, solve
from pymanopt.manifolds import Sphere

from pymanopt_aradmm import CompositeProblem, terms

W = np.array([[0.3, 0.0], [1.0, 2.0]])
B = np.array([[0.5, -1.0], [2.0, 0.1]])


def huber(z, delta):
    return np.where(abs(z) <= delta, abs(z) ** 2 / 2, delta * (abs(z) - delta / 2)).sum()


def zero(z):
    return 0.0


def free(z):
    return -1.0


# Each term on 2 × 2 matrices, its penalty, and a convex function that is ≤ 0 on its domain.
DEFINITIONS = [
    (terms.L1(0.7), lambda z: 0.7 * abs(z).sum(), free),
    (terms.L1(W), lambda z: (W * abs(z)).sum(), free),
    (terms.L1(0.7, nonnegative=True), lambda z: 0.7 * abs(z).sum(), lambda z: -z.min()),
    (terms.L21(0.7), lambda z: 0.7 * norm(z, axis=1).sum(), free),
    (terms.L21([0.2, 1.5]), lambda z: 0.2 * norm(z[0]) + 1.5 * norm(z[1]), free),
    (terms.L21(0.7, groups=["a", "a"]), lambda z: 0.7 * norm(z), free),
    (terms.L21(0.7, groups=[[1]]), lambda z: 0.7 * norm(z[1]), free),
    (terms.L2(0.7), lambda z: 0.7 * norm(z), free),
    (terms.LInf(0.7), lambda z: 0.7 * abs(z).max(), free),
    (terms.ElasticNet(0.7, 0.4), lambda z: 0.7 * abs(z).sum() + 0.2 * norm(z) ** 2, free),
    (terms.Nuclear(0.7), lambda z: 0.7 * norm(z, "nuc"), free),
    (terms.Huber(0.7, delta=0.5), lambda z: 0.7 * huber(z, 0.5), free),
    (terms.Hinge(0.7), lambda z: 0.7 * np.maximum(0, 1 - z).sum(), free),
    (terms.NonNegative(), zero, lambda z: -z.min()),
    (terms.Box(-0.5, W + 0.1), zero, lambda z: max((-0.5 - z).max(), (z - W - 0.1).max())),
    (terms.L1Ball(1.2), zero, lambda z: abs(z).sum() - 1.2),
    (terms.Shifted(terms.L1(0.7), B), lambda z: 0.7 * abs(z - B).sum(), free),
    (terms.Shifted(terms.NonNegative(), B), zero, lambda z: (B - z).max()),
    (terms.Custom(lambda z: abs(z).sum(), soft), lambda z: abs(z).sum(), free),
]
ALL = [term for term, *_ in DEFINITIONS] + [terms.Simplex(2.0)]
MATRICES = arrays(float, (2, 2), elements=st.floats(-1e3, 1e3))


def brute_force(objective, violation, centre):
    def cut(v):
        function = violation if violation(v) > 0 else objective
        normal = np.array([function(v + e) - function(v - e) for e in 1e-8 * np.eye(len(v))])
        return (objective(v) if function is objective else np.inf), normal / 2e-8

    return minimise_by_cuts(cut, centre + 0.0123, 20.0, iterations=35 * len(centre) ** 2)


@pytest.mark.parametrize("step", [0.1, 1, 10])
@pytest.mark.parametrize(("term", "penalty", "violation"), DEFINITIONS)
def test_prox_equals_brute_force(term, penalty, violation, step):
    z = np.array([[1.7, -0.04], [-2.2, 0.6]])
    best = brute_force(
        lambda v: penalty(v.reshape(2, 2)) + norm(v - z.ravel()) ** 2 / (2 * step),
        lambda v: violation(v.reshape(2, 2)),
        z.ravel(),
    )
    y = term.prox(z, step)
    np.testing.assert_allclose(y.ravel(), best, atol=2e-3)
    assert term(y) == pytest.approx(penalty(y))
    assert term(z) == (np.inf if violation(z) > 0 else pytest.approx(penalty(z)))


@pytest.mark.parametrize("step", [0.1, 1, 10])
def test_simplex_prox_equals_brute_force(step):
    z = np.array([1.7, -0.04, -2.2, 0.6])

    def full(v):
        return np.r_[v, 2 - v.sum()]

    best = brute_force(lambda v: norm(full(v) - z) ** 2, lambda v: -full(v).min(), np.zeros(3))
    np.testing.assert_allclose(terms.Simplex(2).prox(z, step), full(best), atol=2e-3)
    assert terms.Simplex(2)(z) == np.inf


@pytest.mark.parametrize("step", [0.1, 1, 10])
@pytest.mark.parametrize("index", [0, 3, 7, 8, 9, 11, 15])
def test_complex_prox_equals_brute_force(index, step):
    term, penalty, violation = DEFINITIONS[index]
    z = np.array([[1.7 - 0.5j, -0.2 + 0.6j]])
    best = brute_force(
        lambda v: penalty(v.view(complex)[None]) + norm(v.view(complex) - z) ** 2 / (2 * step),
        lambda v: violation(v.view(complex)[None]),
        z.ravel().view(float),
    )
    np.testing.assert_allclose(term.prox(z, step)[0], best.view(complex), atol=2e-3)


@given(st.sampled_from(ALL), MATRICES, MATRICES, st.floats(1e-6, 1e6))
def test_prox_is_firmly_nonexpansive_and_lands_in_the_domain(term, a, b, step):
    before = a.copy()
    ya, yb = term.prox(a, step), term.prox(b, step)
    assert norm(ya - yb) ** 2 <= np.vdot(ya - yb, a - b) + 1e-9 * (1 + norm(a - b) ** 2)
    assert np.isfinite(term(ya))
    assert np.array_equal(a, before)
    assert not np.shares_memory(ya, a)


def test_a_box_may_have_one_bound():
    assert list(terms.Box(upper=1).prox([-9, 9], 1)) == [-9, 1]


def test_groups_by_label_and_by_index_agree(rng):
    z = rng.standard_normal(5)
    expected = 2 * norm(z[[1, 4]]) + 3 * norm(z[[0, 2, 3]])
    assert terms.L21([2, 3], groups=[7, 1, 7, 7, 1])(z) == pytest.approx(expected)
    assert terms.L21([2, 3], groups=[[1, 4], [0, 2, 3]])(z) == pytest.approx(expected)


def test_a_stack_of_matrices_is_treated_matrix_by_matrix(rng):
    stack = gaussian(rng, (3, 4, 2), is_complex=True)
    for term in (terms.Nuclear(0.8), terms.L21(0.8), terms.L21(0.8, groups=[0, 1, 0, 1])):
        np.testing.assert_allclose(term.prox(stack, 1), [term.prox(z, 1) for z in stack])


@pytest.mark.parametrize(
    ("operator", "closed_form"),
    [
        (pyproximal.L1(sigma=0.4), lambda target: soft(target, 0.4)),
        (pyproximal.Box(0, np.inf), lambda target: np.maximum(target, 0)),
    ],
)
def test_a_pyproximal_operator_works_as_it_is(operator, closed_form, rng):
    target = rng.standard_normal((4, 3))
    problem = nearest_point_problem(Sphere(4, 3), target, nonsmooth=operator)
    result = solve(problem, np.full((4, 3), 12**-0.5))
    np.testing.assert_allclose(
        result.point, closed_form(target) / norm(closed_form(target)), atol=1e-5
    )
    assert np.isfinite(result.cost)


def test_a_prox_that_overwrites_its_argument_does_no_harm(rng):
    def in_place(z, step):
        z -= z.clip(-0.4 * step, 0.4 * step)
        return z

    target, term = rng.standard_normal(8), terms.Custom(lambda z: 0.4 * abs(z).sum(), in_place)
    result = solve(nearest_point_problem(Sphere(8), target, nonsmooth=term), np.eye(8)[0])
    np.testing.assert_allclose(result.point, soft(target, 0.4) / norm(soft(target, 0.4)), atol=1e-5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: terms.L1(-1), "weight is negative"),
        (lambda: terms.L1([1, np.nan]), "weight contains NaN"),
        (lambda: terms.L1("heavy"), "weight must be an array of numbers"),
        (lambda: terms.L2(-1), "weight must be .*non-negative"),
        (lambda: terms.Huber(delta=0), "delta must be"),
        (lambda: terms.Box(1, 0), "lower ≤ upper"),
        (lambda: terms.Box(np.nan, 0), "lower is complex or NaN"),
        (lambda: terms.L21(groups=[[0, 1], [1, 2]]), "overlap"),
        (lambda: terms.L21(groups=[0, 1]), "2 rows.*has 3"),
        (lambda: terms.L21([1, 2]), "3 groups"),
        (lambda: terms.L1([1, 2, 3]), r"\(3,\).*\(3, 2\).*\[:, None\]"),
        (lambda: terms.Shifted(terms.L1(), np.ones(5)), r"offset has shape \(5,\)"),
        (lambda: terms.L1().prox([1.0], 0), "step must be"),
        (lambda: terms.NonNegative()([1j]), "needs a real argument"),
        (lambda: terms.Nuclear()([1.0]), "needs a matrix"),
        (lambda: terms.L1, "is the class L1"),
        (lambda: abs, "must be a term with a prox"),
        (lambda: terms.Custom(norm, lambda z, step: z.ravel()), r"returned shape \(6,\)"),
        (
            lambda: terms.Custom(lambda z: huber(z, 0.5), lambda z, t: soft(z, t / 2)),
            "not minimise",
        ),
        (lambda: terms.Custom(abs, soft), "value has shape"),
        (lambda: terms.Custom(norm, lambda z, step: z * np.nan), "NaN"),
        (
            lambda: terms.Custom(lambda z: 0.1 * abs(z).sum(), lambda z, step: soft(z, 0.1)),
            "does not minimise",
        ),
    ],
)
def test_a_bad_term_is_named(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        CompositeProblem(Sphere(3, 2), nonsmooth=make())
