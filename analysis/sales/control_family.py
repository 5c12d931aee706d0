"""The verbs of a `Fit`, for models with a control function."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from choicezoo.analysis.draws import SAMPLE_DIMS, PeopleDraws
from choicezoo.analysis.plots import CHAIN_COLOURS, Plot, panels
from choicezoo.analysis.report import Section
from choicezoo.analysis.sales.control_demand import ControlDemand
from choicezoo.analysis.sales.control_likelihood import ControlLikelihood
from choicezoo.analysis.sales.family import SalesAnalysis
from choicezoo.data.errors import DataError
from choicezoo.models.sales.control_function import ControlSpecification

NO_REGIMES = "This model has one regime. Fit control_function_logit with regimes=2."


class ControlAnalysis(SalesAnalysis):
    """The verbs that simulate use the draws for which the markets' shocks were kept."""

    HEADLINE = (
        "beta",
        "taste_sd",
        "taste_corr",
        "control",
        "shock_scale",
        "shock_ar",
        "regime_beta",
        "regime_stay",
    )
    demand, likelihood = ControlDemand, ControlLikelihood
    spec: ControlSpecification

    def __init__(self, spec: ControlSpecification, groups: Mapping[str, xr.Dataset]) -> None:
        super().__init__(spec, groups)
        self.posterior = PeopleDraws(
            self.posterior, groups.get("markets"), spec.thinned_variables
        ).with_people()

    def regime_probabilities(self) -> pd.DataFrame:
        """Return each market's smoothed probability of each regime."""
        spec = self.spec
        if spec.regimes == 1:
            raise DataError(NO_REGIMES)
        path = self.posterior["regime"].isel(period=spec.periods.of_market)
        return regime_table(
            spec, np.array([(path == state).mean(SAMPLE_DIMS) for state in range(spec.regimes)])
        )

    def plot_regimes(self, warning: str | None) -> Plot:
        """Plot the smoothed probabilities over time."""
        table = self.regime_probabilities()
        figure, (ax,) = panels(1, 1, 2.2, warning)
        ax.stackplot(
            table.index,
            table.T,
            labels=[f"regime {state}" for state in table],
            colors=CHAIN_COLOURS,
            step="mid",
            alpha=0.7,
        )
        ax.set(ylim=(0, 1), xlim=(table.index[0], table.index[-1]), xlabel="market", ylabel="probability")
        figure.legend(loc="outside lower center", ncols=len(table.columns), frameon=False, fontsize=9)
        return figure

    def own_sections(self, warning: str | None) -> list[Section]:
        if self.spec.regimes == 1:
            return []
        text = "Each market's probability of each regime, given all the data."
        return [
            Section("Regimes", text, [self.regime_probabilities()], [self.plot_regimes(warning)], decimals=2)
        ]


def regime_table(spec: ControlSpecification, chances: np.ndarray) -> pd.DataFrame:
    """Label (regime, market) probabilities."""
    return pd.DataFrame(chances.T, spec.markets.labels, pd.Index(spec.coords["state"], name="regime"))
