import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats
from support import LARGEST_Z, numeric_gradient, z_between

import choicezoo as cz
from choicezoo.models.core.pytensor_compat import UNCOMPILED
from choicezoo.models.distributions.covariances import LogCholesky, UnitRows, draw_inverse_wishart

SCALE = np.array([[2.0, 0.5, 0.0], [0.5, 1.0, -0.3], [0.0, -0.3, 3.0]])


def test_inverse_wishart_matches_scipy():
    rng = np.random.default_rng(0)
    theirs = stats.invwishart(5, SCALE).rvs(4000, random_state=rng)
    ours = draw_inverse_wishart(rng, 5, np.broadcast_to(SCALE, theirs.shape))
    assert z_between(ours.reshape(1, -1, 9), theirs.reshape(1, -1, 9)).max() < LARGEST_Z
    density = pm.logp(cz.models.InverseWishart.dist(5, SCALE), theirs[0]).eval(mode=UNCOMPILED)
    assert density == pytest.approx(stats.invwishart(5, SCALE).logpdf(theirs[0]))


def test_lkj_correlations_have_their_beta_distribution():
    draws = pm.draw(cz.models.LKJ.dist(3, 2.0, size=4000), random_seed=0, mode=UNCOMPILED)
    assert stats.kstest(draws[:, 0, 2], stats.beta(2.5, 2.5, -1, 2).cdf).pvalue > 1e-4
    density = pm.logp(cz.models.LKJ.dist(2, 3.0), np.array([[1, 0.4], [0.4, 1]])).eval(mode=UNCOMPILED)
    assert density == pytest.approx(stats.beta(3, 3, -1, 2).logpdf(0.4))


@pytest.mark.parametrize("transform", [LogCholesky(3, 0), UnitRows(3, -1)])
def test_transforms_invert_and_state_their_jacobian(transform):
    free = pt.vector()
    matrix = transform.backward(free)
    outputs = [
        matrix[transform.rows, transform.columns],
        transform.forward(matrix),
        transform.log_jac_det(free),
    ]
    evaluate = pm.compile([free], outputs, mode=UNCOMPILED)
    position = np.random.default_rng(0).normal(0, 0.5, len(transform.rows))
    _, back, log_jacobian = evaluate(position)
    np.testing.assert_allclose(back, position)
    assert log_jacobian == pytest.approx(
        np.linalg.slogdet(numeric_gradient(lambda at: evaluate(at)[0], position))[1]
    )


def test_inverse_wishart_correlations_keep_their_marginal_at_any_size():
    draws = pm.draw(cz.models.InverseWishartCorr.dist(6, 9, size=4000), random_seed=0, mode=UNCOMPILED)
    assert stats.kstest((draws[:, 4, 1] + 1) / 2, stats.beta(2, 2).cdf).pvalue > 1e-4


def test_their_density_is_normalised_and_matches_their_draws():
    """LKJ(1) is uniform, so the ratio of densities has a mean of 1 under it, and reweights it to the draws."""
    uniform, ours = cz.models.LKJ.dist(3, 1.0), cz.models.InverseWishartCorr.dist(3, 6)
    points, draws = (
        pm.draw(dist, 1, random_seed=0, mode=UNCOMPILED)
        for dist in (
            cz.models.LKJ.dist(3, 1.0, size=4000),
            cz.models.InverseWishartCorr.dist(3, 6, size=4000),
        )
    )
    weights = np.exp((pm.logp(ours, points) - pm.logp(uniform, points)).eval(mode=UNCOMPILED))
    for difference in (weights - 1, weights * np.linalg.det(points) - np.linalg.det(draws)):
        assert abs(difference.mean()) < 4.5 * stats.sem(difference)
