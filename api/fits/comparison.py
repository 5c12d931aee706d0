"""Several fits of the same data, side by side."""

import html
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, overload

import numpy as np
import pandas as pd

from choicezoo.analysis.arviz_compat import pointwise_elpd
from choicezoo.analysis.diagnosis import NOT_CONVERGED
from choicezoo.analysis.loo import loo_row, quiet_loo
from choicezoo.analysis.plots import CHAIN_COLOURS, GREY, Plot, draw_intervals, panels, plain
from choicezoo.analysis.report import Section, Verdict, render_report
from choicezoo.data.errors import DataError, few
from choicezoo.estimates.base import Estimates
from choicezoo.estimates.comparison import EstimatesComparison
from choicezoo.fits.result import Fit
from choicezoo.models.core.origin import origin_of
from choicezoo.storage.files import write_whole


class Comparison:
    """What `choicezoo.compare` returns. Printing it gives the verdict.

    Attributes
    ----------
    table : DataFrame
        Best first: each fit's `elpd` by leave-one-out, its `difference` from the best with that difference's standard
        error, the number of units whose Pareto k is too high, and whether its chains converged.
    """

    def __init__(self, fits: Mapping[str, Fit], loos: Mapping[str, Any]) -> None:
        self._fits = dict(fits)
        values = {name: pointwise_elpd(loo) for name, loo in loos.items()}
        table = pd.DataFrame({name: loo_row(loo) for name, loo in loos.items()}).T.sort_values(
            "elpd", ascending=False
        )
        gaps = np.array([values[name].to_numpy() - values[table.index[0]].to_numpy() for name in table.index])
        table.insert(2, "difference", gaps.sum(axis=1))
        table.insert(3, "difference se", np.sqrt(gaps.shape[1] * gaps.var(axis=1)))
        self.table = table.assign(converged=[fits[name].converged for name in table.index]).rename_axis("fit")

    def plot(self) -> Plot:
        """Plot each fit's difference from the best, with two standard errors on either side."""
        figure, (ax,) = panels(1, 1, 0.6 + 0.3 * len(self.table), self._warning)
        gap = self.table["difference"]
        width = 2 * self.table["difference se"]
        draw_intervals(
            ax, self.table.index, pd.DataFrame({"lower": gap - width, "mean": gap, "upper": gap + width})
        )
        ax.axvline(0, color=GREY, linewidth=0.7)
        ax.set_xlabel("elpd, less the best", fontsize=9)
        return figure

    def plot_estimates(self) -> Plot:
        """Plot the fits' coefficients with their 95% intervals."""
        tables = {name: fit.summary("beta") for name, fit in self._fits.items()}
        labels = pd.Index(dict.fromkeys(label for table in tables.values() for label in table.index))
        figure, (ax,) = panels(1, 1, 0.7 + (0.15 + 0.08 * len(tables)) * len(labels), self._warning)
        for number, (name, table) in enumerate(tables.items()):
            rows = labels.get_indexer(table.index) + 0.7 * ((number + 0.5) / len(tables) - 0.5)
            colour = CHAIN_COLOURS[number % len(CHAIN_COLOURS)]
            ax.hlines(rows, table["lower"], table["upper"], color=colour, alpha=0.5, linewidth=3)
            ax.plot(
                table["mean"], rows, "os^Dv"[number % 5], color=colour, markersize=3, label=f" {plain(name)}"
            )
        ax.set_yticks(np.arange(len(labels)), [plain(label, 70) for label in labels])
        ax.set_ylim(len(labels) - 0.5, -0.5)
        ax.axvline(0, color=GREY, linewidth=0.7)
        figure.legend(loc="outside lower center", ncols=min(len(tables), 4), frameon=False, fontsize=9)
        return figure

    def report(self, path: str | os.PathLike[str], *, title: str = "Comparison of fits") -> Path:
        """Write one self-contained HTML page, and return its path."""
        models = pd.DataFrame(
            {name: origin_of(fit.model).specification.describe() for name, fit in self._fits.items()}
        )
        means = pd.DataFrame({name: fit.summary()["mean"] for name, fit in self._fits.items()})
        chains = {
            name: fit.diagnose().table.agg({"r_hat": "max", "ess_bulk": "min", "ess_tail": "min"})
            for name, fit in self._fits.items()
        }
        text = "elpd adds up the log probability of each unit given the others. Bars are two standard errors."
        sections = [
            Section("Leave-one-out", text, [self.table], [self.plot()]),
            Section("Models", tables=[models.fillna("")]),
            Section(
                "Estimates",
                "Posterior means, and the coefficients' central 95% intervals.",
                [means],
                [self.plot_estimates()],
            ),
            Section("Convergence", "Each fit's worst parameter.", [pd.DataFrame(chains).T]),
        ]
        write_whole(path, render_report(title, self._verdict, sections).encode())
        return Path(path).expanduser()

    def __repr__(self) -> str:
        return f"{self._verdict}\n\n{self.table.round(1)}"

    def _repr_html_(self) -> str:
        table = self.table.round(1).to_html()
        return f"<pre style='white-space: pre-wrap'>{html.escape(str(self._verdict))}</pre>{table}"

    @property
    def _warning(self) -> str | None:
        return None if self.table["converged"].all() else NOT_CONVERGED

    @property
    def _verdict(self) -> Verdict:
        table = self.table
        best, second = self.table.index[:2]
        gap = -table["difference"].iloc[1]
        error = table["difference se"].iloc[1]
        headline = (
            f"{best} predicts best" if gap > 2 * error else f"The data do not tell {best} from {second}"
        )
        problems = [
            f"{name} has not converged. See its own diagnose()." for name in table.index[~table["converged"]]
        ]
        cautions = [
            f"{row['high k']:,.0f} of {row['units']:,.0f} units of {name} have a high Pareto k, which flatters it."
            for name, row in table[table["high k"] > 0].iterrows()
        ]
        return Verdict(
            f"{headline}: its elpd is {gap:,.1f} above that of {second}, with a standard error of {error:,.1f}.",
            problems,
            cautions,
        )


@overload
def compare(fits: Mapping[str, Fit], **options: Any) -> Comparison: ...


@overload
def compare(fits: Mapping[str, Estimates]) -> EstimatesComparison: ...


def compare(fits: Mapping[str, Any], **options: Any) -> Comparison | EstimatesComparison:
    """Compare named fits of the same data by leave-one-out cross-validation. The options go to `Fit.loo`.

    Point estimates are compared by the likelihood of the choices, AIC and BIC, and take no options.
    """
    given = list(fits.values()) if isinstance(fits, Mapping) else []
    if len(given) < 2 or not any(all(isinstance(one, kind) for one in given) for kind in (Fit, Estimates)):
        raise DataError(
            'compare takes a dict of two or more fits, as in {"plain": first, "mixed": second}, '
            "or of two or more point estimates."
        )
    named = {str(name): one for name, one in fits.items()}
    if isinstance(given[0], Fit):
        return _compare_fits(named, options)
    if options:
        raise DataError(
            f"{few(options)} is an option for comparing fits, and has no effect on point estimates."
        )
    return EstimatesComparison(named)


def _compare_fits(fits: Mapping[str, Fit], options: Mapping[str, Any]) -> Comparison:
    first, *others = (fit._verb("outcomes")() for fit in fits.values())
    if not all(np.array_equal(first, other) for other in others):
        raise DataError(
            "These fits are of different data, or differ in person= or none=, so they cannot be compared."
        )
    loos = {
        name: quiet_loo(fit._population_draws, fit._verb("log_likelihood")(**options))
        for name, fit in fits.items()
    }
    if len({loo.pareto_k.size for loo in loos.values()}) > 1:
        raise DataError("These fits leave out different units. Name the same person= in the data of each.")
    return Comparison(fits, loos)
