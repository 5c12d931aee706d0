"""A menu's normalising constant in PyTensor: exact where it can be summed, and guarded where it cannot."""

from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.gradient import grad_undefined
from pytensor.graph import ancestors, node_rewriter
from pytensor.graph.basic import Apply
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import WalkingGraphRewriter
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable

from choicezoo.models.core.pytensor_compat import DifferentiableOp
from choicezoo.models.menu.baskets import pair_items, pair_matrices
from choicezoo.models.menu.components import spanning_pairs, sum_by_component

ONLY_EXCHANGE = (
    "This AutoLogistic has no normalising constant, so only cz.samplers.Exchange can move what it depends on. "
    "Leave step= out, or give those variables an Exchange step. The baskets must be observed whole, in no mixture."
)


def as_menus(
    utility: np.ndarray, interaction: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Flatten parameters for the kernels. Return the utilities, theta, starts, and each group's source matrix.

    `utility` has the full shape, to which the matrices broadcast.
    """
    items = utility.shape[-1]
    batch = interaction.shape[:-2]
    source = np.broadcast_to(np.arange(np.prod(batch, dtype=int)).reshape(batch), utility.shape[:-1]).ravel()
    first = np.flatnonzero(np.diff(source, prepend=-1))
    packed = ((interaction + interaction.mT) / 2).reshape(-1, items, items)[:, *np.tril_indices(items, -1)]
    return (
        np.array(utility, dtype=float).reshape(-1, items),
        np.ascontiguousarray(packed[source[first]]),
        np.append(first, len(source)),
        source[first],
    )


class LogConstant(DifferentiableOp):
    """The log of the sum over all baskets."""

    __props__ = ()

    def make_node(self, utility: TensorVariable, interaction: TensorVariable) -> Apply:
        return Apply(
            self, [utility, interaction], [pt.tensor(dtype="float64", shape=utility.type.shape[:-1])]
        )

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: list[list[np.ndarray]]) -> None:
        outputs[0][0] = sum_by_component(*as_menus(*inputs)[:3], False, np.empty(0))[0].reshape(
            inputs[0].shape[:-1]
        )

    def pullback(
        self,
        inputs: Sequence[TensorVariable],
        outputs: Sequence[TensorVariable],
        cotangents: Sequence[TensorVariable],
    ) -> list[TensorVariable]:
        return LogConstantGradient()(*inputs, cotangents[0])


class LogConstantGradient(Op):
    """The probabilities of items and of pairs, weighted by a gradient."""

    __props__ = ()

    def make_node(
        self, utility: TensorVariable, interaction: TensorVariable, weights: TensorVariable
    ) -> Apply:
        return Apply(self, [utility, interaction, weights], [utility.type(), interaction.type()])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: list[list[np.ndarray]]) -> None:
        utility, interaction, weights = inputs
        menus, theta, starts, source = as_menus(utility, interaction)
        items = utility.shape[-1]
        flat = np.array(weights, dtype=float).ravel()
        _, means, pairs = sum_by_component(menus, theta, starts, True, flat)
        spanning = spanning_pairs(theta, items)
        later, earlier = pair_items(items)[:, spanning]
        pairs[:, spanning] = np.add.reduceat(flat[:, None] * means[:, later] * means[:, earlier], starts[:-1])
        by_matrix = np.zeros(interaction.shape).reshape(-1, items, items)
        np.add.at(
            by_matrix,
            source,
            pair_matrices(np.pad(pairs, [(0, 0), (0, 1)]), items) / 2,
        )
        outputs[0][0] = (means * flat[:, None]).reshape(utility.shape)
        outputs[1][0] = by_matrix.reshape(interaction.shape)


class Unnormalised(DifferentiableOp):
    """Passes a log density through, and marks it as lacking a constant that depends on its parameters."""

    __props__ = ()

    def make_node(self, density: TensorVariable) -> Apply:
        return Apply(self, [density], [density.type()])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: list[list[np.ndarray]]) -> None:
        outputs[0][0] = inputs[0].copy()

    def pullback(
        self,
        inputs: Sequence[TensorVariable],
        outputs: Sequence[TensorVariable],
        cotangents: Sequence[TensorVariable],
    ) -> list[TensorVariable]:
        return [grad_undefined(self, 0, inputs[0], ONLY_EXCHANGE)]


@node_rewriter([Unnormalised])
def refuse_other_samplers(fgraph: FunctionGraph, node: Apply) -> list[TensorVariable]:
    """Make the density raise if a sampler is varying its parameters. PyMC's gather theirs in one named vector."""
    (density,) = node.inputs
    varied = any(variable.name == "joined_inputs" for variable in ancestors([density]))
    return [CheckAndRaise(ValueError, ONLY_EXCHANGE)(density, np.False_) if varied else density]


optdb.register(
    "choicezoo_unnormalised",
    WalkingGraphRewriter(refuse_other_samplers),
    "fast_run",
    "fast_compile",
    position=0.01,
)
