"""`CellEstimates`: the closed-form or the exact estimates of a logit of cells."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pymc as pm

from choicezoo.analysis.cells.rows import Rows
from choicezoo.analysis.stochastic import METHODS, normal_rule, principal_root
from choicezoo.data.errors import DataError, require_count, require_one_of
from choicezoo.data.labels import positions
from choicezoo.data.layout import encode
from choicezoo.data.seeds import Seed, generator
from choicezoo.estimates.base import Estimates
from choicezoo.models.cells.specification import CellSpecification
from choicezoo.models.core.origin import specification_of
from choicezoo.samplers.cells.exact import PERIOD_EFFECT, estimate_cells, period_codes, resample_cells
from choicezoo.samplers.optimize.maximum import Maximum

if TYPE_CHECKING:
    from distributed import Client


LARGEST_PREDICTION = 100_000_000


class CellEstimates(Estimates):
    """What `choicezoo.quasi_analytic`, `choicezoo.penalised_least_squares` and `choicezoo.mle` return for cells."""

    @classmethod
    def _estimate(
        cls,
        model: pm.Model,
        *,
        covariance: str = "hessian",
        period_totals: bool = False,
        client: "Client | None" = None,
    ) -> "CellEstimates":
        spec = specification_of(model, CellSpecification)
        return cls._of(
            model, estimate_cells(spec, period_totals=period_totals, covariance=covariance, client=client)
        )

    @property
    def r_squared(self) -> float:
        """The R squared of the closed form's regression of log odds. It is NaN for the other estimators."""
        return self._found.details.get("r_squared", np.nan)

    @property
    def q(self) -> float:
        """The closed form's factor from Stoltenberg's step IV, or NaN if that step was not taken."""
        return self._found.details.get("q", np.nan)

    @property
    def importance(self) -> pd.Series:
        """Each term's part of the least squares R squared, by Gibson and Johnson's measure."""
        if "importance" not in self._found.details:
            raise DataError(
                "Importances come from cz.quasi_analytic, for a formula with an intercept or a factor."
            )
        return pd.Series(self._found.details["importance"], self.params.index, name="importance")

    def summary(self, *, prob: float = 0.95) -> pd.DataFrame:
        """Return the estimates with standard errors and intervals. For the closed form, their ratio is called t.

        Parameters
        ----------
        prob
            The probability of the intervals.
        """
        return super().summary(prob=prob).rename(columns={"z": "t"} if self._is_closed_form else {})

    def predict(
        self,
        table: Any = None,
        *,
        method: str = "plug_in",
        draws: int | None = None,
        like: Mapping[Any, Any] | None = None,
        random_seed: Seed = None,
        client: "Client | None" = None,
    ) -> pd.DataFrame:
        """Return the chance that each row of a table, or each cell, is a 1.

        The closed form of a multinomial choice goes into the multinomial formula.

        Parameters
        ----------
        table, like, random_seed, client
            As in `Estimates.predict`.
        method, draws
            As in `Estimates.predict`. Big samples leave so little error in the estimates that the default is to
            ignore it. The other methods make 512 draws by default.
        """
        require_one_of("method", method, [*METHODS, "bootstrap"])
        require_count("draws", draws := 512 if draws is None else draws, minimum=16)
        rows = self._rows(table, like)
        params = self.params.to_numpy()
        rng = generator(random_seed)
        if method != "plug_in" and draws * len(rows.sets) > LARGEST_PREDICTION:
            raise DataError(
                f'{draws:,} draws of {len(rows.sets):,} rows are too many. Use fewer, or method="plug_in".'
            )
        if method == "bootstrap":
            if not self._is_exact or len(params) > rows.x.shape[1]:
                raise DataError(
                    "The bootstrap refits the exact estimator without period totals. Use another method."
                )
            values = np.array(
                [
                    rows.probabilities(beta)
                    for beta in self._resamples(resample_cells, params, draws, rng, client)
                ]
            )
            found = values.mean(axis=0), values.std(axis=0, ddof=1) / np.sqrt(len(values))
        else:
            sd = np.where(self.se > 0, self.se, 1)
            root = sd[:, None] * principal_root(self.cov.to_numpy() / np.outer(sd, sd))
            rule = normal_rule(method, root.shape[1], draws, rng)
            period = self._period_of(rows)
            found = rule.average(
                np.array([self._probabilities(rows, period, params + root @ point) for point in rule.points])
            )
        return pd.DataFrame(np.transpose(found), rows.table.frame.index, ["share", "mcse"])

    def measures(self, cells: Any = None, *, by: Any = None) -> pd.Series:
        """Return `fit_measures` for some cells.

        Parameters
        ----------
        cells
            By default the fitted ones.
        by
            The columns over whose groups the aggregate measures average: by default any period and alternative.
        """
        rows = self._rows(cells, None)
        return rows.measures(self._probabilities(rows, self._period_of(rows), self.params.to_numpy()), by)

    @property
    def _is_closed_form(self) -> bool:
        return "r_squared" in self._found.details

    @property
    def _is_exact(self) -> bool:
        return self._found.method == Maximum.method

    @property
    def _outcomes(self) -> np.ndarray | None:
        counts = specification_of(self.model, CellSpecification).counts
        return np.array(counts.by_cell) if self._is_exact else None

    @property
    def _period_effects(self) -> np.ndarray:
        return self.params[self.params.index.str.startswith(f"{PERIOD_EFFECT}[")].to_numpy()

    @property
    def _heading(self) -> str:
        return super()._heading + (
            f"\n- R squared of the log odds: {self.r_squared:.4f}" if self._is_closed_form else ""
        )

    def _rows(self, table: Any, like: Mapping[Any, Any] | None) -> Rows:
        spec = specification_of(self.model, CellSpecification)
        return Rows(spec, spec.stacked[0] if self._is_closed_form else spec.design, table, like)

    def _period_of(self, rows: Rows) -> np.ndarray | int:
        """Find each row's period among those that have an effect, or else give it -1."""
        spec = specification_of(self.model, CellSpecification)
        column = spec.cells._period
        if not len(self._period_effects) or not column or not rows.table.has(column):
            return -1
        labels, period = encode(rows.table.labels(column), "period", dates=True)
        return positions(labels, period_codes(spec)[0])[period]

    @staticmethod
    def _probabilities(rows: Rows, period: np.ndarray | int, params: np.ndarray) -> np.ndarray:
        beta, effects = np.split(params, [rows.x.shape[1]])  # the periods' effects come first among the rest
        return rows.probabilities(beta, np.append(effects, 0)[period])
