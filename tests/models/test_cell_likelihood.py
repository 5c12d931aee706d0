"""The compiled sums over cells, against the same likelihood in NumPy."""

import numpy as np
import pytest
from scipy import sparse, special
from support import numeric_gradient

from choicezoo.models.cells.likelihood import Block


@pytest.mark.parametrize("scale", [1, 500])
@pytest.mark.parametrize("has_sets", [False, True])
@pytest.mark.parametrize("stored", [np.asarray, sparse.csr_array])
def test_the_kernels_follow_the_definition(stored, has_sets, scale):
    rng, sizes = np.random.default_rng(0), [1, 4, 2, 5]
    successes, starts = rng.integers(4, size=12).astype(float), np.cumsum(sizes) - sizes
    if has_sets:
        rest = starts, rng.choice([1.0, 3.0], 12), np.repeat(np.add.reduceat(successes, starts), sizes)
    else:
        rest = None, np.ones(12), successes + rng.integers(3, size=12)
    offset = np.log(rest[1])
    x = stored(rng.normal(size=(12, 3)) * (rng.random((12, 3)) < 0.7))
    block = Block(x, offset, *rest, successes, successes @ offset)
    beta = scale * rng.normal(size=3)
    utility = block.x @ beta
    if has_sets:
        totals = [special.logsumexp(own) for own in np.split(utility + offset, starts[1:])]
        expected = successes * (utility - np.repeat(totals, sizes))
    else:
        expected = successes * utility - block.trials * np.logaddexp(0, utility)
    np.testing.assert_allclose(block.log_likelihoods(beta), expected, atol=1e-9)
    value, gradient, information = block.derivatives(beta)
    assert value == pytest.approx(block.log_likelihoods(beta).sum())
    np.testing.assert_allclose(
        gradient, numeric_gradient(lambda b: block.log_likelihoods(b).sum(), beta), atol=1e-4
    )
    np.testing.assert_allclose(
        information, -numeric_gradient(lambda b: block.derivatives(b)[1], beta), atol=1e-5
    )
