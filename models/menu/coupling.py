"""Exact baskets by coupling from the past (Propp and Wilson, 1996), as in Kosyakova et al. See `baskets`.

Interactions of mixed sign make the Gibbs sampler non-monotone, so one bounding chain follows all starts at once:
each item is out in all of them, in in all of them, or undecided. When none is undecided at time 0, that basket
is an exact draw. Otherwise the chain starts twice as far back, and reuses the random numbers it has seen.

A run that is given up would bias the draws, so whether a menu suits this method is decided beforehand, by `is_quick`.
"""

import functools

import numpy as np

from choicezoo.models.core.kernel import kernel

# A menu that passes this many pilot runs has less than one chance in ten billion of needing 2 ** 18 sweeps.
PILOTS = 3
PILOT_SWEEPS = 64
# For menus so large that the tree may fail too. That chance is then at most about one in a million.
PATIENT_PILOT_SWEEPS = 2048


@functools.cache
def pilot_noise(items: int, patient: bool = False) -> np.ndarray:
    """Return fixed numbers for the pilot runs, so that their outcome depends on a menu's parameters alone."""
    return np.random.default_rng(0).logistic(
        size=(PILOTS, PATIENT_PILOT_SWEEPS if patient else PILOT_SWEEPS, items)
    )


@kernel
def _fill_effects(theta: np.ndarray, effects: np.ndarray) -> None:
    """Fill the (2, item + 1, item) negative and positive parts of the interactions. The last rows get their totals."""
    items = effects.shape[2]
    effects[:] = 0.0
    for k in range(items):
        for j in range(k):
            value = theta[k * (k - 1) // 2 + j]
            side = np.int64(value > 0)
            effects[side, k, j] = effects[side, j, k] = value
            effects[side, items, k] += value
            effects[side, items, j] += value


@kernel
def _run(
    utility: np.ndarray, effects: np.ndarray, noise: np.ndarray, lower: np.ndarray, is_pilot: bool
) -> bool:
    """Sweep from time -len(noise) to 0, keeping the least and the most that the others can add to each item."""
    items = len(utility)
    least = effects[0, items].copy()
    greatest = effects[1, items].copy()
    upper = np.ones(items)
    lower[:] = 0.0
    undecided = float(items)
    for time in range(len(noise) - 1, -1, -1):
        for k in range(items):
            low = np.float64(noise[time, k] < utility[k] + least[k]) - lower[k]
            high = np.float64(noise[time, k] < utility[k] + greatest[k]) - upper[k]
            if low or high:
                for j in range(items):
                    least[j] += effects[1, k, j] * low + effects[0, k, j] * high
                    greatest[j] += effects[1, k, j] * high + effects[0, k, j] * low
                lower[k] += low
                upper[k] += high
                undecided += high - low
        if is_pilot and not undecided:
            break
    return not undecided


@kernel
def is_quick(utility: np.ndarray, theta: np.ndarray, starts: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Mark the menus for which every pilot run leaves no item undecided."""
    items = utility.shape[1]
    quick = np.ones(len(utility), dtype=np.bool_)
    effects = np.empty((2, items + 1, items))
    basket = np.empty(items)
    for group in range(len(starts) - 1):
        if group < len(theta):
            _fill_effects(theta[group], effects)
        for m in range(starts[group], starts[group + 1]):
            for pilot in range(len(noise)):
                quick[m] = quick[m] and _run(utility[m], effects, noise[pilot], basket, True)
    return quick


@kernel
def draw_by_coupling(
    rng: np.random.Generator,
    utility: np.ndarray,
    theta: np.ndarray,
    starts: np.ndarray,
    limit: int,
    wanted: np.ndarray,
    baskets: np.ndarray,
) -> int:
    """Draw the `wanted` menus' baskets. Return the first menu that had not coalesced in `limit` sweeps, or -1."""
    items = utility.shape[1]
    noise = np.empty((limit, items))
    effects = np.empty((2, items + 1, items))
    for group in range(len(starts) - 1):
        if group < len(theta):
            _fill_effects(theta[group], effects)
        for m in range(starts[group], starts[group + 1]):
            seen = 0
            sweeps = 1
            while wanted[m]:
                for time in range(seen, sweeps):
                    for k in range(items):
                        noise[time, k] = rng.logistic()
                if _run(utility[m], effects, noise[:sweeps], baskets[m], False):
                    break
                if sweeps == limit:
                    return m
                seen = sweeps
                sweeps = min(2 * sweeps, limit)
    return -1
