"""Update the ordered probit of the interactions' classes, given how many of each group fall in each class."""

import math

import numpy as np

from choicezoo.models.core.kernel import kernel

ROUNDS = 12


@kernel
def _log_density(counts: np.ndarray, rule: int, cut: float, scale: float, mean: float, sd: float) -> float:
    """Return one group's log density. `cut` is its location in standard deviations of the latent normal."""
    first = 0.5 * math.erfc(cut / 2**0.5) if rule <= 0 else 0.0
    last = 0.5 * math.erfc(((1 / scale if rule == 0 else 0.0) - cut) / 2**0.5) if rule >= 0 else 0.0
    total = -0.5 * ((cut * (scale if rule == 0 else 1.0) - mean) / sd) ** 2
    for count, probability in zip(counts, (first, 1 - first - last, last, 1 - last)):
        total += count * np.log(probability) if count else 0.0
    return total


@kernel
def move_probit(
    rng: np.random.Generator,
    counts: np.ndarray,
    rule: np.ndarray,
    location: np.ndarray,
    scale: float,
    mean: np.ndarray,
    sd: np.ndarray,
    log_mean: float,
    log_sd: float,
) -> float:
    """Update `location` in place by random walks, and return the new scale.

    A fourth column of `counts` has the pairs that may be in either of the first two classes. The moves read the same
    backwards, so their result can serve as a proposal. The priors are normal, and log-normal for the scale. The walks
    hold the standardised locations fixed as the scale moves, because the counts pin those down.
    """
    cuts = location.copy()
    free = 0
    last_class = 0.0
    for group in range(len(rule)):
        if rule[group] == 0:
            cuts[group] /= scale
            free = free + 1
            last_class = last_class + counts[group, 2]
    for repeat in range(ROUNDS + 1):
        for group in range(len(rule) if repeat else 0):
            new = cuts[group] + 2 * rng.standard_normal() / np.sqrt(
                2 + counts[group, :3].sum() - counts[group, :3].max()
            )
            log_ratio = _log_density(counts[group], rule[group], new, scale, mean[group], sd[group])
            log_ratio -= _log_density(counts[group], rule[group], cuts[group], scale, mean[group], sd[group])
            if -rng.standard_exponential() < log_ratio:
                cuts[group] = new
        change = 0.5 * rng.standard_normal() / np.sqrt(1 + last_class)
        log_ratio = change * (free - (np.log(scale) - log_mean + change / 2) / log_sd**2)
        for group in range(len(rule)):
            log_ratio += _log_density(
                counts[group], rule[group], cuts[group], scale * np.exp(change), mean[group], sd[group]
            )
            log_ratio -= _log_density(counts[group], rule[group], cuts[group], scale, mean[group], sd[group])
        if -rng.standard_exponential() < log_ratio:
            scale *= np.exp(change)
    for group in range(len(rule)):
        location[group] = cuts[group] * (scale if rule[group] == 0 else 1.0)
    return scale
