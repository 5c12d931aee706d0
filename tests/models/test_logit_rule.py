"""The one logit kernel against SciPy, and what the analysis asks of the rule."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import special
from support import numeric_gradient

from choicezoo.models.core.kernel import exponentials, logarithm
from choicezoo.models.rules.logit import LEAST_PROBABILITY, LOGIT, logit
from choicezoo.models.rules.rule import ChoiceRule

UTILITIES = st.floats(-30, 30) | st.floats(-2000, 2000) | st.just(-np.inf)
RNG = np.random.default_rng(0)
UTILITY = np.where(np.eye(5, 4), -np.inf, RNG.normal(size=(5, 4)))


def test_the_vector_exponential_over_its_whole_range():
    values = np.r_[np.linspace(-708, 709, 10_001), -np.inf, np.inf, np.nan]
    np.testing.assert_allclose(exponentials(values), np.exp(values), rtol=1e-13)


@given(st.floats(1e-300, 1e300) | st.floats(0.5, 3))
def test_the_vector_logarithm(value):
    assert logarithm(value) == pytest.approx(np.log(value), rel=1e-13, abs=1e-300)
    assert np.isnan([logarithm(np.nan), logarithm(np.inf)]).all()


@given(arrays(float, array_shapes(min_dims=2, max_dims=2, max_side=9), elements=UTILITIES))
def test_the_kernel_is_a_softmax_with_a_base_at_zero(utility):
    options, cases = utility.shape
    with_base = np.vstack([utility, np.zeros(cases)])
    values = with_base.flatten()
    shift = np.empty(cases)
    total = np.empty(cases)
    logit(values, options, cases, shift, total)
    expected = np.maximum(special.softmax(with_base, axis=0), LEAST_PROBABILITY)
    np.testing.assert_allclose(values, expected.ravel(), rtol=1e-11)
    np.testing.assert_allclose(shift + np.log(total), special.logsumexp(with_base, axis=0), atol=1e-11)


def test_the_jacobian_and_the_probabilities_are_derivatives():
    weights = RNG.random(UTILITY.shape)
    jacobian = numeric_gradient(
        lambda change: LOGIT.probabilities(UTILITY + weights * change).sum(axis=0), np.zeros(4)
    )
    np.testing.assert_allclose(LOGIT.jacobian(UTILITY, weights), jacobian.T, atol=1e-8)
    slopes = numeric_gradient(lambda change: LOGIT.inclusive_value(UTILITY + change), np.zeros(4))
    np.testing.assert_allclose(LOGIT.probabilities(UTILITY), slopes.T, atol=1e-8)


def test_the_logits_own_gains_are_those_of_any_rule():
    weights = np.arange(5.0)
    others = ~np.eye(4, dtype=bool)
    expected = ChoiceRule.gains_without(LOGIT, UTILITY, weights)[others]
    assert LOGIT.gains_without(UTILITY, weights)[others] == pytest.approx(expected)
