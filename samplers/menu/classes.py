"""The moves of heterogeneous interactions: people's own, and the classes' means and probabilities."""

from collections.abc import Callable, Mapping

import numpy as np

from choicezoo.models.core.arrays import Tensor
from choicezoo.models.core.kernel import exponentials
from choicezoo.models.core.priors import Prior
from choicezoo.models.menu.mixture import draw_classes
from choicezoo.models.menu.pairs import CLASS_SD, class_means
from choicezoo.models.menu.specification import MenuSpecification
from choicezoo.samplers.menu.block_sweep import sweep_blocks
from choicezoo.samplers.menu.class_probit import move_probit
from choicezoo.samplers.menu.idle_pairs import meetings, switches
from choicezoo.samplers.menu.pair_sweep import ItemConstants, sweep_pairs
from choicezoo.samplers.menu.people import MenuLikelihood, People
from choicezoo.samplers.menu.tastes import TastePopulation
from choicezoo.samplers.moves.langevin import accept
from choicezoo.samplers.moves.step_sizes import adapted

SIGNS = np.array([-1.0, 1.0])


def _own_constants(spec: MenuSpecification) -> np.ndarray:
    """Find, for each item, the random coefficient that adds to its utility alone. An item without one gets -1."""
    found = np.full(len(spec.items), -1)
    for column, term in enumerate(spec.tastes.positions):
        item = np.argmax(spec.x[..., term].any(axis=0))
        is_own = (spec.x[..., term] == spec.tasks.offered * (np.arange(len(found)) == item)).all()
        if is_own and not spec.tastes.signs[term]:
            found[item] = column
    return found


class Classes:
    """One chain's classes, with the population above them."""

    def __init__(self, likelihood: MenuLikelihood, rng: np.random.Generator) -> None:
        self._rng = rng
        spec = likelihood.spec
        self._pairs = spec.pairs
        self.condition(likelihood, spec.priors)
        self.mean = SIGNS * np.maximum(SIGNS * self._mean_prior[0], 1) * rng.uniform(0.8, 1.8, 2)
        self.scale = rng.uniform(0.25, 0.4)
        self.location = np.where(
            self._pairs.rule == 0,
            rng.uniform(0.2, 0.5, len(self._pairs.rule)),
            rng.normal(0, 0.5, len(self._pairs.rule)),
        )
        self.classes = draw_classes(rng, self.weights, likelihood.pair_counts.shape)
        self.classes[(likelihood.pair_counts > 0) & (self.classes == 0)] = 1
        self._shift_sizes = np.full(2, 0.4)
        self._shifts_tuned = np.zeros(2)
        self._fraction = np.full((likelihood.count, 1), 0.2)
        self._tuned = 0
        self._idle_below = 0.3
        self._idle_tuned = 0
        self._constants = _own_constants(spec)
        self.find_candidates()

    def condition(self, likelihood: MenuLikelihood, priors: Mapping[str, Prior]) -> None:
        """Take the likelihood, and read the priors of the classes."""
        self._likelihood = likelihood
        self._mean_prior = priors["class_mean"].broadcast()
        scale_prior = priors["class_scale"].parameters if "class_scale" in priors else (0, 1)
        self._probit_prior: tuple[Tensor, ...] = (
            *priors["class_location"].broadcast(),
            *map(float, scale_prior),
        )

    @property
    def weights(self) -> np.ndarray:
        """Each pair's class probabilities."""
        return self._pairs.probabilities(self.location, np.array(self.scale))[self._pairs.group]

    @property
    def probit_prior(self) -> tuple[np.ndarray, np.ndarray]:
        """The means and standard deviations of the normal priors of the locations, and then of the log scale."""
        mean, sd, log_mean, log_sd = self._probit_prior
        return np.append(mean, log_mean), np.append(sd, log_sd)

    def draw_values(self, classes: np.ndarray) -> np.ndarray:
        """Draw interactions within their classes."""
        return self._rng.normal(class_means(self.mean)[classes], CLASS_SD[classes])

    def variables(self) -> dict[str, np.ndarray]:
        """Return the model's free variables above the people."""
        return {
            "class_mean": self.mean.copy(),
            "class_location": self.location.copy(),
            "class_scale": np.array(self.scale),
        }

    def find_candidates(self) -> None:
        """List the pairs that each person chose together, with the design row that can offset a change in each.

        That is the row of the item that never comes alone, or else the two items' sum.
        """
        likelihood = self._likelihood
        spec = self._likelihood.spec
        person, self._candidates = np.nonzero(likelihood.pair_counts)
        self._first = np.searchsorted(person, np.arange(likelihood.count + 1))
        items = spec.pairs.items[:, self._candidates]
        taken = self._taken = likelihood.by_person(spec.baskets)
        rows = (
            likelihood.by_person(spec.x[..., spec.tastes.positions] * spec.baskets[..., None])[person, items]
            / taken[person, items][..., None]
        )
        alone = taken[person, items] > likelihood.pair_counts[person, self._candidates]
        self._rows = (rows * (~alone | alone.all(axis=0))[..., None]).sum(axis=0)

    def refresh(self, people: People, tastes: TastePopulation, tune: bool) -> float:
        """Offer people's interactions new values from their prior. Their likelihood is then out of date."""
        likelihood = self._likelihood
        rng = self._rng
        if not likelihood.spec.exchange:
            return sum(self._sweep(sweep_pairs, people, tastes)) / self.classes.size
        redrawn = rng.random(self.classes.shape) < self._fraction
        classes = np.where(redrawn, draw_classes(rng, self.weights, redrawn.shape), self.classes)
        accepted = self._offer(
            people,
            people.coefficients,
            np.where(redrawn, self.draw_values(classes), people.theta),
            classes,
            0.0,
        )
        if tune:
            self._tuned += 1
            self._fraction = np.minimum(adapted(self._fraction, accepted[:, None], 0.35, self._tuned), 1)
        return accepted.mean()

    def jump(self, people: People, tastes: TastePopulation) -> float:
        """Change the class of a pair that a person chose together, and make up for it so that the basket stays likely.

        Either the person's tastes move the other way, or the pair trades places with another such pair.
        The exact likelihood allows many such jumps at once, after which people's likelihood is out of date.
        """
        if not self._likelihood.spec.exchange:
            return float(np.mean(self._sweep(sweep_blocks, people, tastes)))
        rng = self._rng
        count = np.diff(self._first)
        active = count > 0
        who = np.flatnonzero(count)
        if not len(who):
            return 0.0
        candidate, second = self._first[who] + rng.integers(count[who], size=(2, len(who)))
        pair = self._candidates[candidate]
        other = self._candidates[second]
        trade = (self.classes[who, pair] != self.classes[who, other]) & (
            trading := rng.random(len(who)) < 0.3
        )
        theta = people.theta.copy()
        classes = self.classes.copy()
        coefficients = people.coefficients.copy()
        means = class_means(self.mean)
        old = classes[who, pair]
        rule = self._pairs.rule[self._pairs.group[pair]]
        new = np.where(
            trading,
            classes[who, other],
            np.where(rule == 0, (old + rng.integers(1, 3, len(who))) % 3, 2 + rule - old),
        )
        # The standardised value is kept, so its density and the Jacobian cancel.
        theta[who, pair] = means[new] + (theta[who, pair] - means[old]) * CLASS_SD[new] / CLASS_SD[old]
        classes[who, pair] = new
        for array, source in ((theta, people.theta), (classes, self.classes)):
            array[who[trade], pair[trade]] = source[who[trade], other[trade]]
            array[who[trade], other[trade]] = source[who[trade], pair[trade]]
        log_weights = np.log(self.weights)
        log_prior = np.zeros(len(count))
        log_prior[who] = (
            log_weights[pair, new]
            - log_weights[pair, old]
            + np.where(trade, log_weights[other, old] - log_weights[other, new], 0)
        )
        if len(tastes.random):
            change = np.where(trading, 0, people.theta[who, pair] - theta[who, pair])
            coefficients[who[:, None], tastes.random] += change[:, None] * tastes.cheapest_shift(
                who, self._rows[candidate]
            )
            log_prior += tastes.log_density(coefficients) - tastes.log_density(people.coefficients)
        active[who[trading & ~trade]] = False
        return self._offer(
            people, coefficients, theta, classes, np.where(active, log_prior, -np.inf), active
        ).sum() / max(active.sum(), 1)

    def shift_mean(
        self, people: People, tastes: TastePopulation, shared: np.ndarray, side: int, tune: bool
    ) -> tuple[People, float]:
        """Move a class's mean with all its members, while people's tastes make up for it as far as they can.

        The data say far less about most members than the mean does. `shared` is the information that each person's
        pairs share with their tastes.
        """
        likelihood = self._likelihood
        centre, sd = self._mean_prior
        # In one dimension, steps of nearly one length mix half as fast again as normal ones (Yang and Rodríguez, 2013).
        change = self._shift_sizes[side] * self._rng.choice(SIGNS) * self._rng.normal(1, 0.3)
        accepted = False
        members = self.classes == 2 * side
        if SIGNS[side] * (self.mean[side] + change) > 0:
            coefficients = people.coefficients.copy()
            coefficients[:, tastes.random] -= change * tastes.response((members[:, None] @ shared)[:, 0])
            proposal = likelihood.evaluate(coefficients, people.theta + change * members, scores=False)
            log_ratio = likelihood.log_ratio(self._rng, people, proposal)
            log_ratio += tastes.log_density(coefficients) - tastes.log_density(people.coefficients)
            log_prior = -change * (self.mean[side] - centre[side] + change / 2) / sd[side] ** 2
            accepted = bool(accept(self._rng, log_ratio.sum() + log_prior))
            if accepted:
                people = proposal
                self.mean[side] = self.mean[side] + change
        if tune:
            self._shifts_tuned[side] += 1
            self._shift_sizes[side] = adapted(
                self._shift_sizes[side], accepted, 0.3, self._shifts_tuned[side]
            )
        return people, float(accepted)

    def draw_population(self, theta: np.ndarray) -> None:
        """Update the classes' means and probabilities, with everyone's interactions held fixed."""
        centre, sd = self._mean_prior
        flat = self.classes.ravel()
        members = np.bincount(flat, minlength=3)[::2]
        totals = np.bincount(flat, theta.ravel(), 3)[::2]
        precision = members / CLASS_SD[::2] ** 2 + sd**-2
        drawn = self._rng.normal((totals / CLASS_SD[::2] ** 2 + centre / sd**2) / precision, precision**-0.5)
        self.mean = np.where(SIGNS * drawn > 0, drawn, self.mean)
        self.scale = self._moved_probit(self.classes, self.location)

    def shift_probabilities(self, people: People, tune: bool) -> float:
        """Move the class probabilities, and let the idle pairs follow."""
        likelihood = self._likelihood
        rng = self._rng
        location = self.location.copy()
        all_theta, all_classes = map(self._pairs.spread, (people.theta, self.classes))
        often = self._pairs.select(
            meetings(exponentials(people.utility), all_theta, all_classes, likelihood.starts)
        )
        idle = (often < self._idle_below) & (self.classes < 2) & (likelihood.pair_counts == 0)
        scale = self._moved_probit(np.where(idle, 3, self.classes), location)
        weights = self._pairs.probabilities(location, np.array(scale))[self._pairs.group]
        switched = idle & switches(rng, self.classes, self.weights, weights)
        theta = people.theta.copy()
        theta[switched] = self.draw_values(1 - self.classes[switched])
        active = switched.any(axis=1)
        proposal = likelihood.evaluate(people.coefficients, theta, scores=False, active=active)
        accepted = bool(accept(rng, likelihood.log_ratio(rng, people, proposal)[active].sum()))
        if accepted:
            likelihood.take(people, proposal, active)
            self.location = location
            self.scale = scale
            self.classes[switched] = 1 - self.classes[switched]
        if tune:
            self._idle_tuned += 1
            self._idle_below = min(adapted(self._idle_below, accepted, 0.5, self._idle_tuned), 10.0)
        return float(accepted)

    def _moved_probit(self, classes: np.ndarray, location: np.ndarray) -> float:
        counts = np.bincount((4 * self._pairs.group + classes).ravel(), minlength=4 * len(location))
        return move_probit(
            self._rng,
            counts.reshape(-1, 4).astype(float),
            self._pairs.rule,
            location,
            self.scale,
            *self._probit_prior,
        )

    def _sweep(self, sweep: Callable[..., float], people: People, tastes: TastePopulation) -> list[float]:
        """Run a sweep over each component. A pair in it that is held at zero has no weight in any class."""
        likelihood = self._likelihood
        pairs = self._pairs
        deviations = np.ascontiguousarray(tastes.deviations(people.coefficients))
        by_pair = [pairs.spread(values) for values in (people.theta, self.classes, likelihood.pair_counts)]
        weights = pairs.spread(self.weights.T).T
        accepted = []
        for items, own_pairs in (component for component in pairs.components if len(component.pairs)):
            utility = people.utility.take(items, axis=1)
            theta, classes, counts = (values.take(own_pairs, axis=1) for values in by_pair)
            own = ItemConstants(
                deviations, tastes.precision, self._taken.take(items, axis=1), self._constants[items]
            )
            state = utility, theta, classes, likelihood.starts, counts, weights.take(own_pairs, axis=0)
            accepted.append(sweep(self._rng, *state, class_means(self.mean), CLASS_SD, own))
            people.utility[:, items] = utility
            by_pair[0][:, own_pairs] = theta
            by_pair[1][:, own_pairs] = classes
        people.theta, self.classes = map(pairs.select, by_pair[:2])
        people.coefficients = tastes.coefficients(tastes.beta, deviations)
        return accepted

    def _offer(
        self,
        people: People,
        coefficients: np.ndarray,
        theta: np.ndarray,
        classes: np.ndarray,
        log_prior: np.ndarray | float,
        active: np.ndarray | None = None,
    ) -> np.ndarray:
        proposal = self._likelihood.evaluate(coefficients, theta, scores=False, active=active)
        accepted = accept(self._rng, self._likelihood.log_ratio(self._rng, people, proposal) + log_prior)
        self._likelihood.take(people, proposal, accepted)
        self.classes[accepted] = classes[accepted]
        return accepted
