"""One chain for `menu_choice` and `menu_cross_price` with exact sums. `docs/samplers.md` gives the reasons."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from choicezoo.models.core.priors import Prior
from choicezoo.samplers.menu.classes import Classes
from choicezoo.samplers.menu.joint_density import Unknowns
from choicezoo.samplers.menu.joint_move import JointMove
from choicezoo.samplers.menu.logit_cycle import FIRST_MOVES, LogitCycle
from choicezoo.samplers.menu.logit_surfaces import (
    NOTHING,
    HeterogeneousSurface,
    HomogeneousSurface,
    IndependentSurface,
)
from choicezoo.samplers.menu.people import MenuLikelihood
from choicezoo.samplers.menu.probability_move import ProbabilityMove
from choicezoo.samplers.runtime.cycle import Conditions

CLASS_ROUNDS = 2
TIME = 4.0
# The classes stand still during a trajectory, so a long one gains little.
CLASSES_TIME = 2.3


class SummedCycle(LogitCycle):
    """A sweep moves the classes, each person alone, the population given the people, and then all together."""

    scratch = ("_priors",)

    def __init__(
        self,
        likelihood: MenuLikelihood,
        start: tuple[np.ndarray, np.ndarray],
        rng: np.random.Generator,
        sweeps: int,
    ) -> None:
        super().__init__(likelihood, start, rng, sweeps)
        self._priors: Mapping[str, Prior] = likelihood.spec.priors
        self._probabilities = ProbabilityMove(likelihood.spec.pairs)
        self._joint = JointMove(self.tastes, likelihood.starts, CLASSES_TIME if self.classes else TIME)
        self._joint.start(rng, *self._surface())
        for _ in range(FIRST_MOVES if len(self.tastes.random) else 0):
            self._move_people(self._joint.metric.own_information, tune=True)

    def sweep(self, tune: bool) -> dict[str, float]:
        """Move to the next draw, and return its statistics."""
        rates: dict[str, list[float]] = defaultdict(list)
        with np.errstate(all="ignore"):
            for _ in range(self._sweeps):
                if self.classes:
                    self._move_classes(self.classes, tune, rates)
                if len(self.tastes.random):
                    rates["unit_accept"].append(self._move_people(self._joint.metric.own_information, tune))
                    self.tastes.draw(self.people.coefficients)
                rates["population_accept"].append(self._move_jointly(tune))
        if self.classes:
            rates["class_mean_accept"] = rates["population_accept"]
        return {name: float(np.mean(found)) for name, found in rates.items()} | self._joint.energies.report()

    def condition(self, conditions: Conditions) -> None:
        super().condition(conditions)
        self._priors = conditions.priors

    def _move_classes(self, classes: Classes, tune: bool, rates: dict[str, list[float]]) -> None:
        likelihood = self._likelihood
        people = self.people
        rates["pair_accept"].append(classes.refresh(people, self.tastes, tune))
        for _ in range(CLASS_ROUNDS):
            rates["jump_accept"].append(classes.jump(people, self.tastes))
            classes.draw_population(people.theta)
            self.tastes.draw(people.coefficients)
            accepted = self._probabilities.step(self._rng, likelihood, classes, people, tune)
            rates["class_probability_accept"].append(accepted)
        self.people = likelihood.evaluate(people.coefficients, people.theta, scores=True)

    def _surface(self) -> tuple[IndependentSurface, Unknowns]:
        likelihood = self._likelihood
        people = self.people
        if classes := self.classes:
            mixed = HeterogeneousSurface(
                likelihood, self._priors["class_mean"], classes.classes, classes.mean, people.theta
            )
            return mixed, Unknowns(people.coefficients, classes.mean, mixed.latent)
        at = Unknowns(people.coefficients, self.shared, NOTHING)
        if len(self.shared):
            return HomogeneousSurface(likelihood, self._priors["group_interaction"]), at
        return IndependentSurface(likelihood), at

    def _move_jointly(self, tune: bool) -> float:
        surface, start = self._surface()
        end, chance = self._joint.step(self._rng, surface, start, tune)
        if end is not start:
            # The classes move next, and need no likelihood.
            wanted = np.full(self._likelihood.count, not self.classes)
            self.people = self._likelihood.evaluate(
                end.coefficients, surface.theta(end), scores=True, active=wanted
            )
            if self.classes:
                self.classes.mean = end.shared
            else:
                self.shared = end.shared
        return chance
