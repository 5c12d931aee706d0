"""Put any NumPy function that knows its own gradient into a PyTensor graph."""

from collections.abc import Callable, Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from choicezoo.models.core.arrays import Tensor
from choicezoo.models.core.pytensor_compat import DifferentiableOp

# From a gradient in the result to those in the arguments.
Pullback = Callable[[np.ndarray], Sequence[np.ndarray]]
Function = Callable[..., tuple[np.ndarray, Pullback]]


class KernelOp(DifferentiableOp):
    """A `function` that returns an array with `ndim` axes and its pullback. The first `constants` have no gradient."""

    def __init__(self, function: Function, *, ndim: int, constants: int) -> None:
        self.function = function
        self.ndim = ndim
        self.constants = constants

    def make_node(self, *inputs: Tensor) -> Apply:
        output = pt.tensor(dtype="float64", shape=(None,) * self.ndim)
        return Apply(self, [pt.as_tensor(value) for value in inputs], [output])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: Sequence[list[np.ndarray]]) -> None:
        outputs[0][0] = np.asarray(self.function(*_own_copies(inputs))[0])

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        none = [grad_not_implemented(self, place, inputs[place]) for place in range(self.constants)]
        return [*none, *KernelGradient(self)(*inputs, cotangents[0], return_list=True)]


class KernelGradient(Op):
    """The gradients of a `KernelOp`."""

    def __init__(self, op: KernelOp) -> None:
        self.op = op

    def make_node(self, *inputs: Tensor) -> Apply:
        tensors = [pt.as_tensor(value) for value in inputs]
        return Apply(self, tensors, [one.type() for one in tensors[self.op.constants : -1]])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: Sequence[list[np.ndarray]]) -> None:
        *arguments, cotangent = _own_copies(inputs)
        for output, gradient in zip(outputs, self.op.function(*arguments)[1](cotangent)):
            output[0] = gradient


def _own_copies(arrays: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Kernels are compiled for contiguous arrays that can be written to."""
    return [np.array(array, order="C") for array in arrays]
