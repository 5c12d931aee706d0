"""`Estimates`: point estimates with their covariance, ours or another package's."""

import html
import itertools
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import pymc as pm
from scipy import stats

from choicezoo.analysis.draws import tail_probabilities
from choicezoo.analysis.individual.estimated_shares import normal_shares, resampled_shares, share_table
from choicezoo.analysis.individual.offers import Offers
from choicezoo.analysis.stochastic import METHODS, require_covariance
from choicezoo.data.errors import DataError, EstimationError, few, require_count, require_one_of
from choicezoo.data.seeds import Seed, generator, spawn
from choicezoo.data.table import Table
from choicezoo.data.workers import place, run_each
from choicezoo.models.core.origin import origin_of, specification_of
from choicezoo.models.individual.specification import ChoiceSpecification
from choicezoo.samplers.individual.estimate import estimate_logit, resample_logit
from choicezoo.samplers.optimize.maximum import Maximum

if TYPE_CHECKING:
    from distributed import Client


MOST_FAILED_RESAMPLES = 0.1
RESAMPLES_PER_TASK = 20


class Estimates:
    """Point estimates and their covariance. `choicezoo.mle` returns them, and you can bring your own.

    Parameters
    ----------
    params
        A Series or dict from terms to estimates.
    cov
        Their covariance: a labelled DataFrame, or a matrix in the order of `params`.
    loglik
        The maximised log likelihood.
    model
        An `mnl` with these terms. `predict` then codes tables with its formula, and can bootstrap its data.

    Attributes
    ----------
    notes : list of str
        What a reader of the estimates should know.
    """

    def __init__(
        self, params: Any, cov: Any, *, loglik: float = np.nan, model: pm.Model | None = None
    ) -> None:
        try:
            self.params = (
                pd.Series(params, dtype=float, name="estimate").rename(index=str).rename_axis("parameter")
            )
            names = self.params.index
            matrix = (
                cov.rename(index=str, columns=str).loc[names, names] if isinstance(cov, pd.DataFrame) else cov
            )
            self.cov = pd.DataFrame(np.array(matrix, dtype=float), names, names.rename(None))
        except (KeyError, TypeError, ValueError) as error:
            raise DataError(
                f"params must be labelled numbers, and cov a square matrix with the same labels: {error}"
            ) from error
        if not np.isfinite(self.params).all() or not names.is_unique:
            raise DataError("params must be finite, and each needs its own label.")
        require_covariance(self.cov.to_numpy())
        self.loglik = float(loglik)
        self.model = model
        self.notes = list[str]()
        self._spec = None if model is None else origin_of(model).specification
        self._found = Maximum(
            names, self.params.to_numpy(), self.cov.to_numpy(), loglik, np.nan, len(names), "another package"
        )

    @classmethod
    def _of(cls, model: pm.Model | None, found: Maximum) -> Self:
        estimates = cls(
            pd.Series(found.params, found.names),
            (found.cov + found.cov.T) / 2,
            loglik=found.loglik,
            model=model,
        )
        estimates._found = found
        estimates.notes = list(found.notes)
        return estimates

    @classmethod
    def _estimate_logit(cls, model: pm.Model, *, covariance: str = "hessian") -> Self:
        return cls._of(
            model, estimate_logit(specification_of(model, ChoiceSpecification), covariance=covariance)
        )

    @property
    def se(self) -> pd.Series:
        """The standard errors."""
        return pd.Series(np.sqrt(np.abs(np.diag(self.cov))), self.params.index, name="se")

    @property
    def aic(self) -> float:
        """Akaike's information criterion. Lower is better."""
        return self._found.scores["AIC"]

    @property
    def bic(self) -> float:
        """Schwarz's criterion, whose sample size is the number of choices or, for sales, of markets."""
        return self._found.scores["BIC"]

    def summary(self, *, prob: float = 0.95) -> pd.DataFrame:
        """Return the estimates with standard errors, their ratio z, two-sided p-values and normal intervals.

        Parameters
        ----------
        prob
            The probability of the intervals.
        """
        z = self.params / self.se.where(self.se > 0)
        width = stats.norm.ppf(tail_probabilities(prob)[1]) * self.se
        columns = {"estimate": self.params, "se": self.se, "z": z, "p_value": 2 * stats.norm.sf(z.abs())}
        return pd.DataFrame(columns | {"lower": self.params - width, "upper": self.params + width})

    def predict(
        self,
        table: Any = None,
        *,
        method: str = "sobol",
        draws: int | None = None,
        like: Mapping[Any, Any] | None = None,
        random_seed: Seed = None,
        client: "Client | None" = None,
    ) -> pd.DataFrame:
        """Predict shares, allowing for the error in the estimates, with each share's Monte Carlo error.

        Parameters
        ----------
        table, like
            As in `Fit.predict`. Without a model, `table` is one choice set: a row for each product, labelled by the
            index, and a column for each term.
        method
            One of `stochastic_shares`' methods, or ``"bootstrap"`` to refit samples of people.
        draws
            The most evaluations of the shares, by default 10,000, or the number of bootstrap samples, by default 1,000.
        random_seed
            Fixes the result.
        client
            A Dask client, whose workers then refit the bootstrap samples.
        """
        require_one_of("method", method, [*METHODS, "bootstrap"])
        options = {"method": method, "draws": 10_000 if draws is None else draws, "random_seed": random_seed}
        if self._spec is None:
            return self._predict_design(table, options)
        terms = self._spec.terms
        if isinstance(self._spec, ChoiceSpecification) and not self._spec.is_plain_logit:
            raise DataError(
                "Estimates of your own predict with a plain mnl: no random tastes, nests, classes, wtp= or "
                'dual="two_step". Use cz.mle or cz.fit for those.'
            )
        if set(terms) != set(self.params.index):
            raise DataError(
                f"The model must be an mnl with the terms of params. Its terms are {few(terms, 12)}."
            )
        offers = Offers(specification_of(self.model, ChoiceSpecification), table, like=like)
        params = self.params[terms].to_numpy()
        x = offers.assortment.x
        offered = offers.sets.offered
        if method == "bootstrap":
            replicates = self._resamples(
                resample_logit,
                params,
                1000 if draws is None else draws,
                generator(random_seed),
                client,
            )
            return share_table(offers, resampled_shares(x, offered, replicates))
        return share_table(
            offers, normal_shares(x, offered, params, self.cov.loc[terms, terms].to_numpy(), **options)
        )

    def __repr__(self) -> str:
        return f"{self._heading}\n{self.summary().to_string(float_format='{:.4g}'.format, max_rows=60)}"

    def _repr_html_(self) -> str:
        table = self.summary().to_html(float_format="{:.4g}".format, max_rows=60)
        return f"<pre style='white-space: pre-wrap'>{html.escape(self._heading)}</pre>{table}"

    @property
    def _heading(self) -> str:
        return "\n- ".join([f"Estimates by {self._found.method}{listed(self._found.scores)}", *self.notes])

    @property
    def _compared(self) -> Maximum:
        """The maximum whose scores compare with those of other models of the same `_outcomes`."""
        return self._found

    @property
    def _outcomes(self) -> np.ndarray | None:
        """What the log likelihood is of, if that is known."""
        spec = self._spec
        return spec.outcomes if isinstance(spec, ChoiceSpecification) else None

    def _predict_design(self, table: Any, options: dict[str, Any]) -> pd.DataFrame:
        if options["method"] == "bootstrap" or table is None:
            raise DataError(
                "These estimates have no data. Give Estimates a model=, or predict a table without the bootstrap."
            )
        rows = Table(table)
        x = np.column_stack([rows.numbers(name) for name in self.params.index])[None]
        found = normal_shares(
            x, np.ones(x.shape[:2], dtype=bool), self.params.to_numpy(), self.cov.to_numpy(), **options
        )
        return pd.DataFrame(
            found[:, 0].T, table.index if isinstance(table, pd.DataFrame) else None, ["share", "mcse"]
        )

    def _resamples(
        self,
        refit: Callable[..., np.ndarray],
        start: np.ndarray,
        count: int,
        rng: np.random.Generator,
        client: "Client | None",
    ) -> Iterator[np.ndarray]:
        require_count("draws", count, minimum=2)
        rngs = spawn(rng, count)
        spec = place(self._spec, client)
        failures = 0
        batches = (
            (refit, spec, rngs[first : first + RESAMPLES_PER_TASK], start)
            for first in range(0, count, RESAMPLES_PER_TASK)
        )
        for found in itertools.chain.from_iterable(run_each(_refit_each, batches, client)):
            if not isinstance(found, EstimationError):
                yield found
            elif (failures := failures + 1) > MOST_FAILED_RESAMPLES * count:
                raise EstimationError(f"Over a tenth of the bootstrap samples have no estimate. {found}")
        if failures:
            warnings.warn(
                f"{failures} of {count} bootstrap samples have no estimate, and were left out.", stacklevel=4
            )


def listed(scores: Mapping[str, float]) -> str:
    """Write out the scores that are known, each after a comma."""
    return "".join(f", {name} {value:,.2f}" for name, value in scores.items() if np.isfinite(value))


def _refit_each(
    refit: Callable[..., np.ndarray], spec: Any, rngs: list[np.random.Generator], start: np.ndarray
) -> list[Any]:
    found: list[Any] = []
    for rng in rngs:
        try:
            found.append(refit(spec, rng, start))
        except EstimationError as error:
            found.append(error)
    return found
