"""One chain of the sampler for `mnl` and `mixed_logit`. `docs/samplers.md` gives the reasons."""

import numpy as np

from choicezoo.models.core.arrays import Values
from choicezoo.models.individual.information import normal_information
from choicezoo.models.individual.likelihood import Form, score_offset
from choicezoo.models.individual.specification import ChoiceSpecification
from choicezoo.models.population.link import link
from choicezoo.samplers.individual.alternation import alternate
from choicezoo.samplers.individual.estimate import dispersed_location
from choicezoo.samplers.individual.noncentred import Population, PopulationCoordinates
from choicezoo.samplers.individual.people_moves import PeopleTuning, Persons, evaluate, move_people
from choicezoo.samplers.moves.covariance import precision_of
from choicezoo.samplers.moves.hamiltonian import ShortHamiltonian
from choicezoo.samplers.moves.nuts import Point
from choicezoo.samplers.moves.taste_coordinates import TasteCovariance
from choicezoo.samplers.runtime.cycle import Conditions

# The least weight of new information in the metrics' running averages.
SHORTEST_MEMORY = 0.02
# The information costs as much as six sweeps, so after the first tuning draws it is worked out less often.
EAGER_DRAWS = 30
LEARNING_STRIDE = 4
# People find their places in this many moves, at this rate of adaptation, before the population follows them.
SETTLING_MOVES = 10
SETTLING_RATE = 0.5
# The sweeps between non-centred moves grow as this factor times the square of the part of the tastes' variance that
# the choices reveal, up to the widest spacing. A fifth revealed gives every fourth sweep.
SPACING_FACTOR = 110
WIDEST_SPACING = 8


class ChoiceCycle:
    """A chain that starts about two standard errors from the plain logit's estimate, with a random spread of tastes."""

    def __init__(
        self,
        spec: ChoiceSpecification,
        coordinates: PopulationCoordinates,
        mode: tuple[np.ndarray, np.ndarray],
        rng: np.random.Generator,
        sweeps: int,
    ) -> None:
        self.spec = spec
        self.packed = spec.packed
        self.coordinates = coordinates
        self._rng = rng
        self._sweeps = sweeps
        self.population = self._dispersed(*mode)
        self.persons = self._carry(self.population, rng.standard_normal((spec.packed.size, len(spec.tastes))))

        self._hamiltonian = ShortHamiltonian()
        self._steps = np.full(spec.packed.size, 0.5)
        self._information = np.zeros(())
        self._metric = np.zeros(())
        self._unrevealed = 0.0
        self._spacing = 1
        self._tuned = 0
        self._learned = 0
        self._learn_metrics()
        if len(spec.tastes):
            self._settle_people()

    @property
    def form(self) -> Form:
        """What the kernels need to go from normal values to choices."""
        return self.spec.form({})

    def sweep(self, tune: bool) -> dict[str, float]:
        """Move to the next draw, and return its statistics."""
        unit_accept = 0.0
        chances = []
        with np.errstate(all="ignore"):
            self._tuned += tune
            if tune and (self._tuned < EAGER_DRAWS or self._tuned % LEARNING_STRIDE == 0):
                self._learn_metrics()
            count = max(round(self._sweeps / self._spacing), 1)  # non-centred moves, spread over the sweeps
            for number in range(count):
                if len(self.spec.tastes):
                    unit_accept += self._alternate((self._sweeps + number) // count, tune) / self._sweeps
                chances.append(self._move_population(tune))
        rates = {"population_accept": float(np.mean(chances)), "unit_accept": unit_accept}
        return rates | self._trajectories()

    def variables(self) -> Values:
        """Return the current values of the model's variables."""
        tastes = self.spec.tastes
        beta = self.coordinates.beta(self.population)
        values = dict(self.spec.money.split(beta)) if self.spec.money else {"beta": beta}
        values |= self.population.spread.variables(self.spec.priors)
        if len(tastes):
            values["covariate_effect"] = self.population.effects
            values["normal_taste"] = self.persons.normal[:, tastes.positions]
            values["taste"] = link(values["normal_taste"], tastes.random_signs)
        return values

    def condition(self, conditions: Conditions) -> None:
        """Take other priors, or an offset."""
        self.coordinates = PopulationCoordinates(self.spec, conditions.priors)
        if conditions.offset is not None:
            self.packed = self.spec.packed_with(conditions.offset)
            self.persons = evaluate(self.packed, self.persons.normal, self.form)

    def translate(self, shift: np.ndarray) -> None:
        """Add to the population's location, and to everyone's values."""
        self.population = self.population._replace(location=self.population.location + shift)
        self.persons = self.persons._replace(normal=self.persons.normal + shift)

    def standardised(self) -> np.ndarray:
        """Return everyone's z."""
        tastes = self.persons.normal[:, self.spec.tastes.positions]
        deviations = tastes - self.coordinates.means(self.population)
        return deviations @ np.linalg.inv(self.population.spread.factor).T

    def _trajectories(self) -> dict[str, float]:
        return self._hamiltonian.energies.report()

    def _dispersed(self, mode: np.ndarray, cov: np.ndarray) -> Population:
        tastes = self.spec.tastes
        location = dispersed_location(self.spec, self._rng, mode, cov)
        effects = np.zeros((self.coordinates.covariates.shape[1], len(tastes)))
        return Population(location, effects, self.coordinates.spread.random(self._rng))

    def _settle_people(self) -> None:
        tastes = self.spec.tastes
        means = self.coordinates.means(self.population)
        precision = precision_of(self.population.spread.factor)[None]
        tuning = PeopleTuning(self._information, self._steps, SETTLING_RATE)
        for _ in range(SETTLING_MOVES):
            move_people(
                self._rng,
                self.packed,
                self.persons,
                self.form,
                tastes.positions,
                means,
                precision,
                tuning,
                None,
            )

    def _alternate(self, sweeps: int, tune: bool) -> float:
        """Move the people given the population, and draw the population given the people."""
        rate = 1 / (self._tuned + 3) ** 0.5 if tune else 0.0
        coefficients, factor, accepted = alternate(
            self._rng,
            self.coordinates.hierarchy,
            self.packed,
            self.form,
            self.persons,
            self.coordinates.coefficients(self.population),
            self.population.spread.factor,
            PeopleTuning(self._information, self._steps, rate),
            sweeps,
        )
        location = self.population.location.copy()
        location[self.spec.tastes.positions] = coefficients[0]
        self.population = Population(location, coefficients[1:], TasteCovariance.of(factor))
        return accepted

    def _move_population(self, tune: bool) -> float:
        """Move the whole population and carry everyone along."""
        coordinates = self.coordinates
        z = self.standardised()

        def point(position: np.ndarray, population: Population, persons: Persons) -> Point:
            prior, gradient = coordinates.density(position, population, persons.scores, z)
            return Point(position, prior + persons.log_likelihood.sum(), gradient, (population, persons))

        def density(position: np.ndarray) -> Point:
            population = coordinates.unflatten(position)
            if not (population.spread.factor.diagonal() > 0).all():
                return Point(position, -np.inf, position)
            return point(position, population, self._carry(population, z))

        start = point(coordinates.flatten(self.population), self.population, self.persons)
        end, chance = self._hamiltonian.step(self._rng, density, start, tune)
        self.population, self.persons = end.extra
        return chance

    def _carry(self, population: Population, z: np.ndarray) -> Persons:
        return evaluate(self.packed, self._normal(population, z), self.form)

    def _normal(self, population: Population, z: np.ndarray) -> np.ndarray:
        tastes = self.spec.tastes
        normal = np.empty((len(z), len(population.location)))
        normal[:] = population.location
        normal[:, tastes.positions] = self.coordinates.means(population) + z @ population.spread.factor.T
        return normal

    def _learn_metrics(self) -> None:
        """Average the Fisher information into the mass matrices."""
        tastes = self.spec.tastes
        information = normal_information(self.spec, self.packed, self.persons.normal)
        self._learned += 1
        weight = max(min(3 / (self._learned + 1), 1), SHORTEST_MEMORY)
        own = np.ascontiguousarray(information.T[tastes.positions[:, None], tastes.positions])
        metric = self.coordinates.metric(self.population, information, self.standardised())
        self._information = (1 - weight) * self._information + weight * own
        self._metric = (1 - weight) * self._metric + weight * metric
        self._hamiltonian.set_metric(self._metric)
        if not len(tastes.fixed):
            self._learn_spacing(weight)

    def _learn_spacing(self, weight: float) -> None:
        """Where people's choices reveal their tastes in every direction, the conjugate draws need little help."""
        factor = self.population.spread.factor
        precision_of_z = factor.T @ self._information.T @ factor + np.eye(len(factor))
        variance_of_z = np.linalg.inv(precision_of_z).mean(axis=0)
        self._unrevealed += weight * (np.linalg.eigvalsh(variance_of_z)[-1] - self._unrevealed)
        self._spacing = int(np.clip(SPACING_FACTOR * (1 - self._unrevealed) ** 2, 1, WIDEST_SPACING))


class PlainCycle(ChoiceCycle):
    """For single logit choices whose utility is linear in the tastes. It can score an offset itself."""

    def score(self, offset: np.ndarray, shift: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Return the log likelihood under an offset and a translation, and its gradients in both."""
        packing = self.spec.packing
        packed = self.packed._replace(offset=packing.offset(offset))
        value, by_row, by_shift = score_offset(packed, self.persons.normal + shift, self.spec.tastes.signs)
        return value, packing.pull_back(by_row), by_shift
