"""Nodes that differ by market: each is one of the market's agents, with a standard normal value for every taste."""

import copy
from collections.abc import Sequence

import numpy as np
import pandas as pd

from choicezoo.data.errors import DataError
from choicezoo.data.resolved import resolve
from choicezoo.models.core.arrays import Tensor, Tensors, Values
from choicezoo.models.population.nodes import Nodes, default_count, normal_nodes, sobol_sequence
from choicezoo.models.population.tastes import Tastes
from choicezoo.models.sales.demographics import Demographics
from choicezoo.models.sales.integration import Integration

USUAL_AGENT_NODES = 256


class AgentIntegration(Integration):
    """Every market gets `count` nodes, or one for each agent of the largest. An agent's nodes share their weight.

    `groups` has each market's rows of agents, with their weights. `given` names any columns that hold their z.
    """

    def __init__(
        self,
        tastes: Tastes,
        people: Demographics,
        groups: Sequence[tuple[np.ndarray, np.ndarray]],
        count: int,
        given: Sequence[str] = (),
        scramble: int = 0,
    ) -> None:
        self.tastes = tastes
        self.people = people
        self.given = given
        self._groups = groups
        self.count = max(count, *(len(rows) for rows, _ in groups))
        rows, weights = map(np.array, zip(*(_spread(*group, self.count) for group in groups)))
        if given:
            z = np.column_stack([people.agents._rows.numbers(name) for name in given])[rows]
        else:
            # One sequence runs through all markets, so that their errors tend to cancel.
            z = sobol_sequence(len(tastes), rows.size, scramble).reshape(*rows.shape, -1)
        self.standard = Nodes(np.ascontiguousarray(z.mT), weights)
        self.covariates = np.ascontiguousarray(people.values[rows].mT)

    @classmethod
    def of(
        cls, tastes: Tastes, people: Demographics, count: int | None, order: np.ndarray
    ) -> "AgentIntegration":
        """Take the fitted markets. Without a `count`, the table's own nodes serve the tastes in this `order`."""
        columns = people.agents._node_columns()
        count = resolve("nodes", count or (None if columns else USUAL_AGENT_NODES))
        given = [] if count else columns
        if 0 < len(given) < len(tastes):
            raise DataError(
                f"The agents have {len(given)} columns of nodes for {len(tastes)} random coefficients. Add columns, "
                f"or set nodes={USUAL_AGENT_NODES} to have them drawn."
            )
        given = [given[place] for place in order] if given else []
        return cls(
            tastes,
            people,
            _groups(people, people.places),
            count or 1,
            given,
        )

    def finer(self, count: int) -> "AgentIntegration":
        return AgentIntegration(self.tastes, self.people, self._groups, count, scramble=1)

    def for_markets(self, markets: pd.Index | None) -> "AgentIntegration":
        """Return the rule of other markets. Fitted ones keep their nodes. None stands for all fitted people at once."""
        people = self.people
        if markets is None:
            rows = np.flatnonzero(people.weights)
            return AgentIntegration(
                self.tastes, people, [(rows, people.weights[rows])], self.count, self.given
            )
        places = people.agents._places(markets)
        found = AgentIntegration(self.tastes, people, _groups(people, places), self.count, self.given)
        fitted = pd.Index(people.places).get_indexer(places)
        if found.count == self.count:
            found.standard.points[fitted >= 0] = self.standard.points[fitted[fitted >= 0]]
        return found

    def for_people(self, covariates: np.ndarray) -> "AgentIntegration":
        """All offers have the same z, so that a person keeps theirs from one to the next."""
        found = copy.copy(self)
        found.standard = normal_nodes(len(self.tastes), max(self.count, default_count(len(self.tastes))))
        found.count = found.standard.size
        found.covariates = np.broadcast_to(covariates[..., None], (*covariates.shape, found.count))
        return found

    def shift(self, values: Tensors) -> Tensor:
        return self.people.effects(values).T @ self.covariates

    def through_shift(self, by_normal: np.ndarray) -> Values:
        return self.people.free_part((self.covariates @ by_normal.mT).sum(axis=0))


def _groups(people: Demographics, places: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return the rows that count in each of these markets, and their weights."""
    agents = people.agents
    counted = np.flatnonzero(agents._weights)
    by_market = pd.Series(counted).groupby(agents._market_of_row[counted]).indices
    return [(rows := counted[by_market[place]], agents._weights[rows]) for place in places]


def _spread(rows: np.ndarray, weights: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Give each agent a run of adjacent nodes, which in a Sobol sequence are balanced among themselves."""
    agent = np.arange(count) * len(rows) // count
    return rows[agent], (weights / np.bincount(agent))[agent]
