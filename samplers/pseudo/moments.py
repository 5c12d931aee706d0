"""The slope and curvature of the pseudo-likelihood, and those of the true likelihood from simulated baskets.

The model is an exponential family. So the true score is the baskets' statistics less their expectation, and the true
information is their covariance.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from choicezoo.models.core.kernel import kernel
from choicezoo.models.menu.gibbs import sweep_baskets
from choicezoo.models.menu.specification import MenuSpecification
from choicezoo.samplers.pseudo.arrow import Arrow, Vector
from choicezoo.samplers.pseudo.likelihood import PseudoLikelihood

# The Gibbs sweeps after the parameters have changed, and between two uses of a basket under the same ones.
SWEEPS_AFTER_CHANGE = 10
SWEEPS_BETWEEN = 2
# An item is a staple if it is in more than this share of the baskets that could hold it.
STAPLE = 0.9


class Layout(NamedTuple):
    """The design `x`, each task's `person`, and places in a row of one person's own and then the shared parameters.

    `of_term` has each term's place, and `of_pair` that of each (item, item), or -1 if the two do not interact.
    """

    x: np.ndarray
    person: np.ndarray
    of_term: np.ndarray
    of_pair: np.ndarray

    @classmethod
    def of(cls, spec: MenuSpecification) -> "Layout":
        """Lay out a specification's parameters."""
        of_term = np.argsort(np.concatenate([spec.tastes.positions, spec.tastes.fixed]))
        of_pair = np.full((len(spec.items), len(spec.items)), -1)
        of_pair[*spec.pairs.items] = len(of_term) + spec.pairs.group
        return cls(spec.x, spec.tasks.person, of_term, np.maximum(of_pair, of_pair.T))


def pseudo_moments(likelihood: PseudoLikelihood, at: Vector) -> tuple[Vector, Arrow]:
    """Return the gradient of the log pseudo-likelihood, and its negative Hessian."""
    chances = special.expit(likelihood.field(at))
    information = Arrow.zeros(at)
    _add_regressors(information, Layout.of(likelihood.spec), likelihood.spec.baskets, chances * (1 - chances))
    return likelihood(at)[1], information


class SimulatedBaskets:
    """Two independent Gibbs chains for every task, which start from the basket that was chosen."""

    def __init__(self, likelihood: PseudoLikelihood, rng: np.random.Generator) -> None:
        self._likelihood = likelihood
        self._rng = rng
        self._observed = likelihood.spec.baskets
        self._chains = [self._observed.copy(), self._observed.copy()]
        offered = likelihood.spec.tasks.offered
        self._staples = offered * (self._observed.sum(axis=0) > STAPLE * offered.sum(axis=0)).astype(float)

    def score(self, at: Vector) -> Vector:
        """Estimate the true likelihood's gradient from one more basket for each task."""
        return self._next_score(self._chains[0], *self._menus(at), SWEEPS_AFTER_CHANGE)

    def moments(self, at: Vector, rounds: int) -> tuple[Vector, Arrow]:
        """Estimate the gradient and the information from so many baskets of each chain."""
        menus = self._menus(at)
        layout = Layout.of(self._likelihood.spec)
        score = Vector(np.zeros(at.own.shape), np.zeros(at.shared.shape))
        information = Arrow.zeros(at)
        for number in range(rounds):
            sweeps = SWEEPS_BETWEEN if number else SWEEPS_AFTER_CHANGE
            for baskets in self._chains:
                score = score.plus(self._next_score(baskets, *menus, sweeps), 1 / (2 * rounds))
            # The difference of two independent draws has no mean, and twice the covariance.
            _add_differences(information, layout, self._chains[0], self._chains[1], 1 / (2 * rounds))
        return score, information

    def _menus(self, at: Vector) -> tuple[np.ndarray, np.ndarray]:
        matrix = self._likelihood.matrix(at.shared)
        return self._likelihood.field(at) - self._observed @ matrix, matrix

    def _next_score(
        self, baskets: np.ndarray, utility: np.ndarray, matrix: np.ndarray, sweeps: int
    ) -> Vector:
        sweep_baskets(self._rng, baskets, utility, matrix, sweeps)
        # An item's chance given the rest has the same expectation as the item itself, and far less noise.
        chances = special.expit(utility + baskets @ matrix)
        expected = baskets.T @ chances
        # A pair with a staple is nearly its other item alone. This term, whose mean is zero, gives both the same noise.
        expected -= self._staples.T @ (baskets - chances)
        products = (self._observed.T @ self._observed - expected) / 2
        return self._likelihood.scores(self._observed - chances, products)


@kernel
def _add_regressors(information: Arrow, layout: Layout, baskets: np.ndarray, weights: np.ndarray) -> None:
    """Add the weighted outer product of the regressors of every item's binary logit."""
    tasks, items, terms = layout.x.shape
    places = np.empty(terms + items, dtype=np.uint64)
    values = np.empty(terms + items)
    for m in range(tasks):
        chosen = np.flatnonzero(baskets[m])
        for k in range(items):
            count = 0
            for term in range(terms):
                if layout.x[m, k, term]:
                    places[count] = layout.of_term[term]
                    values[count] = layout.x[m, k, term]
                    count += 1
            for other in chosen:
                if layout.of_pair[k, other] >= 0:
                    places[count] = layout.of_pair[k, other]
                    values[count] = 1.0
                    count += 1
            _add_outer(information, layout.person[m], places[:count], values[:count], weights[m, k])


@kernel
def _add_differences(
    information: Arrow, layout: Layout, first: np.ndarray, second: np.ndarray, weight: float
) -> None:
    """Add the weighted outer product of the difference between the statistics of every task's two baskets."""
    difference = np.empty(information.own.shape[1] + len(information.shared))
    for m in range(len(first)):
        difference[:] = 0.0
        _add_statistics(difference, layout, m, first[m], 1.0)
        _add_statistics(difference, layout, m, second[m], -1.0)
        places = np.flatnonzero(difference).astype(np.uint64)
        _add_outer(information, layout.person[m], places, difference[places], weight)


@kernel
def _add_statistics(total: np.ndarray, layout: Layout, task: int, basket: np.ndarray, sign: float) -> None:
    """Add or subtract what multiplies each parameter in a basket's utility."""
    chosen = np.flatnonzero(basket)
    for number, k in enumerate(chosen):
        for term in range(len(layout.of_term)):
            total[layout.of_term[term]] += sign * layout.x[task, k, term]
        for other in chosen[:number]:
            if layout.of_pair[k, other] >= 0:
                total[layout.of_pair[k, other]] += sign


@kernel
def _add_outer(
    information: Arrow, person: int, places: np.ndarray, values: np.ndarray, weight: float
) -> None:
    """Add the weighted outer product of a sparse row with itself."""
    own, cross, shared = information
    random = np.uint64(own.shape[1])
    for a in range(len(places)):
        row = places[a]
        scaled = weight * values[a]
        for b in range(len(places)):
            column = places[b]
            if row >= random and column >= random:
                shared[row - random, column - random] += scaled * values[b]
            elif column >= random:
                cross[person, row, column - random] += scaled * values[b]
            elif row < random:
                own[person, row, column] += scaled * values[b]
