"""The share kernels as PyTensor operations, so that the `pm.Model` and the fast sampler run the same code."""

from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import grad_not_implemented, grad_undefined
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import numba_funcify

from choicezoo.models.core.pytensor_compat import DifferentiableOp
from choicezoo.models.sales.shares import log_share_gradient, market_shares


class MarketShares(DifferentiableOp):
    """`market_shares`, differentiable in the mean utilities and the deviations."""

    __props__ = ()

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, [pt.as_tensor(value) for value in inputs], [pt.dvector()])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = market_shares(*map(np.ascontiguousarray, inputs))

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        by_delta, by_deviation = LogShareGradient()(*inputs, cotangents[0] * outputs[0])
        x, weights = (grad_not_implemented(self, position, inputs[position]) for position in (1, 3))
        return [by_delta, x, by_deviation, weights, grad_undefined(self, 4, inputs[4])]


class LogShareGradient(Op):
    """The two gradients of `log_share_gradient`."""

    __props__ = ()

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, [pt.as_tensor(value) for value in inputs], [pt.dvector(), pt.dmatrix()])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        _, outputs[0][0], outputs[1][0] = log_share_gradient(*map(np.ascontiguousarray, inputs))


# The copies give the kernels contiguous, writable arrays: the types for which they are already compiled.
@numba.njit
def _shares(delta: Any, x: Any, deviations: Any, weights: Any, starts: Any) -> Any:
    return market_shares(delta.copy(), x.copy(), deviations.copy(), weights.copy(), starts.copy())


@numba.njit
def _gradient(delta: Any, x: Any, deviations: Any, weights: Any, starts: Any, counts: Any) -> Any:
    return log_share_gradient(
        delta.copy(), x.copy(), deviations.copy(), weights.copy(), starts.copy(), counts.copy()
    )[1:]


numba_funcify.register(MarketShares)(lambda op, **kwargs: _shares)
numba_funcify.register(LogShareGradient)(lambda op, **kwargs: _gradient)
