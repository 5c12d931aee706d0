"""The shares of any markets under one draw of a model with a control function."""

from collections.abc import Mapping

import numpy as np

from choicezoo.analysis.sales.demand import Demand, Draw, fitted_positions
from choicezoo.data.errors import DataError
from choicezoo.models.sales.control_function import ControlSpecification
from choicezoo.models.sales.markets import Markets
from choicezoo.models.sales.periods import long_run, transition_matrix


class ControlDemand(Demand):
    """Markets that come after the fitted ones continue from the last one's shocks and regime. Others start afresh."""

    spec: ControlSpecification

    def __init__(
        self, spec: ControlSpecification, markets: Markets, rule: str, like: Mapping[str, str] | None = None
    ) -> None:
        super().__init__(spec, markets, rule, like)
        self._product = self._inside[markets.row_option]
        if (
            rule in ("new", "given_prices")
            and (spec.inside_positions(markets.options)[markets.base] >= 0).any()
        ):
            raise DataError('Shocks are measured from the reference product. Offer it, or use shocks="zero".')
        model = self._inside.copy()
        model[self._entrants] = self._model_of_entrant
        self._model, self._is_new = model[markets.row_option], np.isin(markets.row_option, self._entrants)
        self._gaps = (
            spec.periods.gaps(markets.labels)
            if spec.autoregressive or spec.regimes > 1
            else np.full(len(markets), np.inf)
        )
        self._priced = np.zeros(len(self._product), dtype=bool)
        if rule == "fitted":
            self._rows = fitted_positions(spec, markets)
        if rule == "given_prices" and spec.first_stage:
            self._observed, self._matrix = (
                spec.first_stage.observed(markets),
                spec.first_stage.matrix(markets),
            )
            self._priced = (self._product >= 0) | (
                spec.first_stage.kind == "common" and "control" in spec.pooled
            )

    def shifts(self, rng: np.random.Generator, draw: Draw) -> np.ndarray:
        spec = self.spec
        if spec.regimes == 1:
            return super().shifts(rng, draw)
        if self._rule == "fitted":
            return spec.regime_shifts(draw)[draw["regime"][spec.periods.of_market[self._rows]]]
        path, transition = (
            [draw["regime"][-1]],
            transition_matrix(draw["regime_stay"]),
        )
        for gap, uniform in zip(self._gaps, rng.random(len(self._gaps))):
            follows = np.isfinite(gap)
            chances = (
                np.linalg.matrix_power(transition, int(gap))[path[-1]]
                if follows
                else long_run(draw["regime_stay"])
            )
            path.append(np.searchsorted(chances.cumsum()[:-1], uniform))
        return spec.regime_shifts(draw)[path[1:]]

    def shocks(self, rng: np.random.Generator, draw: Draw) -> np.ndarray:
        spec, markets = self.spec, self.markets
        if self._rule == "zero" or "shock_sd" not in draw:
            return np.zeros(len(self._product))
        total, scale = (self._by_row(draw.get(name, np.zeros(1))) for name in ("shock_sd", "shock_scale"))
        if self._rule == "fitted":
            grid = np.where(self._inside >= 0, spec.cells(draw["shock"])[self._rows][:, self._inside], 0)
            absent = self._is_new | (
                (self._product >= 0) & ~spec.present[self._rows[markets.row_market], self._product]
            )
            return np.where(absent, total * rng.standard_normal(len(total)), markets.relative(grid))
        control = np.sqrt(np.maximum(total**2 - scale**2, 0)) * rng.standard_normal(len(total))
        if self._priced.any():
            residuals = self._observed - (self._matrix @ draw["first_stage"]).reshape(self._observed.shape)
            control = np.where(self._priced, spec.control_term(draw, residuals, self._product), control)
        return control + scale * self._exogenous(rng, draw)

    def _by_row(self, values: np.ndarray) -> np.ndarray:
        """Give each row its product's value, and an entrant without a model the root mean square."""
        return np.append(values, np.sqrt(np.mean(values**2)))[
            self._model if len(values) > 1 else 0 * self._model
        ]

    def _exogenous(self, rng: np.random.Generator, draw: Draw) -> np.ndarray:
        spec, markets = self.spec, self.markets
        if not spec.autoregressive:
            return rng.standard_normal(len(self._product))
        grid, last = rng.standard_normal(markets.offered.shape), rng.standard_normal(len(self._inside))
        fitted = spec.exogenous_shocks(draw)[-len(spec.products) :] if "shock" in draw else draw["last_shock"]
        last = np.where(self._inside >= 0, fitted[self._inside], last)
        for row, gap in zip(grid, self._gaps):
            link = draw["shock_ar"] ** gap
            row[:] = last = link * last + np.sqrt(1 - link**2) * row
        return grid[markets.row_market, markets.row_option]
