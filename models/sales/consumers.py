"""What the two models that keep individual consumers share: their specification, and the graph above choices."""

from collections.abc import Iterable, Mapping

import numpy as np
from pytensor.tensor import TensorVariable

from choicezoo.data.errors import DataError, few, require_count
from choicezoo.data.labels import label_text
from choicezoo.data.resolved import resolve
from choicezoo.data.sales import Sales
from choicezoo.data.seeds import Seed, generator
from choicezoo.models.core.arrays import Coords, Draw
from choicezoo.models.core.priors import Priors
from choicezoo.models.core.specification import refuse_partial_table
from choicezoo.models.core.variables import Variable
from choicezoo.models.sales.specification import SalesSpecification, joint_form, require_sales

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

    def __init__(
        self,
        factory: str,
        sales: Sales,
        formula: str,
        *,
        panel: bool,
        random: Iterable[str] | None,
        correlated: bool,
        shocks: str | None,
        instruments: Mapping[str, Iterable[str]] | None,
        first_stage: str,
        priors: str | Priors | None,
        subsample: int | None = None,
        random_seed: Seed = None,
    ) -> None:
        require_sales(sales)
        if sales.units is None:
            raise DataError(f"{factory} counts consumers, so shares need a market_size= in cz.data.Sales.")
        self.panel = panel
        self.subsample = subsample
        self.sizes = np.zeros(1, dtype=np.int64)  # until the markets have been read
        shocks = resolve("shocks", shocks or ("full" if instruments else "none"))
        super().__init__(
            factory,
            sales,
            formula,
            shocks=joint_form(shocks, bool(instruments)),
            random=random,
            correlated=correlated,
            instruments=instruments,
            first_stage=first_stage,
            priors=priors,
        )
        if not len(self.tastes):
            raise DataError(
                "Without random coefficients there is nothing to learn about consumers. Use aggregate_logit."
            )
        counts = self.markets.spread(self.counts)
        if subsample is not None:
            require_count("subsample", subsample)
        self._require_room(np.minimum(counts.sum(axis=1), subsample or np.inf).sum())
        counts = self._whole(counts) if subsample is None else _subsample(counts, subsample, random_seed)
        self.counts = self.markets.slots(counts).astype(float)
        self.sizes = counts.sum(axis=1)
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
    def coords(self) -> Coords:
        return super().coords | {"consumer": np.arange(self.consumers)}

    @property
    def variables(self) -> dict[str, Variable]:
        choice = ("market", "consumer") if self.panel else ("consumer",)
        conjugate = self.tastes.variables() | {"first_stage": Variable(("first_stage_term",))}
        own = {
            "taste": Variable(("consumer", "random_term"), level="unit"),
            "choice": Variable(choice, level="unit"),
        }
        return super().variables | conjugate | own

    def require_replicable(self) -> None:
        if self.subsample:
            raise refuse_partial_table("subsample")
        super().require_replicable()

    def describe(self) -> dict[str, str]:
        text = f"{self.consumers:,}, " + ("the same in every market" if self.panel else "each in one market")
        if self.subsample:
            text += f": up to {self.subsample} per market, drawn from counts rounded to whole numbers"
        return super().describe() | {"Consumers": text}

    def _sold(self, observed: Draw) -> np.ndarray:
        if self.panel:
            return observed["units"]
        sold = np.zeros(self.markets.offered.shape)
        np.add.at(sold, (np.repeat(np.arange(len(self.markets)), self.sizes), observed["choice"]), 1)
        return sold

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


def _subsample(counts: np.ndarray, size: int, random_seed: Seed) -> np.ndarray:
    """Draw consumers without replacement, as in section 2.5. A smaller market is kept whole."""
    rng = generator(random_seed)
    whole = np.round(counts).astype(np.int64)
    if whole.sum(axis=1).max() >= LARGEST_URN:
        raise DataError(
            f"A market of {LARGEST_URN:,} or more is too large to subsample. Use aggregate_logit."
        )
    return np.array([rng.multivariate_hypergeometric(row, min(size, row.sum())) for row in whole])


def by_option(
    spec: ConsumerSpecification, x: TensorVariable, rest: TensorVariable
) -> tuple[TensorVariable, TensorVariable]:
    """Lay out the rows' random columns as (market, option, term), and the `rest` of utility as (market, option)."""
    markets = spec.markets
    row = np.zeros(markets.offered.shape, dtype=int)
    row[markets.row_market, markets.row_option] = np.arange(len(markets.x))
    has_row = np.zeros(markets.offered.shape)
    has_row[markets.row_market, markets.row_option] = 1
    columns = x[:, spec.tastes.positions][row] * has_row[..., None]
    return columns, rest[row] * has_row + np.where(markets.offered, 0, -np.inf)
