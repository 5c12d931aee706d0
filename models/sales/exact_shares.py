"""Shares without sampling error as an observed variable: the limit in Theorem 4.1 of Musalem, Bradlow and Raju."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.tensor import TensorVariable

from choicezoo.models.core.arrays import Tensor
from choicezoo.models.core.pytensor_compat import DifferentiableOp, connected
from choicezoo.models.population.nodes import Links, Nodes
from choicezoo.models.sales.inversion import Inverter
from choicezoo.models.sales.share_op import node_signature, structure_of
from choicezoo.models.sales.shares import market_shares
from choicezoo.models.sales.specification import SalesSpecification


def _solved(
    spec: SalesSpecification, links: Links | None, inputs: Sequence[np.ndarray]
) -> tuple[Inverter, float]:
    shares, x, *arrays = (np.array(one, order="C") for one in inputs)
    inverter = Inverter(spec.markets.starts, x, spec.markets.log_odds(shares))
    return inverter, inverter.solve(shares, Nodes.of(arrays, links))


class Invert(DifferentiableOp):
    """From (shares, random columns, the nodes' arrays) to the mean utilities and log det(d shares / d utilities)."""

    def __init__(self, spec: SalesSpecification, links: Links | None) -> None:
        self.spec = spec
        self.links = links

    def make_node(self, *inputs: Tensor) -> Apply:
        return Apply(self, [pt.as_tensor(value) for value in inputs], [pt.dvector(), pt.dscalar()])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: Sequence[list[np.ndarray]]) -> None:
        inverter, log_determinant = _solved(self.spec, self.links, inputs)
        outputs[0][0] = inverter.delta
        outputs[1][0] = np.array(np.inf if np.isnan(log_determinant) else log_determinant)

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        return [
            *(grad_not_implemented(self, place, inputs[place]) for place in (0, 1)),
            *InvertGradient(self.spec, self.links)(*inputs, *connected(outputs, cotangents)),
        ]


class InvertGradient(Op):
    """The gradient of `Invert` in the nodes."""

    def __init__(self, spec: SalesSpecification, links: Links | None) -> None:
        self.spec = spec
        self.links = links

    def make_node(self, *inputs: Tensor) -> Apply:
        tensors = [pt.as_tensor(value) for value in inputs]
        return Apply(self, tensors, [one.type() for one in tensors[2:-2]])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], outputs: Sequence[list[np.ndarray]]) -> None:
        *solution, by_delta, by_log_determinant = inputs
        inverter, _ = _solved(self.spec, self.links, solution)
        by_nodes = inverter.pullback(np.array(by_delta), -float(by_log_determinant))
        for output, gradient in zip(outputs, by_nodes.arrays):
            output[0] = gradient


def add_exact_shares(
    spec: SalesSpecification,
    mean: TensorVariable,
    scale: Tensor,
    corr: Tensor,
    x: TensorVariable,
    nodes: Nodes,
) -> TensorVariable:
    """Observe the shares of normal utilities, with any correlation `corr` over markets. Return the utilities."""
    markets = spec.markets
    rows = len(spec.row_product)
    links = structure_of(nodes)
    invert = Invert(spec, links)

    def logp(
        value: Tensor,
        mean: Tensor,
        scale: Tensor,
        x: Tensor,
        corr: Tensor,
        offered: Tensor,
        *arrays: Tensor,
    ) -> TensorVariable:
        delta, log_determinant = invert(value[markets.slot_market, markets.slot_option], x, *arrays)
        standard = (delta - mean) / scale
        if spec.shocks.autoregressive:
            density = pm.logp(
                pm.MvNormal.dist(np.zeros(len(markets)), corr), standard.reshape((len(markets), -1)).T
            )
        else:
            density = pm.logp(pm.Normal.dist(), standard)
        return density.sum() - pt.log(scale).sum() - log_determinant

    def random(
        mean: Tensor,
        scale: Tensor,
        x: Tensor,
        corr: Tensor,
        offered: Tensor,
        *arrays: Tensor,
        rng: np.random.Generator,
        size: tuple[int, ...] | None,
    ) -> np.ndarray:
        noise = np.linalg.cholesky(corr) @ rng.standard_normal((len(corr), rows // len(corr)))
        delta = mean + scale * noise.ravel()
        drawn = Nodes.of((np.array(one, order="C") for one in arrays), links)
        return markets.spread(market_shares(delta, np.array(x, order="C"), drawn, markets.starts))

    columns = x[:, spec.tastes.positions]
    grid = markets.spread(spec.counts)
    parameters = (
        mean,
        scale,
        columns,
        np.eye(1) if corr is None else corr,
        markets.offered * 1.0,
        *map(pt.as_tensor, nodes.arrays),
    )
    signature = f"(r),(r),(r,q),(t,t),(m,p),{node_signature(nodes)}->(m,p)"
    share = pm.CustomDist(
        "share",
        *parameters,
        logp=logp,
        random=random,
        signature=signature,
        observed=grid,
        dims=("market", "product"),
    )
    return invert(share[markets.slot_market, markets.slot_option], columns, *nodes.arrays)[0]
