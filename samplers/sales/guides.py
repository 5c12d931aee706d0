"""NUTS for a fine rule of integration, at little more than the cost of a coarse one.

The trajectory follows the coarse density. Its result is then accepted with the ratio of the fine density to the coarse
there, over that at the start. NUTS is reversible for the coarse density, so this is exact for the fine one: the
surrogate transition of Liu (2001).
"""

from collections.abc import Callable
from functools import cache, lru_cache, partial

import numpy as np

from choicezoo.models.core.arrays import Values
from choicezoo.models.population.nodes import default_rule
from choicezoo.models.sales.integration import FollowingIntegration, Integration
from choicezoo.models.sales.inversion import NO_GRADIENT, Effort
from choicezoo.samplers.moves.adaptation import AdaptiveNuts
from choicezoo.samplers.moves.nuts import Density, Point, Transition
from choicezoo.samplers.sales.likelihood import SalesLikelihood

# The guide is chosen again after this many tuning draws.
WINDOW = 40
# A guide starts only if the fine rule has this many times its nodes.
LEAST_SAVING = 4
# Of the guide's share inversion. It moves the log density by less than a hundredth of what the nodes may.
GUIDE_TOLERANCE = 1e-5
# Each step draws its Sobol guide from these. With only one, a chain would stick wherever that one is too low.
SCRAMBLES = range(2, 34)
# A block's error grows faster than the spread of its utility, which sharpens the edge between buyers and others.
SPREAD_POWER = 1.5


class Guide:
    """A coarser grid of `count` nodes, or none while that is 0. It doubles if too few tuning moves are accepted.

    A grid's error falls so fast that a guide can be nearly perfect, and it must be, since it has no scrambles.
    """

    FIRST_COUNT = 96
    LEAST_ACCEPTANCE = 0.97
    scratch = ("_fine", "_rule", "_chances", "_spreads")

    def __init__(self, fine: Integration) -> None:
        self._fine = fine
        self._rule: Callable[..., Integration] = cache(partial(Integration, fine.tastes))
        self.count = 0
        self._tuned = 0
        self._chances: list[float] = []

    def first_density(self, likelihood: SalesLikelihood) -> Density:
        """Return the density in which a chain looks for its start, and takes its curvature."""
        return likelihood

    def step(
        self,
        rng: np.random.Generator,
        nuts: AdaptiveNuts,
        likelihood: SalesLikelihood,
        position: np.ndarray,
        tune: bool,
    ) -> tuple[Point, Transition, float]:
        """Return the next point, its trajectory, and the chance with which the fine rule accepted any guide's."""
        if tune and not self._tuned:
            self._begin()
        self._tuned += tune
        if not self.count:
            start = likelihood(position)
            return *(nuts.step(rng, likelihood, start, tune) if _is_possible(start) else _wait(start)), np.nan

        fine = partial(likelihood.evaluate, integration=self._fine, effort=NO_GRADIENT)
        guide = partial(likelihood.evaluate, integration=self._coarse(rng), effort=Effort(GUIDE_TOLERANCE))
        start = fine(position)
        coarse_start = guide(position)
        if not (_is_possible(start) and _is_possible(coarse_start)):
            return *_wait(start), 0.0
        coarse_end, transition = nuts.step(rng, guide, coarse_start, tune)
        # From the guide's utilities there, the fine rule's are soon found.
        guide(coarse_end.position, effort=Effort(GUIDE_TOLERANCE, gradient=False))
        end = fine(coarse_end.position)
        log_ratio = end.log_density - coarse_end.log_density - (start.log_density - coarse_start.log_density)
        chance = float(np.exp(min(log_ratio, 0)))
        if tune:
            self._learn(chance, start.extra.values)
        # While tuning, a chain must not be held up where a guide that is still too coarse errs.
        is_accepted = chance > 0 if tune else rng.random() < chance
        return end if is_accepted else start, transition, chance

    def _begin(self) -> None:
        is_grid = default_rule(len(self._fine.tastes)) == "grid" and type(self._fine) is Integration
        if is_grid and self._fine.count >= LEAST_SAVING * self.FIRST_COUNT:
            self.count = self.FIRST_COUNT

    def _coarse(self, rng: np.random.Generator) -> Integration:
        return self._rule(self.count)

    def _learn(self, chance: float, values: Values) -> None:
        self._chances.append(chance)
        if len(self._chances) < WINDOW:
            return
        # The first window belongs to the way in from a dispersed start.
        if self._tuned > WINDOW and np.mean(self._chances) < self.LEAST_ACCEPTANCE:
            self.count = 2 * self.count if 2 * self.count < self._fine.count else 0
        self._chances = []


class FollowingGuide(Guide):
    """Fewer nodes that follow the buyers. Its blocks' sizes go by their `needs`, which are learnt while tuning."""

    FIRST_COUNT = 512
    # Doubling nearly doubles the cost, and pays only below this.
    LEAST_ACCEPTANCE = 0.55
    _fine: FollowingIntegration

    def __init__(self, fine: FollowingIntegration) -> None:
        super().__init__(fine)
        self._rule = lru_cache(len(SCRAMBLES))(fine.resized)
        self._spreads: list[np.ndarray] = []
        self.needs = fine.buyers.rarity
        self.count = self.FIRST_COUNT if fine.count >= LEAST_SAVING * self.FIRST_COUNT else 0

    def first_density(self, likelihood: SalesLikelihood) -> Density:
        if not self.count:
            return likelihood
        return partial(likelihood.evaluate, integration=self._rule(self._sizes, SCRAMBLES[0]))

    @property
    def _sizes(self) -> tuple[int, ...]:
        return self._fine.buyers.sizes(self.count, self.needs)

    def _coarse(self, rng: np.random.Generator) -> Integration:
        return self._rule(self._sizes, int(rng.choice(SCRAMBLES)))

    def _learn(self, chance: float, values: Values) -> None:
        super()._learn(chance, values)
        self._spreads.append(self._fine.utility_spreads(values["beta"], values["factor"]))
        if len(self._spreads) == WINDOW:
            self.needs = np.mean(self._spreads, axis=0) ** SPREAD_POWER
            self._spreads = []


def guide_for(fine: Integration) -> Guide:
    """Return the guide that suits a rule."""
    return FollowingGuide(fine) if isinstance(fine, FollowingIntegration) else Guide(fine)


def _is_possible(point: Point) -> bool:
    return bool(np.isfinite(point.log_density))


def _wait(start: Point) -> tuple[Point, Transition]:
    """These shares cannot be inverted, so the population waits for the next ones."""
    return start, Transition(gradients=1, diverging=True)
