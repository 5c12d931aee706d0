"""Individual choices in a PyMC model: the tasks as data, and the answers given utility."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from choicezoo.models.core.arrays import Size, Tensor, Tensors
from choicezoo.models.core.building import DESIGN, add_data, plus_offset
from choicezoo.models.distributions.counts import MarketCounts
from choicezoo.models.distributions.logit_choice import LogitChoice, utilities
from choicezoo.models.individual.specification import ChoiceSpecification
from choicezoo.models.rules.logit import log_probabilities
from choicezoo.models.rules.nested import nested_parts


def add_tasks(spec: ChoiceSpecification) -> tuple[TensorVariable, TensorVariable]:
    """Add the tasks as data. Return their design, and any offset with minus infinity for what is not offered."""
    x = add_data(DESIGN, spec.x, ("task", "alternative", "design_term" if spec.money else "term"))
    offered = add_data("is_offered", spec.sets.offered, ("task", "alternative"))
    return pt.specify_shape(x, (None, *spec.x.shape[1:])), plus_offset(pt.switch(offered, 0.0, -np.inf))


def observe_choices(
    spec: ChoiceSpecification,
    coefficients: TensorVariable,
    x: Tensor,
    offset: Tensor,
    values: Tensors | None = None,
) -> None:
    """Observe answers with the utility ``x @ coefficients + offset``, and with any nests' `values`.

    Weighted tasks are observed as counts.
    """
    utility = utilities(coefficients, x, offset)
    is_weighted = (spec.weights != 1).any()
    if spec.response:
        return _observe_responses(spec, utility)
    if spec.nesting:
        assert values is not None
        nest, within, _ = nested_parts(
            utility, spec.nesting.matrix(values, pt), spec.nesting.logsums(values), pt
        )
        shares = (nest * within).sum(axis=-1)
        shares /= shares.sum(axis=-1, keepdims=True)  # rounding must not take one past 1
    else:
        shares = pt.exp(log_probabilities(utility))
    if is_weighted:
        MarketCounts(
            "choice", spec.weights, shares, observed=spec.counts_of(spec.chosen), dims=("task", "alternative")
        )
    elif spec.nesting:
        pm.Categorical("choice", shares, observed=spec.chosen, dims="task")
    else:
        LogitChoice("choice", coefficients, x, offset, observed=spec.chosen, dims="task")
    return None


def finite_part(utility: TensorVariable) -> tuple[TensorVariable, TensorVariable]:
    """Return utilities with 0 for what is not offered, and the flags of what is."""
    offered = utility > -np.inf
    return pt.switch(offered, utility, 0), offered


def _observe_responses(spec: ChoiceSpecification, utility: TensorVariable) -> None:
    response, codes = spec.response, spec.choices._response
    assert response is not None

    def logp(value: TensorVariable, utility: TensorVariable, depth: TensorVariable) -> TensorVariable:
        return response.log_density(value, *finite_part(utility))

    def random(utility: np.ndarray, depth: np.ndarray, rng: np.random.Generator, size: Size) -> np.ndarray:
        shape = utility.shape if size is None else (*size, utility.shape[-1])
        return response.draw(rng, np.broadcast_to(utility, shape), depth)

    pm.CustomDist(
        "response",
        utility,
        spec.depth,
        logp=logp,
        random=random,
        signature="(j),()->(j)",
        dtype="int64",
        observed=codes,
        dims=("task", "alternative"),
    )
    if (anchors := spec.choices._anchors) is not None:
        task, item, answer = anchors
        pm.Bernoulli("anchor", logit_p=utility[task, item], observed=answer)
