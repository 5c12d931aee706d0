"""A study with 30 items, and so a billion baskets, fitted by the exchange move."""

import pandas as pd

import choicezoo as cz
from benchmarks.common import efficiency, recovery, show, timed


def main() -> None:
    """Print the estimates beside the truth."""
    study = cz.models.simulate_menus("categories", people=100, random_seed=0)
    model = cz.models.menu_choice(study.menus, "item + price", **study.options)
    fit, seconds = timed(lambda: cz.fit(model, chains=2, random_seed=1, progressbar=False))
    print(study.menus)
    show(pd.DataFrame([efficiency(fit, seconds) | fit.diagnose().acceptance.to_dict()]))
    recovery(fit, study.truth, ["group_interaction", "taste_sd"], ["beta"])
