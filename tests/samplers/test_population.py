"""The overrelaxed move of a covariance, against SciPy's inverse Wishart."""

import numpy as np
import pytest
from scipy import stats
from support import LARGEST_Z, z_between

from choicezoo.samplers.moves import covariance as population
from choicezoo.samplers.moves.covariance import move_wishart_factor

SCALE = np.array([[2.0, 0.6, -0.3], [0.6, 1.0, 0.2], [-0.3, 0.2, 0.5]])


def entries(factors):
    return np.array(factors)[None, :, *np.tril_indices(3)]


def before_and_after(nu, assumed_nu):
    rng = np.random.default_rng(0)
    fresh, moved = np.linalg.cholesky(stats.invwishart(nu, SCALE).rvs((2, 10_000), random_state=rng))
    start = moved
    for _ in range(3):
        moved = [move_wishart_factor(rng, assumed_nu, SCALE, factor, True) for factor in moved]
    return entries(fresh), entries(start), entries(moved)


@pytest.mark.parametrize("nu", [3.0, 300.0])
def test_overshooting_keeps_the_distribution(nu):
    fresh, _, moved = before_and_after(nu, nu)
    assert z_between(fresh, moved).max() < LARGEST_Z


def test_it_does_not_with_one_degree_of_freedom_too_many():
    fresh, _, moved = before_and_after(3.0, 4.0)
    assert z_between(fresh, moved).max() > LARGEST_Z


def test_an_odd_number_of_moves_lands_on_the_other_side():
    _, (start,), (moved,) = before_and_after(300.0, 300.0)
    assert (np.corrcoef(start.T, moved.T).diagonal(6) < -0.4).all()


@pytest.mark.parametrize("corrected", [True, False])
def test_the_overshot_chi_needs_its_metropolis_test(corrected):
    rng, centre = np.random.default_rng(0), 0.5**0.5
    fresh, moved = stats.chi(1).rvs((2, 20_000), random_state=rng)
    for _ in range(3):
        if corrected:
            moved = np.array([population._overshot_chi(rng, value, 1.0) for value in moved])
        else:
            offered = (
                centre + np.array([population._overshot(rng, 2**0.5 * (v - centre)) for v in moved]) / 2**0.5
            )
            moved = np.where(offered > 0, offered, moved)
    assert (z_between(fresh[None, :, None], moved[None, :, None]).max() < LARGEST_Z) == corrected
