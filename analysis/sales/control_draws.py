"""Draw the demand shocks and the regimes of a model with a control function."""

from collections.abc import Mapping

import numpy as np

from choicezoo.analysis.sales.shock_draws import ShockDraws, with_typical
from choicezoo.data.errors import DataError
from choicezoo.models.core.arrays import Draw
from choicezoo.models.sales.control_function import ControlFunction
from choicezoo.models.sales.markets import Markets
from choicezoo.models.sales.periods import long_run, transition_matrix
from choicezoo.models.sales.specification import SalesSpecification


class ControlDraws(ShockDraws):
    """Markets that come after the fitted ones continue from the last one's shocks and regime. Others start afresh."""

    def __init__(
        self, spec: SalesSpecification, markets: Markets, rule: str, like: Mapping[str, str]
    ) -> None:
        super().__init__(spec, markets, rule, like)
        assert isinstance(spec.shocks, ControlFunction)
        self._control = spec.shocks
        if rule in ("new", "given_prices") and (self.inside[markets.base] >= 0).any():
            raise DataError('Shocks are measured from the reference product. Offer it, or use shocks="zero".')
        model = self.inside.copy()
        model[self.entrants] = self.models
        self._model = model[markets.row_option]
        self._product = self.inside[markets.row_option]
        if spec.shocks.autoregressive or spec.shocks.regimes > 1:
            self._gaps = spec.shocks.periods.gaps(markets.labels)
        if rule == "fitted":
            self._fitted = self.fitted_positions()
        self._priced = np.zeros(len(self._product), dtype=bool)
        if rule == "given_prices" and spec.first_stage:
            serves_entrants = spec.first_stage.kind == "common" and "control" in spec.shocks.pooled
            self._priced = (self._product >= 0) | serves_entrants

    def shifts(self, rng: np.random.Generator, draw: Draw) -> np.ndarray:
        control = self._control
        if control.regimes == 1:
            return super().shifts(rng, draw)
        if self.rule == "fitted":
            return control.regime_shifts(draw)[draw["regime"][control.periods.of_market[self._fitted]]]
        transition = transition_matrix(draw["regime_stay"])
        path = [draw["regime"][-1]]
        for gap, uniform in zip(self._gaps, rng.random(len(self._gaps))):
            if np.isfinite(gap):
                chances = np.linalg.matrix_power(transition, int(gap))[path[-1]]
            else:
                chances = long_run(draw["regime_stay"])
            path.append(np.searchsorted(chances.cumsum()[:-1], uniform))
        return control.regime_shifts(draw)[path[1:]]

    def shocks(self, rng: np.random.Generator, draw: Draw) -> np.ndarray:
        if self.rule == "zero" or "shock_sd" not in draw:
            return super().shocks(rng, draw)
        total = self._by_row(draw["shock_sd"])
        if self.rule == "fitted":
            return self._fitted_shocks(draw, total * rng.standard_normal(len(total)))
        scale = self._by_row(draw.get("shock_scale", np.zeros(1)))
        control = np.sqrt(np.maximum(total**2 - scale**2, 0)) * rng.standard_normal(len(total))
        if self._priced.any():
            given_prices = self._control.control_term(draw, self.price_residuals(draw), self._product)
            control = np.where(self._priced, given_prices, control)
        return control + scale * self._exogenous(rng, draw)

    def _fitted_shocks(self, draw: Draw, new: np.ndarray) -> np.ndarray:
        """Give each row its fitted shock, or a `new` one if its product was not in that market."""
        markets = self.markets
        grid = np.where(self.inside >= 0, self.spec.cells(draw["shock"])[self._fitted][:, self.inside], 0)
        was_absent = (self._product >= 0) & ~self.spec.present[
            self._fitted[markets.row_market], self._product
        ]
        is_entrant = np.isin(markets.row_option, self.entrants)
        return np.where(was_absent | is_entrant, new, markets.relative(grid))

    def _by_row(self, sd: np.ndarray) -> np.ndarray:
        if len(sd) == 1:
            return np.full(len(self._model), sd[0])
        return with_typical(sd)[self._model]

    def _exogenous(self, rng: np.random.Generator, draw: Draw) -> np.ndarray:
        markets = self.markets
        if not self._control.autoregressive:
            return rng.standard_normal(len(self._product))
        grid = rng.standard_normal(markets.offered.shape)
        fresh = rng.standard_normal(len(self.inside))
        if "shock" in draw:
            fitted = self._control.exogenous_shocks(draw)[-len(self.spec.products) :]
        else:
            fitted = draw["last_shock"]
        last = np.where(self.inside >= 0, fitted[self.inside], fresh)
        for t, gap in enumerate(self._gaps):
            correlation = draw["shock_ar"] ** gap
            grid[t] = correlation * last + np.sqrt(1 - correlation**2) * grid[t]
            last = grid[t]
        return grid[markets.row_market, markets.row_option]
