"""Everything that defines a model with a control function, checked and ready for kernels."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pymc as pm

from choicezoo.data.errors import DataError, few, require_count, require_one_of
from choicezoo.data.sales import Sales
from choicezoo.models.core.default_priors import replace_priors, taste_priors
from choicezoo.models.core.priors import Prior
from choicezoo.models.sales.periods import Periods
from choicezoo.models.sales.specification import SalesSpecification

POOLABLE = ("residual_sd", "control", "shock_scale")
ALL = "(all)"


class ControlSpecification(SalesSpecification):
    """The arguments of `control_function_logit`. Its shocks have one value per row, so products may come and go.

    Attributes
    ----------
    has_shock : bool
        Whether there is an exogenous shock.
    switching : ndarray
        The terms whose coefficients depend on the regime.
    """

    unit_variables = ("shock", "exogenous_shock", "regime")
    thinned_group = "markets"
    takes_exact_shares = True

    def __init__(
        self,
        factory: str,
        sales: Sales,
        formula: str,
        *,
        pooled: bool | Iterable[str],
        exogenous_shock: bool,
        autoregressive: bool = False,
        regimes: int = 1,
        switching: Iterable[str] | None = None,
        **options: Any,
    ) -> None:
        names = (
            POOLABLE * pooled if isinstance(pooled, bool) else [pooled] if isinstance(pooled, str) else pooled
        )
        self.pooled = set(names)
        for name in self.pooled:
            require_one_of("variable to pool called", name, POOLABLE)
        for name, flag in {"exogenous_shock": exogenous_shock, "autoregressive": autoregressive}.items():
            require_one_of(f"value of {name}=", flag, [True, False])
        require_count("regimes", regimes)
        if autoregressive and (regimes > 1 or not exogenous_shock):
            raise DataError(
                "autoregressive=True needs an exogenous shock, and cannot be combined with regimes."
            )
        if switching is not None and regimes == 1:
            raise DataError(
                "switching= names the terms that differ between regimes, so it needs regimes=2 or more."
            )
        self.has_shock, self.autoregressive, self.regimes = exogenous_shock, autoregressive, regimes
        self._switching = switching
        super().__init__(factory, sales, formula, shocks=None, **options)
        self.thinned_variables = ("shock", *["regime"] * (regimes > 1))

    def group_of(self, name: str, product: np.ndarray | None = None) -> np.ndarray:
        """Return the element of a poolable variable that each product takes: by default each fitted row's."""
        product = self.row_product if product is None else product
        return np.zeros_like(product) if name in self.pooled else product

    def residuals(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        """Return the fitted rows' first-stage residuals as (column, row)."""
        if not self.first_stage:
            return np.zeros((0, len(self.row_product)))
        return self.endogenous - (self.instruments @ values["first_stage"]).reshape(self.endogenous.shape)

    def control_term(
        self, values: Mapping[str, Any], residuals: Any, product: np.ndarray | None = None
    ) -> Any:
        """Return the part of the rows' shocks that their residuals predict: the second term of equation 10."""
        return (
            (values["control"][:, self.group_of("control", product)] * residuals).sum(axis=0)
            if self.first_stage
            else 0.0
        )

    def exogenous_shocks(self, draw: Mapping[str, np.ndarray]) -> np.ndarray:
        """Recover the fitted rows' standardised exogenous shocks from a draw of their `shock`."""
        return (draw["shock"] - self.control_term(draw, self.residuals(draw))) / draw["shock_scale"][
            self.group_of("shock_scale")
        ]

    def shock_given_neighbours(
        self, values: Mapping[str, np.ndarray], omega: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and standard deviation of each row's exogenous shock, given those of other markets."""
        if not self.autoregressive:
            return np.zeros(len(omega)), np.ones(len(omega))
        grid = np.pad(omega.reshape(len(self.markets), -1), [(1, 1), (0, 0)])
        link = np.pad(values["shock_ar"] ** np.diff(self.periods.of_market), 1)[:, None]
        pull = link / (1 - link**2)
        precision = 1 + (pull * link)[:-1] + (pull * link)[1:] + 0 * grid[1:-1]
        return ((pull[:-1] * grid[:-2] + pull[1:] * grid[2:]) / precision).ravel(), precision.ravel() ** -0.5

    def regime_shifts(self, values: Mapping[str, Any]) -> Any:
        """Return what each regime adds to `beta`, as (..., regime, term)."""
        if self.regimes == 1:
            return np.zeros((1, len(self.design.terms)))
        return (
            np.tri(self.regimes, self.regimes - 1, -1)
            @ values["regime_step"]
            @ np.eye(len(self.design.terms))[self.switching]
        )

    @property
    def signs(self) -> dict[str, np.ndarray]:
        """The fixed signs of variables' elements. Regimes are ordered by their first switching coefficient."""
        return {
            "beta": self.tastes.signs,
            "regime_step": np.tile(np.arange(len(self.switching)) == 0, (self.regimes - 1, 1)) * 1.0,
        }

    @property
    def coords(self) -> dict[str, Any]:
        coords = super().coords | {"row": np.arange(len(self.row_product)), "products": [ALL]}
        columns = self.first_stage.columns if self.first_stage else []
        if len(columns) > 1:
            coords["residual_pair"] = [
                f"{columns[c]} ~ {columns[d]}" for c, d in zip(*np.tril_indices(len(columns), -1))
            ]
        if self.regimes > 1:
            coords |= {"state": np.arange(1, self.regimes + 1), "later_state": np.arange(2, self.regimes + 1)}
            coords |= {
                "switching_term": [self.design.terms[k] for k in self.switching],
                "period": np.arange(len(self.periods)),
            }
        return coords

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        by = {name: "products" if name in self.pooled else "inside_product" for name in POOLABLE}
        used = POOLABLE[: 2 * bool(self.first_stage)] + POOLABLE[2:] * self.has_shock
        overall = "products" if self.pooled.issuperset(used) else "inside_product"
        shared = {
            name: dims
            for name, dims in super().dims.items()
            if name in ("beta", "first_stage") or "taste" in name
        }
        return shared | {
            "residual_sd": ("endogenous_column", by["residual_sd"]),
            "residual_slope": ("residual_pair", by["residual_sd"]),
            "control": ("endogenous_column", by["control"]),
            "shock_scale": (by["shock_scale"],),
            "shock_ar": (),
            "regime_step": ("later_state", "switching_term"),
            "regime_stay": ("state",),
            "regime_beta": ("state", "switching_term"),
            "shock_sd": (overall,),
            "endogeneity": ("endogenous_column", overall),
            "exogenous_shock": ("inside_product", "market") if self.autoregressive else ("row",),
            "shock": ("row",),
            "regime": ("period",),
        }

    def derived(self, values: Mapping[str, Any]) -> dict[str, Any]:
        derived = self.tastes.derived(values)
        if self.regimes > 1:
            derived["regime_beta"] = (values["beta"][..., None, :] + self.regime_shifts(values))[
                ..., self.switching
            ]
        if not self.first_stage:
            return derived | ({"shock_sd": 1 * values["shock_scale"]} if self.has_shock else {})
        # Each residual, and then the shock, as loadings on the residuals' independent parts: equation 7.
        size, loadings = len(self.first_stage.columns), list[Any]()
        for c, unit in enumerate(np.eye(size)[..., None]):
            earlier = (
                values["residual_slope"][..., [c * (c - 1) // 2 + d], :] * loadings[d] for d in range(c)
            )
            loadings.append(sum(earlier, values["residual_sd"] * unit))
        shock: Any = sum(values["control"][..., [c], :] * loading for c, loading in enumerate(loadings))
        sd = ((shock**2).sum(axis=-2) + values.get("shock_scale", 0) ** 2) ** 0.5
        derived["shock_sd"] = sd
        if self.has_shock:
            parts = (
                (loading * shock).sum(axis=-2) / (loading**2).sum(axis=-2) ** 0.5 / sd for loading in loadings
            )
            derived["endogeneity"] = sum(
                part[..., None, :] * unit for part, unit in zip(parts, np.eye(size)[..., None])
            )
        return derived

    def describe(self) -> dict[str, str]:
        shock = "AR(1) over time" if self.autoregressive else "independent" if self.has_shock else "omitted"
        text = super().describe() | {"Demand shocks": f"exogenous part {shock}"}
        text["Pooled across products"] = (
            few(name for name in POOLABLE if name in self.pooled and name in self.priors) or "nothing"
        )
        if self.regimes > 1:
            text["Regimes"] = f"{self.regimes}, for {few(self.coords['switching_term'], 20)}"
        return text

    def _resolve_priors(self, given: Any) -> dict[str, Prior]:
        self._read_dynamics()
        if self.exact and not self.has_shock:
            raise DataError(
                "Exact shares need a demand shock to explain them. Keep it, or give a market_size=."
            )
        dists = taste_priors(self.markets.x, self.design.is_constant, self.tastes)
        if self.first_stage:
            self.endogenous, self.instruments = (
                self.first_stage.observed(self.markets),
                self.first_stage.matrix(self.markets),
            )
            squares, group = (
                self.residuals({"first_stage": self.first_stage.estimate}) ** 2,
                self.group_of("residual_sd"),
            )
            sd = np.sqrt(
                [(np.bincount(group, row) + row.mean()) / (np.bincount(group) + 1) for row in squares]
            )
            typical, groups = np.sqrt(squares.mean(axis=1, keepdims=True)), self.group_of("control").max() + 1
            dists |= {
                "first_stage": pm.Normal.dist(0, self.first_stage.prior_sd),
                "residual_sd": pm.HalfNormal.dist(2.5 * sd),
            }
            dists["control"] = pm.Normal.dist(
                0, 2 / (sd if sd.shape[1] == groups else typical * np.ones(groups))
            )
            if len(sd) > 1:
                later, earlier = np.tril_indices(len(sd), -1)
                dists["residual_slope"] = pm.Normal.dist(0, sd[later] / sd[earlier])
        if self.has_shock:
            dists["shock_scale"] = pm.HalfNormal.dist(2)
        if self.autoregressive:
            dists["shock_ar"] = pm.Uniform.dist(-1, 1)
        if self.regimes > 1:
            reach = np.sqrt(np.mean(self.markets.x[:, self.switching] ** 2, axis=0))
            dists["regime_step"] = pm.Normal.dist(0, np.tile(2 / reach, (self.regimes - 1, 1)))
            dists["regime_stay"] = pm.Beta.dist(8, 2)
        return replace_priors(self, dists, given)

    def _read_dynamics(self) -> None:
        self.switching = np.zeros(0, dtype=np.int64)
        if self.autoregressive or self.regimes > 1:
            self.periods = Periods(self.markets.labels)
        if self.autoregressive and not self.present.all():
            gone = few(np.array(self.products)[~self.present.all(axis=0)])
            raise DataError(
                f"AR(1) shocks need every product in every market, unlike {gone}. Whole markets may be missing."
            )
        if self.regimes > 1:
            constants = np.flatnonzero(self.design.is_constant)
            self.switching = constants if self._switching is None else self.design.select(self._switching)
            if not len(self.switching) or self.tastes.signs[self.switching].any():
                raise DataError("switching= must name terms of the formula, and none that has a fixed sign.")
