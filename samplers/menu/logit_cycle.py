"""One chain of the sampler for `menu_choice` and `menu_cross_price`. `docs/samplers.md` gives the reasons."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from choicezoo.data.errors import SamplingError
from choicezoo.models.core.priors import Prior
from choicezoo.models.menu.specification import MenuSpecification
from choicezoo.samplers.menu.classes import Classes
from choicezoo.samplers.menu.linear_scores import LinearScores
from choicezoo.samplers.menu.people import MenuLikelihood, People
from choicezoo.samplers.menu.start import dispersed
from choicezoo.samplers.menu.tastes import TastePopulation
from choicezoo.samplers.moves.covariance import log_factor_prior
from choicezoo.samplers.moves.langevin import Langevin, accept
from choicezoo.samplers.runtime.cycle import Conditions
from choicezoo.samplers.steps.bridge import Bridge

SWEEPS_PER_METRIC = 4
SHORTEST_MEMORY = 0.03
# With heterogeneous interactions, a sweep has this many rounds of their moves, and then of the tastes'.
ROUNDS = 2


def stat_names(spec: MenuSpecification) -> list[str]:
    """Name the acceptance rates that a model's cycle reports."""
    names = ["population_accept"]
    if len(spec.tastes):
        names.append("unit_accept")
    if spec.interactions == "heterogeneous":
        names += ["pair_accept", "jump_accept", "class_mean_accept", "class_probability_accept"]
    return names


class LogitCycle:
    """A chain that starts about two standard errors from a rough estimate, with a random population."""

    added = ("_people_bridge", "_population_bridge", "_approximation")

    def __init__(
        self,
        likelihood: MenuLikelihood,
        start: tuple[np.ndarray, np.ndarray],
        rng: np.random.Generator,
        sweeps: int,
    ) -> None:
        spec = likelihood.spec
        self._likelihood = likelihood
        self._rng = rng
        self._sweeps = sweeps
        beta, self.shared = dispersed(spec, rng, start)
        self.tastes = tastes = TastePopulation(spec, rng, beta)
        self.classes = Classes(likelihood, rng) if spec.interactions == "heterogeneous" else None
        theta = (
            self.classes.draw_values(self.classes.classes)
            if self.classes
            else self._shared_theta(self.shared)
        )
        self.people = likelihood.evaluate(
            tastes.coefficients(beta, np.zeros((likelihood.count, len(tastes.random)))), theta, scores=True
        )
        size = len(tastes.random)
        self._entries = np.tril_indices(size) if spec.tastes.correlated else np.diag_indices(size)
        self._take_priors(spec.priors)
        self._membership = (
            np.eye(len(self.shared))[spec.pairs.group] if len(self.shared) else np.zeros((0, 0))
        )
        self._population = Langevin(1, 0.25 if spec.has_no_gradient else 0.45 if spec.exchange else 0.55)
        self._people_bridge = Bridge()
        self._population_bridge = Bridge()
        self._approximation = None
        if spec.exchange and not spec.has_no_gradient:
            self._approximation = LinearScores(likelihood.count, len(self._prior_sd), tastes.random)
        self._metrics = 0
        self._done = 0
        # The exchange move slows with its dimension, so few tastes beside many shared parameters need fewer moves.
        self._spacing = (
            int(np.clip(len(self._prior_sd) / (4 * size or 1), 1, 5))
            if spec.exchange and not self.classes
            else 1
        )
        self._information = [np.zeros(())] * 3
        self._learn_metrics()
        for _ in range(30 if size else 0):  # people spread out before the population follows them
            self._move_people(tune=True, bridged=False)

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
                        rates["unit_accept"].append(self._move_people(tune))
                        self.tastes.draw(self.people.coefficients)
                    rates["population_accept"].append(self._move_population(tune))
        return {name: float(np.mean(found)) for name, found in rates.items()}

    def variables(self) -> dict[str, np.ndarray]:
        """Return the current values of the model's free variables."""
        values = self.tastes.variables(self.people.coefficients)
        priors = self._likelihood.spec.priors
        if self.classes:
            values |= {name: value for name, value in self.classes.variables().items() if name in priors}
            return values | {"person_interaction": self.people.theta.copy()}
        return values | ({"group_interaction": self.shared.copy()} if len(self.shared) else {})

    def condition(self, conditions: Conditions) -> None:
        """Take other priors, or an offset."""
        if conditions.offset is not None:
            self._likelihood = self._likelihood.with_offset(conditions.offset)
            self.people = self._likelihood.evaluate(self.people.coefficients, self.people.theta, scores=True)
        self._take_priors(conditions.priors)
        self.tastes.take_priors(conditions.priors)
        if self.classes:
            self.classes.condition(self._likelihood, conditions.priors)

    def _take_priors(self, priors: Mapping[str, Prior]) -> None:
        normal = [priors[name].broadcast() for name in ("beta", "group_interaction") if name in priors]
        self._prior_mean, self._prior_sd = (np.concatenate(parts) for parts in zip(*normal))

    def _shared_theta(self, shared: np.ndarray) -> np.ndarray:
        pairs = self._likelihood.spec.pairs
        return shared[None, pairs.group] if len(shared) else np.zeros((1, len(pairs.group)))

    def _move_classes(self, classes: Classes, tune: bool, rates: dict[str, list[float]]) -> None:
        evaluate = self._likelihood.evaluate
        for _ in range(ROUNDS):
            # Its jumps follow the metric, which must be of the current covariance.
            if self._likelihood.spec.exchange:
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

    def _move_people(self, tune: bool, bridged: bool = True) -> float:
        """Give each person's tastes a Langevin step."""
        likelihood = self._likelihood
        tastes = self.tastes
        people = self.people
        precision = self.tastes.precision

        def gradient(at: People) -> np.ndarray:
            return self._scores(at)[:, tastes.random] - tastes.deviations(at.coefficients) @ precision

        tastes.proposer.set_metric(self._information[0] + precision)
        coefficients = people.coefficients.copy()
        coefficients[:, tastes.random] += tastes.proposer.propose(self._rng, gradient(people))
        proposal = likelihood.evaluate(coefficients, people.theta, scores=True)
        log_ratio = likelihood.log_ratio(self._rng, people, proposal, self._people_bridge)
        log_ratio += tastes.proposer.log_correction(gradient(proposal))
        accepted = accept(
            self._rng, log_ratio + tastes.log_density(coefficients) - tastes.log_density(people.coefficients)
        )
        likelihood.take(people, proposal, accepted)
        if tune:
            tastes.proposer.learn(accepted)
        if tune and bridged:
            self._people_bridge.learn(likelihood.count)
        return accepted.mean()

    def _move_population(self, tune: bool) -> float:
        """Move the coefficients, shared interactions and covariance, with everyone's standardised tastes held fixed."""
        likelihood = self._likelihood
        tastes = self.tastes
        z = self._standardised()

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
        linear, factor[self._entries] = (
            linear + change[: len(linear)],
            factor[self._entries] + change[len(linear) :],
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

    def _standardised(self) -> np.ndarray:
        return self.tastes.deviations(self.people.coefficients) @ np.linalg.inv(self.tastes.factor).T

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
        rows, columns = self._entries
        return np.hstack([scores, scores[:, self.tastes.random[rows]] * z[:, columns]])

    def _learn_metrics(self, approximation: LinearScores | None = None) -> None:
        """Average the Fisher information of simulated baskets into the proposals' metrics, and any `approximation`."""
        likelihood = self._likelihood
        tastes = self.tastes
        scores, pair_scores = likelihood.simulated_scores(self._rng, self.people)
        own = scores[:, tastes.random]
        scores = self._with_shared(scores, pair_scores)
        overall = self._population_scores(scores, self._standardised()[likelihood.person])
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
            sd = np.concatenate([sd, tastes.prior.covariance.sd[self._entries[0]] / 2])
        self._population.set_metric((self._information[1] + np.diag(sd**-2))[None])
