"""Random-coefficients logit demand from aggregate sales, with consumers integrated out."""

from collections.abc import Iterable, Mapping
from typing import Any

import pymc as pm
import pytensor.tensor as pt

from choicezoo.data.errors import DataError, require_one_of
from choicezoo.data.sales import Sales
from choicezoo.models.core.origin import factory, record
from choicezoo.models.distributions.counts import add_counts
from choicezoo.models.sales.control_function import ControlSpecification
from choicezoo.models.sales.control_function_logit import build_model
from choicezoo.models.sales.graph import add_population
from choicezoo.models.sales.specification import SalesSpecification

MOST_UNPOOLED_PRODUCTS = 30


@factory
def aggregate_logit(
    sales: Sales,
    formula: str,
    *,
    random: Iterable[str] = (),
    correlated: bool = True,
    signs: Mapping[str, str] | None = None,
    shocks: str = "auto",
    instruments: Mapping[str, Iterable[str]] | None = None,
    first_stage: str | None = None,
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
        The data. Shares without a market size are taken as exact. Such a model, or one with pooled shocks, has the
        variables of `control_function_logit`.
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
        ``"full"`` for demand shocks that covary across products, ``"independent"`` for a variance per product,
        ``"pooled"`` for one in all, or ``"none"``. ``"auto"`` pools them for more than 30 products, and otherwise
        takes ``"full"`` for counts and ``"independent"`` for exact shares.
    instruments
        Each endogenous column's instruments, such as ``{"price": ["wholesale_price"]}``. The first stage
        also includes a constant and the formula's exogenous terms.
    first_stage
        ``"product"`` for an equation per product, ``"pooled"`` for shared slopes, or ``"common"`` for a shared
        constant too. The default is ``"common"`` if the shocks are pooled, and otherwise ``"product"``.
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
    require_one_of("form of demand shocks", shocks, ["auto", "full", "independent", "pooled", "none"])
    exact = isinstance(sales, Sales) and sales.units is None
    if shocks == "auto":
        many = isinstance(sales, Sales) and len(sales.products) > MOST_UNPOOLED_PRODUCTS
        shocks = "pooled" if many else "independent" if exact else "full"
    options: dict[str, Any] = {
        "random": random or (),
        "correlated": correlated,
        "signs": signs,
        "nodes": nodes,
        "priors": priors,
    }
    options |= {
        "instruments": instruments,
        "first_stage": first_stage or ("common" if shocks == "pooled" else "product"),
    }
    if exact and shocks == "full":
        raise DataError(
            'Exact shares take shocks="independent" or "pooled". For "full", give a market_size=.'
        )
    if exact or shocks == "pooled":
        options |= {"pooled": shocks == "pooled", "exogenous_shock": shocks != "none"}
        return build_model(ControlSpecification("aggregate_logit", sales, formula, **options))
    spec = SalesSpecification("aggregate_logit", sales, formula, shocks=shocks, **options)
    with pm.Model(coords=spec.coords, model=None) as model:
        beta, factor, x, shock = add_population(model, spec)
        add_counts(spec, x @ beta + shock, x, spec.tastes.deviations(beta, factor, spec.nodes.points, pt))
    return record(model, spec)
