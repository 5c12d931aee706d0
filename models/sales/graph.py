"""The parts of the PyMC graph that the models of sales share."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from choicezoo.models.core.arrays import Tensors
from choicezoo.models.core.building import DESIGN, add_data
from choicezoo.models.core.kernel_op import KernelOp, Pullback
from choicezoo.models.distributions.counts import MarketCounts
from choicezoo.models.population.nodes import Links, Nodes
from choicezoo.models.sales.effect_prior import Cells, log_slopes
from choicezoo.models.sales.household_graph import add_households
from choicezoo.models.sales.integration import FollowingIntegration, Integration
from choicezoo.models.sales.joint_shocks import JointShocks, masked
from choicezoo.models.sales.nodes_op import PlaceNodes
from choicezoo.models.sales.share_op import shares_in_graph, structure_of
from choicezoo.models.sales.specification import SalesSpecification


def add_design(spec: SalesSpecification) -> TensorVariable:
    """Add the rows' design as data."""
    return pt.specify_shape(add_data(DESIGN, spec.markets.x), spec.markets.x.shape)


def add_joint_shocks(spec: SalesSpecification, values: Tensors) -> tuple[TensorVariable, TensorVariable]:
    """Add the shocks and the endogenous columns of section 4 in Musalem et al. Return the rows' design and shocks."""
    x = add_design(spec)
    if not isinstance(spec.shocks, JointShocks):
        return x, pt.zeros(len(spec.markets.x))
    products = len(spec.products)
    cov = spec.shocks.dense(values["shock_cov"])
    shock = pm.MvNormal("shock", np.zeros(products), cov[-products:, -products:], dims=spec.dims["shock"])
    if spec.first_stage:
        x = design_given(spec, x, _add_endogenous(spec, values["first_stage"], cov, shock))
    return x, shock[spec.row_cells]


def design_given(
    spec: SalesSpecification, x: TensorVariable, endogenous: Sequence[TensorVariable]
) -> TensorVariable:
    """Return the design under a new draw of the endogenous columns, which is exact if the formula is linear in them."""
    for drawn, observed, slope in zip(endogenous, spec.endogenous, spec.slopes):
        x += (drawn - observed)[:, None] * slope
    return x


def taste_nodes(spec: SalesSpecification, values: Tensors) -> Nodes:
    """Return the consumers over whom the shares are averaged."""
    return _nodes(spec, values, spec.integration, spec.markets.slot_option)


def add_any_households(spec: SalesSpecification, values: Tensors, shocks: TensorVariable) -> None:
    """Observe any households, given what the mean utilities of the sales hold beyond ``x @ beta``."""
    if households := spec.households:
        nodes = _nodes(spec, values, households.integration, households.slot_option)
        add_households(households, households.utilities(values["beta"], shocks), nodes)


def add_effect_prior(
    spec: SalesSpecification, delta: TensorVariable, x: TensorVariable, nodes: Nodes
) -> None:
    """Add what makes the fixed effects' prior flat in their levels' shares."""
    assert spec.effects is not None
    function = partial(_log_slopes, structure_of(nodes), spec.markets.starts, spec.effects.cells)
    pm.Potential(
        "effect_prior",
        KernelOp(function, ndim=0, constants=1)(x[:, spec.tastes.positions], delta, *nodes.arrays),
    )


def _log_slopes(
    links: Links | None,
    starts: np.ndarray,
    cells: Cells,
    x: np.ndarray,
    delta: np.ndarray,
    *arrays: np.ndarray,
) -> tuple[np.ndarray, Pullback]:
    by_market, by_delta, by_nodes = log_slopes(delta, x, Nodes.of(arrays, links), starts, cells)
    return by_market.sum(), lambda by_total: [by_total * one for one in (by_delta, *by_nodes.arrays)]


def _nodes(
    spec: SalesSpecification, values: Tensors, integration: Integration, slot_option: np.ndarray
) -> Nodes:
    if isinstance(integration, FollowingIntegration):
        nodes = Nodes(*PlaceNodes(integration)(values["beta"], spec.tastes.factor(values, pt)))
    else:
        nodes = integration.in_graph(values, pt)
    return nodes._replace(links=spec.nesting.links(values, slot_option, pt)) if spec.nesting else nodes


def add_counts(spec: SalesSpecification, delta: TensorVariable, x: TensorVariable, nodes: Nodes) -> None:
    """Observe multinomial units, given the rows' mean utilities and design."""
    markets = spec.markets
    counts = markets.spread(spec.counts)
    shares = shares_in_graph(delta, x[:, spec.tastes.positions], nodes, markets.starts)
    MarketCounts(
        "units", counts.sum(axis=1), markets.spread(shares), observed=counts, dims=("market", "product")
    )


def _add_endogenous(
    spec: SalesSpecification, first_stage: TensorVariable, cov: TensorVariable, shock: TensorVariable
) -> list[TensorVariable]:
    """Observe the endogenous columns given the shocks, and return each one's values by row."""
    products = len(spec.products)
    observed = spec.endogenous
    known = np.tile(spec.present, len(observed))
    source = spec.cells(np.arange(observed.size).reshape(observed.shape)).reshape(known.shape).astype(int)
    expected = pt.dot(spec.instruments.toarray(), first_stage)[source]
    slope = pt.linalg.solve(cov[-products:, -products:], cov[-products:, :-products], assume_a="pos")
    rest = cov[:-products, :-products] - cov[:-products, -products:] @ slope
    endogenous = pm.MvNormal(
        "endogenous",
        (expected + shock @ slope) * known,
        rest if known.all() else masked(rest, known),
        observed=observed.ravel()[source] * known,
        dims=("market", "endogenous_cell"),
    )
    market, product = spec.row_cells
    return [endogenous[market, column * products + product] for column in range(len(observed))]
