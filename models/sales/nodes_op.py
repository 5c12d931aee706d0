"""Nodes that follow the buyers as a PyTensor operation, so that the `pm.Model` and the fast sampler share them."""

from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from choicezoo.models.core.arrays import Tensor
from choicezoo.models.core.pytensor_compat import DifferentiableOp, connected
from choicezoo.models.population.nodes import Nodes
from choicezoo.models.sales.integration import FollowingIntegration


class PlaceNodes(DifferentiableOp):
    """From `beta` and the tastes' factor to the deviations and their weights."""

    def __init__(self, integration: FollowingIntegration) -> None:
        self.integration = integration

    def make_node(self, *inputs: Tensor) -> Apply:
        return Apply(self, [pt.as_tensor(value) for value in inputs], [pt.dtensor3(), pt.dmatrix()])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: Sequence[list[np.ndarray]]) -> None:
        outputs[0][0], outputs[1][0] = self.integration.nodes(*inputs).arrays

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        return PlaceNodesGradient(self.integration)(*inputs, *connected(outputs, cotangents))


class PlaceNodesGradient(Op):
    """The gradients of `PlaceNodes`."""

    def __init__(self, integration: FollowingIntegration) -> None:
        self.integration = integration

    def make_node(self, *inputs: Tensor) -> Apply:
        return Apply(self, [pt.as_tensor(value) for value in inputs], [pt.dvector(), pt.dmatrix()])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: Sequence[list[np.ndarray]]) -> None:
        beta, factor, *by_nodes = inputs
        _, pullback = self.integration.nodes_and_pullback(beta, factor)
        outputs[0][0], outputs[1][0] = pullback(Nodes.of(by_nodes, None))
