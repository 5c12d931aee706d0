"""The differences between PyTensor 2 and 3."""

from collections.abc import Sequence

from pytensor.graph.op import Op
from pytensor.tensor import TensorVariable


class DifferentiableOp(Op):
    """An Op that states its gradient as `pullback`, which PyTensor 2 calls `L_op`."""

    def L_op(
        self,
        inputs: Sequence[TensorVariable],
        outputs: Sequence[TensorVariable],
        output_grads: Sequence[TensorVariable],
    ) -> list[TensorVariable]:
        return self.pullback(inputs, outputs, output_grads)
