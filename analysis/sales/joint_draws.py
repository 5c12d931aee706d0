"""Draw jointly normal demand shocks."""

from collections.abc import Mapping

import numpy as np

from choicezoo.analysis.sales.shock_draws import ShockDraws, with_typical
from choicezoo.data.errors import DataError
from choicezoo.models.core.arrays import Draw
from choicezoo.models.sales.joint_shocks import JointShocks
from choicezoo.models.sales.laplace import draw_utilities
from choicezoo.models.sales.markets import Markets
from choicezoo.models.sales.specification import SalesSpecification


class JointDraws(ShockDraws):
    """An entrant's shock is independent of all the others."""

    def __init__(
        self, spec: SalesSpecification, markets: Markets, rule: str, like: Mapping[str, str]
    ) -> None:
        super().__init__(spec, markets, rule, like)
        assert isinstance(spec.shocks, JointShocks)
        self._joint = spec.shocks
        self._known = np.zeros((len(markets), spec.shocks.kinds, len(spec.products)), dtype=bool)
        if rule == "fitted":
            self._fitted = self.fitted_positions()
        if rule == "given_prices" and spec.first_stage:
            if (markets.base != markets.base[0]).any() or markets.options[markets.base[0]] in spec.products:
                raise DataError(
                    'Price residuals are measured from the reference product. Offer it, or use shocks="new".'
                )
            product = self.inside[markets.row_option]
            self._priced = product >= 0
            self._price_cells = (markets.row_market[self._priced], slice(-1), product[self._priced])
            self._known[self._price_cells] = True

    def shocks(self, rng: np.random.Generator, draw: Draw) -> np.ndarray:
        if self.rule == "zero":
            return super().shocks(rng, draw)
        grid = np.where(self.inside >= 0, self._inside_shocks(rng, draw)[:, self.inside], 0)
        sd = with_typical(draw["shock_sd"])[self.models]
        grid[:, self.entrants] = sd * rng.standard_normal((len(grid), len(sd)))
        return self.markets.relative(grid)

    def _inside_shocks(self, rng: np.random.Generator, draw: Draw) -> np.ndarray:
        """Return the shocks by (market, fitted inside product)."""
        if self.rule == "fitted":
            stored = draw["shock"] if "shock" in draw else self._redraw_fitted(rng, draw)
            return stored[self._fitted]
        grid = np.zeros(self._known.shape)
        if self._known.any():
            grid[self._price_cells] = self.price_residuals(draw)[:, self._priced].T
        return self._joint.draw(rng, draw["shock_cov"], grid, self._known)[:, -1]

    def _redraw_fitted(self, rng: np.random.Generator, draw: Draw) -> np.ndarray:
        """Draw the fitted markets' shocks, which were not stored, from the normal approximation to their posterior."""
        spec = self.spec
        prior = self._joint.utility_prior(draw)
        assert prior.covariances is not None
        normals = rng.standard_normal((1, len(spec.row_product)))
        wanted = np.bincount(self._fitted, minlength=len(spec.markets)) > 0
        delta, _ = draw_utilities(
            prior.means[0], prior.covariances, spec.market_data, spec.nodes_under(draw), normals, wanted
        )
        shock = spec.cells(delta[0] - spec.markets.x @ draw["beta"] - spec.offset_under(draw))
        if spec.present.all():
            return shock
        grid = self._joint.price_grid(draw)
        grid[:, -1] = shock
        known = np.broadcast_to(spec.present[:, None], grid.shape)
        return self._joint.draw(rng, draw["shock_cov"], grid, known)[:, -1]
