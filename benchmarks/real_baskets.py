"""Real baskets of 40 categories with a free interaction for every pair, by the corrected pseudo-likelihood."""

import pandas as pd

import choicezoo as cz
from benchmarks.common import ROOT, converged_fit, show

BASKETS = ROOT / "examples" / "data" / "journey_baskets40.csv.gz"
COLUMNS = {"person": "household", "task": "trip", "item": "item", "chosen": "chosen"}
FORMULA = "item + price_index + log1p(n_other)"


def main() -> None:
    """Print the time, the verdict and the strongest pairs, first with households' own tastes and then without."""
    menus = cz.data.Menus(BASKETS, **COLUMNS)
    for random in (["item"], []):
        print(f"random={random}", flush=True)
        fit = converged_fit(cz.models.menu_choice(menus, FORMULA, random=random, likelihood="pseudo"))
        pairs = fit.summary("interaction").sort_values("mean", ascending=False)
        print(
            f"{(pairs.lower > 0).sum()} complements and {(pairs.upper < 0).sum()} substitutes of {len(pairs)} pairs"
        )
        show(pd.concat([pairs.head(12), pairs.tail(5)]))
        show(fit.summary(["beta", "interaction_scale"]).tail(3))
        print(fit.check(draws=100, random_seed=0), end="\n\n")
