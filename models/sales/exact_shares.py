"""Shares without sampling error as an observed variable: the limit in Theorem 4.1 of Musalem, Bradlow and Raju."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.tensor import TensorVariable

from choicezoo.models.core.pytensor_compat import DifferentiableOp
from choicezoo.models.sales.control_function import ControlSpecification
from choicezoo.models.sales.inversion import Inverter
from choicezoo.models.sales.shares import market_shares


def _solved(
    spec: ControlSpecification, shares: np.ndarray, x: np.ndarray, deviations: np.ndarray
) -> tuple[Inverter, float]:
    inverter = Inverter(
        spec.markets.starts, spec.nodes.weights, np.array(x, order="C"), spec.markets.log_odds(shares)
    )
    return inverter, inverter.solve(np.array(shares), np.array(deviations, order="C"))


class Invert(DifferentiableOp):
    """From (shares, random columns, deviations) to the mean utilities and log det(d shares / d utilities)."""

    def __init__(self, spec: ControlSpecification) -> None:
        self.spec = spec

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, [pt.as_tensor(value) for value in inputs], [pt.dvector(), pt.dscalar()])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        inverter, log_determinant = _solved(self.spec, *inputs)
        outputs[0][0], outputs[1][0] = (
            inverter.delta,
            np.array(np.inf if np.isnan(log_determinant) else log_determinant),
        )

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        given = [
            pt.zeros_like(out) if isinstance(by.type, DisconnectedType) else by
            for out, by in zip(outputs, cotangents)
        ]
        return [
            *(grad_not_implemented(self, place, inputs[place]) for place in (0, 1)),
            InvertGradient(self.spec)(*inputs, *given),
        ]


class InvertGradient(Op):
    """The gradient of `Invert` in the deviations."""

    def __init__(self, spec: ControlSpecification) -> None:
        self.spec = spec

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, [pt.as_tensor(value) for value in inputs], [pt.dmatrix()])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = _solved(self.spec, *inputs[:3])[0].pullback(np.array(inputs[3]), -float(inputs[4]))


def add_exact_shares(
    spec: ControlSpecification,
    mean: TensorVariable,
    scale: Any,
    corr: Any,
    x: TensorVariable,
    deviations: Any,
) -> TensorVariable:
    """Observe the shares of normal utilities, with any correlation `corr` over markets. Return the utilities."""
    markets, rows, invert = spec.markets, len(spec.row_product), Invert(spec)

    def logp(
        value: Any, mean: Any, scale: Any, x: Any, deviations: Any, corr: Any, offered: Any
    ) -> TensorVariable:
        delta, log_determinant = invert(value[markets.slot_market, markets.slot_option], x, deviations)
        standard = (delta - mean) / scale
        if spec.autoregressive:
            density = pm.logp(
                pm.MvNormal.dist(np.zeros(len(markets)), corr), standard.reshape((len(markets), -1)).T
            )
        else:
            density = pm.logp(pm.Normal.dist(), standard)
        return density.sum() - pt.log(scale).sum() - log_determinant

    def random(
        mean: Any,
        scale: Any,
        x: Any,
        deviations: Any,
        corr: Any,
        offered: Any,
        rng: Any = None,
        size: Any = None,
    ) -> np.ndarray:
        noise = np.linalg.cholesky(corr) @ rng.standard_normal((len(corr), rows // len(corr)))
        arrays = (np.array(values, order="C") for values in (mean + scale * noise.ravel(), x, deviations))
        return markets.spread(market_shares(*arrays, spec.nodes.weights, markets.starts))

    columns, grid = x[:, spec.tastes.positions], markets.spread(spec.counts)
    parameters = (
        mean,
        scale,
        columns,
        pt.as_tensor(deviations),
        np.eye(1) if corr is None else corr,
        markets.offered * 1.0,
    )
    signature = "(r),(r),(r,q),(q,n),(t,t),(m,p)->(m,p)"
    share = pm.CustomDist(
        "share",
        *parameters,
        logp=logp,
        random=random,
        signature=signature,
        observed=grid,
        dims=("market", "product"),
    )
    return invert(share[markets.slot_market, markets.slot_option], columns, deviations)[0]
