"""Who belongs to which class or component, and what sets those apart."""

import numpy as np
import pandas as pd
import xarray as xr

from choicezoo.analysis.draws import Draws, interval_table
from choicezoo.analysis.plots import BLUE, GREY, Plot, height_for, panels, set_title
from choicezoo.data.errors import few
from choicezoo.models.segments.segmented import Segmented

# A segment to which fewer people than this are expected to belong counts as empty.
FEWEST_MEMBERS = 3


def membership_draws(spec: Segmented, sample: Draws) -> xr.DataArray:
    """Return draws of each person's probabilities."""
    coords = {"person": spec.tasks.people, "segment": spec.coords["segment"]}
    return sample.stack(map(spec.memberships, sample), coords, "membership")


def empty_cautions(spec: Segmented, sample: Draws) -> list[str]:
    """Name the segments that hardly anyone belongs to, or that are hardly anyone's likeliest."""
    draws = membership_draws(spec, sample)
    members = draws.sum("person").median(("chain", "draw")).to_series()
    likeliest = draws.mean(("chain", "draw")).idxmax("segment").to_series().value_counts()
    empty = members[members < FEWEST_MEMBERS]
    shadowed = members.index[likeliest.reindex(members.index, fill_value=0) < FEWEST_MEMBERS].difference(
        empty.index
    )
    needed = spec.segments - len(empty) - len(shadowed)
    advice = f"Try {spec.argument}={needed}." if needed > 1 else "Try a model without segments."
    cautions = []
    if len(empty):
        cautions.append(
            f"Segment {few(empty.index)} is all but empty, with {empty.min():.1f} people, so the prior drives its "
            f"parameters. {advice}"
        )
    if len(shadowed):
        cautions.append(
            f"Segment {few(shadowed)} is the likeliest for fewer than {FEWEST_MEMBERS} people, so the data hardly "
            f"tell it from another. {advice}"
        )
    return cautions


def profiles(spec: Segmented, posterior: xr.Dataset, prob: float) -> pd.DataFrame:
    """Summarise the segments' shares, and their coefficients or mean tastes."""
    centres = posterior["class_beta" if "class_beta" in posterior else "component_mean"]
    by_term = interval_table(centres, prob).rename_axis(["segment", "term"]).swaplevel()
    tables = {"share of the people": interval_table(posterior[spec.share], prob)}
    logged = [spec.terms[k] for k in spec.tastes.positions[spec.tastes.lognormal]]
    for term in by_term.index.unique(0):
        tables[f"{term} (log scale)" if term in logged else term] = by_term.loc[term]
    return pd.concat(tables, names=["term"])


def plot_profiles(table: pd.DataFrame, warning: str | None) -> Plot:
    """Give each row of `profiles` a panel, in which the segments stand one above the other."""
    terms = table.index.unique(0)
    labels = [f"segment {number}" for number in table.index.unique(1)]
    figure, axes = panels(len(terms), 3, height_for(labels), warning)
    for ax, term in zip(axes, terms):
        rows, places = table.loc[term], np.arange(len(labels))
        ax.hlines(places, rows["lower"], rows["upper"], color=BLUE)
        ax.plot(rows["mean"], places, "o", color=BLUE, markersize=4)
        ax.axvline(0, color=GREY, linewidth=0.7)
        ax.set(yticks=places, yticklabels=labels, ylim=(len(labels) - 0.5, -0.5))
        ax.locator_params("x", nbins=4)
        set_title(ax, term)
    return figure
