"""Demand shocks as a control function of the price residuals plus an exogenous part: Park and Gupta."""

from collections.abc import Iterable

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from choicezoo.data.errors import DataError, few, require_count, require_one_of
from choicezoo.models.core.arrays import Coords, Draw, Tensor, Tensors
from choicezoo.models.core.variables import POSITIVE, Support, Variable
from choicezoo.models.sales.periods import Periods
from choicezoo.models.sales.shocks import Shocks, UtilityPrior
from choicezoo.models.sales.specification import SalesSpecification

POOLABLE = ("residual_sd", "control", "shock_scale")
ALL = "(all)"
CORRELATION = Support(-1.0, 1.0, "pm.Uniform.dist(-1, 1)")
PROBABILITY = Support(0.0, 1.0, "pm.Beta.dist(8, 2)")
# The default priors let a typical price residual, an exogenous shock or a change of regime move utility by about this.
UTILITY_SCALE = 2


class ControlFunction(Shocks):
    """The options of `control_function_logit`. The shocks have one value per row, so products may come and go.

    Attributes
    ----------
    switching : ndarray
        The terms whose coefficients depend on the regime.
    periods : Periods
        Where the markets lie in time, if that matters.
    """

    headline = ("control", "shock_scale", "shock_ar", "regime_beta", "regime_stay")

    def __init__(
        self,
        spec: SalesSpecification,
        *,
        pooled: bool | Iterable[str],
        exogenous_shock: bool = True,
        autoregressive: bool = False,
        regimes: int = 1,
        switching: Iterable[str] | None = None,
    ) -> None:
        super().__init__(spec)
        self.pooled = _read_pooled(pooled)
        require_one_of("value of exogenous_shock=", exogenous_shock, [True, False])
        require_one_of("value of autoregressive=", autoregressive, [True, False])
        require_count("regimes", regimes)
        if autoregressive and (regimes > 1 or not exogenous_shock):
            raise DataError(
                "autoregressive=True needs an exogenous shock, and cannot be combined with regimes."
            )
        if switching is not None and regimes == 1:
            raise DataError(
                "switching= names the terms that differ between regimes, so it needs regimes=2 or more."
            )
        self.has_shock = exogenous_shock
        self.autoregressive = autoregressive
        self.regimes = regimes
        if autoregressive or regimes > 1:
            self.periods = Periods(spec.markets.labels)
        if autoregressive and not spec.present.all():
            gone = few(np.array(spec.products)[~spec.present.all(axis=0)])
            raise DataError(
                f"AR(1) shocks need every product in every market, unlike {gone}. Whole markets may be missing."
            )
        self.switching = self._read_switching(switching)
        columns = len(spec.endogenous_columns)
        # Each residual is regressed on the earlier ones, by one row of `residual_slope` for each (later, earlier).
        self.residual_pairs = [(later, earlier) for later in range(columns) for earlier in range(later)]

    @property
    def variables(self) -> dict[str, Variable]:
        by = {name: "products" if name in self.pooled else "inside_product" for name in POOLABLE}
        overall = "products" if self.pooled.issuperset(self._poolable) else "inside_product"
        # Regimes are ordered by their first switching coefficient, so that their labels cannot switch.
        ordered = np.zeros((self.regimes - 1, len(self.switching)))
        ordered[:, :1] = 1
        exogenous = ("inside_product", "market") if self.autoregressive else ("row",)
        return {
            "residual_sd": Variable(("endogenous_column", by["residual_sd"]), support=POSITIVE, tuned=None),
            "residual_slope": Variable(("residual_pair", by["residual_sd"]), tuned=None),
            "control": Variable(("endogenous_column", by["control"]), tuned=None),
            "shock_scale": Variable((by["shock_scale"],), support=POSITIVE, tuned=None),
            "shock_ar": Variable(support=CORRELATION, tuned=None),
            "regime_step": Variable(("later_state", "switching_term"), signs=ordered, tuned=None),
            "regime_stay": Variable(("state",), support=PROBABILITY, tuned=None),
            "regime_beta": Variable(("state", "switching_term")),
            "shock_sd": Variable((overall,)),
            "endogeneity": Variable(("endogenous_column", overall)),
            "exogenous_shock": Variable(exogenous, level="unit"),
            "shock": Variable(("row",), level="unit", thinned=True),
            "regime": Variable(("period",), level="unit", thinned=self.regimes > 1),
        }

    @property
    def coords(self) -> Coords:
        columns = self.spec.endogenous_columns
        coords: Coords = {"row": np.arange(len(self.spec.row_product)), "products": [ALL]}
        if self.residual_pairs:
            coords["residual_pair"] = [
                f"{columns[later]} ~ {columns[earlier]}" for later, earlier in self.residual_pairs
            ]
        if self.regimes > 1:
            coords["state"] = np.arange(1, self.regimes + 1)
            coords["later_state"] = np.arange(2, self.regimes + 1)
            coords["switching_term"] = [self.spec.terms[position] for position in self.switching]
            coords["period"] = np.arange(len(self.periods))
        return coords

    def default_priors(self) -> dict[str, TensorVariable]:
        spec = self.spec
        dists = {}
        if spec.first_stage:
            sd = np.sqrt(spec.residual_variances(self.group_of("residual_sd")))
            typical = sd
            groups = self.group_of("control").max() + 1
            if sd.shape[1] != groups:
                typical = np.sqrt(spec.residual_variances(np.zeros_like(spec.row_product))) * np.ones(groups)
            dists["residual_sd"] = pm.HalfNormal.dist(2.5 * sd)
            dists["control"] = pm.Normal.dist(0, UTILITY_SCALE / typical)
            if self.residual_pairs:
                later, earlier = np.transpose(self.residual_pairs)
                dists["residual_slope"] = pm.Normal.dist(0, sd[later] / sd[earlier])
        if self.has_shock:
            dists["shock_scale"] = pm.HalfNormal.dist(UTILITY_SCALE)
        if self.autoregressive:
            dists["shock_ar"] = pm.Uniform.dist(-1, 1)
        if self.regimes > 1:
            step = UTILITY_SCALE * spec.units[self.switching]
            dists["regime_step"] = pm.Normal.dist(0, np.tile(step, (self.regimes - 1, 1)))
            dists["regime_stay"] = pm.Beta.dist(8, 2)  # regimes last about five periods
        return dists

    def paper_priors(self) -> None:
        """The paper maximises the likelihood, and has no priors."""

    def derived(self, values: Tensors) -> dict[str, Tensor]:
        derived = {}
        if self.regimes > 1:
            by_regime = values["beta"][..., None, :] + self.regime_shifts(values)
            derived["regime_beta"] = by_regime[..., self.switching]
        if self.spec.first_stage:
            derived |= self._shock_moments(values)
        elif self.has_shock:
            derived["shock_sd"] = 1 * values["shock_scale"]  # a variable of its own
        return derived

    def describe(self) -> dict[str, str]:
        shock = "independent" if self.has_shock else "omitted"
        if self.autoregressive:
            shock = "AR(1) over time"
        pooled = few(name for name in self._poolable if name in self.pooled)
        text = {"Demand shocks": f"exogenous part {shock}", "Pooled across products": pooled or "nothing"}
        if self.regimes > 1:
            text["Regimes"] = f"{self.regimes}, for {few(self.coords['switching_term'], 20)}"
        return text

    def utility_prior(self, draw: Draw) -> UtilityPrior:
        markets = self.spec.markets
        means = self.means(draw, self.spec.residuals(draw)) + self.spec.offset_under(draw)
        chances = np.ones((1, len(markets)))
        if self.regimes > 1:
            chances = self.periods.regime_given_neighbours(draw["regime_stay"], draw["regime"])
        if not self.has_shock:
            return UtilityPrior(means, None, chances)
        sd = self.scale(draw)
        if self.autoregressive:
            centre, spread = self.periods.shock_given_neighbours(
                draw["shock_ar"], self.exogenous_shocks(draw)
            )
            means = means + sd * centre
            sd = sd * spread
        return UtilityPrior(means, markets.diagonal_covariances(sd), chances)

    def absorbed(self, values: Tensors, change: Tensor) -> dict[str, Tensor]:
        standard = change / self.scale(values)
        if self.autoregressive:
            standard = standard.reshape((len(self.spec.markets), -1)).T
        return {"exogenous_shock": values["exogenous_shock"] - standard}

    def group_of(self, name: str, product: np.ndarray | None = None) -> np.ndarray:
        """Return the element of a poolable variable that each product takes: by default each fitted row's."""
        product = self.spec.row_product if product is None else product
        return np.zeros_like(product) if name in self.pooled else product

    def control_term(self, values: Tensors, residuals: Tensor, product: np.ndarray | None = None) -> Tensor:
        """Return the part of the rows' shocks that their residuals predict: the second term of equation 10."""
        if not self.spec.first_stage:
            return 0.0
        return (values["control"][:, self.group_of("control", product)] * residuals).sum(axis=0)

    def regime_shifts(self, values: Tensors) -> Tensor:
        """Return what each regime adds to `beta`, as (..., regime, term)."""
        terms = len(self.spec.terms)
        if self.regimes == 1:
            return np.zeros((1, terms))
        cumulative = np.tri(self.regimes, self.regimes - 1, -1)
        return cumulative @ values["regime_step"] @ np.eye(terms)[self.switching]

    def means(self, values: Draw, residuals: np.ndarray) -> np.ndarray:
        """Return the mean utilities without the exogenous shocks, as (regime, row)."""
        beta = values["beta"] + self.regime_shifts(values)
        return beta @ self.spec.markets.x.T + self.control_term(values, residuals)

    def scale(self, values: Tensors) -> Tensor:
        """Return the standard deviation of each row's exogenous shock."""
        if not self.has_shock:
            return np.zeros(len(self.spec.row_product))
        return values["shock_scale"][self.group_of("shock_scale")]

    def exogenous_shocks(self, draw: Draw) -> np.ndarray:
        """Recover the fitted rows' standardised exogenous shocks from a draw of their `shock`."""
        return (draw["shock"] - self.control_term(draw, self.spec.residuals(draw))) / self.scale(draw)

    @property
    def _poolable(self) -> list[str]:
        """Those of `POOLABLE` that the model has."""
        names = ["residual_sd", "control"] if self.spec.first_stage else []
        return [*names, "shock_scale"] if self.has_shock else names

    def _shock_moments(self, values: Tensors) -> dict[str, Tensor]:
        """Write each residual, and then the shock, as loadings on the residuals' independent parts: equation 7."""
        unit_vectors = np.eye(len(self.spec.endogenous_columns))[..., None]
        loadings = [values["residual_sd"] * unit for unit in unit_vectors]
        for pair, (later, earlier) in enumerate(self.residual_pairs):
            loadings[later] = loadings[later] + values["residual_slope"][..., [pair], :] * loadings[earlier]
        shock: Tensor = sum(values["control"][..., [c], :] * loading for c, loading in enumerate(loadings))
        sd = ((shock**2).sum(axis=-2) + values.get("shock_scale", 0) ** 2) ** 0.5
        if not self.has_shock:
            return {"shock_sd": sd}
        endogeneity: Tensor = 0
        for loading, unit in zip(loadings, unit_vectors):
            correlation = (loading * shock).sum(axis=-2) / (loading**2).sum(axis=-2) ** 0.5 / sd
            endogeneity = endogeneity + correlation[..., None, :] * unit
        return {"shock_sd": sd, "endogeneity": endogeneity}

    def _read_switching(self, names: Iterable[str] | None) -> np.ndarray:
        if self.regimes == 1:
            return np.zeros(0, dtype=np.int64)
        design = self.spec.design
        switching = np.flatnonzero(design.is_constant) if names is None else design.select(names)
        if not len(switching) or self.spec.tastes.signs[switching].any():
            raise DataError("switching= must name terms of the formula, and none that has a fixed sign.")
        return switching


def _read_pooled(pooled: bool | Iterable[str]) -> set[str]:
    if isinstance(pooled, bool):
        return set(POOLABLE) if pooled else set()
    names = {pooled} if isinstance(pooled, str) else set(pooled)
    for name in names:
        require_one_of("variable to pool called", name, POOLABLE)
    return names
