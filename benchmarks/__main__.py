"""Run benchmarks by name, or all of them."""

import argparse
import importlib
import os
import warnings

# Set before NumPy loads, and inherited by the peers: each chain gets one core.
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

NAMES = (
    "kernel_rates",
    "profiles",
    "hsu_wilcox",
    "choice_defaults",
    "xlogit_electricity",
    "camera",
    "camera_mixture",
    "nested_peers",
    "money_peer",
    "own_terms",
    "choice_forms",
    "people_scaling",
    "tuna",
    "nine_tastes",
    "store_sales",
    "bayesm_blp",
    "marketing_blp",
    "market_scaling",
    "wait",
    "section_4",
    "hybrid_system",
    "consumer_kernels",
    "consumer_defaults",
    "consumer_mixing",
    "musalem_tables",
    "soda_panel",
    "park_gupta_tables",
    "park_gupta_appendix",
    "endogeneity_tests",
    "pyblp_small_markets",
    "automobiles",
    "nevo",
    "merger",
    "sales_forms",
    "household_gain",
    "fixed_effects",
    "soda_speed",
    "big_tables",
    "reading",
    "stoltenberg_tables",
    "menu_kernels",
    "console_study",
    "grocery_menus",
    "many_items",
    "real_baskets",
    "pseudo_error",
    "reports",
    "simulator",
)


def main() -> None:
    """Print each benchmark's tables. Those with a peer also rewrite their rows in `docs/benchmarks.md`."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(NAMES))
    parser.add_argument("--seeds", type=int, default=3, help="for the benchmarks that have a peer")
    options = parser.parse_args()
    names = options.names or NAMES
    if options.seeds < 3:
        parser.error("the manual's table needs at least three seeds")
    if unknown := set(names) - set(NAMES):
        parser.error(f"unknown benchmarks {sorted(unknown)}; choose from {', '.join(NAMES)}")
    from benchmarks.rounds import record, setting

    print(setting())
    warnings.filterwarnings("ignore", "NOT CONVERGED")  # every table has its own R-hat
    for name in names:
        module = importlib.import_module(f"benchmarks.{name}")
        print(f"\n## {name}: {module.__doc__}\n", flush=True)
        if hasattr(module, "rounds"):
            print(record(name, list(module.rounds(range(1, options.seeds + 1)))))
        else:
            module.main()


if __name__ == "__main__":
    main()
