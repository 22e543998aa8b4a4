import pytest

from pymanopt_aradmm import ARADMM, baselines


@pytest.mark.parametrize("optimizer", [ARADMM, baselines.MADMM])
@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("tol", "Use tolerance"),
        ("tolerence", "Use tolerance"),
        ("max_iter", "Use max_iterations"),
        ("maxtime", "Use max_time"),
        ("verbose", "Use verbosity"),
        ("x0", "initial_point"),
        ("initial_multiplier", r"run\(problem, initial_multiplier"),
        ("beta_rule", "ConjugateGradient.*dropped"),
        ("Delta_bar", "TrustRegions.*dropped"),
        ("colour", "keywords are.*tolerance"),
    ],
)
def test_an_unknown_keyword_gets_advice(optimizer, name, advice):
    with pytest.raises(TypeError, match=f"no keyword {name}.*{advice}"):
        optimizer(**{name: 1})


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("x0", "initial_point"),
        ("colour", "keywords are initial_auxiliary"),
        ("initial_pont", "initial_point"),
        ("tolerance", r"ARADMM\(tolerance"),
        ("max_iter", r"ARADMM\(max_iterations"),
        ("Delta_bar", "TrustRegions.*dropped"),
    ],
)
def test_an_unknown_keyword_of_run_gets_advice(problem, name, advice):
    with pytest.raises(TypeError, match=f"no keyword {name}.*{advice}"):
        ARADMM().run(problem, **{name: 1})
