"""Random-coefficients logit demand with a control function for endogenous columns: Park and Gupta."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from choicezoo.data.sales import Sales
from choicezoo.models.core.graph import add_priors
from choicezoo.models.core.origin import factory, record
from choicezoo.models.distributions.counts import add_counts
from choicezoo.models.sales.control_function import ControlSpecification
from choicezoo.models.sales.exact_shares import add_exact_shares
from choicezoo.models.sales.periods import Regimes, transition_matrix


@factory
def control_function_logit(
    sales: Sales,
    formula: str,
    *,
    random: Iterable[str] = (),
    instruments: Mapping[str, Iterable[str]] | None = None,
    correlated: bool = True,
    signs: Mapping[str, str] | None = None,
    first_stage: str = "product",
    pooled: bool | Iterable[str] = False,
    exogenous_shock: bool = True,
    autoregressive: bool = False,
    regimes: int = 1,
    switching: Iterable[str] | None = None,
    nodes: int | None = None,
    priors: Mapping[str, Any] | None = None,
) -> pm.Model:
    """Build the demand model of Park and Gupta (equations 1 to 16), for `choicezoo.fit` or `choicezoo.mle`.

    In market t, consumer i takes the product j with the highest utility::

        utility[i, j, t] = x[j, t] @ theta[i] + shock[j, t] + Gumbel noise
        theta[i]         ~ Normal(beta, covariance with taste_sd and taste_corr)
        price[j, t]      = w[j, t] @ first_stage + residual[j, t],    residual[j, t] ~ Normal(0, residual_sd[j])
        shock[j, t]      = control[j] * residual[j, t] + shock_scale[j] * exogenous_shock[j, t]

    The exogenous shock is standard normal. Units are multinomial, and shares without a market size are exact.

    Parameters
    ----------
    sales, formula, random, instruments, correlated, signs, first_stage, nodes, priors
        As in `aggregate_logit`. Without instruments there is no endogeneity.
    pooled
        Which of ``"control"``, ``"shock_scale"`` and ``"residual_sd"`` the products share, or True for all.
    exogenous_shock
        False omits it, which gives the paper's comparison models: OEUPC with instruments, and RCL without.
    autoregressive
        Whether each product's exogenous shock is AR(1) over time, with coefficient `shock_ar`. Markets must be
        whole numbers or dates, and some may be missing.
    regimes
        How many regimes the mean coefficients switch among, by a Markov chain over time. `beta` is the first one's.
    switching
        The terms that differ between regimes: by default the constants. The first in the formula orders the regimes.

    Raises
    ------
    DataError
        If the formula, the instruments or an option cannot be used with these data.
    """
    spec = ControlSpecification(
        "control_function_logit",
        sales,
        formula,
        random=random or (),
        instruments=instruments,
        correlated=correlated,
        signs=signs,
        first_stage=first_stage,
        pooled=pooled,
        exogenous_shock=exogenous_shock,
        autoregressive=autoregressive,
        regimes=regimes,
        switching=switching,
        nodes=nodes,
        priors=priors,
    )
    return build_model(spec)


def build_model(spec: ControlSpecification) -> pm.Model:
    """Write a specification out as a PyMC model."""
    markets = spec.markets
    with pm.Model(coords=spec.coords, model=None) as model:
        values = add_priors(model, spec, spec.signs)
        x, residuals = _add_endogenous(spec, values)
        mean, control = x @ values["beta"], pt.zeros(len(markets.x)) + spec.control_term(values, residuals)
        if spec.regimes > 1:
            stay = pt.specify_shape(values["regime_stay"], spec.regimes)
            regime = Regimes("regime", transition_matrix(stay), len(spec.periods), dims="period")
            mean += (x * spec.regime_shifts(values)[regime[spec.periods.of_market[markets.row_market]]]).sum(
                axis=1
            )
        deviations = spec.tastes.deviations(
            values["beta"], spec.tastes.factor(values, pt), spec.nodes.points, pt
        )
        scale = values["shock_scale"][spec.group_of("shock_scale")] if spec.has_shock else None
        if spec.exact:
            corr = _correlations(spec, values) if spec.autoregressive else None
            delta = add_exact_shares(spec, mean + control, scale, corr, x, deviations)
            pm.Deterministic("shock", delta - mean, dims="row")
        else:
            shock = control + scale * _add_exogenous_shock(spec, values) if spec.has_shock else control
            add_counts(spec, mean + pm.Deterministic("shock", shock, dims="row"), x, deviations)
    return record(model, spec)


def _add_endogenous(spec: ControlSpecification, values: Mapping[str, Any]) -> tuple[TensorVariable, Any]:
    """Add equation 3, a column at a time. Return the design, which follows a new draw of them, and the residuals."""
    x, residuals, group = pt.as_tensor(spec.markets.x), list[Any](), spec.group_of("residual_sd")
    if not spec.first_stage:
        return x, None
    expected = pt.dot(spec.instruments.toarray(), values["first_stage"]).reshape(spec.endogenous.shape)
    for c, observed in enumerate(spec.endogenous):
        earlier = sum(values["residual_slope"][c * (c - 1) // 2 + d, group] * residuals[d] for d in range(c))
        name = "endogenous" + (f"_{c + 1}" if c else "")
        drawn = pm.Normal(
            name, expected[c] + earlier, values["residual_sd"][c, group], observed=observed, dims="row"
        )
        residuals.append(drawn - expected[c])
        x += (drawn - observed)[:, None] * spec.slopes[c]
    return x, pt.stack(residuals)


def _add_exogenous_shock(spec: ControlSpecification, values: Mapping[str, Any]) -> TensorVariable:
    dims = spec.dims["exogenous_shock"]
    if not spec.autoregressive:
        return pm.Normal("exogenous_shock", dims=dims)
    return pm.MvNormal(
        "exogenous_shock", np.zeros(len(spec.markets)), _correlations(spec, values), dims=dims
    ).T.ravel()


def _correlations(spec: ControlSpecification, values: Mapping[str, Any]) -> TensorVariable:
    lags = np.abs(spec.periods.of_market[:, None] - spec.periods.of_market)
    return pt.switch(lags > 0, values["shock_ar"] ** np.maximum(lags, 1), 1.0)
