"""One chain of the sampler for `mnl` and `mixed_logit`. `docs/architecture.md` gives the reasons."""

from collections.abc import Callable

import numpy as np

from choicezoo.models.individual.likelihood import group_information
from choicezoo.models.individual.specification import ChoiceSpecification
from choicezoo.samplers.individual.alternation import alternate
from choicezoo.samplers.individual.estimate import posterior_mode
from choicezoo.samplers.individual.people_moves import Persons, evaluate, move_people
from choicezoo.samplers.individual.population import Population, PopulationMoves
from choicezoo.samplers.moves.covariance import precision_of
from choicezoo.samplers.moves.hamiltonian import ShortHamiltonian
from choicezoo.samplers.moves.nuts import Point
from choicezoo.samplers.moves.taste_coordinates import TasteCovariance
from choicezoo.samplers.runtime.chains import Cycle

SHORTEST_MEMORY = 0.02
WIDEST_SPACING = 8
# The information costs as much as six sweeps, so after the first tuning draws it is worked out less often.
EAGER_DRAWS, LEARNING_STRIDE = 30, 4


def default_sweeps(spec: ChoiceSpecification) -> int:
    """Return the sweeps per draw."""
    return 8 if len(spec.tastes) else 2


def stat_types(spec: ChoiceSpecification) -> dict[str, type]:
    """Name the acceptance rates that a model's cycle reports."""
    return dict.fromkeys(["population_accept", *["unit_accept"] * bool(len(spec.tastes))], float)


def cycle_maker(spec: ChoiceSpecification, sweeps: int) -> Callable[[np.random.Generator], Cycle]:
    """Do the work that chains share, and return what starts one."""
    moves, start = PopulationMoves(spec), posterior_mode(spec)
    return lambda rng: ChoiceCycle(spec, moves, start, rng, sweeps)


class ChoiceCycle:
    """A chain that starts about two standard errors from the plain logit's estimate, with a random spread of tastes."""

    def __init__(
        self,
        spec: ChoiceSpecification,
        moves: PopulationMoves,
        start: tuple[np.ndarray, np.ndarray],
        rng: np.random.Generator,
        sweeps: int,
    ) -> None:
        self.groups, self.stat_types, self._priors = spec.groups, stat_types(spec), set(spec.priors)
        self._tastes, self._moves, self._rng, self._sweeps = spec.tastes, moves, rng, sweeps
        root, signs = np.linalg.cholesky(start[1]), moves.signs
        beta = start[0] + 2 * root @ rng.standard_normal(len(signs))
        location = np.where(signs, np.log(np.maximum(beta * signs, root.diagonal())), beta)
        effects = np.zeros((moves.covariates.shape[1], len(moves.random)))
        self.population = Population(location, effects, moves.coordinates.random(rng))
        self.persons = self._carry(
            self.population, rng.standard_normal((spec.groups.size, len(moves.random)))
        )
        self._steps, self._hamiltonian, self._tuned = np.full(spec.groups.size, 0.5), ShortHamiltonian(), 0
        self._spacing, self._unknown, self._learned = 1, 0.0, 0
        self._information = self._metric = np.zeros(())
        self._learn_metrics()
        if len(moves.random):
            self._settle_people()

    def sweep(self, tune: bool) -> dict[str, float]:
        """Move to the next draw, and return the mean acceptance rates."""
        rates, moves, chances = dict.fromkeys(self.stat_types, 0.0), self._moves, []
        with np.errstate(all="ignore"):
            self._tuned += tune
            if tune and (self._tuned < EAGER_DRAWS or self._tuned % LEARNING_STRIDE == 0):
                self._learn_metrics()
            count = max(round(self._sweeps / self._spacing), 1)  # population moves, spread over the sweeps
            for number in range(count):
                if len(moves.random):
                    sweeps = (self._sweeps + number) // count
                    rates["unit_accept"] += self._alternate(sweeps, tune) / self._sweeps
                chances.append(self._move_population(tune))
        return rates | {"population_accept": float(np.mean(chances))}

    def variables(self) -> dict[str, np.ndarray]:
        """Return the current values of the model's variables."""
        (location, effects, spread), moves = self.population, self._moves
        values = {"beta": moves.beta(location, spread.sd).copy(), **spread.variables(self._priors)}
        if len(moves.random):
            normal = self.persons.normal[:, moves.random]
            values |= {
                "covariate_effect": effects,
                "normal_taste": normal,
                "taste": self._tastes.from_normal(normal),
            }
        return values

    def _settle_people(self) -> None:
        """Let people find their places before the population follows."""
        moves, population = self._moves, self.population
        prior = moves.means(population), precision_of(population.spread.factor)
        people = self.groups, self.persons, moves.signs, moves.random
        for _ in range(10):
            move_people(self._rng, *people, *prior, self._information, self._steps, 0.5)

    def _alternate(self, sweeps: int, tune: bool) -> float:
        moves, location = self._moves, self.population.location.copy()
        state = self.persons, moves.coefficients(self.population), self.population.spread.factor
        tuning = self._information, self._steps, tune / (self._tuned + 3) ** 0.5
        coefficients, factor, accepted = alternate(
            self._rng, moves.hierarchy, self.groups, *state, *tuning, sweeps
        )
        location[moves.random] = coefficients[0]
        self.population = Population(location, coefficients[1:], TasteCovariance.of(factor))
        return accepted

    def _move_population(self, tune: bool) -> float:
        """Move the whole population and carry everyone along, with their standardised tastes held fixed."""
        moves, drivers = self._moves, self._standardised()

        def point(position: np.ndarray, population: Population, persons: Persons) -> Point:
            prior, gradient = moves.density(position, population, persons.scores, drivers)
            return Point(position, prior + persons.log_likelihood.sum(), gradient, (population, persons))

        def density(position: np.ndarray) -> Point:
            population = moves.unflatten(position)
            if not (population.spread.factor.diagonal() > 0).all():
                return Point(position, -np.inf, position)
            return point(position, population, self._carry(population, drivers))

        start = point(moves.flatten(self.population), self.population, self.persons)
        end, chance = self._hamiltonian.step(self._rng, density, start, tune)
        self.population, self.persons = end.extra
        return chance

    def _carry(self, population: Population, drivers: np.ndarray) -> Persons:
        moves, normal = self._moves, np.empty((len(drivers), len(population.location)))
        normal[:] = population.location
        normal[:, moves.random] = moves.means(population) + drivers @ population.spread.factor.T
        return evaluate(self.groups, normal, moves.signs)

    def _standardised(self) -> np.ndarray:
        deviations = self.persons.normal[:, self._moves.random] - self._moves.means(self.population)
        return deviations @ np.linalg.inv(self.population.spread.factor).T

    def _learn_metrics(self) -> None:
        """Average the Fisher information into the mass matrices."""
        moves, normal = self._moves, self.persons.normal
        slope = np.where(moves.signs, moves.signs * np.exp(normal * np.abs(moves.signs)), 1)
        information = group_information(self.groups, np.where(moves.signs, slope, normal))
        information *= slope[:, :, None] * slope[:, None]
        self._learned += 1
        weight = max(min(3 / (self._learned + 1), 1), SHORTEST_MEMORY)
        own = np.ascontiguousarray(information.T[moves.random[:, None], moves.random])
        self._information = (1 - weight) * self._information + weight * own
        metric = moves.metric(self.population, information, self._standardised())
        self._metric = (1 - weight) * self._metric + weight * metric
        self._hamiltonian.set_metric(self._metric)
        if len(moves.random) == len(moves.signs):
            # Where people's choices reveal their tastes in every direction, the conjugate draws need little help.
            factor = self.population.spread.factor
            unknown = np.linalg.inv(factor.T @ self._information.T @ factor + np.eye(len(factor))).mean(
                axis=0
            )
            self._unknown += weight * (np.linalg.eigvalsh(unknown)[-1] - self._unknown)
            self._spacing = int(np.clip(110 * (1 - self._unknown) ** 2, 1, WIDEST_SPACING))
