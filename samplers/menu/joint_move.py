"""Move the population and everyone's tastes together, by Hamiltonian Monte Carlo.

A few baskets say little about a person, so the population and the people hold each other still when they take turns.
Along one trajectory they move together. In the coordinates of `joint_density`, which `joint_metric` learns, the
population is nearly independent of the people.
"""

import math
from typing import Protocol

import numpy as np

from choicezoo.samplers.menu.joint_density import (
    Frame,
    Point,
    Position,
    Unknowns,
    leap,
    locate,
    log_prior,
    whitening_under,
)
from choicezoo.samplers.menu.joint_metric import JointMetric
from choicezoo.samplers.menu.sphere_coordinates import draw_coordinates
from choicezoo.samplers.menu.tastes import TastePopulation
from choicezoo.samplers.menu.whitening import by_column, whiten
from choicezoo.samplers.moves.covariance import CovariancePrior
from choicezoo.samplers.moves.energies import Energies
from choicezoo.samplers.moves.step_sizes import adapted, recent_weight

NO_COVARIANCE = CovariancePrior(0.0, np.zeros((0, 0)), np.zeros(0), 0.0)
TARGET_ACCEPT = 0.8
# The population keeps this much of its momentum, so that it goes on in one direction (Horowitz, 1991).
PERSISTENCE = 0.8
LONGEST_STEP = 0.8
MOST_LEAPFROGS = 100
# The energy error grows with the sum of the frequencies' fourth powers. The population, with its few
# coordinates, gets this part of the speed at which it would add as much error as all the others.
BOLDNESS = 0.7
FIRST_SIMULATIONS = 3
STEPS_PER_SIMULATION = 2
STEPS_PER_METRIC = 4


class Surface(Protocol):
    """A log likelihood, plus the log priors of the shared and latent variables."""

    shared_sd: np.ndarray  # about the spread of the prior

    def height(self, at: Unknowns) -> float:
        """Return the exact value, up to a constant."""

    def slopes(self, at: Unknowns) -> Unknowns:
        """Return the gradient. An error in it costs only efficiency."""

    def simulated_scores(self, rng: np.random.Generator, at: Unknowns) -> np.ndarray:
        """Return the (task, term and shared parameter) scores of outcomes drawn from the model."""

    def allows(self, shared: np.ndarray) -> bool:
        """Say whether the shared parameters meet their constraints, which a trajectory may leave on its way."""


class JointMove:
    """One chain's move, with its step size and mass matrix. A trajectory lasts about this `time`."""

    scratch = ("_tastes", "energies")

    def __init__(self, tastes: TastePopulation, starts: np.ndarray, time: float) -> None:
        self._tastes = tastes
        self._time = time
        self._starts = starts
        self.metric = JointMetric(tastes)
        self.energies = Energies()
        self.step_size = 0.1
        self._trial_size = 0.1  # the one in use while tuning, whose recent mean is kept
        self._momentum = np.zeros(())
        self._tuned = 0

    def start(self, rng: np.random.Generator, surface: Surface, at: Unknowns) -> None:
        """Set a first mass matrix."""
        for _ in range(FIRST_SIMULATIONS):
            self._observe(rng, surface, at)
        self.metric.update(self._tastes, surface.shared_sd)
        self._momentum = rng.standard_normal(len(self.metric.scale))

    def step(
        self, rng: np.random.Generator, surface: Surface, start: Unknowns, tune: bool
    ) -> tuple[Unknowns, float]:
        """Update the population in place. Return the other unknowns, and the chance that the move had."""
        self._tuned += tune
        if tune and self._tuned % STEPS_PER_SIMULATION == 0:
            self._observe(rng, surface, start)
        if tune and self._tuned % STEPS_PER_METRIC == 0:
            self.metric.update(self._tastes, surface.shared_sd)
        usual = self._trial_size if tune else self.step_size
        size = usual * rng.uniform(0.7, 1.3)
        leapfrogs = min(math.ceil(self._time * rng.uniform(0.6, 1.4) / usual), MOST_LEAPFROGS)
        position = self._position(rng, start)
        momentum = self._draw_momentum(rng, position)
        self._momentum = -momentum.population  # a rejection turns it around
        end, log_ratio = self._follow(surface, position, momentum, size, leapfrogs)
        chance = math.exp(min(log_ratio, 0)) if math.isfinite(log_ratio) else 0.0
        if tune:
            # The first trajectories often fail, so the step must be quick to recover.
            trial = adapted(usual, chance, TARGET_ACCEPT, self._tuned + 20, gain=2.5)
            self._trial_size = min(trial, LONGEST_STEP)
            self.step_size += recent_weight(self._tuned) * (self._trial_size - self.step_size)
        if not (rng.random() < chance and surface.allows(end.unknowns.shared)):
            return start, chance
        self._momentum = momentum.population
        self._tastes.beta = end.beta
        self._tastes.factor = end.factor
        return end.unknowns, chance

    def _observe(self, rng: np.random.Generator, surface: Surface, at: Unknowns) -> None:
        tastes = self._tastes
        linear = np.append(tastes.beta, at.shared)
        values = linear, tastes.deviations(at.coefficients), tastes.factor @ tastes.factor.T
        self.metric.observe(surface.simulated_scores(rng, at), self._starts, *values)

    def _frame(self) -> Frame:
        tastes = self._tastes
        covariance = tastes.prior.covariance if len(tastes.random) else NO_COVARIANCE
        prior = tastes.signs, tastes.prior_mean, tastes.prior_sd, covariance
        return Frame(
            len(self._starts) - 1, tastes.random, *prior, self.metric.sphere, self.metric.approximation
        )

    def _position(self, rng: np.random.Generator, at: Unknowns) -> Position:
        tastes = self._tastes
        linear = np.append(tastes.beta, at.shared)
        whitened = whitening_under(self.metric.approximation, linear, tastes.precision)
        population = np.append(linear, draw_coordinates(rng, self.metric.sphere, tastes.factor))
        return Position(
            population, whiten(whitened, by_column(tastes.deviations(at.coefficients))), at.latent.copy()
        )

    def _draw_momentum(self, rng: np.random.Generator, position: Position) -> Position:
        fresh = rng.standard_normal(len(self._momentum))
        people = rng.standard_normal((len(self._starts) - 1, len(position.white)))
        population = PERSISTENCE * self._momentum + (1 - PERSISTENCE**2) ** 0.5 * fresh
        return Position(population, by_column(people), rng.standard_normal(len(position.latent)))

    def _follow(
        self, surface: Surface, position: Position, momentum: Position, size: float, steps: int
    ) -> tuple[Point, float]:
        """Take leapfrog steps in place. Return their end, and the gain in log density, momentum included."""
        frame = self._frame()
        others = (frame.people * len(frame.random) + len(position.latent)) / len(position.population)
        scale = self.metric.scale.copy()
        # The directions of the factor's rows are left slow, because they stiffen as correlations grow.
        scale[:, : len(scale) - len(frame.sphere.rows)] *= max(BOLDNESS * others**0.25, 1)

        def height(point: Point) -> float:
            kinetic_energy = sum((part**2).sum() for part in momentum) / 2
            return surface.height(point.unknowns) + log_prior(frame, position, point) - kinetic_energy

        point = locate(frame, position)
        before = height(point)
        for step in range(steps + 1):
            kick = size if 0 < step < steps else size / 2
            slopes = surface.slopes(point.unknowns)
            point = leap(frame, scale, position, momentum, point, slopes, kick, size * (step < steps))
            if not math.isfinite(position.population.sum()):
                self.energies.note(before, math.nan)
                return point, -math.inf
        gain = height(point) - before
        self.energies.note(before, gain)
        return point, gain
