"""Logit demand from aggregate sales, with the same consumers in every market."""

from collections.abc import Iterable, Mapping

import pymc as pm

from choicezoo.data.sales import Sales
from choicezoo.models.core.building import building, plus_offset
from choicezoo.models.core.graph import add_priors
from choicezoo.models.core.origin import factory, record
from choicezoo.models.core.priors import Priors
from choicezoo.models.distributions.choice_counts import latent_choices
from choicezoo.models.population.graph import add_tastes, shared_utility
from choicezoo.models.sales.consumers import ConsumerSpecification, by_option
from choicezoo.models.sales.graph import add_joint_shocks


@factory
def consumer_panel_logit(
    sales: Sales,
    formula: str,
    *,
    random: Iterable[str] | None = None,
    correlated: bool = True,
    shocks: str | None = None,
    instruments: Mapping[str, Iterable[str]] | None = None,
    first_stage: str = "product",
    priors: str | Priors | None = None,
    offset: object = None,
    model: pm.Model | None = None,
) -> pm.Model:
    """Build the model of Musalem, Bradlow and Raju's section 3, in which nobody's own choices are observed.

    ::

        taste[i]     ~ Normal(beta, covariance with taste_sd and taste_corr)
        choice[t, i] ~ logit in x[:, t] @ taste[i] + shock[:, t]
        units[t, j]  = the number of consumers i with choice[t, i] == j

    Parameters
    ----------
    sales, formula, correlated, instruments, first_stage, priors, offset, model
        As in `aggregate_logit`.
    random, shocks
        As in `independent_samples_logit`.

    Returns
    -------
    pymc.Model
        A generative model for `choicezoo.fit` or `pymc.sample`.

    Raises
    ------
    DataError
        If the markets differ in size, or hold more than two million choices, or the counts are not whole.

    Notes
    -----
    The default priors are these, where s is the standard deviation of a term's column.
    `describe_priors` gives their numbers::

        beta        ~ Normal(0, 5 / s), or Normal(0, 10 or more) for a constant
        taste_sd    ~ HalfNormal(2.5 / s), with s = 1 for a constant
        taste_corr  ~ LKJ(2)
        first_stage ~ Normal(0, five times the coefficient that would explain the whole column)
        shock_cov   ~ InverseWishart, with mean variances of 0.25 for shocks and by least squares for residuals

    Examples
    --------
    >>> import choicezoo as cz
    >>> sales = cz.models.simulate_sales("correlation", markets=10, consumers=50, random_seed=0).sales
    >>> model = cz.models.consumer_panel_logit(sales, "brand + price")
    >>> [variable.name for variable in model.free_RVs]
    ['beta', 'taste_sd', 'taste_corr', 'taste', 'choice']
    """
    spec = ConsumerSpecification(
        "consumer_panel_logit",
        sales,
        formula,
        panel=True,
        random=random,
        correlated=correlated,
        shocks=shocks,
        instruments=instruments,
        first_stage=first_stage,
        priors=priors,
    )
    with building(spec, model, offset) as model:
        values = add_priors(model, spec)
        x, shock = add_joint_shocks(spec, values)
        taste = add_tastes(spec, values)
        x, rest = by_option(spec, x, plus_offset(shared_utility(spec.tastes, x, values["beta"]) + shock))
        counts = spec.markets.spread(spec.counts)
        latent_choices("choice", taste, x, rest, counts=counts, dims=("market", "consumer", "product"))
    return record(model, spec)
