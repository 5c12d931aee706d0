"""The differences between PyTensor 2 and 3."""

from collections.abc import Sequence

import pytensor
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.op import Op
from pytensor.tensor import TensorVariable

from choicezoo.models.core.arrays import Tensor

# Evaluates a small graph without waiting for a compiler, whichever is the default.
UNCOMPILED = pytensor.Mode(linker="py", optimizer=None)


class DifferentiableOp(Op):
    """An Op that states its gradient as `pullback`, which PyTensor 2 calls `L_op`."""

    def L_op(
        self,
        inputs: Sequence[TensorVariable],
        outputs: Sequence[TensorVariable],
        output_grads: Sequence[TensorVariable],
    ) -> list[TensorVariable]:
        return self.pullback(inputs, outputs, output_grads)


def connected(outputs: Sequence[Tensor], cotangents: Sequence[Tensor]) -> list[Tensor]:
    """Return the cotangents, with zeros for the outputs that nothing uses."""
    pairs = zip(outputs, cotangents)
    return [pt.zeros_like(output) if isinstance(by.type, DisconnectedType) else by for output, by in pairs]
