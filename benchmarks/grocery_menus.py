"""Real grocery baskets: which pairs are complements, and whether that helps to predict held-out trips."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import special

import choicezoo as cz
from benchmarks.common import ROOT, kept_fit, show

FORMULA = "item + price_index + feature + display + log(n_other)"


def main() -> None:
    """Hold out each household's last five trips."""
    path = ROOT / "examples" / "data" / "journey_menu.csv.gz"
    menus, held_out = cz.data.Menus(
        path, person="household", task="trip", item="item", chosen="chosen"
    ).hold_out(5)
    rows, by_trip = {}, {}
    for interactions in ("homogeneous", "none"):
        build = partial(cz.models.menu_choice, menus, FORMULA, random=["item"], interactions=interactions)
        fit, score = kept_fit(f"grocery-{interactions}", build)
        forecast = fit.predict(held_out, random_seed=0)
        rows[interactions] = score | forecast.accuracy().to_dict()
        draws = forecast.log_likelihood.to_numpy()
        by_trip[interactions] = (
            pd.Series(special.logsumexp(draws, axis=(0, 1)))
            .groupby(forecast.log_likelihood["person"].to_numpy())
            .sum()
        )
        if interactions == "homogeneous":
            table = fit.summary("interaction").sort_values("mean", ascending=False).rename_axis(columns=None)
            show(pd.concat([table.head(6), table.tail(3)]))
    show(pd.DataFrame(rows).astype(float))
    gain = by_trip["homogeneous"] - by_trip["none"]
    print(
        f"Gain in basket log likelihood: {gain.sum():.0f}, "
        f"standard error {gain.std() * np.sqrt(len(gain)):.0f} over households"
    )
