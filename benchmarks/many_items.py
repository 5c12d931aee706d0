"""Studies of 1,000 menus with 30 to 50 items, by the exchange move and by components."""

import time

import choicezoo as cz
from benchmarks.common import converged_fit, recovery

CASES = [(30, "free"), (40, "free"), (50, "free"), (50, "none")]


def run(items: int, other_pairs: str) -> None:
    """Print the time, the verdict, and the estimates beside the truth, or else the perfect sampler's refusal."""
    study = cz.models.simulate_menus("categories", people=100, items=items, random_seed=0)
    print(f"{items} items, other_pairs={other_pairs!r}", flush=True)
    model = cz.models.menu_choice(study.menus, "item + price", other_pairs=other_pairs, **study.options)
    started = time.perf_counter()
    try:
        fit = converged_fit(model)
    except cz.samplers.SamplingError as error:
        print(f"Refused after {time.perf_counter() - started:.0f} s. {error}\n", flush=True)
        return
    truth = study.truth.sel(pair_group=fit.idata.posterior["pair_group"].to_numpy())
    recovery(fit, truth, ["group_interaction", "taste_sd"], ["beta"])


def main() -> None:
    """Run every case."""
    for case in CASES:
        run(*case)
