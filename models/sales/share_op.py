"""The share kernels as PyTensor operations, so that the `pm.Model` and the fast sampler run the same code."""

from collections.abc import Sequence
from functools import partial

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import grad_not_implemented, grad_undefined
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import numba_funcify

from choicezoo.models.core.arrays import Tensor
from choicezoo.models.core.kernel_op import KernelOp, Pullback
from choicezoo.models.core.pytensor_compat import DifferentiableOp
from choicezoo.models.population.nodes import Links, Nodes
from choicezoo.models.sales.shares import log_share_gradient, market_shares


def shares_in_graph(delta: Tensor, x: Tensor, nodes: Nodes, starts: np.ndarray) -> Tensor:
    """Return `market_shares` of PyTensor variables."""
    if links := structure_of(nodes):
        return KernelOp(partial(_nested_shares, links, starts), ndim=1, constants=1)(x, delta, *nodes.arrays)
    return MarketShares()(delta, x, *nodes.arrays, starts)


def structure_of(nodes: Nodes) -> Links | None:
    """Return any links without their parameters, which an operation takes as inputs."""
    return nodes.links and nodes.links._replace(log_allocation=np.zeros(0), logsum=np.zeros(0))


def node_signature(nodes: Nodes) -> str:
    """Name the axes of the nodes' arrays, for a `pm.CustomDist`."""
    return "(b,q,n),(w,n)" + (",(l),(k)" if nodes.links else "")


def _nested_shares(
    links: Links, starts: np.ndarray, x: np.ndarray, delta: np.ndarray, *arrays: np.ndarray
) -> tuple[np.ndarray, Pullback]:
    nodes = Nodes.of(arrays, links)
    shares = market_shares(delta, x, nodes, starts)

    def pullback(by_shares: np.ndarray) -> list[np.ndarray]:
        _, by_delta, by_nodes = log_share_gradient(delta, x, nodes, starts, by_shares * shares)
        return [by_delta, *by_nodes.arrays]

    return shares, pullback


class MarketShares(DifferentiableOp):
    """`market_shares` of (delta, x, deviations, weights, starts), differentiable in all but x and the starts."""

    __props__ = ()

    def make_node(self, *inputs: Tensor) -> Apply:
        return Apply(self, [pt.as_tensor(value) for value in inputs], [pt.dvector()])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: Sequence[list[np.ndarray]]) -> None:
        outputs[0][0] = _shares(*inputs)

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        by_delta, by_deviation, by_weight = LogShareGradient()(*inputs, cotangents[0] * outputs[0])
        by_x = grad_not_implemented(self, 1, inputs[1])
        return [by_delta, by_x, by_deviation, by_weight, grad_undefined(self, 4, inputs[4])]


class LogShareGradient(Op):
    """The gradients of `log_share_gradient`."""

    __props__ = ()

    def make_node(self, *inputs: Tensor) -> Apply:
        return Apply(
            self, [pt.as_tensor(value) for value in inputs], [pt.dvector(), pt.dtensor3(), pt.dmatrix()]
        )

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: Sequence[list[np.ndarray]]) -> None:
        for output, gradient in zip(outputs, _gradient(*inputs)):
            output[0] = gradient


# The copies give the kernels contiguous, writable arrays: the types for which they are already compiled.
def _shares(
    delta: np.ndarray, x: np.ndarray, deviations: np.ndarray, weights: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    return market_shares(
        delta.copy(), x.copy(), Nodes(deviations.copy(), weights.copy(), None), starts.copy()
    )


def _gradient(
    delta: np.ndarray,
    x: np.ndarray,
    deviations: np.ndarray,
    weights: np.ndarray,
    starts: np.ndarray,
    counts: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    nodes = Nodes(deviations.copy(), weights.copy(), None)
    _, by_delta, by_nodes = log_share_gradient(delta.copy(), x.copy(), nodes, starts.copy(), counts.copy())
    return by_delta, by_nodes.points, by_nodes.weights


_compiled_shares = numba.njit(_shares)
_compiled_gradient = numba.njit(_gradient)
numba_funcify.register(MarketShares)(lambda op, **kwargs: _compiled_shares)
numba_funcify.register(LogShareGradient)(lambda op, **kwargs: _compiled_gradient)
