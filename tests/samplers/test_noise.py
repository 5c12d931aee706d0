import numpy as np
import pytest
from scipy import stats
from support import LARGEST_Z

from choicezoo.samplers.moves.noise import EDGES, HEIGHTS, fill_normal, fill_uniform


@pytest.mark.parametrize(("fill", "cdf"), [(fill_uniform, stats.uniform.cdf), (fill_normal, stats.norm.cdf)])
def test_noise_has_its_distribution_out_to_the_tails_and_no_memory(fill, cdf):
    rng, values = np.random.default_rng(0), np.empty((4000, 1000))
    for row in values:
        fill(rng, row)
    levels = cdf(values.ravel())
    cuts = np.r_[
        0, 1e-5, 3e-5, 1e-4, 1e-3, np.linspace(0.005, 0.995, 199), 1 - 1e-3, 1 - 1e-4, 1 - 3e-5, 1 - 1e-5, 1
    ]
    assert stats.chisquare(np.histogram(levels, cuts)[0], levels.size * np.diff(cuts)).pvalue > 1e-4
    for lag in (1, 2, 1000):
        assert abs(np.corrcoef(levels[lag:], levels[:-lag])[0, 1]) * levels.size**0.5 < LARGEST_Z


def test_the_ziggurats_layers_have_equal_areas():
    np.testing.assert_allclose(EDGES[1:-1] * np.diff(HEIGHTS[1:]), EDGES[0] * HEIGHTS[1], rtol=1e-6)
