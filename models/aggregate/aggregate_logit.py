"""Random-coefficients logit demand from aggregate sales, with consumers integrated out."""

from collections.abc import Iterable, Mapping
from typing import Any

import pymc as pm
import pytensor.tensor as pt

from choicezoo.data.sales import Sales
from choicezoo.models.aggregate.counts import MarketCounts
from choicezoo.models.aggregate.population import add_population
from choicezoo.models.aggregate.share_op import MarketShares
from choicezoo.models.aggregate.specification import SalesSpecification
from choicezoo.models.specification import record


def aggregate_logit(
    sales: Sales,
    formula: str,
    *,
    random: Iterable[str] = (),
    correlated: bool = True,
    signs: Mapping[str, str] | None = None,
    shocks: str = "full",
    instruments: Mapping[str, Iterable[str]] | None = None,
    first_stage: str = "product",
    nodes: int | None = None,
    priors: str | Mapping[str, Any] | None = None,
) -> pm.Model:
    """Build the demand model of Musalem, Bradlow and Raju (sections 2 and 4) for markets of any size.

    In market t, consumer i takes the product j with the highest utility::

        utility[i, j, t] = x[j, t] @ theta[i] + shock[j, t] + Gumbel noise
        theta[i]         ~ Normal(beta, covariance with taste_sd and taste_corr)
        price[j, t]      = w[j, t] @ first_stage + residual[j, t]
        (residual[:, t], shock[:, t]) ~ Normal(0, shock_cov)
        units[:, t]      ~ Multinomial(market size, choice probabilities averaged over theta)

    Parameters
    ----------
    sales
        The data.
    formula
        The columns x, such as ``"brand + display + price"``.
    random
        The terms whose coefficients vary across consumers. A factor's name stands for all its levels.
    correlated
        Whether several random coefficients are correlated.
    signs
        Terms whose coefficient is ``"negative"`` or ``"positive"`` for everyone. A random one is then
        log-normal: `beta` stays its mean, and `taste_sd` is the standard deviation of its logarithm.
    shocks
        ``"full"`` for demand shocks that covary across products, ``"independent"``, or ``"none"``.
    instruments
        Each endogenous column's instruments, such as ``{"price": ["wholesale_price"]}``. The first stage
        also includes a constant and the formula's exogenous terms.
    first_stage
        ``"product"`` for an equation per product, or ``"pooled"`` for shared slopes.
    nodes
        How many points integrate over theta: by default 48 for one random coefficient, 384 for two and
        512 for more. `Fit.diagnose` tells you if they are too few.
    priors
        ``"paper"``, or a dict that replaces default priors, such as ``{"taste_sd": pm.Exponential.dist(1)}``
        or, for one element, ``{"beta": {"price": pm.Normal.dist(-3, 1)}}``. See `describe_priors`.

    Returns
    -------
    pymc.Model
        A generative model for `choicezoo.fit` or `pymc.sample`.

    Raises
    ------
    DataError
        If the formula, the instruments or an option cannot be used with these data.
    """
    spec = SalesSpecification(
        "aggregate_logit",
        sales,
        formula,
        random=random or (),
        correlated=correlated,
        signs=signs,
        shocks=shocks,
        instruments=instruments,
        first_stage=first_stage,
        nodes=nodes,
        priors=priors,
    )
    markets, tastes, (points, weights) = spec.markets, spec.tastes, spec.nodes
    with pm.Model(coords=spec.coords, model=None) as model:
        beta, factor, x, shock = add_population(model, spec)
        deviations = tastes.deviations(beta, factor, points, pt)
        shares = MarketShares()(x @ beta + shock, x[:, tastes.positions], deviations, weights, markets.starts)
        counts = markets.spread(spec.counts)
        MarketCounts(
            "units", counts.sum(axis=1), markets.spread(shares), observed=counts, dims=("market", "product")
        )
    return record(model, spec)
