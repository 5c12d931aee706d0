"""The record of whole runs: on what machine each benchmark last finished, and in how many minutes."""

from pathlib import Path

import pandas as pd

PATH = Path(__file__).with_name("runs.csv")


def read() -> pd.DataFrame:
    """Return a row for each benchmark that has finished."""
    if PATH.exists():
        return pd.read_csv(PATH, index_col="benchmark")
    return pd.DataFrame(columns=["benchmark", "minutes", "setting"]).set_index("benchmark")


def finished(setting: str) -> set[str]:
    """Name the benchmarks that last ran on this kind of machine, with these packages."""
    runs = read()
    return set(runs.index[runs["setting"] == setting])


def enter(benchmark: str, minutes: float, setting: str) -> None:
    """Replace one benchmark's row."""
    runs = read()
    runs.loc[benchmark] = round(minutes, 1), setting
    runs.sort_index().to_csv(PATH)
