"""Parts of the density that depend on the markets' mean utilities, besides their shocks and their counts.

They are the households' choices and the prior of fixed effects.
"""

import numpy as np

from choicezoo.models.core.arrays import Draw
from choicezoo.models.population.nodes import Nodes
from choicezoo.models.sales.effect_prior import log_slopes
from choicezoo.models.sales.households import Households
from choicezoo.models.sales.integration import Integration
from choicezoo.models.sales.specification import SalesSpecification
from choicezoo.models.segments.segmented import segment_at
from choicezoo.samplers.moves.coordinates import Gradients, add_to
from choicezoo.samplers.moves.langevin import accept


def has_evidence(spec: SalesSpecification) -> bool:
    """Tell whether a model has any."""
    return bool(spec.households) or spec.has_effect_prior


def score_evidence(
    spec: SalesSpecification, values: Draw, delta: np.ndarray, integration: Integration, gradients: Gradients
) -> tuple[float, np.ndarray]:
    """Return the log density and its gradient in `delta`, and add those in the population."""
    density, by_delta = 0.0, np.zeros(len(delta))
    if spec.households:
        density, by_delta, own = spec.households.score(values, delta, integration)
        add_to(gradients, own)
    if spec.has_effect_prior:
        nodes, through_nodes = spec.nodes_at(values, integration)
        by_market, by_utility, by_nodes = _log_slopes(spec, delta, nodes)
        add_to(gradients, through_nodes(by_nodes))
        return density + by_market.sum(), by_delta + by_utility
    return density, by_delta


def second_test(
    rng: np.random.Generator, spec: SalesSpecification, values: Draw, old: np.ndarray, new: np.ndarray
) -> np.ndarray:
    """Mark the markets that keep their `new` mean utilities, by a Metropolis test on the evidence.

    The first move is reversible for all the rest of the density, so this delayed acceptance is exact (Christen and
    Fox, 2005).
    """
    log_ratio = np.zeros(len(spec.markets))
    if spec.households and spec.households.market_of_task is not None:
        by_task = _log_ratios(rng, spec, spec.households, values, old, new)
        log_ratio += np.bincount(spec.households.market_of_task, by_task, len(log_ratio))
    if spec.has_effect_prior:
        nodes, _ = spec.nodes_at(values, spec.integration)
        log_ratio += _log_slopes(spec, new, nodes)[0] - _log_slopes(spec, old, nodes)[0]
    return accept(rng, log_ratio)


def _log_ratios(
    rng: np.random.Generator,
    spec: SalesSpecification,
    households: Households,
    values: Draw,
    old: np.ndarray,
    new: np.ndarray,
) -> np.ndarray:
    """Return each task's. A household ties its markets together, but not once it has drawn a node."""
    nodes, _ = spec.nodes_at(values, households.integration, households.slot_option)
    before, after = (households.likelihood(values, delta, nodes) for delta in (old, new))
    node = segment_at(before.chances, rng.random(len(before.chances)))
    cells = households.chosen_slots(households.choices._chosen), node[households.person]
    return np.log(after.p[cells] / before.p[cells])


def _log_slopes(
    spec: SalesSpecification, delta: np.ndarray, nodes: Nodes
) -> tuple[np.ndarray, np.ndarray, Nodes]:
    assert spec.effects is not None
    return log_slopes(delta, spec.x_random, nodes, spec.markets.starts, spec.effects.cells)
