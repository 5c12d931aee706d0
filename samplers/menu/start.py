"""A starting point from the pseudo-likelihood, which is biased in a hierarchy and so serves for nothing else."""

import numpy as np
from scipy import special

from choicezoo.models.menu.perfect import MOST_ITEMS_FOR_TREE_ALONE
from choicezoo.models.menu.specification import MenuSpecification
from choicezoo.models.population.link import inverse_link

NEWTON_STEPS = 15


def pseudo_likelihood_fit(spec: MenuSpecification) -> tuple[np.ndarray, np.ndarray]:
    """Regress each item on the design and, for shared interactions, on the rest of its basket (equation 17).

    Return the posterior mode of the coefficients followed by the groups' interactions, and a root of its covariance.
    """
    x = spec.x
    names = ["beta"]
    if spec.interactions == "homogeneous":
        neighbours = np.zeros((*spec.baskets.shape, len(spec.pairs.groups)))
        for k, other, group in zip(*spec.pairs.items, spec.pairs.group):
            neighbours[:, k, group] += spec.baskets[:, other]
            neighbours[:, other, group] += spec.baskets[:, k]
        x = np.concatenate([x, neighbours], axis=-1)
        names = [*names, "group_interaction"]
    x = x[spec.tasks.offered]
    y = spec.baskets[spec.tasks.offered]
    mean, sd = (np.concatenate(parts) for parts in zip(*(spec.priors[name].broadcast() for name in names)))
    size = len(mean)
    if len(spec.tastes) and spec.interactions == "homogeneous":
        # Otherwise people who take much would make all items look like complements, which slows exact draws.
        appetite = np.broadcast_to(_appetite(spec)[:, None], spec.baskets.shape)[spec.tasks.offered]
        x = np.column_stack([x, appetite])
        mean = np.append(mean, 0)
        sd = np.append(sd, 1)
    mode = np.zeros(len(mean))
    for _ in range(NEWTON_STEPS):
        p = special.expit(x @ mode)
        information = (x.T * (p * (1 - p))) @ x + np.diag(sd**-2)
        step = np.linalg.solve(information, (y - p) @ x + (mean - mode) / sd**2)
        mode += step / max(1, np.abs(x @ step).max() / 3)
        if step @ information @ step < 0.01:
            break
    return mode[:size], np.linalg.cholesky(np.linalg.inv(information)[:size, :size])


def _appetite(spec: MenuSpecification) -> np.ndarray:
    """Return, for each task, the centred log odds with which its person takes items in their other tasks."""
    person = spec.tasks.person
    counts = (spec.baskets.sum(axis=1), spec.tasks.offered.sum(axis=1))
    taken, offered = (np.bincount(person, own)[person] - own for own in counts)
    log_odds = special.logit((taken + 0.5) / (offered + 1))
    return log_odds - log_odds.mean()


def dispersed(
    spec: MenuSpecification,
    rng: np.random.Generator,
    start: tuple[np.ndarray, np.ndarray],
    scale: float = 1.0,
) -> tuple[np.ndarray, np.ndarray]:
    """Draw a chain's coefficients, on their normal scale, and shared interactions about two errors from that fit."""
    mode, root = start
    signs = spec.tastes.signs
    beta, shared = np.split(scale * (mode + 2 * root @ rng.standard_normal(len(mode))), [len(signs)])
    if spec.exchange and spec.pairs.largest_component > MOST_ITEMS_FOR_TREE_ALONE:
        # Many weak complements defeat both perfect samplers, so the interactions start from below.
        shared = (
            mode[len(signs) :]
            - np.abs(shared - mode[len(signs) :])
            - 2 * np.linalg.norm(root[len(signs) :], axis=1)
        )
    least = scale * np.linalg.norm(root[: len(signs)], axis=1)
    return inverse_link(np.where(signs, signs * np.maximum(signs * beta, least), beta), signs), shared
