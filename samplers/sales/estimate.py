"""Simulated maximum likelihood for aggregate sales."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from choicezoo.data.errors import DataError, EstimationError, require_count
from choicezoo.data.seeds import Seed, generator
from choicezoo.models.core.arrays import Values
from choicezoo.models.sales.control_function import ControlFunction
from choicezoo.models.sales.joint_shocks import JointShocks
from choicezoo.models.sales.shocks import Shocks
from choicezoo.models.sales.specification import SalesSpecification
from choicezoo.samplers.moves.nuts import Point
from choicezoo.samplers.optimize.quasi_newton import climb, information_at, settle, whitened
from choicezoo.samplers.sales.control_density import ControlDensity
from choicezoo.samplers.sales.guess import rough_fit
from choicezoo.samplers.sales.joint_density import JointDensity
from choicezoo.samplers.sales.likelihood import SalesLikelihood, population_variables
from choicezoo.samplers.sales.points import FixedShares, FixedShocks, Points, SampledShocks
from choicezoo.samplers.sales.shock_density import ShockDensity

MOST_CENTRINGS = 12
# The points need not be centred again once an estimate moves by less than this many standard errors.
CENTRED = 0.5
# The standard deviation of the tastes, in `taste_units`, at which the search starts.
FIRST_SPREAD = 0.7


@dataclass(frozen=True)
class Summit:
    """The maximum's `point`, a `root` of its covariance in the coordinates, and the whole log likelihood."""

    point: Point
    root: np.ndarray
    loglik: float


class SimulatedLikelihood:
    """The likelihood of a model's own counts, of a sample of `consumers` from them, or of exact shares."""

    def __init__(
        self, spec: SalesSpecification, consumers: int | None, samples: int, random_seed: Seed
    ) -> None:
        require_count("samples", samples, minimum=2)
        for argument, part in {
            "components": spec.mixture,
            "households": spec.households,
            "absorb": spec.effects,
        }.items():
            if part:
                raise DataError(f"cz.mle does not take a model of sales with {argument}=. Use cz.fit.")
        self.spec = spec
        self._samples = samples
        counts = spec.counts if consumers is None else _sampled_counts(spec, consumers, random_seed)
        points: Points
        if spec.exact:
            points = FixedShares(spec, counts)
            shares = counts
            self._constant = 0.0
        else:
            points = SampledShocks(spec, counts) if spec.shocks.has_shock else FixedShocks(spec, counts)
            shares = spec.markets.smoothed_shares(counts)
            self._constant = spec.markets.log_orderings(counts).sum()
        shocks = _shock_density(spec.shocks)
        with np.errstate(all="ignore"):
            start = shocks.guess(rough_fit(spec, shares, np.full(len(spec.tastes), FIRST_SPREAD)))
        self.counts = counts
        self.density = SalesLikelihood(points, shocks, start, posterior=False)
        self.coordinates = self.density.coordinates
        self.start = self.coordinates.unconstrain(start)

    def centre(self, position: np.ndarray) -> Point:
        """Centre the importance points on each market's mode under these parameters, and evaluate there."""
        density = self.density
        if isinstance(density.points, SampledShocks):
            values = self.coordinates.constrain(position)
            shift = density.shocks.centre(values)
            means, scale = density.shocks.locate(values)
            density.points.centre(means, scale, density.nodes(values), self._samples, shift)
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
                gain = end.log_density - point.log_density
                point = self.centre(end.position)
                if gain < CENTRED**2 / 2:
                    break
            point, root = settle(self.density, *climb(self.density, point, scale), self._names())
            if not gain < CENTRED**2 / 2:
                raise EstimationError(
                    f"The estimate moves whenever its importance points do. Try samples={4 * self._samples}."
                )
        return Summit(point, root, point.log_density + self._constant)

    def variables(self, position: np.ndarray) -> Values:
        """Return the model's free variables above the markets."""
        return population_variables(self.spec, self.coordinates.constrain(position))

    def endogeneity(self) -> np.ndarray:
        """Mark the coordinates that are zero if nothing is endogenous."""
        return self._marked(["control"], lambda is_shock: is_shock[:, None] & ~is_shock)

    def price_equation(self, position: np.ndarray) -> tuple[float, int]:
        """Return the endogenous columns' part of the log likelihood, and how many parameters it has."""
        own = self._marked(
            ["first_stage", "residual_sd", "residual_slope"], lambda is_shock: ~is_shock[:, None] & ~is_shock
        )
        return self.density.shocks.price_log_density(self.coordinates.constrain(position)), int(own.sum())

    def _marked(self, names: list[str], entries: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Mark the named variables' coordinates, and some `entries` of the factor of a joint covariance.

        `entries` is told which of that factor's rows belong to shocks.
        """
        places = self.coordinates.places
        marked = np.zeros(self.coordinates.size, dtype=bool)
        for name in set(names) & set(places):
            marked[places[name]] = True
        shocks = self.spec.shocks
        if isinstance(shocks, JointShocks):
            side = shocks.shape[-1]
            is_shock = np.arange(side) >= side - side // shocks.kinds
            marked[places["shock_root"]] = self.coordinates.blocks["shock_root"].entries(entries(is_shock))
        return marked

    def _names(self) -> np.ndarray:
        """Name the variable to which each coordinate belongs."""
        spoken = {"factor": "taste_sd", "shock_root": "shock_cov"}
        blocks = self.coordinates.blocks
        return np.repeat(
            [spoken.get(name, name) for name in blocks], [block.size for block in blocks.values()]
        )


def _shock_density(shocks: Shocks) -> ShockDensity:
    if isinstance(shocks, ControlFunction):
        return ControlDensity(shocks)
    if isinstance(shocks, JointShocks):
        return JointDensity(shocks)
    return ShockDensity(shocks.spec)


def _sampled_counts(spec: SalesSpecification, consumers: int, random_seed: Seed) -> np.ndarray:
    require_count("consumers", consumers)
    if spec.exact or consumers > np.bincount(spec.markets.slot_market, spec.counts).min() + 1e-6:
        raise DataError(
            "consumers= draws a smaller sample from every market, so it cannot exceed a market's size."
        )
    grid = spec.markets.spread(spec.counts)
    drawn = generator(random_seed).multinomial(consumers, grid / grid.sum(axis=1, keepdims=True))
    return spec.markets.slots(drawn).astype(float)
