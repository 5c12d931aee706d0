"""The exact maximum likelihood estimate of a logit of cells, by Newton's method from a closed form."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from choicezoo.data.errors import DataError
from choicezoo.data.layout import encode
from choicezoo.data.workers import place, run_each
from choicezoo.models.cells.likelihood import Block
from choicezoo.models.cells.specification import CellSpecification
from choicezoo.samplers.optimize.maximum import Maximum, maximise

if TYPE_CHECKING:
    from distributed import Client


# The ridge on the periods' effects, per row. It lets columns that vary by period alone keep their coefficients, and
# misses a period's total by this fraction of its rows for each unit of its effect.
PERIOD_RIDGE = 1e-7


class Passes:
    """Sums over blocks of cells, here or on a cluster, plus a normal penalty with this `precision` and `centre`."""

    scratch = True  # not part of a chain's state

    def __init__(
        self, blocks: list[Block], precision: np.ndarray, centre: Any = 0.0, client: "Client | None" = None
    ) -> None:
        self._blocks = [place(block, client) for block in blocks]
        self._client = client
        self._precision = precision
        self._centre = centre

    def __call__(self, beta: np.ndarray, second: bool = True) -> tuple[float, np.ndarray, np.ndarray]:
        value, gradient, information = self._sum(Block.derivatives, beta, second)
        linear = self._precision * (self._centre - beta)
        return (
            value - linear @ (self._centre - beta) / 2,
            gradient + linear,
            information + np.diag(self._precision) if second else information,
        )

    def start(self) -> np.ndarray:
        """Return the closed form in which cells are weighted by their precision."""
        linear, information = self._sum(Block.closed_form)
        information = information + np.diag(self._precision)
        scale = information.diagonal() ** -0.5
        return (
            scale
            * np.linalg.lstsq(
                information * np.outer(scale, scale), scale * (linear + self._precision * self._centre)
            )[0]
        )

    def _sum(self, function: Any, *arguments: Any) -> list[Any]:
        parts = run_each(function, ((block, *arguments) for block in self._blocks), self._client)
        totals = list(next(parts))
        for part in parts:
            totals = [total + own for total, own in zip(totals, part)]
        return totals


def period_codes(spec: CellSpecification) -> tuple[Any, np.ndarray]:
    """Return the periods' labels, and each cell's position among them."""
    if not spec.cells._period:
        raise DataError("Constraints on periods need cells that were counted with period=.")
    return encode(spec.cells._table.labels(spec.cells._period), "period", dates=True)


def estimate_cells(
    spec: CellSpecification, *, period_totals: bool = False, client: "Client | None" = None
) -> Maximum:
    """Maximise the likelihood under the restrictions, if asked with an effect for each period that meets its total."""
    counts = spec.counts
    blocks = spec.blocks
    names = spec.terms
    restrictions = spec.restrictions
    precision = np.zeros(len(spec.terms))
    size = counts.successes.sum() if spec.cells.is_multinomial else counts.trials.sum()
    if period_totals:
        if spec.cells.is_multinomial:
            raise DataError(
                "A multinomial logit always predicts one choice per task, so its periods' totals hold already."
            )
        labels, period = period_codes(spec)
        dummies = sparse.csr_array((np.ones(len(period)), period, np.arange(len(period) + 1)))
        blocks = Block.split(sparse.hstack([spec.design.x, dummies], "csr"), counts, has_sets=False)
        names = [*names, *(f"period_effect[{label}]" for label in labels.astype(str))]
        precision = np.append(precision, PERIOD_RIDGE * np.bincount(period, counts.trials))
        if (
            ends := (np.bincount(period, counts.successes) / np.bincount(period, counts.trials)) % 1 == 0
        ).any():
            raise DataError(
                f"Period {labels[ends][0]} is all zeros or all ones, which no finite effect predicts. Merge it."
            )
        restrictions = restrictions._replace(matrix=np.pad(restrictions.matrix, [(0, 0), (0, len(labels))]))
    passes = Passes(blocks, precision, client=client)
    found = maximise(passes, passes.start(), names, size, restrictions)
    found = replace(found, notes=[*spec.notes, *found.notes])
    if not period_totals:
        return found
    value, _, information = passes(found.params)
    information -= np.diag(precision)
    note = (
        "Each period has an effect that makes its predicted total the observed one. Other periods get none."
    )
    cov = found.cov @ information @ found.cov
    loglik = value + precision @ found.params**2 / 2
    values, vectors = np.linalg.eigh(cov)
    free = round(np.trace(found.cov @ information))
    return replace(
        found, cov=vectors * values.clip(0) @ vectors.T, loglik=loglik, free=free, notes=[*found.notes, note]
    )


def resample_cells(spec: CellSpecification, rng: np.random.Generator, start: np.ndarray) -> np.ndarray:
    """Return the estimate from one bootstrap sample of the rows, or of the tasks."""
    counts = spec.counts
    has_sets = spec.cells.is_multinomial
    outcomes = counts.successes if has_sets else np.append(counts.successes, counts.trials - counts.successes)
    drawn = (
        rng.multinomial(round(outcomes.sum()), outcomes / outcomes.sum())
        .reshape(-1, len(counts.trials))
        .astype(float)
    )
    trials = np.bincount(counts.sets, drawn[0])[counts.sets] if has_sets else drawn.sum(axis=0)
    blocks = Block.split(
        spec.design.x,
        counts._replace(trials=np.maximum(trials, 1e-100), successes=drawn[0]),
        has_sets=has_sets,
    )
    return maximise(
        Passes(blocks, np.zeros(len(start))), start, spec.terms, outcomes.sum(), spec.restrictions
    ).params
