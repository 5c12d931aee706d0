"""One chain for `mnl` with nests, whose posterior is nearly a normal cut off at the log-sum coefficients' bounds."""

from typing import Any

import numpy as np

from choicezoo.samplers.individual.nested_cycle import NestedCycle
from choicezoo.samplers.moves.adaptation import curvature_scale
from choicezoo.samplers.moves.coordinates import Coordinates, Scaled
from choicezoo.samplers.moves.jumps import Jumps
from choicezoo.samplers.moves.nuts import Density, Point, Transition
from choicezoo.samplers.moves.step_sizes import recent_weight

JUMPS = 3
# Some proposals are wider, because small log-sum coefficients bend the posterior.
WIDTHS, WEIGHTS = np.array([1.0, 1.5]), np.array([0.8, 0.2])
# The proposal is fitted again after each so many tuning draws.
REFIT = 25
# Jumps that are accepted less often are not worth their time, and NUTS goes on alone.
USEFUL_ACCEPT = 0.3
# Beside useful jumps, NUTS runs in this part of the draws. It frees a chain from a tail that the proposal lacks.
NUTS_PART = 0.25


class SharedNestCycle(NestedCycle):
    """NUTS finds the posterior during tuning. Then most moves are independent proposals, of one likelihood each."""

    scratch = (*NestedCycle.scratch, "_plain", "_bounds")

    def __init__(self, *arguments: Any, **settings: Any) -> None:
        super().__init__(*arguments, **settings)
        values = self._nests.constrain(self.nests)
        self._plain = Coordinates(
            {name: Scaled(np.ones(own.shape)) for name, own in values.items()}, posterior=True
        )
        self._bounds = self.spec.priors["logsum"].interval() if "logsum" in values else None
        self._mean = self._plain_position()
        self._centre = self._mean.copy()
        self._root = np.eye(len(self._mean))
        self._accept = 0.0

    def _move_population(self, tune: bool) -> float:
        if tune:
            chance = super()._move_population(tune)
            self._learn_proposal()
            return chance
        if self._accept < USEFUL_ACCEPT or self._rng.random() < NUTS_PART:
            return super()._move_population(tune)
        return self._jump(JUMPS)

    def _plain_position(self) -> np.ndarray:
        nests = self._plain.unconstrain(self._nests.constrain(self.nests))
        return np.append(self.coordinates.flatten(self.population), nests)

    def _bounded(self, density: Density) -> Density:
        if self._bounds is None:
            return density
        lower, upper = self._bounds

        def inside(position: np.ndarray) -> Point:
            logsum = position[len(position) - self._plain.size :][self._plain.places["logsum"]]
            is_inside = ((lower < logsum) & (logsum < upper)).all()
            return density(position) if is_inside else Point(position, -np.inf, position)

        return inside

    def _jump(self, count: int) -> float:
        """Make some jumps, and return their mean chance. The energy is that of a trajectory of no steps."""
        density = self._bounded(self._joint_density(self._plain))
        jumps = Jumps(np.tile(self._centre, (len(WIDTHS), 1)), np.multiply.outer(WIDTHS, self._root), WEIGHTS)
        point, total = density(self._plain_position()), 0.0
        if not np.isfinite(point.log_density):  # rounding has put NUTS's point on a bound
            return 0.0
        for _ in range(count):
            point, chance = jumps.step(self._rng, density, point)
            total += chance
        self.population, self.persons, nests = point.extra
        self.nests = self._nests.unconstrain(self._plain.constrain(nests))
        height = point.log_density + sum(
            block.slope(self.nests[self._nests.places[name]]).log_jacobian
            for name, block in self._nests.blocks.items()
        )
        self._last = Transition(energy=self._rng.chisquare(len(point.position)) / 2 - height)
        return total / count

    def _learn_proposal(self) -> None:
        """Take the curvature at the chain's mean, and see how often a proposal would be accepted."""
        self._mean += recent_weight(self._tuned) * (self._plain_position() - self._mean)
        if self._tuned % REFIT == 0:
            density = self._joint_density(self._plain)
            self._root = curvature_scale(density, density(self._mean), self._units)
            self._centre = self._mean.copy()
        if self._tuned >= REFIT:
            self._accept += recent_weight(self._tuned - REFIT + 1) * (self._jump(1) - self._accept)
