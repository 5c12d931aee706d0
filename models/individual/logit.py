"""The multinomial logit and the hierarchical logit."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from choicezoo.data.choices import Choices
from choicezoo.models.core.graph import add_priors
from choicezoo.models.core.origin import factory, record
from choicezoo.models.distributions.coefficients import Coefficients
from choicezoo.models.distributions.counts import MarketCounts
from choicezoo.models.distributions.logit_choice import LogitChoice, utilities
from choicezoo.models.individual.specification import ChoiceSpecification


@factory
def mnl(
    choices: Choices,
    formula: str,
    *,
    signs: Mapping[str, str] | None = None,
    reference: Any = None,
    priors: Mapping[str, Any] | None = None,
) -> pm.Model:
    """Build the multinomial logit, in which everyone takes the highest ``x @ beta + Gumbel noise``.

    Fit it with `choicezoo.fit` or `choicezoo.mle`.

    Parameters
    ----------
    choices
        The data.
    formula
        The columns x. With alternatives in the column `mode`, ``"mode + cost + mode:time + mode:income"`` has
        constants, one coefficient of cost, and one of time and of income for each mode.
    signs
        Terms whose coefficient is ``"negative"`` or ``"positive"``.
    reference
        The alternative whose constant is 0: by default the none option, or else the first.
    priors
        A dict that replaces default priors. See `describe_priors`.

    Raises
    ------
    DataError
        If the formula or an option cannot be used with these data.
    """
    options: dict[str, Any] = {"signs": signs, "reference": reference, "priors": priors}
    return _build(
        ChoiceSpecification("mnl", choices, formula, random=(), correlated=True, covariates=None, **options)
    )


@factory
def mixed_logit(
    choices: Choices,
    formula: str,
    *,
    random: Iterable[str] | None = None,
    correlated: bool = True,
    signs: Mapping[str, str] | None = None,
    covariates: str | None = None,
    reference: Any = None,
    priors: Mapping[str, Any] | None = None,
) -> pm.Model:
    """Build the hierarchical logit, in which each person has their own coefficients.

    In each task, person i takes the alternative j with the highest utility::

        utility[i, j] = x[j] @ taste[i] + Gumbel noise
        taste[i]      ~ Normal(beta + w[i] @ covariate_effect, covariance with taste_sd and taste_corr)

    Parameters
    ----------
    choices, formula, reference, priors
        As in `mnl`.
    random
        The terms whose coefficients vary across people: by default all. A factor's name stands for all its levels.
    correlated
        Whether several random coefficients are correlated.
    signs
        Terms whose coefficient is ``"negative"`` or ``"positive"`` for everyone. A random one is then log-normal:
        `beta` is its mean at average covariates, and `taste_sd` and `covariate_effect` refer to its logarithm.
    covariates
        A formula of person-level columns w, such as ``"age + region"``. They are centred.

    Raises
    ------
    DataError
        If the formula or an option cannot be used with these data.
    """
    options: dict[str, Any] = {
        "signs": signs,
        "covariates": covariates,
        "reference": reference,
        "priors": priors,
    }
    return _build(
        ChoiceSpecification("mixed_logit", choices, formula, random=random, correlated=correlated, **options)
    )


def _build(spec: ChoiceSpecification) -> pm.Model:
    tastes, closed = spec.tastes, np.where(spec.sets.offered, 0, -np.inf)
    with pm.Model(coords=spec.coords, model=None) as model:
        values = add_priors(model, spec)
        coefficients, x, offset = values["beta"], spec.x, closed
        if len(tastes):
            factor, dims = tastes.factor(values, pt), spec.dims["taste"]
            mean = tastes.normal_mean(values["beta"], values["taste_sd"], pt)
            if spec.covariates:
                mean = mean + spec.covariates.values @ values["covariate_effect"]
            if tastes.lognormal.any():
                normal = Coefficients("normal_taste", mean, factor @ factor.T, dims=dims)
                taste = pm.Deterministic("taste", tastes.from_normal(normal, pt), dims=dims)
            else:
                taste = Coefficients("taste", mean, factor @ factor.T, dims=dims)
            coefficients, x = taste[spec.tasks.person], spec.x[..., tastes.positions]
            if len(fixed := np.setdiff1d(np.arange(len(spec.terms)), tastes.positions)):
                offset = utilities(values["beta"][fixed], spec.x[..., fixed], closed)
        if (spec.weights == 1).all():
            LogitChoice("choice", coefficients, x, offset, observed=spec.chosen, dims="task")
        else:
            counts = spec.weights[:, None] * np.eye(x.shape[1])[spec.chosen]
            shares = pt.special.softmax(utilities(pt.as_tensor(coefficients), x, offset), axis=-1)
            MarketCounts("choice", spec.weights, shares, observed=counts, dims=("task", "alternative"))
    return record(model, spec)
