"""The data sets that ship with the package. `bundled/NOTICE.md` has their credits and terms."""

from importlib.resources import as_file, files

import pandas as pd


def load_mode_choice() -> pd.DataFrame:
    """Load 210 travellers' choices among air, train, bus and car (Greene and Hensher, 1997).

    The sample is choice-based, so its shares are not the population's.
    """
    return _load("modechoice.csv")


def load_electricity() -> pd.DataFrame:
    """Load 4,308 stated choices of 361 people among four electricity suppliers (Kenneth Train).

    The fixed price `pf` is 0 where the supplier has time-of-day (`tod`) or seasonal (`seas`) rates.
    """
    return _load("electricity.csv.gz")


def load_automobiles() -> pd.DataFrame:
    """Load the shares of 2,217 cars in 20 yearly markets, with instruments (Berry, Levinsohn and Pakes, 1995)."""
    return _load("blp_autos.csv.gz")


def _load(name: str) -> pd.DataFrame:
    with as_file(files("choicezoo.data") / "bundled" / name) as path:
        return pd.read_csv(path)
