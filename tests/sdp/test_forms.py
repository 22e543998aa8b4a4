"""Linear forms of YYᵀ, against dense arithmetic."""

import numpy as np
import pytest

from pymanopt_aradmm._sdp.forms import Forms


@pytest.mark.parametrize(("n", "entries"), [(6, 40), (90, 3000), (400, 3000)])
def test_forms_and_their_combinations_with_repeated_entries(n, entries, rng):
    form, position = rng.integers(5, size=entries), rng.integers(n * n, size=entries)
    values, matrices = rng.standard_normal(entries), np.zeros((5, n * n))
    np.add.at(matrices, (form, position), values)
    forms = Forms.of(n, 5, form, position, values)
    factor, weights = rng.standard_normal((n, 3)), rng.standard_normal(5)
    np.testing.assert_allclose(forms.at(factor), matrices @ (factor @ factor.T).ravel())
    whole = (weights @ matrices).reshape(n, n)
    found = forms.combination(weights) @ np.eye(n)
    np.testing.assert_allclose(found, (whole + whole.T) / 2, atol=1e-12)
