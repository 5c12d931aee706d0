"""The multinomial logit and the hierarchical logit."""

from collections.abc import Iterable, Mapping
from typing import Any

import pymc as pm
import pytensor.tensor as pt

from choicezoo.data.choices import Choices
from choicezoo.data.errors import require_count
from choicezoo.models.core.building import add_data, building
from choicezoo.models.core.graph import add_priors
from choicezoo.models.core.origin import factory, record
from choicezoo.models.core.priors import Priors
from choicezoo.models.individual.graph import add_tasks, observe_choices
from choicezoo.models.individual.specification import ChoiceSpecification
from choicezoo.models.population.graph import add_tastes, random_columns, shared_utility
from choicezoo.models.rules.nesting import Nests
from choicezoo.models.segments.mixture import MixtureSpecification, add_mixed_tastes


@factory
def mnl(
    choices: Choices,
    formula: str,
    *,
    signs: Mapping[str, str] | None = None,
    reference: object = None,
    priors: Priors | None = None,
    wtp: str | None = None,
    nests: Nests | None = None,
    logsum: str | Mapping[Any, float] = "each",
    allocations: Mapping[Any, Mapping[Any, float]] | None = None,
    offset: object = None,
    model: pm.Model | None = None,
) -> pm.Model:
    """Build the multinomial logit, in which everyone has the same coefficients.

    In each task, people take the alternative j with the highest utility::

        utility[j] = x[j] @ beta + Gumbel noise
        P(j)       = exp(x[j] @ beta) / sum over k of exp(x[k] @ beta)

    With `nests`, they take a nest m with a probability proportional to ``exp(logsum[m] * size[m])``, and then an
    alternative in proportion to its term of this sum::

        size[m] = log(sum over j of (allocation[j, m] * exp(x[j] @ beta)) ** (1 / logsum[m]))

    Fit it with `choicezoo.fit` or `choicezoo.mle`.

    Parameters
    ----------
    choices
        The data: `Choices`, `Rankings` or `BestWorst`.
    formula
        The columns x. With alternatives in the column `mode`, ``"mode + cost + mode:time + mode:income"`` has
        constants, one coefficient of cost, and one of time and of income for each mode.
    signs
        Terms whose coefficient is ``"negative"`` or ``"positive"``.
    reference
        The alternative whose constant is 0: by default the none option, or else the first.
    priors
        A dict that replaces default priors. See `describe_priors`.
    wtp
        The column of prices, for the utility ``scale * (x @ beta - price)``. `beta` is then in money.
    nests
        A dict from nests to their alternatives, or a column that names each alternative's nest. An alternative in no
        nest stands alone, and one in several makes the model cross-nested.
    logsum
        ``"each"`` gives every nest its own log-sum coefficient, and ``"common"`` gives them one. A dict holds the
        nests that it names at these values. A coefficient of 1 is the plain logit.
    allocations
        For alternatives in several nests, parts to hold fixed: ``{"train": {"rail": 0.5, "old": 0.5}}``.
    offset
        Numbers, or an expression in the variables of `model`, that are added to utility: one for each row of the table.
    model
        Your own `pm.Model`, to which the variables are added. Its variables may be parameters of the `priors`.

    Returns
    -------
    pymc.Model
        A generative model for `choicezoo.fit` or `pymc.sample`.

    Raises
    ------
    DataError
        If the formula or an option cannot be used with these data.

    Notes
    -----
    The default priors are these, where s is the standard deviation of a term's column within tasks.
    `describe_priors` gives their numbers::

        beta             ~ Normal(0, 5 / s), or Normal(0, 10 or more) for a constant
        logsum           ~ Uniform(0.1, 1)
        allocation_logit ~ Normal(0, 1.5)
        scale            ~ HalfNormal(5 / s of price)

    With `wtp`, the prior of `beta` is multiplied by the s of price.

    Examples
    --------
    >>> import choicezoo as cz
    >>> table = cz.data.load_electricity()
    >>> choices = cz.data.Choices(table, person="respondent", task="obs", alternative="alt", chosen="chosen")
    >>> model = cz.models.mnl(choices, "pf + cl + loc")
    >>> model.coords["term"]
    ('pf', 'cl', 'loc')
    """
    options: dict[str, Any] = {"signs": signs, "reference": reference, "priors": priors, "wtp": wtp}
    options |= {"nests": nests, "logsum": logsum, "allocations": allocations}
    return _build(ChoiceSpecification("mnl", choices, formula, **options), model, offset)


@factory
def mixed_logit(
    choices: Choices,
    formula: str,
    *,
    random: Iterable[str] | None = None,
    correlated: bool = True,
    signs: Mapping[str, str] | None = None,
    covariates: str | None = None,
    components: int = 1,
    reference: object = None,
    priors: Priors | None = None,
    wtp: str | None = None,
    nests: Nests | None = None,
    logsum: str | Mapping[Any, float] = "each",
    allocations: Mapping[Any, Mapping[Any, float]] | None = None,
    offset: object = None,
    model: pm.Model | None = None,
) -> pm.Model:
    """Build the hierarchical logit, in which each person has their own coefficients.

    In each task, person i takes the alternative j with the highest utility::

        utility[i, j] = x[j] @ taste[i] + Gumbel noise
        taste[i]      ~ Normal(beta + w[i] @ covariate_effect, covariance with taste_sd and taste_corr)

    Parameters
    ----------
    choices, formula, reference, priors, nests, logsum, allocations, offset, model
        As in `mnl`.
    wtp
        As in `mnl`. If the price is among the `random` terms, the scale is log-normal across people.
    random
        The terms whose coefficients vary across people: by default all. A factor's name stands for all its levels.
    correlated
        Whether several random coefficients are correlated.
    signs
        Terms whose coefficient is ``"negative"`` or ``"positive"`` for everyone. A random one is then log-normal:
        `beta` is its mean at average covariates, and `taste_sd` and `covariate_effect` refer to its logarithm.
    covariates
        A formula of person-level columns w, such as ``"age + region"``. They are centred.
    components
        How many normals make up the population. `beta`, `taste_sd` and `taste_corr` describe their mixture.

    Returns
    -------
    pymc.Model
        A generative model for `choicezoo.fit` or `pymc.sample`.

    Raises
    ------
    DataError
        If the formula or an option cannot be used with these data.

    Notes
    -----
    The default priors are these, where s is the standard deviation of a term's column within tasks.
    `describe_priors` gives their numbers::

        beta             ~ Normal(0, 5 / s), or Normal(0, 10 or more) for a constant
        taste_sd         ~ HalfNormal(2.5 / s), with s = 1 for a constant; HalfNormal(1) if log-normal
        taste_corr       ~ LKJ(2)
        covariate_effect ~ Normal(0, the scale of taste_sd / the covariate's standard deviation)

    Those of `nests` and `wtp` are as in `mnl`. With `components`, each `component_mean` has the prior of `beta`,
    `component_share` is Dirichlet(5), and each `component_cov` is inverse Wishart.

    Examples
    --------
    >>> import choicezoo as cz
    >>> table = cz.data.load_electricity()
    >>> choices = cz.data.Choices(table, person="respondent", task="obs", alternative="alt", chosen="chosen")
    >>> model = cz.models.mixed_logit(choices, "pf + cl + loc", random=["pf", "loc"])
    >>> [variable.name for variable in model.free_RVs]
    ['beta', 'taste_sd', 'taste_corr', 'taste']
    """
    options: dict[str, Any] = {
        "random": random,
        "correlated": correlated,
        "signs": signs,
        "covariates": covariates,
    }
    options |= {"reference": reference, "priors": priors, "wtp": wtp}
    options |= {"nests": nests, "logsum": logsum, "allocations": allocations}
    require_count("components", components)
    if components == 1:
        spec = ChoiceSpecification("mixed_logit", choices, formula, **options)
    else:
        spec = MixtureSpecification(choices, formula, components, **options)
    return _build(spec, model, offset)


def _build(spec: ChoiceSpecification, model: pm.Model | None, offset: object) -> pm.Model:
    tastes = spec.tastes
    with building(spec, model, offset) as model:
        values = spec.with_scale(add_priors(model, spec))
        x, rest = add_tasks(spec)
        coefficients = values["beta"]
        if len(tastes):
            mixed = isinstance(spec, MixtureSpecification)
            taste = (add_mixed_tastes if mixed else add_tastes)(spec, values, spec.covariate_values)
            person = add_data("person_of_task", spec.tasks.person, ("task",))
            if spec.money:
                coefficients = pt.tile(coefficients, (taste.shape[0], 1))[:, tastes.positions].set(taste)[
                    person
                ]
            else:
                rest += shared_utility(tastes, x, coefficients)
                coefficients, x = taste[person], random_columns(tastes, x)
        observe_choices(
            spec, spec.money.coefficients(coefficients) if spec.money else coefficients, x, rest, values
        )
    return record(model, spec)
