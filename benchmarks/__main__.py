"""Run benchmarks by name, or all of them."""

import argparse
import importlib
import os
import platform
import warnings
from importlib.metadata import version

# Set before NumPy loads, and inherited by the peers: each chain gets one core.
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

NAMES = (
    "hsu_wilcox",
    "choice_defaults",
    "xlogit_electricity",
    "camera",
    "people_scaling",
    "tuna",
    "bayesm_blp",
    "marketing_blp",
    "market_scaling",
    "wait",
    "section_4",
    "consumer_kernels",
    "consumer_mixing",
    "musalem_tables",
    "soda_panel",
    "park_gupta_tables",
    "endogeneity_tests",
    "pyblp_small_markets",
    "automobiles",
    "soda_speed",
    "big_tables",
    "stoltenberg_tables",
    "menu_kernels",
    "console_study",
    "grocery_menus",
    "thirty_items",
)


def main() -> None:
    """Print the versions, then each benchmark's tables."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(NAMES))
    names = parser.parse_args().names or NAMES
    if unknown := set(names) - set(NAMES):
        parser.error(f"unknown benchmarks {sorted(unknown)}; choose from {', '.join(NAMES)}")
    versions = ", ".join(f"{package} {version(package)}" for package in ("choicezoo", "pymc", "numba"))
    print(f"Python {platform.python_version()}, {versions}; {os.cpu_count()} cores")
    warnings.filterwarnings("ignore", "NOT CONVERGED")  # every table has its own R-hat
    for name in names:
        module = importlib.import_module(f"benchmarks.{name}")
        print(f"\n## {name}: {module.__doc__}\n", flush=True)
        module.main()


if __name__ == "__main__":
    main()
