"""What any of the menu models predicts under one posterior draw."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from choicezoo.models.core.arrays import Draw
from choicezoo.models.menu.baskets import MOST_SUMMED_ITEMS, basket_utilities, pair_matrices
from choicezoo.models.menu.components import largest_component, sum_by_component
from choicezoo.models.menu.gibbs import SETTLING_SWEEPS, sweep_baskets
from choicezoo.models.menu.mixture import draw_mixture
from choicezoo.models.menu.pairs import CLASS_SD, class_means
from choicezoo.models.menu.perfect import draw_baskets
from choicezoo.models.menu.specification import MenuSpecification

GHK_DRAWS = 32
LARGE_MENU_DRAWS = 10


class Offer(NamedTuple):
    """Menus as people see them, in the terms of `baskets`. `corr` is set for the probit alone.

    Menus that are `dense` have one row of interactions, and get their baskets from Gibbs sweeps.
    """

    utility: np.ndarray
    theta: np.ndarray
    starts: np.ndarray
    corr: np.ndarray | None
    dense: bool = False


def is_dense(spec: MenuSpecification) -> bool:
    """Tell whether a model's menus may defeat the perfect samplers, and its fit is approximate anyway."""
    return spec.approximation is not None and spec.pairs.largest_component > MOST_SUMMED_ITEMS


def people_of(
    spec: MenuSpecification, rng: np.random.Generator, draw: Draw, known: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return coefficients and interactions for people at these fitted positions. At -1 someone new is drawn."""
    new = known < 0
    random = spec.tastes.positions
    pairs = len(spec.pairs.labels)
    coefficients = spec.tastes.members(draw, rng.standard_normal((len(known), len(random))))
    if len(random) and not new.all():
        coefficients[np.ix_(~new, random)] = draw["taste"][known[~new]]
    if spec.interactions != "heterogeneous":
        return coefficients, spec.pairs.spread(draw.get("interaction", np.zeros(pairs))[None].copy())
    theta = np.empty((len(known), pairs))
    weights = spec.class_probabilities(draw)[spec.pairs.group]
    means = class_means(draw["class_mean"])
    theta[new] = draw_mixture(rng, weights, means, CLASS_SD, (int(new.sum()), pairs))
    if not new.all():
        theta[~new] = draw["person_interaction"][known[~new]]
    return coefficients, spec.pairs.spread(theta)


def simulate(rng: np.random.Generator, offer: Offer) -> np.ndarray:
    """Draw a basket from each menu."""
    if offer.corr is not None:
        return (
            offer.utility + rng.standard_normal(offer.utility.shape) @ np.linalg.cholesky(offer.corr).T > 0
        ).astype(float)
    if not offer.theta.any():
        return (rng.random(offer.utility.shape) < special.expit(offer.utility)).astype(float)
    if offer.dense:
        return _swept(rng, offer, np.zeros(offer.utility.shape), SETTLING_SWEEPS)
    return draw_baskets(rng, offer.utility, offer.theta, offer.starts)


def simulate_many(rng: np.random.Generator, offer: Offer, count: int) -> Iterator[np.ndarray]:
    """Draw several baskets from each menu. Those of a dense menu follow each other in one chain."""
    yield (baskets := simulate(rng, offer))
    for _ in range(count - 1):
        yield (baskets := _swept(rng, offer, baskets, 1) if offer.dense else simulate(rng, offer))


def _swept(rng: np.random.Generator, offer: Offer, start: np.ndarray, sweeps: int) -> np.ndarray:
    baskets = start.copy()
    matrix = pair_matrices(offer.theta[0], baskets.shape[1])
    sweep_baskets(rng, baskets, np.ascontiguousarray(offer.utility), matrix, sweeps)
    return baskets


def is_summable(offer: Offer) -> bool:
    """Tell whether probabilities can be worked out without drawing baskets."""
    items = offer.utility.shape[1]
    return (
        items <= MOST_SUMMED_ITEMS or largest_component(offer.theta.any(axis=0), items) <= MOST_SUMMED_ITEMS
    )


def item_probabilities(rng: np.random.Generator, offer: Offer) -> np.ndarray:
    """Return each item's chance of being in the basket.

    In a menu too large to sum, that is its chance given the rest of the basket, averaged over draws.
    """
    if not offer.theta.any():
        return special.expit(offer.utility) if offer.corr is None else special.ndtr(offer.utility)
    if is_summable(offer):
        return sum_by_component(offer.utility, offer.theta, offer.starts, True, np.empty(0))[1]
    baskets = np.stack(list(simulate_many(rng, offer, LARGE_MENU_DRAWS)), axis=1)
    return given_the_rest(offer, baskets).mean(axis=1)


def given_the_rest(offer: Offer, baskets: np.ndarray) -> np.ndarray:
    """Return each item's chance given the others in (menu, draw, item) baskets: equation 4."""
    matrices = pair_matrices(offer.theta, offer.utility.shape[1])
    groups = zip(
        np.broadcast_to(matrices, (len(offer.starts) - 1, *matrices.shape[1:])),
        np.split(baskets, offer.starts[1:-1]),
    )
    return special.expit(offer.utility[:, None] + np.concatenate([own @ matrix for matrix, own in groups]))


def log_probabilities(rng: np.random.Generator, offer: Offer, baskets: list[np.ndarray]) -> np.ndarray:
    """Return the log probability of each list entry's basket in each menu. NaN if the menus are too large to sum."""
    if offer.corr is not None:
        return np.array([_ghk(rng, offer.utility, offer.corr, chosen) for chosen in baskets])
    log_constants = np.full(len(offer.utility), np.nan)
    if not offer.theta.any():
        log_constants = np.logaddexp(0, offer.utility).sum(axis=1)
    elif is_summable(offer):
        log_constants = sum_by_component(offer.utility, offer.theta, offer.starts, False, np.empty(0))[0]
    return (
        np.array([basket_utilities(chosen, offer.utility, offer.theta, offer.starts) for chosen in baskets])
        - log_constants
    )


def _ghk(rng: np.random.Generator, utility: np.ndarray, corr: np.ndarray, baskets: np.ndarray) -> np.ndarray:
    """Simulate a probit's orthant probabilities by sequential conditioning (Geweke, Hajivassiliou and Keane)."""
    factor = np.linalg.cholesky(corr)
    signs = 2 * baskets[..., None] - 1
    errors = np.zeros((len(corr), len(utility), GHK_DRAWS))
    total = np.zeros((len(utility), GHK_DRAWS))
    for k in range(len(corr)):
        log_chance = special.log_ndtr(
            signs[:, k] * (utility[:, k, None] + np.tensordot(factor[k, :k], errors[:k], 1)) / factor[k, k]
        )
        errors[k] = np.nan_to_num(
            -signs[:, k] * special.ndtri_exp(log_chance - rng.standard_exponential(total.shape)),
            posinf=0,
            neginf=0,
        )
        total += log_chance
    return special.logsumexp(total, axis=1) - np.log(GHK_DRAWS)
