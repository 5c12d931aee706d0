"""One chain for `menu_choice` under the exchange move. `docs/samplers.md` gives the reasons."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from choicezoo.data.errors import SamplingError
from choicezoo.models.core.priors import Prior
from choicezoo.samplers.menu.classes import Classes
from choicezoo.samplers.menu.linear_scores import LinearScores
from choicezoo.samplers.menu.logit_cycle import FIRST_MOVES, LogitCycle
from choicezoo.samplers.menu.people import MenuLikelihood, People
from choicezoo.samplers.moves.covariance import log_factor_prior
from choicezoo.samplers.moves.langevin import Langevin, accept
from choicezoo.samplers.runtime.cycle import Conditions
from choicezoo.samplers.steps.bridge import Bridge

SWEEPS_PER_METRIC = 4
SHORTEST_MEMORY = 0.03
# With heterogeneous interactions, a sweep has this many rounds of their moves, and then of the tastes'.
ROUNDS = 2


class ExchangeCycle(LogitCycle):
    """The people and the population take turns, since every proposal costs a perfect draw."""

    def __init__(
        self,
        likelihood: MenuLikelihood,
        start: tuple[np.ndarray, np.ndarray],
        rng: np.random.Generator,
        sweeps: int,
    ) -> None:
        super().__init__(likelihood, start, rng, sweeps)
        spec = likelihood.spec
        random = self.tastes.random
        self._take_priors(spec.priors)
        self._membership = (
            np.eye(len(self.shared))[spec.pairs.group] if len(self.shared) else np.zeros((0, 0))
        )
        self._population = Langevin(1, 0.25 if self.classes else 0.45)
        self._people_bridge = Bridge()
        self._population_bridge = Bridge()
        self._approximation = (
            None if self.classes else LinearScores(likelihood.count, len(self._prior_sd), random)
        )
        self._metrics = 0
        self._done = 0
        # The exchange move slows with its dimension, so few tastes beside many shared parameters need fewer moves.
        self._spacing = (
            1 if self.classes else int(np.clip(len(self._prior_sd) / (4 * len(random) or 1), 1, 5))
        )
        self._information = [np.zeros(())] * 3
        self._learn_metrics()
        for _ in range(FIRST_MOVES if len(random) else 0):
            self._move_people(self._information[0], True, self._people_bridge)

    def sweep(self, tune: bool) -> dict[str, float]:
        """Move to the next draw, and return the mean acceptance rates."""
        rates: dict[str, list[float]] = defaultdict(list)
        with np.errstate(all="ignore"):
            for number in range(self._sweeps):
                self._done += 1
                if tune and self._done % SWEEPS_PER_METRIC == 0:
                    self._learn_metrics(self._approximation)
                if self.classes:
                    self._move_classes(self.classes, tune, rates)
                for _ in range(ROUNDS if self.classes else 1):
                    if len(self.tastes.random) and number % self._spacing == 0:
                        bridge = self._people_bridge
                        rates["unit_accept"].append(self._move_people(self._information[0], tune, bridge))
                        if tune:
                            bridge.learn(self._likelihood.count)
                        self.tastes.draw(self.people.coefficients)
                    rates["population_accept"].append(self._move_population(tune))
        return {name: float(np.mean(found)) for name, found in rates.items()}

    def condition(self, conditions: Conditions) -> None:
        super().condition(conditions)
        self._take_priors(conditions.priors)

    def _take_priors(self, priors: Mapping[str, Prior]) -> None:
        normal = [priors[name].broadcast() for name in ("beta", "group_interaction") if name in priors]
        self._prior_mean, self._prior_sd = (np.concatenate(parts) for parts in zip(*normal))

    def _move_classes(self, classes: Classes, tune: bool, rates: dict[str, list[float]]) -> None:
        evaluate = self._likelihood.evaluate
        for _ in range(ROUNDS):
            # Its jumps follow the metric, which must be of the current covariance.
            self.tastes.proposer.set_metric(self._information[0] + self.tastes.precision)
            rates["pair_accept"].append(classes.refresh(self.people, self.tastes, tune))
            rates["jump_accept"].append(classes.jump(self.people, self.tastes))
            classes.draw_population(self.people.theta)
            self.tastes.draw(self.people.coefficients)
        self.people = evaluate(self.people.coefficients, self.people.theta, scores=False)
        self.tastes.proposer.set_metric(self._information[0] + self.tastes.precision)
        for side in (0, 1, 0):  # the data say less about substitutes, whose mean so has further to go
            self.people, accepted = classes.shift_mean(
                self.people, self.tastes, self._information[2], side, tune
            )
            rates["class_mean_accept"].append(accepted)
            if side == 0:
                rates["class_probability_accept"].append(classes.shift_probabilities(self.people, tune))
        self.people = evaluate(self.people.coefficients, self.people.theta, scores=True)

    def _move_population(self, tune: bool) -> float:
        """Move the coefficients, shared interactions and covariance, with everyone's standardised tastes held fixed."""
        likelihood = self._likelihood
        tastes = self.tastes
        z = tastes.standardised(self.people.coefficients)

        def density(at: People, linear: np.ndarray, factor: np.ndarray) -> tuple[float, np.ndarray]:
            terms = len(tastes.beta)
            prior, slopes = tastes.location_prior(linear[:terms], factor)
            distance = ((linear - self._prior_mean) / self._prior_sd)[terms:]
            prior -= distance @ distance / 2
            if len(factor):
                prior += log_factor_prior(tastes.prior.covariance, factor)
            gradient = self._population_scores(self._scores(at), z).sum(axis=0)
            gradient[: len(linear)] += np.append(slopes, -distance / self._prior_sd[terms:])
            return prior, gradient[None]

        linear = np.concatenate([tastes.beta, self.shared])
        factor = tastes.factor.copy()
        before, gradient = density(self.people, linear, factor)
        (change,) = self._population.propose(self._rng, gradient)
        linear, factor[*tastes.entries] = (
            linear + change[: len(linear)],
            factor[*tastes.entries] + change[len(linear) :],
        )
        beta, shared = np.split(linear, [len(tastes.beta)])
        theta = self._shared_theta(shared) if len(shared) else self.people.theta
        proposal = likelihood.evaluate(tastes.coefficients(beta, z @ factor.T), theta, scores=True)
        after, gradient = density(proposal, linear, factor)
        try:
            log_ratio = likelihood.log_ratio(self._rng, self.people, proposal, self._population_bridge).sum()
        except SamplingError:
            if not tune:
                raise
            log_ratio = -np.inf  # early steps can be wild, and tuning needs no exactness
        log_ratio += after - before
        accepted = accept(self._rng, log_ratio + self._population.log_correction(gradient))
        if accepted[0]:
            self.people = proposal
            tastes.beta = beta
            tastes.factor = factor
            self.shared = shared
        if tune:
            self._population.learn(accepted)
            self._population_bridge.learn(1)
        return float(accepted[0])

    def _with_shared(self, scores: np.ndarray, pair_scores: np.ndarray) -> np.ndarray:
        return np.hstack([scores, pair_scores @ self._membership]) if len(self.shared) else scores

    def _position(self, people: People) -> np.ndarray:
        shared = people.theta[0] @ self._membership / self._membership.sum(axis=0)
        return np.hstack([people.coefficients, np.tile(shared, (len(people.coefficients), 1))])

    def _scores(self, people: People) -> np.ndarray:
        """Return people's gradients in the terms and the shared interactions."""
        if self._approximation:
            return self._approximation(self._position(people))
        return self._with_shared(people.scores, people.pair_scores)

    def _population_scores(self, scores: np.ndarray, z: np.ndarray) -> np.ndarray:
        rows, columns = self.tastes.entries
        return np.hstack([scores, scores[:, self.tastes.random[rows]] * z[:, columns]])

    def _learn_metrics(self, approximation: LinearScores | None = None) -> None:
        """Average the Fisher information of simulated baskets into the proposals' metrics, and any `approximation`."""
        likelihood = self._likelihood
        tastes = self.tastes
        scores, pair_scores = likelihood.simulated_scores(self._rng, self.people)
        own = scores[:, tastes.random]
        scores = self._with_shared(scores, pair_scores)
        z = tastes.standardised(self.people.coefficients)
        overall = self._population_scores(scores, z[likelihood.person])
        if approximation:
            by_term, by_pair = likelihood.estimated_scores(self._rng, self.people)
            estimated = self._with_shared(by_term, np.tile(by_pair / likelihood.count, (likelihood.count, 1)))
            approximation.learn(self._position(self.people), estimated, scores, likelihood.starts)
        self._metrics += 1
        weight = max(2 / (self._metrics + 1), SHORTEST_MEMORY)
        found = [likelihood.by_person(own[:, :, None] * own[:, None]), overall.T @ overall]
        found += [likelihood.products_by_person(pair_scores, own)] if self.classes else []
        self._information = [(1 - weight) * old + weight * new for old, new in zip(self._information, found)]
        sd = self._prior_sd.copy()
        sd[np.flatnonzero(likelihood.spec.tastes.signs)] = 1  # about the prior's spread in logs
        if len(tastes.random):
            sd = np.concatenate([sd, tastes.prior.covariance.sd[tastes.entries[0]] / 2])
        self._population.set_metric((self._information[1] + np.diag(sd**-2))[None])
