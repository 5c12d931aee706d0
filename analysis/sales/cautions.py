"""Doubts about a model of sales that longer chains would not remove."""

import xarray as xr

from choicezoo.analysis.draws import SAMPLE_DIMS
from choicezoo.data.errors import few
from choicezoo.models.sales.specification import SalesSpecification

WEAKEST_INSTRUMENTS = 10
# In scales of a half-normal prior, which gives this much or more a probability of 0.003.
WIDE_SPREAD = 3
# Constants bias the spreads once they are this many, and this part of the rows. `effect_prior` says why.
MANY_CONSTANTS = 20
LARGE_PART = 0.05


def instrument_cautions(spec: SalesSpecification) -> list[str]:
    """Spot weak instruments."""
    cautions: list[str] = []
    if not spec.first_stage:
        return cautions
    for column, table in spec.first_stage.strength.groupby("column", sort=False):
        f = table["F"].droplevel("column")
        if f.iloc[-1] < WEAKEST_INSTRUMENTS:
            shown = min(f.iloc[-1], WEAKEST_INSTRUMENTS - 0.1)  # not rounded up to the limit
            cautions.append(
                f"The instruments of {column} are weak (F = {shown:.1f}, below {WEAKEST_INSTRUMENTS}), "
                "so its coefficient leans on the prior and the normal errors. Look for stronger instruments."
            )
        elif len(weak := f[f < WEAKEST_INSTRUMENTS]):
            cautions.append(
                f"The instruments of {column} are strong overall (F = {f.iloc[-1]:.0f}) but weak for "
                f"{few(weak.index)}, so the correction for endogeneity rests on the other products."
            )
    return cautions


def spread_cautions(spec: SalesSpecification, posterior: xr.Dataset) -> list[str]:
    """Spot spreads of tastes that the data push far beyond their prior."""
    prior = spec.priors.get("taste_sd")
    if prior is None or prior.family != "HalfNormal":
        return []
    upper = posterior["taste_sd"].quantile(0.95, SAMPLE_DIMS).to_series()
    if not (wide := upper > WIDE_SPREAD * prior.broadcast()[-1]).any():
        return []
    return [
        f"The spread of {few(upper.index[wide])} may be over {WIDE_SPREAD} times the scale of its prior, which then "
        "holds it back. The sales behave as if a few devoted buyers made them. If that is not believable, look for a "
        "missing term or another form of price."
    ]


def constant_cautions(spec: SalesSpecification) -> list[str]:
    """Spot so many dummies that their normal prior sways the substitution between products."""
    count = spec.design.is_constant.sum()
    are_many = count >= max(MANY_CONSTANTS, LARGE_PART * len(spec.row_product))
    if not (are_many and spec.shocks.has_shock and (len(spec.tastes) or spec.nesting)):
        return []
    return [
        f"The formula has {count:,} constants for {len(spec.row_product):,} rows, which can bias taste_sd and logsum "
        "however many rows there are. With an outside good, absorb= of aggregate_logit corrects for that."
    ]
