"""Several fits of the same data, side by side."""

import html
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, overload

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from choicezoo.analysis.arviz_compat import pointwise_elpd
from choicezoo.analysis.diagnosis import NOT_CONVERGED, Verdict
from choicezoo.analysis.loo import loo_row, quiet_loo
from choicezoo.analysis.plots import (
    CHAIN_COLOURS,
    GREY,
    LABEL_WIDTH,
    Plot,
    draw_intervals,
    height_for,
    panels,
    plain,
    set_title,
)
from choicezoo.analysis.report.building import build_sections
from choicezoo.analysis.report.content import (
    Chapter,
    Content,
    Finding,
    Level,
    Part,
    Picture,
    Question,
    Table,
    split_advice,
)
from choicezoo.analysis.report.page import render_page, warn_of_faults
from choicezoo.analysis.report.record import facts_table
from choicezoo.analysis.report.timing import countdown
from choicezoo.analysis.units import units_of
from choicezoo.data.errors import DataError, few
from choicezoo.data.options import DEFAULT, given
from choicezoo.estimates.base import Estimates
from choicezoo.estimates.comparison import EstimatesComparison
from choicezoo.fits.result import Fit
from choicezoo.models.core.description import describe_model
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
        figure, (ax,) = panels(1, 1, height_for(self.table.index) + 0.1, self._warning)
        gap = self.table["difference"]
        width = 2 * self.table["difference se"]
        draw_intervals(
            ax, self.table.index, pd.DataFrame({"lower": gap - width, "mean": gap, "upper": gap + width})
        )
        ax.axvline(0, color=GREY, linewidth=0.7)
        ax.set_xlabel("elpd, less the best", fontsize=9)
        return figure

    def plot_estimates(self) -> Plot:
        """Plot the fits' coefficients with their 95% intervals, on an axis for each unit."""
        tables = {name: fit.summary("beta") for name, fit in self._fits.items()}
        units = pd.concat([units_of(fit._posterior, ["beta"], fit._spec) for fit in self._fits.values()])
        groups = units[~units.index.duplicated()].groupby("axis", sort=False)
        heights = [height_for(rows.index) + 0.08 * len(tables) * len(rows) for _, rows in groups]
        figure, axes = panels(len(heights), 1, heights, self._warning)
        for ax, (unit, rows) in zip(axes, groups):
            _draw_side_by_side(ax, {name: table.reindex(rows.index) for name, table in tables.items()})
            set_title(ax, unit)
        figure.legend(
            *axes[0].get_legend_handles_labels(), loc="outside lower center", frameon=False, fontsize=8
        )
        return figure

    def report(self, path: str | os.PathLike[str], *, title: str = "Comparison of fits") -> Path:
        """Write one self-contained HTML page, and return its path.

        Parameters
        ----------
        path, title
            The file, and the page's heading.
        """
        parts = [
            Part("Leave-one-out", self._show_ranking, question=Question.BEST),
            Part("Estimates", self._show_estimates),
            Part("Convergence", self._show_chains, chapter=Chapter.CHECKS, question=Question.CHAINS),
            Part("Models", self._show_models, chapter=Chapter.RECORD),
        ]
        with countdown(math.inf) as clock:
            sections = build_sections(parts, clock, self._warning)
        write_whole(path, render_page(title, few(self._fits, 10), sections, self._warning).encode())
        warn_of_faults(sections)
        return Path(path).expanduser()

    def __repr__(self) -> str:
        return f"{self._verdict}\n\n{self.table.round(1)}"

    def _repr_html_(self) -> str:
        table = self.table.round(1).to_html()
        return f"<pre style='white-space: pre-wrap'>{html.escape(str(self._verdict))}</pre>{table}"

    def _show_ranking(self) -> Content:
        verdict = self._verdict
        findings = [Finding(Level.GOOD, verdict.headline)]
        if not self._is_clear:
            findings = [Finding(Level.BAD, verdict.headline, "Prefer the simpler model, or get more data.")]
        findings += [
            Finding(Level.DOUBT, text, "Compare them on held-out data too.") for text in verdict.cautions
        ]
        text = "elpd adds up the log probability of each unit given the others. Higher is better."
        picture = Picture(self.plot(), "Each fit's difference from the best. Bars are two standard errors.")
        return Content([text, Table(self.table, "Leave-one-out comparison"), picture], findings)

    def _show_estimates(self) -> Content:
        tables = {name: fit.summary()[["mean", "sd", "lower", "upper"]] for name, fit in self._fits.items()}
        table = pd.concat(tables, names=["fit", "parameter"]).swaplevel()
        table = table.loc[table.index.unique("parameter")]
        picture = Picture(self.plot_estimates(), "The coefficients' means and central 95% intervals.")
        return Content([picture, Table(table, "Estimates, with central 95% intervals")])

    def _show_chains(self) -> Content:
        worst = {"r_hat": "max", "ess_bulk": "min", "ess_tail": "min"}
        rows = {name: fit._chains.table.agg(worst) for name, fit in self._fits.items()}
        findings = [Finding(Level.BAD, *split_advice(text)) for text in self._verdict.problems]
        findings = findings or [Finding(Level.GOOD, "Every fit has converged.")]
        return Content(
            [Table(pd.DataFrame(rows).T.rename_axis("fit"), "Each fit's worst parameter")], findings
        )

    def _show_models(self) -> Content:
        facts = {name: describe_model(origin_of(fit.model)) for name, fit in self._fits.items()}
        return Content([facts_table(own, f"The model of {name}") for name, own in facts.items()])

    @property
    def _is_clear(self) -> bool:
        second = self.table.iloc[1]
        return bool(-second["difference"] > 2 * second["difference se"])

    @property
    def _warning(self) -> str | None:
        return None if self.table["converged"].all() else NOT_CONVERGED

    @property
    def _verdict(self) -> Verdict:
        table = self.table
        best, second = self.table.index[:2]
        gap = -table["difference"].iloc[1]
        error = table["difference se"].iloc[1]
        headline = f"{best} predicts best" if self._is_clear else f"The data do not tell {best} from {second}"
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


def _draw_side_by_side(ax: Axes, tables: Mapping[str, pd.DataFrame]) -> None:
    """Draw the intervals of tables that have the same rows."""
    labels = next(iter(tables.values())).index
    for number, (name, table) in enumerate(tables.items()):
        rows = np.arange(len(labels)) + 0.7 * ((number + 0.5) / len(tables) - 0.5)
        colour = CHAIN_COLOURS[number % len(CHAIN_COLOURS)]
        ax.hlines(rows, table["lower"], table["upper"], color=colour, alpha=0.5, linewidth=3)
        ax.plot(table["mean"], rows, "os^Dv"[number % 5], color=colour, markersize=3, label=f" {plain(name)}")
    ax.set_yticks(np.arange(len(labels)), [plain(label, LABEL_WIDTH) for label in labels])
    ax.set_ylim(len(labels) - 0.5, -0.5)
    ax.axvline(0, color=GREY, linewidth=0.7)


@overload
def compare(
    fits: Mapping[str, Fit], *, by: str = ..., draws: int | None = ..., **options: Any
) -> Comparison: ...


@overload
def compare(fits: Mapping[str, Estimates]) -> EstimatesComparison: ...


def compare(
    fits: Mapping[str, Any], *, by: str = DEFAULT, draws: int | None = DEFAULT, **options: Any
) -> Comparison | EstimatesComparison:
    """Compare named fits of the same data by leave-one-out cross-validation.

    Point estimates are compared by the likelihood of the choices, AIC and BIC, and take no options.

    Parameters
    ----------
    fits
        A dict from names to two or more fits, or to two or more point estimates.
    by, draws : optional
        For fits, as in `Fit.loo`.
    """
    options |= given(by=by, draws=draws)
    results = list(fits.values()) if isinstance(fits, Mapping) else []
    if len(results) < 2 or not any(
        all(isinstance(one, kind) for one in results) for kind in (Fit, Estimates)
    ):
        raise DataError(
            'compare takes a dict of two or more fits, as in {"plain": first, "mixed": second}, '
            "or of two or more point estimates."
        )
    named = {str(name): one for name, one in fits.items()}
    if isinstance(results[0], Fit):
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
