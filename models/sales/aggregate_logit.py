"""Random-coefficients logit demand from aggregate sales, with consumers integrated out."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import pymc as pm

from choicezoo.data.agents import Agents
from choicezoo.data.choices import Choices
from choicezoo.data.errors import DataError, require_one_of
from choicezoo.data.resolved import resolve
from choicezoo.data.sales import Sales
from choicezoo.models.core.building import building, plus_offset
from choicezoo.models.core.graph import add_priors
from choicezoo.models.core.origin import factory, record
from choicezoo.models.core.priors import Priors
from choicezoo.models.rules.nesting import Nests
from choicezoo.models.sales.control_function import ControlFunction
from choicezoo.models.sales.control_function_logit import control_function_model
from choicezoo.models.sales.graph import add_any_households, add_counts, add_joint_shocks, taste_nodes
from choicezoo.models.sales.specification import SalesSpecification, ShockForm, joint_form, require_sales

# Beyond this many, a covariance or even a variance for each product has more parameters than most data can show.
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
    agents: Agents | None = None,
    covariates: str | Mapping[str, str] | None = None,
    nests: Nests | None = None,
    logsum: str | Mapping[Any, float] = "each",
    allocations: Mapping[Any, Mapping[Any, float]] | None = None,
    components: int = 1,
    households: Choices | None = None,
    absorb: str | Iterable[str] | None = None,
    nodes: int | None = None,
    priors: str | Priors | None = None,
    offset: object = None,
    model: pm.Model | None = None,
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
    agents
        Each market's people, whose tastes then follow their `covariates` through the variable `covariate_effect`.
    covariates
        A formula of the agents' columns, such as ``"income + age"``, or a dict of formulas by random term.
    nests, logsum, allocations
        Groups of products that are close substitutes, as in `mnl`. One nest may hold all but the outside good.
    components
        How many normals the population of tastes mixes. `beta` stays its mean.
    households
        Individual choices by people of the same population, with the columns that the formula reads. Tasks that
        have the column of markets meet those markets' shocks.
    absorb
        One or two columns whose levels get fixed effects, which are integrated out. The shocks are then pooled.
    nodes
        How many points integrate over theta: by default 48 for one random coefficient and 384 for two. For more,
        1,024 follow each product's buyers, or 8,192 if a share is below 2%. `Fit.diagnose` says if they are too few.
        With `agents`, each market has 256, or else those in the agents' table.
    priors
        ``"paper"``, or a dict that replaces default priors, such as ``{"taste_sd": pm.Exponential.dist(1)}``
        or, for one element, ``{"beta": {"price": pm.Normal.dist(-3, 1)}}``. See `describe_priors`.
    offset
        Numbers, or an expression in the variables of `model`, that are added to utility: one for each row of
        ``sales.to_frame()``.
    model
        Your own `pm.Model`, to which the variables are added. Its variables may be parameters of the `priors`.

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

        beta        ~ Normal(0, 5 / s), or Normal(0, 10 or more) for a constant
        taste_sd    ~ HalfNormal(2.5 / s), with s = 1 for a constant; HalfNormal(1) if log-normal
        taste_corr  ~ LKJ(2)
        first_stage ~ Normal(0, five times the coefficient that would explain the whole column)
        shock_cov   ~ InverseWishart, with mean variances of 0.25 for shocks and by least squares for residuals
        logsum      ~ Uniform(0.1, 1)

    With `components`, these take the place of `taste_sd` and `taste_corr`::

        component_share    ~ Dirichlet(5)
        component_contrast ~ Normal(0, 1.25 / s); Normal(0, 1) if log-normal
        component_cov      ~ InverseWishart, with mean standard deviations of 0.625 / s; 0.7 if log-normal

    Examples
    --------
    >>> import choicezoo as cz
    >>> sales = cz.models.simulate_sales("endogenous_price", markets=20, panel=False, random_seed=0).sales
    >>> model = cz.models.aggregate_logit(
    ...     sales, "brand + price", random=["price"], instruments={"price": ["cost"]}
    ... )
    >>> model.coords["term"]
    ('brand[A]', 'brand[B]', 'brand[C]', 'price')
    """
    require_sales(sales)
    require_one_of("form of demand shocks", shocks, ["auto", "full", "independent", "pooled", "none"])
    if absorb is not None:
        require_one_of("form of demand shocks beside absorb=", shocks, ["auto", "pooled"])
        require_one_of("first stage beside absorb=", first_stage, [None, "common"])
        shocks = "pooled"
    shocks = resolve("shocks", _usual_shocks(sales) if shocks == "auto" else shocks)
    spec = SalesSpecification(
        "aggregate_logit",
        sales,
        formula,
        shocks=_shock_form(sales, shocks, bool(instruments)),
        random=random or (),
        correlated=correlated,
        signs=signs,
        instruments=instruments,
        first_stage=resolve("first_stage", first_stage or ("common" if shocks == "pooled" else "product")),
        nodes=nodes,
        priors=priors,
        agents=agents,
        covariates=covariates,
        nests=nests,
        logsum=logsum,
        allocations=allocations,
        components=components,
        households=households,
        absorb=absorb,
        random_may_repeat=True,
    )
    if isinstance(spec.shocks, ControlFunction):
        return control_function_model(spec.shocks, model, offset)
    with building(spec, model, offset) as model:
        values = add_priors(model, spec)
        x, shock = add_joint_shocks(spec, values)
        delta = plus_offset(x @ values["beta"] + shock)
        add_counts(spec, delta, x, taste_nodes(spec, values))
        add_any_households(spec, values, shock)
    return record(model, spec)


def _usual_shocks(sales: Sales) -> str:
    if len(sales.products) > MOST_UNPOOLED_PRODUCTS:
        return "pooled"
    return "independent" if sales.units is None else "full"


def _shock_form(sales: Sales, shocks: str, has_instruments: bool) -> ShockForm:
    """Pooled shocks, and those of exact shares, are a control function: the same normal distribution by product."""
    exact = sales.units is None
    if exact and shocks == "full":
        raise DataError(
            'Exact shares take shocks="independent" or "pooled". For "full", give a market_size=.'
        )
    if exact or shocks == "pooled":
        return partial(ControlFunction, pooled=shocks == "pooled", exogenous_shock=shocks != "none")
    return joint_form(shocks, has_instruments)
