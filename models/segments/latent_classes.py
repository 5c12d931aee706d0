"""The latent class logit, with each person's class summed out."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy import special

from choicezoo.data.choices import Choices
from choicezoo.data.errors import DataError
from choicezoo.models.core.arrays import Size
from choicezoo.models.core.building import building
from choicezoo.models.core.graph import add_priors
from choicezoo.models.core.origin import factory, record
from choicezoo.models.core.priors import Priors
from choicezoo.models.individual.graph import add_tasks, finite_part
from choicezoo.models.rules.logit import LOGIT, log_probabilities
from choicezoo.models.segments.classes import ClassSpecification
from choicezoo.models.segments.segmented import segment_at


@factory
def latent_class_logit(
    choices: Choices,
    formula: str,
    *,
    classes: int = 2,
    membership: str | None = None,
    reference: object = None,
    priors: Priors | None = None,
    offset: object = None,
    model: pm.Model | None = None,
) -> pm.Model:
    """Build a logit in which each person belongs to one of a few classes, and stays in it.

    ::

        class[i]      ~ softmax(log(class_share) + w[i] @ membership_effect)
        utility[i, j] = x[j] @ class_beta[class[i]] + Gumbel noise

    Fit it with `choicezoo.fit` or `choicezoo.mle`. Both search widely for the best mode.

    Parameters
    ----------
    choices, formula, reference, priors, offset, model
        As in `mnl`.
    classes
        How many there are. Choose it by ``cz.compare(fits, by="person")``.
    membership
        A formula of person-level columns w, such as ``"age + region"``. They are centred.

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

        class_beta          ~ Normal(0, 5 / s), or Normal(0, 10 or more) for a constant
        class_share         ~ Dirichlet(2)
        membership_contrast ~ Normal(0, 1.5 / the covariate's standard deviation)

    `membership_effect` is made from the contrasts, so that it adds up to zero over the classes.

    Examples
    --------
    >>> import choicezoo as cz
    >>> table = cz.data.load_electricity()
    >>> choices = cz.data.Choices(table, person="respondent", task="obs", alternative="alt", chosen="chosen")
    >>> model = cz.models.latent_class_logit(choices, "pf + cl + loc", classes=3)
    >>> [variable.name for variable in model.free_RVs]
    ['class_beta', 'class_share']
    """
    if getattr(choices, "_anchors", None) is not None:
        raise DataError("latent_class_logit does not combine with anchor=. Use mixed_logit with components=.")
    spec = ClassSpecification(
        "latent_class_logit",
        choices,
        formula,
        classes,
        covariates=membership,
        reference=reference,
        priors=priors,
    )
    with building(spec, model, offset) as model:
        values = add_priors(model, spec)
        x, rest = add_tasks(spec)
        utility = pt.tensordot(values["class_beta"], x, axes=[1, 2]) + rest
        log_share = log_probabilities(spec.membership_logits(values, spec.covariate_values, pt))
        _observe(spec, pt.broadcast_to(log_share, (len(spec.tasks.people), classes)), utility)
    return record(model, spec)


def _observe(spec: ClassSpecification, log_share: TensorVariable, utility: TensorVariable) -> None:
    """Observe all the answers as one variable, because a person's tasks share a class."""
    response, person = spec.response, spec.tasks.person
    tasks = np.arange(len(person))
    depth = spec.depth

    def logp(value: TensorVariable, log_share: TensorVariable, utility: TensorVariable) -> TensorVariable:
        if response:
            by_task = response.log_density(value, *finite_part(utility))
        else:
            by_task = log_probabilities(utility)[:, tasks, value]
        return pt.logsumexp(log_share[person].inc(by_task.T), axis=-1).sum()

    def random(
        log_share: np.ndarray, utility: np.ndarray, rng: np.random.Generator, size: Size
    ) -> np.ndarray:
        member = segment_at(special.softmax(log_share, axis=-1), rng.random(len(log_share)))
        own = utility[member[person], tasks]
        return response.draw(rng, own, depth) if response else LOGIT.choose(rng, own)

    pm.CustomDist(
        "response" if response else "choice",
        log_share,
        utility,
        logp=logp,
        random=random,
        signature="(i,k),(k,t,j)->(t,j)" if response else "(i,k),(k,t,j)->(t)",
        dtype="int64",
        observed=spec.choices._response if response else spec.chosen,
        dims=("task", "alternative") if response else "task",
    )
