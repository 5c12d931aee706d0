"""Move the population and everyone's tastes together, by Hamiltonian Monte Carlo.

A few baskets say little about a person, so the population and the people hold each other still when they take turns.
Along one trajectory they move together. People have the coordinates of `whitening`, in which the population is nearly
independent of them, and `joint_metric` learns those.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from choicezoo.samplers.menu.joint_metric import JointMetric
from choicezoo.samplers.menu.tastes import TastePopulation
from choicezoo.samplers.menu.whitening import Whitening, precision_gradient, times, whiten
from choicezoo.samplers.moves.covariance import factor_prior_gradient, log_factor_prior, precision_of
from choicezoo.samplers.moves.step_sizes import adapted, recent_weight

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


class Unknowns(NamedTuple):
    """What a likelihood depends on, or its gradient in each.

    They are people's `coefficients` on all terms, the parameters that are `shared`, such as interactions, and any
    `latent` variables, which should be close to standard normal.
    """

    coefficients: np.ndarray
    shared: np.ndarray
    latent: np.ndarray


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


class Position(NamedTuple):
    """The unconstrained coordinates, or a momentum or force with the same layout."""

    population: np.ndarray
    white: np.ndarray
    latent: np.ndarray


class Point(NamedTuple):
    """What a position stands for. `sphere` has the factor's coordinates, and `deviations` is by (term, person)."""

    beta: np.ndarray
    factor: np.ndarray
    precision: np.ndarray
    sphere: np.ndarray
    whitening: Whitening
    deviations: np.ndarray
    unknowns: Unknowns


class JointMove:
    """One chain's move, with its step size and mass matrix. A trajectory lasts about this `time`."""

    scratch = ("_tastes",)

    def __init__(self, tastes: TastePopulation, starts: np.ndarray, time: float) -> None:
        self._tastes = tastes
        self._time = time
        self._starts = starts
        self.metric = JointMetric(tastes)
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
        momentum = Position(*(rng.standard_normal(part.shape) for part in position))
        momentum.population[:] = (
            PERSISTENCE * self._momentum + (1 - PERSISTENCE**2) ** 0.5 * momentum.population
        )
        self._momentum = -momentum.population  # a rejection turns it around
        log_ratio = self._follow(surface, position, momentum, size, leapfrogs)
        chance = math.exp(min(log_ratio, 0)) if math.isfinite(log_ratio) else 0.0
        if tune:
            # The first trajectories often fail, so the step must be quick to recover.
            trial = adapted(usual, chance, TARGET_ACCEPT, self._tuned + 20, gain=2.5)
            self._trial_size = min(trial, LONGEST_STEP)
            self.step_size += recent_weight(self._tuned) * (self._trial_size - self.step_size)
        end = self._point(position)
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

    def _position(self, rng: np.random.Generator, at: Unknowns) -> Position:
        tastes = self._tastes
        metric = self.metric
        linear = np.append(tastes.beta, at.shared)
        population = np.append(linear, metric.coordinates.draw(rng, tastes.factor))
        deviations = tastes.deviations(at.coefficients).T.copy()
        return Position(
            population, whiten(metric.whitening(linear, tastes.precision), deviations), at.latent.copy()
        )

    def _point(self, position: Position) -> Point:
        tastes = self._tastes
        metric = self.metric
        linear = position.population[: len(position.population) - metric.coordinates.size]
        sphere = position.population[len(linear) :]
        factor = metric.coordinates.factor(sphere)
        precision = precision_of(factor)
        whitening = metric.whitening(linear, precision)
        deviations = times(whitening.root, whitening.centre + position.white, True)
        beta = linear[: len(tastes.beta)]
        at = Unknowns(tastes.coefficients(beta, deviations.T), linear[len(beta) :], position.latent)
        return Point(beta, factor, precision, sphere, whitening, deviations, at)

    def _log_density(self, surface: Surface, point: Point) -> float:
        tastes = self._tastes
        beta, factor, precision, sphere, whitening, deviations, at = point
        if not all(np.isfinite(part).all() for part in at):
            return -math.inf
        density = surface.height(at) + tastes.location_prior(beta, factor)[0]
        if len(factor):
            density += log_factor_prior(tastes.prior.covariance, factor)
            density -= (deviations * (precision @ deviations)).sum() / 2
            density -= deviations.shape[1] * np.log(factor.diagonal()).sum()
        density += self.metric.coordinates.log_density(sphere)
        return density + np.log(whitening.root.diagonal()).sum()  # the whitening's Jacobian

    def _gradient(self, surface: Surface, position: Position, point: Point) -> Position:
        tastes = self._tastes
        metric = self.metric
        beta, factor, precision, sphere, whitening, deviations, at = point
        slopes = surface.slopes(at)
        by_white = times(whitening.root, slopes.coefficients.T[tastes.random] - precision @ deviations, False)
        by_location = tastes.location_prior(beta, factor)[1]
        by_linear = np.append(slopes.coefficients.sum(axis=0) + by_location, slopes.shared)
        by_linear += metric.linear_gradient(times(whitening.root, by_white, True))
        by_precision = precision_gradient(whitening, position.white, by_white) - deviations @ deviations.T / 2
        by_factor = -2 * precision @ by_precision @ precision @ factor
        if len(factor):
            by_factor -= np.diag(deviations.shape[1] / factor.diagonal())
            by_factor += factor_prior_gradient(tastes.prior.covariance, factor)
            # A log-normal taste's prior is on its mean, whose log is the location plus half the variance.
            by_factor += (by_location * np.abs(tastes.signs))[tastes.random, None] * factor
        by_population = np.append(by_linear, metric.coordinates.gradient(sphere, by_factor))
        return Position(by_population, by_white, slopes.latent)

    def _follow(
        self, surface: Surface, position: Position, momentum: Position, size: float, steps: int
    ) -> float:
        """Take leapfrog steps in place, and return the gain in log density, momentum included."""
        others = (position.white.size + position.latent.size) / len(position.population)
        scale = self.metric.scale.copy()
        # The directions of the factor's rows are left slow, because they stiffen as correlations grow.
        scale[:, : len(scale) - self._tastes.entries.shape[1]] *= max(BOLDNESS * others**0.25, 1)
        point = self._point(position)
        before = self._log_density(surface, point) - _kinetic_energy(momentum)
        for step in range(steps + 1):
            if step:
                _add(position, size, momentum._replace(population=scale @ momentum.population))
                point = self._point(position)
            force = self._gradient(surface, position, point)
            if not np.isfinite(force.population).all():
                return -math.inf
            force = force._replace(population=force.population @ scale)
            _add(momentum, size if 0 < step < steps else size / 2, force)
        return self._log_density(surface, point) - _kinetic_energy(momentum) - before


def _add(target: Position, size: float, change: Position) -> None:
    for part, more in zip(target, change):
        part += size * more


def _kinetic_energy(momentum: Position) -> float:
    return sum((part**2).sum() for part in momentum) / 2
