import numpy as np
from support import LARGEST_Z, z_between

from choicezoo.samplers.moves.adaptation import AdaptiveNuts
from choicezoo.samplers.moves.nuts import Point, nuts_step

MIXING = np.array([[10.0, 0.0], [3.0, 0.1]])


def skewed(position):
    """Log-gamma variables, mixed so that they are badly scaled and correlated."""
    logs = np.linalg.solve(MIXING, position)
    return Point(position, (2 * logs - np.exp(logs)).sum(), np.linalg.solve(MIXING.T, 2 - np.exp(logs)))


def test_adaptive_nuts_samples_a_skewed_density():
    rng, point = np.random.default_rng(0), skewed(np.zeros(2))
    nuts, draws = AdaptiveNuts(skewed, point, np.array([20.0, 20.0]), 0.8), []
    for number in range(8300):
        point, _ = nuts.step(rng, skewed, point, tune=number < 300)
        draws.append(np.linalg.solve(MIXING, point.position))
    assert z_between(np.array(draws[300:])[None], np.log(rng.gamma(2, size=(1, 50_000, 2)))).max() < LARGEST_Z


def test_a_huge_step_diverges_and_stays_put():
    start = skewed(np.zeros(2))
    with np.errstate(all="ignore"):
        point, transition = nuts_step(np.random.default_rng(0), skewed, start, 1e4, np.eye(2))
    assert transition.diverging
    assert point is start
