"""Random-coefficients logit demand with a control function for endogenous columns: Park and Gupta."""

from collections.abc import Iterable, Mapping
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from choicezoo.data.sales import Sales
from choicezoo.models.core.arrays import Tensors
from choicezoo.models.core.building import building, plus_offset
from choicezoo.models.core.graph import add_priors
from choicezoo.models.core.origin import factory, record
from choicezoo.models.core.priors import Priors
from choicezoo.models.sales.control_function import ControlFunction
from choicezoo.models.sales.exact_shares import add_exact_shares
from choicezoo.models.sales.fixed_effects import FixedEffects
from choicezoo.models.sales.graph import (
    add_any_households,
    add_counts,
    add_design,
    add_effect_prior,
    design_given,
    taste_nodes,
)
from choicezoo.models.sales.periods import Regimes, transition_matrix
from choicezoo.models.sales.specification import SalesSpecification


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
    priors: Priors | None = None,
    offset: object = None,
    model: pm.Model | None = None,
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
    sales, formula, random, instruments, correlated, signs, first_stage, nodes, priors, offset, model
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

    Returns
    -------
    pymc.Model
        A generative model for `choicezoo.fit` or `pymc.sample`.

    Raises
    ------
    DataError
        If the formula, the instruments or an option cannot be used with these data.

    Notes
    -----
    The default priors are these, where s is the standard deviation of a term's column.
    `describe_priors` gives their numbers::

        beta           ~ Normal(0, 5 / s), or Normal(0, 10 or more) for a constant
        taste_sd       ~ HalfNormal(2.5 / s), with s = 1 for a constant; HalfNormal(1) if log-normal
        taste_corr     ~ LKJ(2)
        first_stage    ~ Normal(0, five times the coefficient that would explain the whole column)
        residual_sd    ~ HalfNormal(2.5 r)
        residual_slope ~ Normal(0, the ratio of two endogenous columns' r)
        control        ~ Normal(0, 2 / r)
        shock_scale    ~ HalfNormal(2)
        shock_ar       ~ Uniform(-1, 1)
        regime_step    ~ Normal(0, 2 / the column's typical size)
        regime_stay    ~ Beta(8, 2)

    r is the standard deviation of the first stage's residuals under least squares.

    Examples
    --------
    >>> import choicezoo as cz
    >>> sales = cz.models.simulate_control_function(markets=20, consumers=1000, random_seed=0).sales
    >>> model = cz.models.control_function_logit(
    ...     sales, "brand + price + display", random=["price"], instruments={"price": ["z1", "z2"]}
    ... )
    >>> model.coords["random_term"]
    ('price',)
    """
    shocks = partial(
        ControlFunction,
        pooled=pooled,
        exogenous_shock=exogenous_shock,
        autoregressive=autoregressive,
        regimes=regimes,
        switching=switching,
    )
    spec = SalesSpecification(
        "control_function_logit",
        sales,
        formula,
        shocks=shocks,
        random=random or (),
        correlated=correlated,
        signs=signs,
        instruments=instruments,
        first_stage=first_stage,
        nodes=nodes,
        priors=priors,
    )
    assert isinstance(spec.shocks, ControlFunction)
    return control_function_model(spec.shocks, model, offset)


def control_function_model(shocks: ControlFunction, model: pm.Model | None, offset: object) -> pm.Model:
    """Write the paper's equations out as a PyMC model."""
    spec = shocks.spec
    with building(spec, model, offset) as model:
        values = add_priors(model, spec)
        x, residuals = _add_endogenous(shocks, values)  # equation 3
        control = pt.zeros(len(spec.markets.x)) + shocks.control_term(values, residuals)  # equation 10
        mean = plus_offset(x @ values["beta"])
        if shocks.regimes > 1:
            mean += (x * _add_regimes(shocks, values)).sum(axis=1)
        effects = _add_effects(spec.effects) if spec.effects else 0
        mean += effects
        nodes = taste_nodes(spec, values)
        if spec.exact:
            corr = _correlations(shocks, values) if shocks.autoregressive else None
            delta = add_exact_shares(spec, mean + control, shocks.scale(values), corr, x, nodes)
            shock = pm.Deterministic("shock", delta - mean, dims="row")
        else:
            exogenous = shocks.scale(values) * _add_exogenous_shock(shocks, values) if shocks.has_shock else 0
            shock = pm.Deterministic("shock", control + exogenous, dims="row")
            add_counts(spec, mean + shock, x, nodes)  # equation 12
        add_any_households(spec, values, shock + effects)
        if spec.has_effect_prior:
            add_effect_prior(spec, mean + shock, x, nodes)
    return record(model, spec)


def _add_endogenous(shocks: ControlFunction, values: Tensors) -> tuple[TensorVariable, TensorVariable | None]:
    """Observe each endogenous column given the earlier ones. Return the design and the residuals."""
    spec = shocks.spec
    x = add_design(spec)
    if not spec.first_stage:
        return x, None
    group = shocks.group_of("residual_sd")
    expected = pt.dot(spec.instruments.toarray(), values["first_stage"]).reshape(spec.endogenous.shape)
    if spec.effects:
        expected += _add_first_stage_effects(spec.effects, len(spec.endogenous))
    drawn: list[TensorVariable] = []
    for column, observed in enumerate(spec.endogenous):
        mean = expected[column]
        for pair, (later, earlier) in enumerate(shocks.residual_pairs):
            if later == column:
                mean += values["residual_slope"][pair, group] * (drawn[earlier] - expected[earlier])
        name = f"endogenous_{column + 1}" if column else "endogenous"
        drawn.append(
            pm.Normal(name, mean, values["residual_sd"][column, group], observed=observed, dims="row")
        )
    return design_given(spec, x, drawn), pt.stack(drawn) - expected


def _add_effects(effects: FixedEffects) -> TensorVariable:
    """Add the fixed effects, and return each row's."""
    free = pm.Flat("free_effect", dims="free_level")
    return effects.by_row(pm.Deterministic("fixed_effect", effects.from_free(free), dims="level"))


def _add_first_stage_effects(effects: FixedEffects, columns: int) -> TensorVariable:
    """Do the same for each endogenous column."""
    free = pm.Flat("free_first_stage_effect", dims=("endogenous_column", "free_level"))
    whole = pt.stack([effects.from_free(free[column]) for column in range(columns)])
    return effects.by_row(pm.Deterministic("first_stage_effect", whole, dims=("endogenous_column", "level")))


def _add_regimes(shocks: ControlFunction, values: Tensors) -> TensorVariable:
    """Add the Markov chain of regimes, and return what it adds to `beta` by (row, term)."""
    stay = pt.specify_shape(values["regime_stay"], shocks.regimes)
    regime = Regimes("regime", transition_matrix(stay), len(shocks.periods), dims="period")
    period_of_row = shocks.periods.of_market[shocks.spec.markets.row_market]
    return shocks.regime_shifts(values)[regime[period_of_row]]


def _add_exogenous_shock(shocks: ControlFunction, values: Tensors) -> TensorVariable:
    dims = shocks.variables["exogenous_shock"].dims
    if not shocks.autoregressive:
        return pm.Normal("exogenous_shock", dims=dims)
    zeros = np.zeros(len(shocks.spec.markets))
    return pm.MvNormal("exogenous_shock", zeros, _correlations(shocks, values), dims=dims).T.ravel()


def _correlations(shocks: ControlFunction, values: Tensors) -> TensorVariable:
    period = shocks.periods.of_market
    lags = np.abs(period[:, None] - period)
    return pt.switch(lags > 0, values["shock_ar"] ** np.maximum(lags, 1), 1.0)
