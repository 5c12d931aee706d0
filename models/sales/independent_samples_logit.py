"""Logit demand from aggregate sales, with a fresh sample of consumers in every market."""

from collections.abc import Iterable, Mapping

import numpy as np
import pymc as pm

from choicezoo.data.sales import Sales
from choicezoo.data.seeds import Seed, generator
from choicezoo.models.core.building import building, plus_offset
from choicezoo.models.core.graph import add_priors
from choicezoo.models.core.origin import factory, record
from choicezoo.models.core.priors import Priors
from choicezoo.models.distributions.choice_counts import sorted_choices
from choicezoo.models.distributions.logit_choice import LogitChoice
from choicezoo.models.population.graph import add_tastes, shared_utility
from choicezoo.models.sales.consumers import ConsumerSpecification, by_option
from choicezoo.models.sales.graph import add_joint_shocks


@factory
def independent_samples_logit(
    sales: Sales,
    formula: str,
    *,
    random: Iterable[str] | None = None,
    correlated: bool = True,
    shocks: str | None = None,
    instruments: Mapping[str, Iterable[str]] | None = None,
    first_stage: str = "product",
    subsample: int | None = None,
    random_seed: Seed = None,
    priors: str | Priors | None = None,
    offset: object = None,
    model: pm.Model | None = None,
) -> pm.Model:
    """Build the model of Musalem, Bradlow and Raju's section 2, with a variable for every consumer.

    ::

        taste[i]  ~ Normal(beta, covariance with taste_sd and taste_corr)
        choice[i] ~ logit in x[:, t] @ taste[i] + shock[:, t],    for the one market t of consumer i

    Consumers are interchangeable, so the first ones are given the first product, and so on. The posterior
    is that of `aggregate_logit`, which is far faster.

    Parameters
    ----------
    sales, formula, correlated, instruments, first_stage, priors, offset, model
        As in `aggregate_logit`.
    random
        The terms whose coefficients vary across consumers: by default all, as in the paper.
    shocks
        ``"full"``, ``"independent"`` or ``"none"``, as in `aggregate_logit`. The default is full with instruments, and
        else none.
    subsample
        Keep this many consumers of each market, drawn without replacement (section 2.5).
    random_seed
        Fixes the subsample.

    Returns
    -------
    pymc.Model
        A generative model for `choicezoo.fit` or `pymc.sample`.

    Raises
    ------
    DataError
        If there are more than two million consumers, or their counts are not whole.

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
    >>> model = cz.models.independent_samples_logit(sales, "brand + price")
    >>> [variable.name for variable in model.free_RVs]
    ['beta', 'taste_sd', 'taste_corr', 'taste']
    """
    if not isinstance(random_seed, int):  # a saved fit needs a number from which to draw the same subsample
        random_seed = None if subsample is None else int(generator(random_seed).integers(2**63))
    spec = ConsumerSpecification(
        "independent_samples_logit",
        sales,
        formula,
        panel=False,
        random=random,
        correlated=correlated,
        shocks=shocks,
        instruments=instruments,
        first_stage=first_stage,
        subsample=subsample,
        random_seed=random_seed,
        priors=priors,
    )
    market = np.repeat(np.arange(len(spec.markets)), spec.sizes)
    choices = sorted_choices(spec.markets.spread(spec.counts).astype(np.int64))
    with building(spec, model, offset) as model:
        values = add_priors(model, spec)
        x, shock = add_joint_shocks(spec, values)
        taste = add_tastes(spec, values)
        x, rest = by_option(spec, x, plus_offset(shared_utility(spec.tastes, x, values["beta"]) + shock))
        LogitChoice("choice", taste, x[market], rest[market], observed=choices, dims="consumer")
    return record(model, spec, random_seed=random_seed)
