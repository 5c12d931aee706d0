"""The differences between PyTensor 2 and 3."""

from typing import Any

from pytensor.graph.op import Op


class DifferentiableOp(Op):
    """An Op that states its gradient as `pullback`, which PyTensor 2 calls `L_op`."""

    def L_op(self, inputs: Any, outputs: Any, output_grads: Any) -> Any:
        return self.pullback(inputs, outputs, output_grads)
