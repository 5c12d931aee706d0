"""The verb of a `Fit` that writes a what-if simulator."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pymc as pm

from choicezoo.analysis.report.record import fitted_on
from choicezoo.analysis.simulator.choices import ChoiceMarket
from choicezoo.analysis.simulator.market import Market, Options
from choicezoo.analysis.simulator.page import render_page
from choicezoo.analysis.simulator.sales import SalesMarket
from choicezoo.data.errors import DataError
from choicezoo.data.seeds import Seed
from choicezoo.data.table import TableLike
from choicezoo.fits.fitted import Fitted
from choicezoo.models.core.origin import origin_of
from choicezoo.models.individual.specification import ChoiceSpecification
from choicezoo.models.sales.specification import SalesSpecification
from choicezoo.storage.files import write_whole


class SimulatorVerb(Fitted):
    """The page holds posterior draws, and works out the shares itself."""

    def simulator(
        self,
        path: str | os.PathLike[str],
        *,
        title: str | None = None,
        products: TableLike | None = None,
        like: Mapping[Any, Any] | None = None,
        price: str | None = None,
        market_size: float | None = None,
        segments: str | Iterable[str] = (),
        people: str | None = None,
        shocks: str | None = None,
        prob: float = 0.95,
        draws: int | None = None,
        random_seed: Seed = 0,
    ) -> Path:
        """Write a what-if simulator as one offline HTML page, and return its path.

        Its reader edits the products, and sees shares, revenue and a price curve with intervals. It serves models of
        individual choices and of sales, and holds no person's id or answers.

        Parameters
        ----------
        path, title
            The file, and the page's heading.
        products
            The market that the page opens with: a what-if table of one task or market, as for `predict`. By default
            each fitted alternative has its usual values, or unlabelled ones are the profiles that were offered most.
        like
            Maps a new label in `products` to the fitted one whose coefficients it takes.
        price
            The column that holds prices, as numbers or as levels. The default is ``"price"``, or the only column
            with that in its name. Without one the page has no revenue and no curve.
        market_size
            How many choices the revenue is from: by default 1,000, or the median size of fitted markets of sales.
        segments
            Columns that describe the fitted people, by which the reader can filter them. Those whose combination
            fewer than five people have are in no segment. Classes and components are filters already.
        people : {"known", "new"}, optional
            For individual choices, the fitted people (the default) or others from the population.
        shocks : {"new", "zero"}, optional
            For sales, whether the market has demand shocks of its own (the default) or none.
        prob
            The probability of the central intervals.
        draws
            About how many posterior draws the page holds. The default is as many as keep it quick and under 5 MB.
        random_seed
            Fixes the shocks, and the order in which each draw holds the people.

        Raises
        ------
        DataError
            If the page cannot evaluate the model, such as a spline, an offset or a menu. Nothing is written then.
        """
        options = Options(
            title=title,
            products=products,
            like=like,
            price=price,
            market_size=market_size,
            segments=segments,
            people=people,
            shocks=shocks,
            prob=prob,
            draws=draws,
            random_seed=random_seed,
        )
        content = market_of(self.model, options).content(self._analysis)
        page = render_page(title or "Market simulator", content, self._simulator_facts(), self._warn())
        write_whole(path, page.encode())
        return Path(path).expanduser()

    def _simulator_facts(self) -> dict[str, str]:
        spec = origin_of(self.model).specification
        facts = {
            "Model": spec.factory,
            "Formula": spec.design.formula,
            "Fitted on": fitted_on(self._posterior),
        }
        return {name: text for name, text in facts.items() if text}


def market_of(model: pm.Model, options: Options) -> Market:
    """Check a simulator's options against a model, which need not have been fitted yet."""
    spec = origin_of(model).specification
    if isinstance(spec, ChoiceSpecification):
        return ChoiceMarket(spec, options)
    if isinstance(spec, SalesSpecification):
        return SalesMarket(spec, options)
    raise DataError(
        f"The simulator serves individual choices and sales, and not {spec.factory}. Use fit.predict."
    )
