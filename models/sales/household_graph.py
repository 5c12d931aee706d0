"""Households' choices in the PyMC graph of a model of sales."""

from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from choicezoo.models.core.arrays import Size, Tensor
from choicezoo.models.core.kernel_op import KernelOp, Pullback
from choicezoo.models.population.nodes import Links, Nodes
from choicezoo.models.sales.households import OBSERVED, Households
from choicezoo.models.sales.panel_likelihood import PanelLikelihood
from choicezoo.models.sales.share_op import node_signature, structure_of


def add_households(households: Households, utilities: TensorVariable, nodes: Nodes) -> None:
    """Observe the tasks' alternatives, given the offers' mean utilities. The density is of all of them together."""
    links = structure_of(nodes)
    log_likelihood = KernelOp(partial(_log_likelihood, households, links), ndim=0, constants=1)

    def logp(value: Tensor, person: Tensor, *parameters: Tensor) -> TensorVariable:
        return log_likelihood(value, *parameters)

    def random(
        person: np.ndarray, delta: np.ndarray, *arrays: np.ndarray, rng: np.random.Generator, size: Size
    ) -> np.ndarray:
        own = Nodes.of((np.array(one, order="C") for one in arrays), links)
        return households.draw(rng, np.array(delta), own)

    pm.CustomDist(
        OBSERVED,
        households.person,
        utilities,
        *map(pt.as_tensor, nodes.arrays),
        logp=logp,
        random=random,
        signature=f"(t),(r),{node_signature(nodes)}->(t)",
        dtype="int64",
        observed=households.choices._chosen,
        dims="household_task",
    )


def _log_likelihood(
    households: Households, links: Links | None, chosen: np.ndarray, delta: np.ndarray, *arrays: np.ndarray
) -> tuple[np.ndarray, Pullback]:
    likelihood = PanelLikelihood(households.panel_of(chosen), delta, Nodes.of(arrays, links))

    def pullback(by_total: np.ndarray) -> list[np.ndarray]:
        by_delta, by_nodes = likelihood.gradient()
        return [by_total * gradient for gradient in (by_delta, *by_nodes.arrays)]

    return likelihood.log_likelihoods.sum(), pullback
