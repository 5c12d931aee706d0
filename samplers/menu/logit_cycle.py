"""What the two cycles of `menu_choice` and `menu_cross_price` share: a chain's state, and each person's own move."""

import numpy as np

from choicezoo.models.menu.specification import MenuSpecification
from choicezoo.samplers.menu.classes import Classes
from choicezoo.samplers.menu.people import MenuLikelihood, People
from choicezoo.samplers.menu.start import dispersed
from choicezoo.samplers.menu.tastes import TastePopulation
from choicezoo.samplers.moves.langevin import accept
from choicezoo.samplers.runtime.cycle import Conditions
from choicezoo.samplers.steps.bridge import Bridge

# People spread out by this many moves before the population follows them.
FIRST_MOVES = 30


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
        self.tastes.take_priors(conditions.priors)
        if self.classes:
            self.classes.condition(self._likelihood, conditions.priors)

    def translate(self, shift: np.ndarray) -> None:
        """Add to `beta`, and to everyone's coefficients."""
        self.tastes.beta = self.tastes.beta + shift
        self.people.coefficients[:] += shift

    def _shared_theta(self, shared: np.ndarray) -> np.ndarray:
        pairs = self._likelihood.spec.pairs
        return shared[None, pairs.group] if len(shared) else np.zeros((1, len(pairs.group)))

    def _scores(self, people: People) -> np.ndarray:
        """Return people's gradients, with the terms first."""
        return people.scores

    def _move_people(self, information: np.ndarray, tune: bool, bridge: Bridge | None = None) -> float:
        """Give each person's tastes a Langevin step, shaped by their Fisher `information`."""
        likelihood = self._likelihood
        tastes = self.tastes
        people = self.people
        precision = self.tastes.precision

        def gradient(at: People) -> np.ndarray:
            return self._scores(at)[:, tastes.random] - tastes.deviations(at.coefficients) @ precision

        tastes.proposer.set_metric(information + precision)
        coefficients = people.coefficients.copy()
        coefficients[:, tastes.random] += tastes.proposer.propose(self._rng, gradient(people))
        proposal = likelihood.evaluate(coefficients, people.theta, scores=True)
        log_ratio = likelihood.log_ratio(self._rng, people, proposal, bridge)
        log_ratio += tastes.proposer.log_correction(gradient(proposal))
        accepted = accept(
            self._rng, log_ratio + tastes.log_density(coefficients) - tastes.log_density(people.coefficients)
        )
        likelihood.take(people, proposal, accepted)
        if tune:
            tastes.proposer.learn(accepted)
        return accepted.mean()
