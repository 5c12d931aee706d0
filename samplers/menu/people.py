"""People's parameters with their likelihood, by exact sums or by the exchange move."""

import copy
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from choicezoo.models.cells.packing import set_logit
from choicezoo.models.core.kernel import kernel
from choicezoo.models.menu.baskets import basket_utilities, pair_products
from choicezoo.models.menu.components import sum_by_component
from choicezoo.models.menu.perfect import draw_baskets
from choicezoo.models.menu.specification import MenuSpecification
from choicezoo.models.population.link import link, link_slope
from choicezoo.samplers.steps.bridge import Bridge, cross_bridge
from choicezoo.samplers.steps.exchange import exchange_log_ratio
from choicezoo.samplers.steps.menu_terms import MenuBatch

NO_WEIGHTS = np.empty(0)
BASKETS_PER_SCORE = 16


@dataclass
class People:
    """Everyone's coefficients on all terms, their interactions (a row each, or one in all), and what follows.

    A coefficient with a fixed sign is held as the log of its size. The scores are gradients of each person's log
    likelihood. They are zero if they were not asked for, and so is all of the likelihood under the exchange move.
    """

    coefficients: np.ndarray
    theta: np.ndarray
    utility: np.ndarray
    log_likelihood: np.ndarray
    scores: np.ndarray
    pair_scores: np.ndarray


Sparse = tuple[np.ndarray, np.ndarray, np.ndarray]


def _by_row(matrix: sparse.csr_array) -> Sparse:
    return matrix.indptr.astype(np.uint64), matrix.indices.astype(np.uint32), matrix.data


@kernel
def _add_product(matrix: Sparse, values: np.ndarray, base: np.ndarray) -> np.ndarray:
    """Return ``base + matrix @ values``, both flattened, in the shape of `base`."""
    starts, columns, entries = matrix
    found = np.empty(base.shape)
    flat, source, first = found.reshape(-1), values.reshape(-1), base.reshape(-1)
    for row in range(len(flat)):
        total = first[row]
        for place in range(starts[row], starts[row + 1]):
            total += entries[place] * source[columns[place]]
        flat[row] = total
    return found


class MenuLikelihood:
    """Constant arrays, shared by all chains."""

    scratch = True  # not part of a chain's state

    def __init__(self, spec: MenuSpecification) -> None:
        self.spec = spec
        self.starts = spec.tasks.starts
        self.person = spec.tasks.person
        self.count = len(spec.tasks.people)
        _, items, terms = spec.x.shape
        task, item, term = np.nonzero(spec.x)
        cells = task * items + item, self.person[task] * terms + term
        design = sparse.csr_array((spec.x[task, item, term], cells), (spec.baskets.size, self.count * terms))
        self._design = _by_row(design)
        self._transposed = _by_row(design.T.tocsr())
        self._closed = self._closed_offset = np.where(spec.tasks.offered, 0, -np.inf)
        self.offset = np.zeros(spec.baskets.shape)
        self.pair_counts = self.by_person(self.pairs_in(spec.baskets))
        self._pair_weights = np.ones(len(self.person)) if spec.interactions == "homogeneous" else NO_WEIGHTS

    def with_offset(self, offset: np.ndarray) -> "MenuLikelihood":
        """Return a copy in which this is added to the (task, item) utilities."""
        likelihood = copy.copy(self)
        likelihood.offset = np.ascontiguousarray(offset, dtype=float)
        likelihood._closed_offset = self._closed + offset
        return likelihood

    def by_person(self, values: np.ndarray) -> np.ndarray:
        """Add up each person's tasks."""
        return np.add.reduceat(values, self.starts[:-1])

    def pairs_in(self, baskets: np.ndarray) -> np.ndarray:
        """Mark the interacting pairs that each basket holds."""
        return self.spec.pairs.select(pair_products(baskets))

    def batch(self, people: People) -> MenuBatch:
        """Return the observed baskets under people's parameters."""
        return MenuBatch(self.spec.baskets, people.utility, self.spec.pairs.spread(people.theta), self.starts)

    def products_by_person(self, pairs: np.ndarray, terms: np.ndarray) -> np.ndarray:
        """Add up the outer products of each person's rows. Most entries of `pairs` are zero."""
        task, pair = np.nonzero(pairs)
        shape = self.count * pairs.shape[1], len(pairs)
        spread = sparse.csr_array(
            (pairs[task, pair], (self.person[task] * pairs.shape[1] + pair, task)), shape
        )
        return (spread @ terms).reshape(self.count, pairs.shape[1], terms.shape[1])

    def linear(self, coefficients: np.ndarray) -> np.ndarray:
        """Return ``x @ coefficients + offset`` by (task, item)."""
        return _add_product(self._design, self._linked(coefficients), self.offset)

    def utility(self, coefficients: np.ndarray) -> np.ndarray:
        """Return `linear`, with minus infinity for what is not offered."""
        return _add_product(self._design, self._linked(coefficients), self._closed_offset)

    def evaluate(
        self, coefficients: np.ndarray, theta: np.ndarray, *, scores: bool, active: np.ndarray | None = None
    ) -> People:
        """Work out the likelihood. That of people who are not `active` may be NaN."""
        spec = self.spec
        utility = self.utility(coefficients)
        zeros = (
            np.zeros(self.count),
            np.zeros(coefficients.shape),
            np.zeros((self.count, theta.shape[1] * (len(theta) == 1))),
        )
        people = People(coefficients, theta, utility, *zeros)
        if spec.exchange:
            return people
        theta = spec.pairs.spread(theta)
        if spec.interactions == "none":
            p, inclusive = set_logit(utility.ravel(), None)
            means = p.reshape(utility.shape)
            log_constants = inclusive.reshape(utility.shape).sum(axis=1)
        else:
            wanted = utility if active is None else np.where(active[self.person, None], utility, np.nan)
            log_constants, means, pairs = sum_by_component(
                wanted, theta, self.starts, scores, self._pair_weights if scores else NO_WEIGHTS
            )
            if pairs.size:
                people.pair_scores = self.pair_counts - spec.pairs.select(pairs)
        people.log_likelihood = self.by_person(
            basket_utilities(spec.baskets, utility, theta, self.starts) - log_constants
        )
        if scores:
            people.scores = self.scores(coefficients, spec.baskets - means)
        return people

    def log_ratio(
        self, rng: np.random.Generator, current: People, proposal: People, bridge: Bridge | None = None
    ) -> np.ndarray:
        """Return each person's log likelihood ratio, or the exchange move's stand-in for it."""
        if not self.spec.exchange:
            return proposal.log_likelihood - current.log_likelihood
        ends = self.batch(current), self.batch(proposal)
        return self.by_person(exchange_log_ratio(rng, *ends, self.spec.perfect_sampler, bridge))

    def take(self, current: People, proposal: People, accepted: np.ndarray) -> None:
        """Give `current` the proposal of everyone who accepted theirs."""
        np.copyto(current.utility, proposal.utility, where=accepted[self.person, None])
        names = ["coefficients", "log_likelihood", "scores", "pair_scores"]
        if proposal.theta is not current.theta:
            names.append("theta")
        for name in names:
            getattr(current, name)[accepted] = getattr(proposal, name)[accepted]

    def simulated_scores(self, rng: np.random.Generator, people: People) -> tuple[np.ndarray, np.ndarray]:
        """Return tasks' scores for terms and pairs under simulated baskets, whose squares estimate the information."""
        first, second = (draw_baskets(rng, *self.batch(people)[1:]) for _ in range(2))
        pairs = (
            self.pairs_in(first) - self.pairs_in(second)
            if self.spec.interactions != "none"
            else np.zeros((len(first), 0))
        )
        return self.task_scores(people.coefficients, first - second) / 2**0.5, pairs / 2**0.5

    def estimated_scores(self, rng: np.random.Generator, people: People) -> tuple[np.ndarray, np.ndarray]:
        """Estimate people's scores for the terms, and the pairs' scores in all, from a short chain of baskets."""
        menus = self.batch(people)
        baskets = draw_baskets(rng, *menus[1:])
        surprise = menus.baskets.copy()
        together = surprise.T @ surprise
        for _ in range(BASKETS_PER_SCORE):
            cross_bridge(rng, baskets, menus.utility, menus.utility, menus.theta, menus.theta, self.starts, 2)
            surprise -= baskets / BASKETS_PER_SCORE
            together -= baskets.T @ baskets / BASKETS_PER_SCORE
        return self.scores(people.coefficients, surprise), together[*self.spec.pairs.items]

    def scores(self, coefficients: np.ndarray, by_utility: np.ndarray) -> np.ndarray:
        """Turn a gradient in the (task, item) utilities into one in people's coefficients."""
        found = _add_product(self._transposed, np.ascontiguousarray(by_utility), np.zeros(coefficients.shape))
        return found * self._slopes(coefficients) if self.spec.tastes.signs.any() else found

    def task_scores(self, coefficients: np.ndarray, by_utility: np.ndarray) -> np.ndarray:
        """Do the same for each task apart."""
        return np.einsum("mk,mkq->mq", by_utility, self.spec.x) * self._slopes(coefficients)[self.person]

    def _linked(self, coefficients: np.ndarray) -> np.ndarray:
        signs = self.spec.tastes.signs
        return np.ascontiguousarray(link(coefficients, signs) if signs.any() else coefficients)

    def _slopes(self, coefficients: np.ndarray) -> np.ndarray:
        return link_slope(self._linked(coefficients), self.spec.tastes.signs)
