"""Households' own choices beside the market totals. They come from the same population, and meet the same shocks.

    utility[task, j] = x[task, j] @ taste[household] + shock[the task's market, j] + Gumbel noise

The households count as a negligible part of the totals, so the two likelihoods multiply.
"""

import warnings
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from choicezoo.data.choices import Choices
from choicezoo.data.errors import DataError, few
from choicezoo.data.labels import positions
from choicezoo.data.storage import put_together, taken_apart
from choicezoo.data.table import Table
from choicezoo.models.core.arrays import Coords, Draw, Tensor, Values
from choicezoo.models.core.variables import Variable
from choicezoo.models.population.nodes import Nodes
from choicezoo.models.sales.integration import Integration
from choicezoo.models.sales.panel_likelihood import Panel, PanelLikelihood
from choicezoo.models.sales.shares import node_probabilities

if TYPE_CHECKING:
    from choicezoo.models.sales.specification import SalesSpecification

OBSERVED = "household_choice"


class Households:
    """The argument `households`. Tasks that are alike in everything are one offer, whose last alternative is its base.

    Attributes
    ----------
    x, starts, slot_option : ndarray
        The offers' rows and slots, as in `Markets`.
    shock_of : sparse array
        Takes the shocks of the sales' rows to those of the offers' rows.
    slots : ndarray
        The slot of each (task, alternative), or -1.
    market_of_task : ndarray or None
        Each task's position among the fitted markets, if the tasks name theirs.
    """

    def __init__(self, choices: object, spec: "SalesSpecification") -> None:
        self.choices = _checked(choices, has_outside_good=spec.sales.reference is None)
        self._spec = spec
        sets = self.choices._sets
        self.person = self.choices._tasks.person
        try:
            rows = sets.rows.with_default(
                spec.markets.layout.product, np.array(sets.alternatives)[sets.alternative_of_row]
            )
            options = self._read_options(rows)
            x = sets.grid(spec.design.matrix(rows))
            self.market_of_task = self._read_markets(rows, options)
            covariates = self._read_covariates(rows)
        except DataError as error:
            raise DataError(f"The table of households= does not match the sales. {error}") from error

        market = np.zeros(len(sets), dtype=int) if self.market_of_task is None else self.market_of_task
        described = np.column_stack([market, sets.offered, options, x.reshape(len(x), -1), covariates])
        _, first, offer_of_task = np.unique(described, axis=0, return_index=True, return_inverse=True)
        offered = sets.offered[first]
        slot_grid = np.where(offered, offered.cumsum().reshape(offered.shape) - 1, -1)
        self.slots = slot_grid[offer_of_task.ravel()]
        self.slot_option = options[first][offered]
        self.starts = np.append(0, (offered.sum(axis=1) - 1).cumsum()).astype(np.int64)
        to_rows = _differences(self.starts)
        self.x = to_rows @ x[first][offered]
        self.shock_of = to_rows @ self._rows_of_slots(market[first][np.nonzero(offered)[0]])
        self._covariates = covariates[first]
        self.panel = self.panel_of(self.choices._chosen)
        self.integration = self.rule(spec.integration)

    @property
    def variables(self) -> dict[str, Variable]:
        """There are none, since the households' tastes are summed out."""
        return {}

    @property
    def coords(self) -> Coords:
        """Label the observed choices."""
        return {"household_task": np.arange(len(self.person))}

    def describe(self) -> dict[str, str]:
        """Put the households in words."""
        shocks = "without demand shocks" if self.market_of_task is None else "under their markets' shocks"
        return {"Households": f"{self.choices!r}, {shocks}"}

    def rule(self, integration: Integration) -> Integration:
        """Return what averages over the households' tastes, given the rule of the sales."""
        return integration.for_people(self._covariates)

    def chosen_slots(self, chosen: np.ndarray) -> np.ndarray:
        """Find the slot of each task's alternative."""
        return self.slots[np.arange(len(chosen)), chosen]

    def panel_of(self, chosen: np.ndarray) -> Panel:
        """Return the offers, with these choices."""
        shape = len(self.choices.people), len(self.slot_option)
        bought = sparse.csr_array((np.ones(len(chosen)), (self.person, self.chosen_slots(chosen))), shape)
        return Panel(np.ascontiguousarray(self.x[:, self._spec.tastes.positions]), self.starts, bought)

    def utilities(self, beta: Tensor, shocks: Tensor) -> Tensor:
        """Return the offers' mean utilities, from NumPy values or PyTensor variables."""
        entries = self.shock_of.tocoo()
        found = self.x @ beta
        for sign in (1, -1):  # a row's own shock, and that of its base
            source = np.zeros(len(self.x), dtype=int)
            own = entries.data == sign
            source[entries.row[own]] = entries.col[own]
            found = found + sign * np.bincount(entries.row[own], minlength=len(source)) * shocks[source]
        return found

    def likelihood(self, values: Draw, delta: np.ndarray, nodes: Nodes) -> PanelLikelihood:
        """Evaluate the likelihood, given the mean utilities of the sales."""
        beta = values["beta"]
        return PanelLikelihood(
            self.panel, self.x @ beta + self.shock_of @ (delta - self._spec.markets.x @ beta), nodes
        )

    def score(
        self, values: Draw, delta: np.ndarray, integration: Integration
    ) -> tuple[float, np.ndarray, Values]:
        """Return the log likelihood under a rule of the sales, and its gradients in `delta` and in the population."""
        spec = self._spec
        rule = self.integration if integration is spec.integration else self.rule(integration)
        nodes, through_nodes = spec.nodes_at(values, rule, self.slot_option)
        likelihood = self.likelihood(values, delta, nodes)
        by_utility, by_nodes = likelihood.gradient()
        by_delta = by_utility @ self.shock_of
        gradients = through_nodes(by_nodes)
        gradients["beta"] = gradients["beta"] + by_utility @ self.x - by_delta @ spec.markets.x
        return likelihood.log_likelihoods.sum(), by_delta, gradients

    def draw(self, rng: np.random.Generator, utilities: np.ndarray, nodes: Nodes) -> np.ndarray:
        """Give each household a node, and return its tasks' alternatives."""
        (weights,) = nodes.weights
        node = rng.choice(len(weights), len(self.choices.people), p=weights / weights.sum())[self.person]
        p = node_probabilities(utilities, self.panel.x, nodes, self.starts)
        logs = np.where(self.slots >= 0, np.log(p[self.slots, node[:, None]]), -np.inf)
        return (logs + rng.gumbel(size=logs.shape)).argmax(axis=1)

    def with_choices(self, chosen: np.ndarray) -> Choices:
        """Return the same tasks, with other choices."""
        frame, arguments = taken_apart(self.choices)
        return put_together(Choices, self.choices._with_chosen(frame, chosen), arguments)

    def _read_options(self, rows: Table) -> np.ndarray:
        """Find each (task, alternative) among the options of the sales."""
        markets, sets = self._spec.markets, self.choices._sets
        codes, labels = rows.coded(markets.layout.product)
        found = positions(labels, markets.products)[codes]
        if (found < 0).any():
            raise DataError(f"The sales have no product called {few(np.unique(labels[codes[found < 0]]))}.")
        options = sets.grid(found).astype(np.int64)
        if sets.none is not None:
            options[:, -1] = len(markets.products)
        return options

    def _read_markets(self, rows: Table, options: np.ndarray) -> np.ndarray | None:
        markets, sets = self._spec.markets, self.choices._sets
        column = markets.layout.market
        if not rows.has(column):
            if self._spec.effects:
                raise DataError(f"With absorb=, it needs the column {column!r}.")
            if self._spec.shocks.has_shock:
                warnings.warn(
                    f"The households' table has no column {column!r}, so it is taken as a survey, whose products have "
                    "no demand shocks. If these are purchases, give each task its market.",
                    stacklevel=2,
                )
            return None
        codes, labels = rows.coded(column)
        found = positions(labels, markets.labels)[codes]
        rows.refuse(found < 0, f"The sales have no such {column!r}", "Keep the tasks of the fitted markets.")
        of_task = np.zeros(len(sets), dtype=int)
        of_task[sets.task_of_row] = found
        rows.refuse(
            of_task[sets.task_of_row] != found,
            f"Column {column!r} varies within a task",
            "Give it one market.",
        )
        is_sold = markets.offered[found, options[sets.task_of_row, sets.alternative_of_row]]
        rows.refuse(
            ~is_sold,
            "The sales do not offer this product in this market",
            "Add its row there, or remove it here.",
        )
        return of_task

    def _read_covariates(self, rows: Table) -> np.ndarray:
        """Return each task's demographics, coded as the agents' are."""
        sets, people = self.choices._sets, self._spec.demographics
        if not people:
            return np.zeros((len(sets), 0))
        values = people.values_of(rows)
        by_task = np.zeros((len(sets), values.shape[1]))
        by_task[sets.task_of_row] = values
        varies = (by_task[sets.task_of_row] != values).any(axis=1)
        rows.refuse(
            varies, "A covariate varies within a task", "Repeat the household's value on all its rows."
        )
        return by_task

    def _rows_of_slots(self, slot_market: np.ndarray) -> sparse.csr_array:
        """Return the 0/1 matrix from the rows of the sales to the offers' slots. A market's base has no row."""
        markets = self._spec.markets
        grid = np.full(markets.offered.shape, -1)
        if self.market_of_task is not None:
            grid[markets.row_market, markets.row_option] = np.arange(len(markets.x))
        row = grid[slot_market, self.slot_option]
        (slot,) = np.nonzero(row >= 0)
        return sparse.csr_array((np.ones(len(slot)), (slot, row[slot])), (len(row), len(markets.x)))


def _differences(starts: np.ndarray) -> sparse.csr_array:
    """Return the matrix that takes slots' values to rows' values, each less that of its base."""
    rows = np.arange(starts[-1])
    offer = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    slots = np.append(rows + offer, starts[offer + 1] + offer)
    shape = len(rows), len(rows) + len(starts) - 1
    return sparse.csr_array((np.repeat([1.0, -1.0], len(rows)), (np.tile(rows, 2), slots)), shape)


def _checked(choices: object, *, has_outside_good: bool) -> Choices:
    if not isinstance(choices, Choices):
        raise DataError(f"households= takes a cz.data.Choices, not a {type(choices).__name__}.")
    if choices._format or (choices._weights != 1).any():
        raise DataError("households= takes plain choices, without weights, ranks or a dual response.")
    if has_outside_good and choices._sets.none is None:
        raise DataError(
            "The sales have an outside good, so households= needs the occasions on which nothing was bought too. "
            "Add them, and give cz.data.Choices its none=. Buyers alone are no fair sample of the population."
        )
    if not has_outside_good and choices._sets.none is not None:
        raise DataError(
            "The households may take none, but the sales have no outside good. Give both one, or neither."
        )
    return choices
