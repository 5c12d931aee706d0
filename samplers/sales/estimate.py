"""Simulated maximum likelihood for aggregate sales."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from choicezoo.data.errors import DataError, EstimationError, generator, require_count
from choicezoo.models.sales.control_function import ControlSpecification
from choicezoo.models.sales.specification import SalesSpecification
from choicezoo.samplers.moves.nuts import Point
from choicezoo.samplers.optimize.quasi_newton import climb, information_at, settle, whitened
from choicezoo.samplers.sales.coordinates import Coordinates
from choicezoo.samplers.sales.likelihood import Likelihood, first_guess
from choicezoo.samplers.sales.points import FixedShares, SampledShocks
from choicezoo.samplers.sales.structures import log_orderings

MOST_CENTRINGS = 12
# The points need not be centred again once an estimate moves by less than this many standard errors.
CENTRED = 0.5


@dataclass(frozen=True)
class Summit:
    """The maximum's `point`, a `root` of its covariance in the coordinates, and the whole log likelihood."""

    point: Point
    root: np.ndarray
    loglik: float


class SimulatedLikelihood:
    """The likelihood of a model's own counts, of a sample of `consumers` from them, or of exact shares."""

    def __init__(
        self, spec: SalesSpecification, consumers: int | None, samples: int, random_seed: Any
    ) -> None:
        require_count("samples", samples, minimum=2)
        counts, control = spec.counts, spec if isinstance(spec, ControlSpecification) else None
        if consumers is not None:
            require_count("consumers", consumers)
            if spec.exact or consumers > np.bincount(spec.markets.slot_market, counts).min() + 1e-6:
                raise DataError(
                    "consumers= draws a smaller sample from every market, so it cannot exceed a market's size."
                )
            grid = spec.markets.spread(counts)
            drawn = generator(random_seed).multinomial(consumers, grid / grid.sum(axis=1, keepdims=True))
            counts = spec.markets.slots(drawn).astype(float)
        self._samples, self._constant = samples, 0.0 if spec.exact else log_orderings(spec, counts)
        regimes, has_shock = (control.regimes, control.has_shock) if control else (1, spec.shocks is not None)
        points = FixedShares(spec, counts) if spec.exact else SampledShocks(spec, counts, regimes, has_shock)
        with np.errstate(all="ignore"):
            start = first_guess(
                spec,
                counts if isinstance(points, FixedShares) else points.smoothed,
                np.full(len(spec.tastes), 0.7),
            )
        self.coordinates = Coordinates(spec, start, posterior=False)
        self.density, self.start = Likelihood(self.coordinates, points), self.coordinates.unconstrain(start)

    def centre(self, position: np.ndarray) -> Point:
        """Centre the importance points on each market's mode under these parameters, and evaluate there."""
        density, values = self.density, self.coordinates.constrain(position)
        if isinstance(density.points, SampledShocks) and density.structure.has_shock:
            shift = density.structure.shift(values)
            density.points.centre(*density.locate(values), self._samples, shift)
        point = density(position)
        if not np.isfinite(point.log_density):
            raise EstimationError(
                "The share equation cannot be solved where the search has led. Try fewer random coefficients."
            )
        return point

    def log_likelihood(self, position: np.ndarray) -> float:
        """Return the log of equation 16, with the points centred here."""
        return self.centre(position).log_density + self._constant

    def maximise(self, start: np.ndarray | None = None, free: np.ndarray | None = None) -> Summit:
        """Climb in the `free` coordinates, centring the points again as the estimate moves."""
        with np.errstate(all="ignore"):
            point = self.centre(self.start if start is None else start)
            scale = np.eye(len(point.position))[:, slice(None) if free is None else free] / 10
            scale = whitened(information_at(self.density, point, scale) + np.eye(scale.shape[1]) / 20, scale)
            for _ in range(MOST_CENTRINGS):
                end, scale = climb(self.density, point, scale)
                gain, point = end.log_density - point.log_density, self.centre(end.position)
                if gain < CENTRED**2 / 2:
                    break
            point, root = settle(self.density, *climb(self.density, point, scale), self.coordinates.names())
            if not gain < CENTRED**2 / 2:
                raise EstimationError(
                    f"The estimate moves whenever its importance points do. Try samples={4 * self._samples}."
                )
        return Summit(point, root, point.log_density + self._constant)
