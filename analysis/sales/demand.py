"""The shares of any markets under one posterior draw."""

from collections.abc import Mapping

import numpy as np

from choicezoo.data.errors import DataError, few, require_one_of
from choicezoo.data.labels import label_text, positions
from choicezoo.models.distributions.counts import draw_counts
from choicezoo.models.population.nodes import Nodes
from choicezoo.models.sales.consumers import MOST_CHOICES
from choicezoo.models.sales.laplace import draw_utilities
from choicezoo.models.sales.markets import Markets
from choicezoo.models.sales.purchases import simulate_choices
from choicezoo.models.sales.shares import market_shares, most_slots
from choicezoo.models.sales.specification import SalesSpecification

SHOCK_RULES = ("new", "given_prices", "fitted", "zero")
Draw = Mapping[str, np.ndarray]


def deviations(spec: SalesSpecification, draw: Draw, nodes: Nodes | None = None) -> np.ndarray:
    """Return the tastes at the nodes."""
    return spec.tastes.deviations(draw["beta"], spec.tastes.factor(draw), (nodes or spec.nodes).points)


def fitted_positions(spec: SalesSpecification, markets: Markets) -> np.ndarray:
    """Find markets among the fitted ones, or refuse them."""
    found = positions(markets.labels, spec.markets.labels)
    if (found < 0).any():
        unseen = few(map(label_text, markets.labels[found < 0]))
        raise DataError(f'Markets {unseen} were not fitted, so they have no fitted shocks. Use shocks="new".')
    return found


class Demand:
    """Markets on which to evaluate a fitted model, and a rule for their shocks. `Fit.predict` states the rules."""

    def __init__(
        self, spec: SalesSpecification, markets: Markets, rule: str, like: Mapping[str, str] | None = None
    ) -> None:
        require_one_of("rule for shocks", rule, SHOCK_RULES)
        self.spec, self.markets, self._rule = spec, markets, rule
        self.x_random = np.ascontiguousarray(markets.x[:, spec.tastes.positions])
        self._inside = spec.inside_positions(markets.options)
        self._entrants = np.flatnonzero(positions(markets.options, spec.markets.options) < 0)
        self._model_of_entrant = spec.inside_positions(
            (like or {}).get(markets.options[i], "") for i in self._entrants
        )
        if spec.shocks and rule == "fitted":
            self._fitted, self._rows = FittedMarkets(spec), fitted_positions(spec, markets)
        self._prices = (
            PriceResiduals(spec, markets)
            if spec.shocks and spec.first_stage and rule == "given_prices"
            else None
        )

    def utilities(self, rng: np.random.Generator, draw: Draw) -> np.ndarray:
        """Draw the shocks, and return the rows' mean utilities."""
        beta = (draw["beta"] + self.shifts(rng, draw))[self.markets.row_market]
        return np.einsum("rk,rk->r", self.markets.x, beta) + self.shocks(rng, draw)

    def shifts(self, rng: np.random.Generator, draw: Draw) -> np.ndarray:
        """Draw what each market adds to `beta`."""
        return np.zeros((len(self.markets), len(draw["beta"])))

    def shocks(self, rng: np.random.Generator, draw: Draw) -> np.ndarray:
        """Draw the rows' shocks."""
        if not self.spec.shocks or self._rule == "zero":
            return np.zeros(len(self.markets.x))
        grid = np.where(self._inside >= 0, self._shocks(rng, draw)[:, self._inside], 0)
        sd = np.append(draw["shock_sd"], np.sqrt(np.mean(draw["shock_sd"] ** 2)))[self._model_of_entrant]
        grid[:, self._entrants] = sd * rng.standard_normal((len(grid), len(sd)))
        return self.markets.relative(grid)

    def shares(self, rng: np.random.Generator, draw: Draw) -> np.ndarray:
        """Draw the shocks, and return the shares as (market, option)."""
        tastes, weights, starts = deviations(self.spec, draw), self.spec.nodes.weights, self.markets.starts
        return self.markets.spread(
            market_shares(self.utilities(rng, draw), self.x_random, tastes, weights, starts)
        )

    def choices(self, rng: np.random.Generator, draw: Draw, consumers: int) -> np.ndarray:
        """Draw the shocks and a panel of new consumers, and return their options as (market, consumer)."""
        tastes = self.spec.tastes
        members = tastes.deviations(
            draw["beta"], tastes.factor(draw), rng.standard_normal((len(tastes), consumers))
        )
        return simulate_choices(rng, self.markets, self.utilities(rng, draw), self.x_random, members)

    def sampled_shares(self, rng: np.random.Generator, draw: Draw, sizes: np.ndarray) -> np.ndarray:
        """Draw the shares of markets of these sizes. A panel model's consumers are the same in all of them."""
        if not (self.spec.panel and (sizes == round(sizes[0])).all() and sizes.sum() <= MOST_CHOICES):
            return draw_counts(rng, sizes, self.shares(rng, draw)) / sizes[:, None]
        choices = self.choices(rng, draw, int(sizes[0]))
        return np.array([np.bincount(row, minlength=len(self.markets.options)) for row in choices]) / sizes[0]

    def _shocks(self, rng: np.random.Generator, draw: Draw) -> np.ndarray:
        shocks = self.spec.shocks
        assert shocks is not None
        if self._rule == "fitted":
            return (draw["shock"] if "shock" in draw else self._fitted.draw_shocks(rng, draw))[self._rows]
        if self._prices:
            return shocks.draw(rng, draw["shock_cov"], self._prices.grid(draw), self._prices.known)[:, -1]
        empty = np.zeros((len(self.markets), shocks.kinds, len(shocks.products)))
        return shocks.draw(rng, draw["shock_cov"], empty, empty != 0)[:, -1]


class PriceResiduals:
    """What the first stage leaves unexplained in some markets, as a grid of residuals with unknown shocks."""

    def __init__(self, spec: SalesSpecification, markets: Markets) -> None:
        assert spec.first_stage is not None
        product = spec.inside_positions(markets.options)[markets.row_option]
        self._rows, self._cell = product >= 0, (markets.row_market[product >= 0], product[product >= 0])
        if (markets.base != markets.base[0]).any() or markets.options[markets.base[0]] in spec.products:
            raise DataError(
                'Price residuals are measured from the reference product. Offer it, or use shocks="new".'
            )
        self._observed, self._matrix = spec.first_stage.observed(markets), spec.first_stage.matrix(markets)
        self.known = np.zeros((len(markets), len(self._observed) + 1, len(spec.products)), dtype=bool)
        self.known[self._cell[0], :-1, self._cell[1]] = True

    def grid(self, draw: Draw) -> np.ndarray:
        """Return the residuals under one draw."""
        residuals = self._observed - (self._matrix @ draw["first_stage"]).reshape(self._observed.shape)
        grid = np.zeros(self.known.shape)
        grid[self._cell[0], :-1, self._cell[1]] = residuals[:, self._rows].T
        return grid


class FittedMarkets:
    """The markets of the fit, as the kernels of `laplace` see them. The model must have shocks."""

    def __init__(self, spec: SalesSpecification) -> None:
        self.spec, markets = spec, spec.markets
        self._prices = PriceResiduals(spec, markets) if spec.first_stage else None
        self._smoothed = spec.smoothed_shares
        self._product = np.zeros((len(markets), most_slots(markets.starts)), dtype=int)
        within = np.arange(len(markets.row_market)) - markets.starts[markets.row_market]
        self._product[markets.row_market, within] = spec.row_product

    def shock_prior(self, draw: Draw) -> tuple[np.ndarray, np.ndarray]:
        """Return the shocks' mean and covariance given prices, by (market, product, ...)."""
        spec = self.spec
        assert spec.shocks is not None
        grid = (
            self._prices.grid(draw) if self._prices else np.zeros((len(spec.markets), 1, len(spec.products)))
        )
        return spec.shocks.given_prices(draw["shock_cov"], grid, spec.present)

    def arguments(self, draw: Draw, nodes: Nodes) -> tuple[np.ndarray, ...]:
        """Return the leading arguments of `integrate_shocks` and `draw_utilities`."""
        spec, markets, product = self.spec, self.spec.markets, self._product
        mean, cov = self.shock_prior(draw)
        centre = markets.x @ draw["beta"] + mean[markets.row_market, spec.row_product]
        covariances = cov[np.arange(len(markets))[:, None, None], product[:, :, None], product[:, None, :]]
        tastes = deviations(spec, draw, nodes)
        covariances = np.ascontiguousarray(covariances)
        return (
            centre,
            covariances,
            spec.counts,
            self._smoothed,
            spec.x_random,
            tastes,
            nodes.weights,
            markets.starts,
        )

    def draw_shocks(self, rng: np.random.Generator, draw: Draw) -> np.ndarray:
        """Draw the shocks from the normal approximation to their posterior, as (market, inside product)."""
        spec = self.spec
        assert spec.shocks is not None
        (delta,), _ = draw_utilities(
            *self.arguments(draw, spec.nodes), rng.standard_normal((1, len(spec.row_product)))
        )
        shock = spec.cells(delta - spec.markets.x @ draw["beta"])
        if spec.present.all():
            return shock
        grid = self._prices.grid(draw) if self._prices else shock[:, None].copy()
        grid[:, -1] = shock
        return spec.shocks.draw(
            rng, draw["shock_cov"], grid, np.broadcast_to(spec.present[:, None], grid.shape)
        )[:, -1]
