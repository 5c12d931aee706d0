"""How a plan changes each product's share, against a baseline that meets the same people and shocks."""

import numpy as np
import pandas as pd
import xarray as xr

from choicezoo.analysis.draws import SAMPLE_DIMS, interval_table
from choicezoo.data.errors import DataError


def lift_table(plan: xr.DataArray, baseline: xr.DataArray, prob: float) -> pd.DataFrame:
    """Compare (chain, draw, product) shares. A product that the baseline lacks has no change in percent."""
    products = list(dict.fromkeys([*baseline["product"].to_numpy(), *plan["product"].to_numpy()]))
    is_entrant = ~np.isin(products, baseline["product"])
    plan, baseline = (shares.reindex(product=products, fill_value=0.0) for shares in (plan, baseline))
    least = np.finfo(float).tiny  # in place of a share that has underflowed
    percent = 100 * (plan.clip(min=least) / baseline.clip(min=least) - 1)
    percent[..., is_entrant] = 0.0
    table = pd.DataFrame({"baseline": _means(baseline), "plan": _means(plan)})
    for name, draws in {"change": plan - baseline, "percent": percent}.items():
        table[[name, f"{name}_lower", f"{name}_upper"]] = interval_table(draws, prob)[
            ["mean", "lower", "upper"]
        ]
    table.loc[is_entrant, ["percent", "percent_lower", "percent_upper"]] = np.nan
    return table


def require_same(what: str, plan: pd.Index, baseline: pd.Index) -> None:
    """Refuse tables that cannot be matched. One of each is matched whatever its label."""
    if max(len(plan), len(baseline)) > 1 and not np.array_equal(plan, baseline):
        raise DataError(
            f"The plan and its baseline= must have the same {what}, or one each. "
            f"They have {len(plan):,} and {len(baseline):,}."
        )


def _means(shares: xr.DataArray) -> pd.Series:
    return shares.mean(SAMPLE_DIMS).to_series()
