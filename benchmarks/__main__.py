"""Run benchmarks by name, or all of them."""

import argparse
import importlib
import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

# Set before NumPy loads, and inherited by the peers: each chain gets one core.
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

OUT = Path(__file__).with_name("printed")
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


def run(name: str, seeds: int) -> None:
    """Print one benchmark's tables. One with a peer also rewrites its rows in `docs/benchmarks.md`."""
    from benchmarks.rounds import record, setting

    warnings.filterwarnings("ignore", "NOT CONVERGED")  # every table has its own R-hat
    module = importlib.import_module(f"benchmarks.{name}")
    print(f"## {name}: {module.__doc__}\n\n{setting()}\n", flush=True)
    if hasattr(module, "rounds"):
        print(record(name, list(module.rounds(range(1, seeds + 1)))))
    else:
        module.main()


def run_apart(command: list[str], log: Path) -> bool:
    """Run a command in a process of its own, whose peak memory is then its own. Keep its text if it succeeds."""
    lines = []
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        for line in process.stdout or ():
            print(line, end="", flush=True)
            lines.append(line)
    if not process.returncode:
        log.parent.mkdir(parents=True, exist_ok=True)
        log.write_text("".join(lines), "utf-8")
    return not process.returncode


def main(arguments: list[str] | None = None) -> int:
    """Run the named benchmarks, or else all that have not finished here. One that fails does not stop the others."""
    from benchmarks import ledger
    from benchmarks.rounds import setting

    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(NAMES))
    parser.add_argument("--seeds", type=int, default=3, help="for the benchmarks that have a peer")
    options = parser.parse_args(arguments)
    if options.seeds < 3:
        parser.error("the manual's table needs at least three seeds")
    if unknown := set(options.names) - set(NAMES):
        parser.error(f"unknown benchmarks {sorted(unknown)}; choose from {', '.join(NAMES)}")
    failed = []
    for name in options.names or [name for name in NAMES if name not in ledger.finished(setting())]:
        code = f"from benchmarks.__main__ import run; run({name!r}, {options.seeds})"
        started = time.perf_counter()
        if run_apart([sys.executable, "-u", "-c", code], OUT / f"{name}.txt"):
            ledger.enter(name, (time.perf_counter() - started) / 60, setting())
        else:
            failed.append(name)
    done = f"The results are in {OUT}. To start again, delete {ledger.PATH} and the fits in out/bench."
    print(f"Failed: {', '.join(failed)}." if failed else done)
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
