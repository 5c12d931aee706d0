"""The multinomial logit and the hierarchical logit."""

from collections.abc import Iterable, Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from choicezoo.data.choices import Choices
from choicezoo.models.core.arrays import Tensor
from choicezoo.models.core.building import DESIGN, add_data, building, plus_offset
from choicezoo.models.core.graph import add_priors
from choicezoo.models.core.origin import factory, record
from choicezoo.models.core.priors import Priors
from choicezoo.models.distributions.counts import MarketCounts
from choicezoo.models.distributions.logit_choice import LogitChoice, utilities
from choicezoo.models.individual.specification import ChoiceSpecification
from choicezoo.models.population.graph import add_tastes, random_columns, shared_utility
from choicezoo.models.rules.logit import log_probabilities


@factory
def mnl(
    choices: Choices,
    formula: str,
    *,
    signs: Mapping[str, str] | None = None,
    reference: object = None,
    priors: Priors | None = None,
    offset: object = None,
    model: pm.Model | None = None,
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
    offset
        Numbers, or an expression in the variables of `model`, that are added to utility: one for each row of the table.
    model
        Your own `pm.Model`, to which the variables are added. Its variables may be parameters of the `priors`.

    Raises
    ------
    DataError
        If the formula or an option cannot be used with these data.
    """
    spec = ChoiceSpecification("mnl", choices, formula, signs=signs, reference=reference, priors=priors)
    with building(spec, model, offset) as model:
        beta = add_priors(model, spec)["beta"]
        observe_choices(spec, beta, *add_tasks(spec))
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
    offset: object = None,
    model: pm.Model | None = None,
) -> pm.Model:
    """Build the hierarchical logit, in which each person has their own coefficients.

    In each task, person i takes the alternative j with the highest utility::

        utility[i, j] = x[j] @ taste[i] + Gumbel noise
        taste[i]      ~ Normal(beta + w[i] @ covariate_effect, covariance with taste_sd and taste_corr)

    Parameters
    ----------
    choices, formula, reference, priors, offset, model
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
    with building(spec, model, offset) as model:
        values = add_priors(model, spec)
        x, rest = add_tasks(spec)
        if len(spec.tastes):
            taste = add_tastes(spec, values, spec.covariate_values)
            person = add_data("person_of_task", spec.tasks.person, ("task",))
            rest += shared_utility(spec.tastes, x, values["beta"])
            observe_choices(spec, taste[person], random_columns(spec.tastes, x), rest)
        else:
            observe_choices(spec, values["beta"], x, rest)
    return record(model, spec)


def add_tasks(spec: ChoiceSpecification) -> tuple[TensorVariable, TensorVariable]:
    """Add the tasks as data. Return their design, and any offset with minus infinity for what is not offered."""
    x = add_data(DESIGN, spec.x, ("task", "alternative", "term"))
    offered = add_data("is_offered", spec.sets.offered, ("task", "alternative"))
    return pt.specify_shape(x, (None, *spec.x.shape[1:])), plus_offset(pt.switch(offered, 0.0, -np.inf))


def observe_choices(
    spec: ChoiceSpecification, coefficients: TensorVariable, x: Tensor, offset: Tensor
) -> None:
    """Observe logit choices with the utility ``x @ coefficients + offset``. Weighted tasks are observed as counts."""
    if (spec.weights == 1).all():
        LogitChoice("choice", coefficients, x, offset, observed=spec.chosen, dims="task")
        return
    counts = spec.counts_of(spec.chosen)
    shares = pt.exp(log_probabilities(utilities(coefficients, x, offset)))
    MarketCounts("choice", spec.weights, shares, observed=counts, dims=("task", "alternative"))
