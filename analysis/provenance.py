"""When draws were made, with which seed and by which software. A fit keeps this among its posterior's attributes."""

import platform
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from numbers import Integral

from choicezoo.data.seeds import Seed

LIBRARIES = ("choicezoo", "pymc", "pytensor", "arviz", "numba", "numpy", "scipy")


def provenance(random_seed: Seed = None) -> dict[str, object]:
    """Return the attributes for draws that were made just now. Only a whole number is kept as the seed."""
    attrs: dict[str, object] = {"created_at": datetime.now(UTC).isoformat(), "versions": versions()}
    if isinstance(random_seed, Integral):
        attrs["random_seed"] = str(random_seed)  # it may be too long for netCDF's integers
    return attrs


@cache
def versions() -> str:
    """Name the installed releases on which results depend."""
    return ", ".join(
        [*(f"{name} {version(name)}" for name in LIBRARIES), f"Python {platform.python_version()}"]
    )
