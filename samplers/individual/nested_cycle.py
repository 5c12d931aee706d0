"""One chain for a model with nests. Log-sum coefficients trade off against the others, so all move together."""

from collections import defaultdict

import numpy as np

from choicezoo.models.core.arrays import Values
from choicezoo.models.individual.likelihood import Form, score_people
from choicezoo.models.individual.specification import ChoiceSpecification
from choicezoo.samplers.individual.cycle import ChoiceCycle
from choicezoo.samplers.individual.noncentred import PopulationCoordinates
from choicezoo.samplers.individual.people_moves import Persons
from choicezoo.samplers.moves.adaptation import AdaptiveNuts
from choicezoo.samplers.moves.coordinates import Coordinates, Gradients, Interval, Scaled, prior_term
from choicezoo.samplers.moves.nuts import Density, Point, Transition
from choicezoo.samplers.runtime.cycle import Conditions


class NestedCycle(ChoiceCycle):
    """People move as in its parent. Then NUTS moves the population and the nests, and carries everyone along."""

    scratch: tuple[str, ...] = ("_nests", "_prior", "_last")

    def __init__(
        self,
        spec: ChoiceSpecification,
        coordinates: PopulationCoordinates,
        mode: tuple[np.ndarray, np.ndarray],
        rng: np.random.Generator,
        sweeps: int,
        target_accept: float,
    ) -> None:
        blocks: dict[str, Scaled] = {}
        if prior := spec.priors.get("logsum"):
            blocks["logsum"] = Interval(*prior.interval())
        if prior := spec.priors.get("allocation_logit"):
            blocks["allocation_logit"] = Scaled(np.ones(prior.shape))
        self._nests = Coordinates(blocks, posterior=True)
        self._prior = prior_term(spec.priors, blocks)
        self.nests = rng.uniform(0, 1.5, self._nests.size)
        super().__init__(spec, coordinates, mode, rng, sweeps)
        self._spacing = sweeps
        position = self._position()
        self._units = units = np.ones(len(position))
        units[: len(spec.terms)] = np.where(spec.unrestricted, spec.units, 1)
        density = self._joint_density()
        with np.errstate(all="ignore"):
            self._nuts = AdaptiveNuts(density, density(position), units, target_accept)
        self._last = Transition()

    @property
    def form(self) -> Form:
        return self.spec.form(self._nests.constrain(self.nests))

    def variables(self) -> Values:
        return super().variables() | self._nests.constrain(self.nests)

    def condition(self, conditions: Conditions) -> None:
        super().condition(conditions)
        self._prior = prior_term(conditions.priors, self._nests.blocks)

    def _trajectories(self) -> dict[str, float]:
        return {
            "diverging": self._last.diverging,
            "energy": self._last.energy,
            "n_steps": self._last.gradients,
        }

    def _learn_spacing(self, weight: float) -> None:
        """Keep one trajectory for each draw, because NUTS goes much further than the parent's move."""

    def _position(self) -> np.ndarray:
        return np.append(self.coordinates.flatten(self.population), self.nests)

    def _move_population(self, tune: bool) -> float:
        density = self._joint_density()
        end, self._last = self._nuts.step(self._rng, density, density(self._position()), tune)
        self.population, self.persons, self.nests = end.extra
        return self._last.acceptance

    def _joint_density(self, of_nests: Coordinates | None = None) -> Density:
        of_nests = of_nests or self._nests
        coordinates, nesting = self.coordinates, self.spec.nesting
        assert nesting is not None
        z = self.standardised()

        def density(position: np.ndarray) -> Point:
            cut = len(position) - len(self.nests)
            own, nests = position[:cut], position[cut:]
            population = coordinates.unflatten(own)
            values = of_nests.constrain(nests)
            normal = self._normal(population, z)
            logs, scores, by_nests = score_people(self.packed, normal, self.spec.form(values))
            gradients: Gradients = defaultdict(float, nesting.pull_back(values, by_nests.sum(axis=0)))
            prior, by_own = coordinates.density(own, population, scores, z)
            prior += self._prior(values, gradients)
            log_jacobian, by_rest = of_nests.pullback(nests, values, gradients)
            extra = population, Persons(normal, logs, scores), nests
            return Point(position, logs.sum() + prior + log_jacobian, np.append(by_own, by_rest), extra)

        return density
