"""Time and peak memory of the paper's largest problem, and of counting 50 million Parquet rows."""

import multiprocessing
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import parquet

import choicezoo as cz
from benchmarks.common import SODA, show, timed

TASKS, OPTIONS = 180_049, 13
RETAILERS, BRANDS = 24, 61
FORMULA = "retailer:retailer_loyalty + brand + brand:brand_loyalty + price + promotion"


def write_largest(path: Path) -> None:
    """Simulate 2,340,637 rows whose design has at least the 404 columns of the paper's soft drinks model."""
    rng, size = np.random.default_rng(0), TASKS * OPTIONS
    sizes = {"retailer": RETAILERS, "brand": BRANDS, "retailer_loyalty": 5, "brand_loyalty": 5}
    codes = {name: rng.integers(count, size=size) for name, count in sizes.items()}
    price, promotion = rng.uniform(1, 3, size).round(2), rng.random(size) < 0.2
    utility = (
        sum(rng.normal(0, 0.5, count)[codes[name]] for name, count in sizes.items()) - price + 0.5 * promotion
    )
    chosen = (utility + rng.gumbel(size=size)).reshape(TASKS, -1).argmax(axis=1)[:, None] == np.arange(
        OPTIONS
    )
    labels = {
        name: pd.Categorical.from_codes(codes[name], [f"{name[0]}{n}" for n in range(count)])
        for name, count in sizes.items()
    }
    pd.DataFrame(
        labels
        | {
            "act": np.arange(size) // OPTIONS,
            "price": price,
            "promotion": 1 * promotion,
            "chosen": chosen.ravel(),
        }
    ).to_parquet(path)


def fit_largest(path: Path) -> dict[str, Any]:
    """Count and estimate."""
    by = ["retailer", "brand", "retailer_loyalty", "brand_loyalty", "price", "promotion"]
    cells = cz.data.Cells(path, outcome="chosen", by=by, task="act")
    found = cz.mle(cz.models.cell_logit(cells, FORMULA))
    print(found.summary().loc[["price", "promotion"]].assign(true=[-1, 0.5]))
    return {"rows": cells.rows, "cells": len(cells), "columns": len(found.params)}


def count(path: Path) -> dict[str, Any]:
    """Count the tasks of a soda table."""
    cells = cz.data.Cells(path, outcome="chosen", by=["alt", "price", "feature", "display"], task="obs")
    return {"rows": cells.rows, "cells": len(cells)}


def measured(function: Callable[[Path], dict[str, Any]], path: Path) -> dict[str, Any]:
    """Add the time, and the peak memory of this process."""
    found, seconds = timed(lambda: function(path))
    peak = next(
        line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmHWM")
    )
    return found | {"seconds": seconds, "peak MB": int(peak.split()[1]) / 1024}


def main() -> None:
    """Measure each in a new process."""
    soda, rows = pd.read_parquet(SODA), {}
    with (
        tempfile.TemporaryDirectory() as name,
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool,
    ):
        path = Path(name) / "table.parquet"
        write_largest(path)
        rows["largest problem"] = pool.submit(measured, fit_largest, path).result()
        for copies in (4, 37):
            with parquet.ParquetWriter(path, pa.Schema.from_pandas(soda)) as writer:
                for copy in range(copies):
                    writer.write_table(
                        pa.Table.from_pandas(soda.assign(obs=soda.obs + copy * 10**6)), 1_000_000
                    )
            rows[f"counting {copies} soda tables"] = pool.submit(measured, count, path).result()
    show(pd.DataFrame(rows).T)
