"""What the two models that keep individual consumers share: their specification, and the graph above choices."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from choicezoo.data.errors import DataError, few, generator, require_count
from choicezoo.data.labels import label_text
from choicezoo.data.sales import Sales
from choicezoo.models.distributions.coefficients import Coefficients
from choicezoo.models.sales.graph import add_population
from choicezoo.models.sales.specification import SalesSpecification

MOST_CHOICES = 2_000_000
LARGEST_URN = 10**9  # NumPy's limit for hypergeometric draws


class ConsumerSpecification(SalesSpecification):
    """A model of aggregate sales with a variable for each consumer.

    Attributes
    ----------
    panel : bool
        Whether the same consumers choose in every market.
    counts : ndarray
        Whole numbers: those of the subsample, if there is one.
    sizes : ndarray of int
        The consumers in each market.
    """

    unit_variables = ("shock", "taste", "choice")

    def __init__(
        self,
        factory: str,
        sales: Sales,
        formula: str,
        *,
        panel: bool,
        random: Iterable[str] | None,
        subsample: int | None = None,
        random_seed: Any = None,
        **options: Any,
    ) -> None:
        self.panel, self.subsample, self.sizes = panel, subsample, np.zeros(1, dtype=np.int64)
        super().__init__(factory, sales, formula, random=random, signs=None, nodes=None, **options)
        if not len(self.tastes):
            raise DataError(
                "Without random coefficients there is nothing to learn about consumers. Use aggregate_logit."
            )
        counts = self.markets.spread(self.counts)
        if subsample is not None:
            require_count("subsample", subsample)
        self._require_room(np.minimum(counts.sum(axis=1), subsample or np.inf).sum())
        counts = self._whole(counts) if subsample is None else _subsample(counts, subsample, random_seed)
        self.counts, self.sizes = self.markets.slots(counts).astype(float), counts.sum(axis=1)
        if panel and np.ptp(self.sizes):
            raise DataError(
                f"A panel has the same consumers in every market, but the sizes run from {self.sizes.min()} to "
                f"{self.sizes.max()}. Give one market_size=, or use independent_samples_logit."
            )
        if self.consumers <= len(self.tastes):
            raise DataError(
                f"{self.consumers} consumers are too few for {len(self.tastes)} random coefficients."
            )

    @property
    def consumers(self) -> int:
        """The number of distinct consumers."""
        return int(self.sizes[0] if self.panel else self.sizes.sum())

    @property
    def coords(self) -> dict[str, Any]:
        return super().coords | {"consumer": np.arange(self.consumers)}

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        choice = ("market", "consumer") if self.panel else ("consumer",)
        return super().dims | {"taste": ("consumer", "random_term"), "choice": choice}

    def describe(self) -> dict[str, str]:
        text = f"{self.consumers:,}, " + ("the same in every market" if self.panel else "each in one market")
        if self.subsample:
            text += f": up to {self.subsample} per market, drawn from counts rounded to whole numbers"
        return super().describe() | {"Consumers": text}

    def _require_room(self, choices: float) -> None:
        if choices > MOST_CHOICES:
            other = "" if self.panel else " Or pass subsample=250."
            raise DataError(
                f"These markets hold {choices:,.0f} choices, and at most {MOST_CHOICES:,} can be simulated one by one. "
                "Use aggregate_logit: it integrates consumers out, and in large markets it gives a panel's "
                f"posterior too (Theorem 4.1 of Musalem, Bradlow and Raju).{other}"
            )

    def _whole(self, counts: np.ndarray) -> np.ndarray:
        whole = np.round(counts)
        if (broken := (np.abs(counts - whole) > 1e-6).any(axis=1)).any():
            raise DataError(
                f"Consumers are simulated one by one, but the units or the size are not whole in market "
                f"{few(map(label_text, self.markets.labels[broken]))}. Round them, or use aggregate_logit."
            )
        return whole.astype(np.int64)


def _subsample(counts: np.ndarray, size: int, random_seed: Any) -> np.ndarray:
    """Draw consumers without replacement, as in section 2.5. A smaller market is kept whole."""
    rng, whole = generator(random_seed), np.round(counts).astype(np.int64)
    if whole.sum(axis=1).max() >= LARGEST_URN:
        raise DataError(
            f"A market of {LARGEST_URN:,} or more is too large to subsample. Use aggregate_logit."
        )
    return np.array([rng.multivariate_hypergeometric(row, min(size, row.sum())) for row in whole])


def add_consumers(model: pm.Model, spec: ConsumerSpecification) -> tuple[TensorVariable, ...]:
    """Add the population and each consumer's tastes.

    Return the tastes, their columns as (market, option, term), and the rest of utility as (market, option).
    """
    population, markets, random = add_population(model, spec), spec.markets, spec.tastes.positions
    fixed = np.setdiff1d(np.arange(len(spec.design.terms)), random)
    mean, rest = population.beta, population.shock
    if len(fixed):
        mean, rest = population.beta[random], rest + population.x[:, fixed] @ population.beta[fixed]
    cov = model["taste_cov"] if "taste_cov" in model else population.factor @ population.factor.T
    taste = Coefficients("taste", mean, cov, dims=spec.dims["taste"])
    row, has_row = np.zeros(markets.offered.shape, dtype=int), np.zeros(markets.offered.shape)
    row[markets.row_market, markets.row_option] = np.arange(len(markets.x))
    has_row[markets.row_market, markets.row_option] = 1
    x = population.x[:, random][row] * has_row[..., None]
    return taste, x, rest[row] * has_row + np.where(markets.offered, 0, -np.inf)
