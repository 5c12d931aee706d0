"""The multinomial logit and the hierarchical logit."""

from collections.abc import Iterable, Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from choicezoo.data.choices import Choices
from choicezoo.models.core.arrays import Tensor
from choicezoo.models.core.graph import add_priors
from choicezoo.models.core.origin import factory, record
from choicezoo.models.core.priors import Priors
from choicezoo.models.distributions.counts import MarketCounts
from choicezoo.models.distributions.logit_choice import LogitChoice, utilities
from choicezoo.models.individual.specification import ChoiceSpecification
from choicezoo.models.population.graph import add_tastes, shared_utility
from choicezoo.models.rules.logit import log_probabilities


@factory
def mnl(
    choices: Choices,
    formula: str,
    *,
    signs: Mapping[str, str] | None = None,
    reference: object = None,
    priors: Priors | None = None,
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
    spec = ChoiceSpecification("mnl", choices, formula, signs=signs, reference=reference, priors=priors)
    with pm.Model(coords=spec.coords, model=None) as model:
        beta = add_priors(model, spec)["beta"]
        observe_choices(spec, beta, spec.x, spec.closed)
    return record(model, spec)


@factory
def mixed_logit(
    choices: Choices,
    formula: str,
    *,
    random: Iterable[str] | None = None,
    correlated: bool = True,
    signs: Mapping[str, str] | None = None,
    covariates: str | None = None,
    reference: object = None,
    priors: Priors | None = None,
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
    spec = ChoiceSpecification(
        "mixed_logit",
        choices,
        formula,
        random=random,
        correlated=correlated,
        signs=signs,
        covariates=covariates,
        reference=reference,
        priors=priors,
    )
    with pm.Model(coords=spec.coords, model=None) as model:
        values = add_priors(model, spec)
        if len(spec.tastes):
            taste = add_tastes(spec, values, spec.covariate_values)
            x = spec.x[..., spec.tastes.positions]
            rest = shared_utility(spec.tastes, spec.x, values["beta"]) + spec.closed
            observe_choices(spec, taste[spec.tasks.person], x, rest)
        else:
            observe_choices(spec, values["beta"], spec.x, spec.closed)
    return record(model, spec)


def observe_choices(
    spec: ChoiceSpecification, coefficients: TensorVariable, x: np.ndarray, offset: Tensor
) -> None:
    """Observe logit choices with the utility ``x @ coefficients + offset``. Weighted tasks are observed as counts."""
    if (spec.weights == 1).all():
        LogitChoice("choice", coefficients, x, offset, observed=spec.chosen, dims="task")
        return
    counts = spec.counts_of(spec.chosen)
    shares = pt.exp(log_probabilities(utilities(coefficients, x, offset)))
    MarketCounts("choice", spec.weights, shares, observed=counts, dims=("task", "alternative"))
