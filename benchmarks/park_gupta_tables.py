"""Cases 1 to 5 of Park and Gupta, with 100 replications each, beside their Tables 1 to 5."""

import contextlib
from functools import partial

import numpy as np
import pandas as pd

import choicezoo as cz
from benchmarks.common import show

REPLICATIONS, SAMPLE = 100, 100
MEANS = ["brand[A]", "brand[B]", "price", "display"]
CONTROL, SPREAD, SCALE = "control[price, (all)]", "taste_sd[price]", "shock_scale[(all)]"
USUAL = [*MEANS, CONTROL, SPREAD, SCALE]
NAMES = {2: [*MEANS, CONTROL, *(f"taste_sd[{term}]" for term in MEANS), SCALE], 5: [*MEANS, SPREAD, SCALE]}
# By (case, weeks, whether the exogenous shock is kept): the paper's means and standard errors, in thousandths.
PAPER = {
    (1, 50, True): ([212, 496, -1007, 990, 1060, 1005, 718], [136, 157, 163, 205, 185, 194, 87]),
    (1, 100, True): ([206, 489, -977, 980, 980, 1009, 725], [100, 105, 147, 158, 117, 152, 65]),
    (2, 50, True): (
        [187, 518, -1010, 1019, 1026, 1005, 916, 1033, 1050, 700],
        [219, 174, 231, 336, 252, 637, 628, 266, 654, 152],
    ),
    (2, 100, True): (
        [227, 531, -983, 966, 991, 903, 875, 993, 970, 689],
        [137, 122, 171, 215, 175, 481, 495, 190, 471, 102],
    ),
    (3, 50, True): ([191, 445, -1019, 1044, 1043, 1045, 676], [315, 261, 160, 188, 173, 224, 138]),
    (3, 100, True): ([227, 505, -973, 969, 985, 994, 675], [195, 247, 153, 147, 143, 136, 86]),
    (4, 50, True): ([199, 505, -988, 986, 1022, 1017, 568], [125, 128, 147, 189, 155, 193, 61]),
    (4, 100, True): ([196, 494, -1009, 1005, 1007, 1006, 582], [90, 89, 127, 131, 117, 137, 47]),
    (5, 100, True): ([212, 495, -951, 961, 984, 1056], [192, 170, 144, 221, 190, 99]),
    (5, 100, False): ([310, 551, -790, 807, 808], [115, 99, 113, 148, 213]),
    (5, 200, True): ([230, 471, -946, 949, 1004, 1059], [129, 128, 119, 195, 169, 68]),
    (5, 200, False): ([301, 540, -817, 803, 839], [86, 73, 100, 119, 167]),
}


def estimate(case: int, weeks: int, shock: bool, rng: np.random.Generator) -> dict[str, pd.Series]:
    """Fit one data set with the paper's sample of consumers, and with all of them. A failure is left out."""
    study, found = cz.models.simulate_control_function(case, markets=weeks, random_seed=rng), {}
    options = study.options | {"exogenous_shock": shock, "nodes": 128 if case == 2 else None}
    model = cz.models.control_function_logit(study.sales, study.formula, **options)
    for name, consumers in {"R=100": SAMPLE, "all": None}.items():
        with contextlib.suppress(cz.EstimationError):
            found[name] = cz.mle(model, consumers=consumers, random_seed=rng).params
    return found


def main() -> None:
    """z is the difference between our mean and the paper's, over its sampling error."""
    tables = {}
    for number, (setting, (mean, se)) in enumerate(PAPER.items()):
        runs, names = (
            cz.replicate(partial(estimate, *setting), REPLICATIONS, random_seed=number),
            NAMES.get(setting[0], USUAL),
        )
        table = pd.DataFrame({"paper": mean, "paper se": se}, names[: len(mean)]) / 1000
        for name in ("R=100", "all"):
            found = pd.DataFrame([run[name] for run in runs if name in run])
            table = table.assign(
                **{name: found.mean(), f"{name} se": found.std(), f"{name} failed": REPLICATIONS - len(found)}
            )
        table["z"] = (
            (table["R=100"] - table.paper)
            / np.hypot(table["R=100 se"], table["paper se"])
            * REPLICATIONS**0.5
        )
        tables[setting] = table = table.assign(**{"all / R=100": table["all se"] / table["R=100 se"]})
        show(table.round(3).rename_axis("Case {}, T={}, exogenous shock: {}".format(*setting)))
    every = pd.concat(tables)
    print(
        f"Of {len(every)} means, {(every.z.abs() > 2).sum()} have |z| > 2. The largest is {every.z.abs().max():.1f}."
    )
    ratios = {"ours / paper's": every["R=100 se"] / every["paper se"], "all / R=100": every["all / R=100"]}
    show(pd.DataFrame(ratios).describe().rename_axis("standard errors"))
