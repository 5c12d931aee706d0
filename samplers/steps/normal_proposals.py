"""Proposals for `Exchange` from a normal approximation of each row's posterior, which tuning learns.

Its gradient and information come from simulated baskets, and finite differences of the model's own terms. A proposal
goes part of the way to a draw from it: a preconditioned Crank-Nicolson step (Cotter and others, 2013).
"""

import numpy as np

from choicezoo.models.menu.baskets import basket_utilities
from choicezoo.models.menu.perfect import draw_baskets
from choicezoo.samplers.moves.langevin import Langevin
from choicezoo.samplers.moves.step_sizes import recent_weight
from choicezoo.samplers.steps.graphs import ModelPoint
from choicezoo.samplers.steps.menu_terms import MenuTerms, Terms

# Learning takes two evaluations of the model for each element of a row.
MOST_ELEMENTS = 100
STEPS_PER_LESSON = 10
NUDGE = 1e-4
# A prior that is flat or convex somewhere counts as having this precision there.
LEAST_PRECISION = 0.01
TARGET_ACCEPTANCE = 0.45


class NormalProposals:
    """The rows' mean `position`, and their mean `gradient` and `precision`. They are ready after one `lesson`."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self.position = np.zeros(shape)
        self.gradient = np.zeros(shape)
        self.precision = np.zeros((*shape, shape[1]))
        self.lessons = 0
        self.steps = Langevin(shape[0], TARGET_ACCEPTANCE)

    def propose(self, rng: np.random.Generator, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return new rows, and the log of each one's Hastings ratio."""
        proposal = rows + self.steps.propose(rng, self._gradient_at(rows))
        return proposal, self.steps.log_correction(self._gradient_at(proposal))

    def lesson(self, rng: np.random.Generator, terms: MenuTerms, point: ModelPoint, rows: np.ndarray) -> None:
        """Learn from the rows' present values."""
        with np.errstate(all="ignore"):
            gradient, precision = _derivatives(rng, terms, point, rows)
        if not (np.isfinite(gradient).all() and np.isfinite(precision).all()):
            return
        self.lessons += 1
        weight = recent_weight(self.lessons)
        self.position += weight * (rows - self.position)
        self.gradient += weight * (gradient - self.gradient)
        self.precision += weight * (precision - self.precision)
        self.steps.set_metric(self.precision)

    def _gradient_at(self, rows: np.ndarray) -> np.ndarray:
        return self.gradient - np.einsum("rde,re->rd", self.precision, rows - self.position)


def _derivatives(
    rng: np.random.Generator, terms: MenuTerms, point: ModelPoint, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Estimate each row's gradient, and its precision as the menus' information plus the priors' curvature."""
    here = terms(terms.at(point, rows))
    simulated = [
        [draw_baskets(rng, *batch[1:], sampler) for batch, sampler in zip(here.menus, terms.samplers)]
        for _ in range(2)
    ]

    def values(at: Terms) -> list[np.ndarray]:
        """Return the densities, and the menus' utilities of the observed baskets and of both simulated ones."""
        found = [np.concatenate(at.densities)]
        for baskets in [batch.baskets for batch in at.menus], *simulated:
            found.append(
                np.concatenate([basket_utilities(own, *batch[1:]) for own, batch in zip(baskets, at.menus)])
            )
        return found

    prior = values(here)[0]
    no_menus = np.zeros(sum(len(batch.baskets) for batch in here.menus))
    gradient = np.empty(rows.shape)
    curvature = np.empty(rows.shape)
    noise = np.empty((len(no_menus), rows.shape[1]))
    for column, step in enumerate(NUDGE * np.eye(rows.shape[1])):
        up, down = (values(terms(terms.at(point, rows + change))) for change in (step, -step))
        by_prior, observed, first, second = ((a - b) / (2 * NUDGE) for a, b in zip(up, down))
        gradient[:, column] = terms.by_row([by_prior, observed - (first + second) / 2])
        curvature[:, column] = terms.by_row([(2 * prior - up[0] - down[0]) / NUDGE**2, no_menus])
        noise[:, column] = (first - second) / 2**0.5
    owners = terms.owners[len(prior) :]
    information = np.array([noise[owners == row].T @ noise[owners == row] for row in range(len(rows))])
    return gradient, information + np.maximum(curvature, LEAST_PRECISION)[..., None] * np.eye(rows.shape[1])
