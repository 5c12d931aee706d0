"""Choose how a model of sales integrates over its consumers' tastes."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from choicezoo.data.errors import DataError, require_count
from choicezoo.data.resolved import resolve
from choicezoo.models.population.nodes import default_count, default_rule
from choicezoo.models.sales.agent_nodes import AgentIntegration
from choicezoo.models.sales.integration import FEWEST_FOLLOWERS, Integration
from choicezoo.models.sales.mixture import MixedIntegration

if TYPE_CHECKING:
    from choicezoo.models.sales.specification import SalesSpecification

# One stored set of choice probabilities, in numbers: 4 GB.
LARGEST_WORK = 500_000_000
# The same where the number of nodes is left to us. Four chains of this many take 1 GB.
MOST_PROBABILITIES = 32_000_000

USUAL_FOLLOWERS = 1024
MOST_USUAL_FOLLOWERS = 8192
RARE_SHARE = 0.02


def integration_for(spec: "SalesSpecification", count: int | None, random: list[str]) -> Integration:
    """Return the rule with `count` nodes, or with the usual number, for the terms that were named as `random`."""
    if count is not None:
        require_count("nodes", count, minimum=2 * len(spec.tastes) + 1)
        each = probabilities_per_node(spec)
        if len(spec.tastes) and count * each > LARGEST_WORK:
            raise DataError(
                f"{count:,} nodes for {each:,} options need {count * each * 8e-9:,.0f} GB "
                f"per chain. Use nodes={LARGEST_WORK // each} or fewer."
            )
    rule = _for_one_normal(spec, count, random)
    return MixedIntegration(spec.mixture, rule) if spec.mixture else rule


def probabilities_per_node(spec: "SalesSpecification") -> int:
    """Count what one more node adds to a chain's choice probabilities."""
    return len(spec.counts) * (spec.mixture.segments if spec.mixture else 1)


def _for_one_normal(spec: "SalesSpecification", count: int | None, random: list[str]) -> Integration:
    dimension = len(spec.tastes)
    if spec.demographics:
        named = pd.unique(np.concatenate([spec.design.select([name]) for name in random]))
        return AgentIntegration.of(spec.tastes, spec.demographics, count, np.argsort(named))
    are_enough = count is None or count >= FEWEST_FOLLOWERS
    follows = default_rule(dimension) == "sobol" and are_enough and not spec.mixture
    rule = resolve("node rule", "following" if follows else default_rule(dimension))
    if rule != "following":
        return Integration(spec.tastes, resolve("nodes", count or default_count(dimension)), rule)
    return spec.following(resolve("nodes", count or _usual_followers(spec)))


def _usual_followers(spec: "SalesSpecification") -> int:
    """Rare products need the most nodes. `choicezoo.fit` adds more if the measured error asks for them."""
    markets = spec.markets
    shares = np.bincount(markets.slot_option, spec.smoothed_shares) / np.bincount(markets.slot_option)
    count = MOST_USUAL_FOLLOWERS if shares.min() < RARE_SHARE else USUAL_FOLLOWERS
    while count * len(spec.counts) > MOST_PROBABILITIES and count > 2 * FEWEST_FOLLOWERS:
        count //= 2
    return count
