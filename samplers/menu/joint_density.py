"""The coordinates of `JointMove`, and all of its density but the likelihood, in compiled code.

The *population* is one vector. It starts with the *linear* parameters, which are `beta` and those that are shared,
and ends with the `sphere_coordinates` of the covariance's factor. People have the coordinates of `whitening`.
"""

from typing import NamedTuple

import numpy as np

from choicezoo.models.core.kernel import kernel
from choicezoo.samplers.menu.sphere_coordinates import Sphere, factor_of, sphere_density, sphere_gradient
from choicezoo.samplers.menu.whitening import Whitening, precision_gradient, times, whitening
from choicezoo.samplers.moves.covariance import (
    CovariancePrior,
    factor_prior_gradient,
    log_factor_prior,
    precision_of,
)
from choicezoo.samplers.moves.population import location_prior


class Unknowns(NamedTuple):
    """What a likelihood depends on, or its gradient in each.

    They are people's `coefficients` on all terms, the parameters that are `shared`, such as interactions, and a
    vector of any `latent` variables, which should be close to standard normal.
    """

    coefficients: np.ndarray
    shared: np.ndarray
    latent: np.ndarray


class Position(NamedTuple):
    """The unconstrained coordinates, or a momentum or force with the same layout."""

    population: np.ndarray
    white: np.ndarray
    latent: np.ndarray


class Point(NamedTuple):
    """What a position stands for. The `deviations` have a column for each person."""

    beta: np.ndarray
    factor: np.ndarray
    precision: np.ndarray
    whitening: Whitening
    deviations: np.ndarray
    unknowns: Unknowns


class Approximation(NamedTuple):
    """People's normal likelihoods. Their pulls are ``pull - linear @ coupling``."""

    information: np.ndarray
    pull: np.ndarray
    coupling: np.ndarray


class Frame(NamedTuple):
    """What stays fixed along a trajectory. `beta` has these `signs`, and a normal prior with this `mean` and `sd`."""

    people: int
    random: np.ndarray
    signs: np.ndarray
    mean: np.ndarray
    sd: np.ndarray
    covariance: CovariancePrior
    sphere: Sphere
    approximation: Approximation


@kernel
def whitening_under(approximation: Approximation, linear: np.ndarray, precision: np.ndarray) -> Whitening:
    """Approximate everyone's posterior under one population."""
    information, pull, coupling = approximation
    pull = pull.copy()
    flat = pull.reshape(-1)
    for k in range(len(linear)):
        value = linear[k]
        for place in range(len(flat)):
            flat[place] -= value * coupling[k, place]
    return whitening(precision, information, pull)


@kernel
def locate(frame: Frame, position: Position) -> Point:
    """Go from coordinates to values."""
    terms = len(frame.signs)
    linear = position.population[: len(frame.approximation.coupling)].copy()
    factor = factor_of(frame.sphere, position.population[len(linear) :])
    precision = precision_of(factor)
    whitened = whitening_under(frame.approximation, linear, precision)
    deviations = times(whitened.root, whitened.centre + position.white, True)
    coefficients = np.empty((frame.people, terms))
    for i in range(frame.people):
        for term in range(terms):
            coefficients[i, term] = linear[term]
        for k in range(len(frame.random)):
            coefficients[i, frame.random[k]] += deviations[k, i]
    unknowns = Unknowns(coefficients, linear[terms:], position.latent)
    return Point(linear[:terms], factor, precision, whitened, deviations, unknowns)


@kernel
def _location_prior(frame: Frame, point: Point) -> tuple[np.ndarray, np.ndarray]:
    variances = np.zeros(len(point.beta))
    for j in range(len(frame.random)):
        for k in range(j + 1):
            variances[frame.random[j]] += point.factor[j, k] ** 2
    return location_prior(point.beta, variances, frame.signs, frame.mean, frame.sd)


def log_prior(frame: Frame, position: Position, point: Point) -> float:
    """Return the log density of the population's and the people's coordinates."""
    _, factor, precision, whitened, deviations, _ = point
    size, people = deviations.shape
    density = _location_prior(frame, point)[0].sum() + log_factor_prior(frame.covariance, factor)
    density += sphere_density(frame.sphere, position.population[len(frame.approximation.coupling) :])
    density -= (deviations * (precision @ deviations)).sum() / 2 + people * np.log(factor.diagonal()).sum()
    return density + np.log(whitened.root[:: size + 1]).sum()  # the whitening's Jacobian


@kernel
def gradient(frame: Frame, position: Position, point: Point, slopes: Unknowns) -> Position:
    """Return the gradient of `log_prior`, plus that of a likelihood with these `slopes`."""
    beta, factor, precision, whitened, deviations, _ = point
    coupling = frame.approximation.coupling
    by_location = _location_prior(frame, point)[1]
    by_linear = np.concatenate((by_location, slopes.shared))
    by_deviation = -precision @ deviations
    for i in range(frame.people):
        for term in range(len(beta)):
            by_linear[term] += slopes.coefficients[i, term]
        for k in range(len(factor)):
            by_deviation[k, i] += slopes.coefficients[i, frame.random[k]]
    by_white = times(whitened.root, by_deviation, False)
    by_pull = times(whitened.root, by_white, True).reshape(-1)
    for k in range(len(coupling)):
        through_pulls = 0.0
        for place in range(len(by_pull)):
            through_pulls += coupling[k, place] * by_pull[place]
        by_linear[k] -= through_pulls

    by_precision = precision_gradient(whitened, position.white, by_white) - deviations @ deviations.T / 2
    by_factor = (
        factor_prior_gradient(frame.covariance, factor) - 2 * precision @ by_precision @ precision @ factor
    )
    for j, term in enumerate(frame.random):
        by_factor[j, j] -= deviations.shape[1] / factor[j, j]
        # A log-normal taste's prior is on its mean, whose log is the location plus half the variance.
        for k in range(j + 1 if frame.signs[term] else 0):
            by_factor[j, k] += by_location[term] * factor[j, k]
    by_sphere = sphere_gradient(frame.sphere, position.population[len(coupling) :], by_factor)
    return Position(np.concatenate((by_linear, by_sphere)), by_white, slopes.latent)


@kernel
def _add(target: Position, size: float, population: np.ndarray, change: Position) -> None:
    """Add `size` times a change, which has its own part for the `population`."""
    for part, more in zip(
        (target.population, target.white.reshape(-1), target.latent),
        (population, change.white.reshape(-1), change.latent),
    ):
        for place in range(len(part)):
            part[place] += size * more[place]


@kernel
def leap(
    frame: Frame,
    scale: np.ndarray,
    position: Position,
    momentum: Position,
    point: Point,
    slopes: Unknowns,
    kick: float,
    drift: float,
) -> Point:
    """Push the momentum for the time `kick`, and then move for the time `drift`. Both change in place."""
    force = gradient(frame, position, point, slopes)
    _add(momentum, kick, force.population @ scale, force)
    _add(position, drift, scale @ momentum.population, momentum)
    return locate(frame, position)
