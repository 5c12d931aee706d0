"""Logit demand from aggregate sales, with a fresh sample of consumers in every market."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pymc as pm

from choicezoo.data.sales import Sales
from choicezoo.models.core.origin import factory, record
from choicezoo.models.distributions.logit_choice import LogitChoice, sorted_choices
from choicezoo.models.sales.consumers import ConsumerSpecification, add_consumers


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
    random_seed: Any = None,
    priors: str | Mapping[str, Any] | None = None,
) -> pm.Model:
    """Build the model of Musalem, Bradlow and Raju's section 2, with a variable for every consumer.

    ::

        taste[i]  ~ Normal(beta, covariance with taste_sd and taste_corr)
        choice[i] ~ logit in x[:, t] @ taste[i] + shock[:, t],    for the one market t of consumer i

    Consumers are interchangeable, so the first ones are given the first product, and so on. The posterior
    is that of `aggregate_logit`, which is far faster.

    Parameters
    ----------
    sales, formula, correlated, instruments, first_stage, priors
        As in `aggregate_logit`.
    random
        The terms whose coefficients vary across consumers: by default all, as in the paper.
    shocks
        As in `aggregate_logit`. The default is ``"full"`` with instruments, and else ``"none"``.
    subsample
        Keep this many consumers of each market, drawn without replacement (section 2.5).
    random_seed
        Fixes the subsample.

    Raises
    ------
    DataError
        If there are more than two million consumers, or their counts are not whole.
    """
    spec = ConsumerSpecification(
        "independent_samples_logit",
        sales,
        formula,
        panel=False,
        random=random,
        correlated=correlated,
        shocks=shocks or ("full" if instruments else "none"),
        instruments=instruments,
        first_stage=first_stage,
        subsample=subsample,
        random_seed=random_seed,
        priors=priors,
    )
    market = np.repeat(np.arange(len(spec.markets)), spec.sizes)
    choices = sorted_choices(spec.markets.spread(spec.counts).astype(np.int64))
    with pm.Model(coords=spec.coords, model=None) as model:
        taste, x, offset = add_consumers(model, spec)
        LogitChoice("choice", taste, x[market], offset[market], observed=choices, dims="consumer")
    return record(model, spec)
