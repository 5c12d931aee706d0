"""What each estimate is measured in, and from which level."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from choicezoo.analysis.draws import SAMPLE_DIMS, by_parameter
from choicezoo.data.design import Design
from choicezoo.models.core.specification import Specification

LOG_SCALE = "log scale"
UTILITY = "utility"
# The variables whose unit does not depend on a term of the formula.
UNITS = {
    "taste_corr": "correlation",
    "shock_corr": "correlation",
    "error_corr": "correlation",
    "endogeneity": "correlation",
    "shock_ar": "correlation",
    "regime_stay": "probability",
    "class_probability": "probability",
    "class_share": "share of the people",
    "component_share": "share of the people",
    "logsum": "log-sum coefficient",
    "allocation": "part of the alternative",
    "shock_sd": "utility of the shocks",
    "shock_scale": "utility of the shocks",
    "interaction": "utility of a pair",
    "group_interaction": "utility of a pair",
    "interaction_scale": "utility of a pair",
    "class_mean": "utility of a pair",
}


def units_of(posterior: xr.Dataset, names: Sequence[str], spec: Specification | None) -> pd.DataFrame:
    """Give each row of a summary its `variable`, its `unit` if that is known, and the `axis` on which to plot it."""
    by_term = _units_of_terms(spec) if spec else {}
    tables = []
    for name in names:
        one = posterior[name].isel({dim: [0] for dim in SAMPLE_DIMS})
        labels = _labels_by_row(one)
        if name == "covariate_effect":  # a summary leaves out those that are held at zero
            labels = labels.loc[by_parameter(posterior, [name])["parameter"].to_index()]
        if spec and name in spec.variables:
            units = [_unit(name, row, by_term, spec) for _, row in labels.iterrows()]
        else:
            units = [""] * len(labels)
        axes = [unit or name for unit in units]
        tables.append(pd.DataFrame({"variable": name, "unit": units, "axis": axes}, labels.index))
    return pd.concat(tables)


def reference_levels(spec: Specification) -> dict[str, str]:
    """Name the level from which each factor's other levels are measured, in the formula and among any covariates."""
    found = _references(spec.design)
    if covariates := getattr(spec, "covariates", None):
        found |= _references(covariates.design)
    return found


def _references(design: Design) -> dict[str, str]:
    """Add the factors that leave out a level only in an interaction, as ``alternative:income`` does."""
    found = design.references()
    for name, (first, *_) in design.levels.items():
        terms = pd.Series(design.terms)[design.reads([name])]
        has_first = terms.str.contains(rf"{re.escape(name)}[`)]*\[{re.escape(first)}\]")
        stems = [_without_levels(term) for term in terms]
        if name not in found and not has_first.groupby(np.array(stems)).any().all():
            found[name] = first
    return found


def _labels_by_row(variable: xr.DataArray) -> pd.DataFrame:
    """Return the label on each dimension, for each of a variable's rows in a summary."""
    variable = variable.transpose(*SAMPLE_DIMS, ...)
    numbered = variable.copy(data=np.arange(variable.size).reshape(variable.shape))
    rows = by_parameter(numbered.to_dataset(), [str(variable.name)])[0, 0].to_series()
    places = np.unravel_index(rows.to_numpy(dtype=int), variable.shape)
    labels = {dim: variable[dim].to_numpy()[own] for dim, own in zip(variable.dims, places)}
    return pd.DataFrame(labels, rows.index)


def _unit(name: str, labels: pd.Series, by_term: dict[str, str], spec: Specification) -> str:
    if name in ("beta", "class_beta", "regime_beta", "regime_step"):
        return by_term[labels["term" if "term" in labels else "switching_term"]]
    if name == "scale":
        return by_term[name]
    if name == "membership_effect":
        return f"log odds of membership, per unit of {labels['covariate']}"
    if name in ("taste_sd", "covariate_effect", "component_mean", "component_sd"):
        term = labels["random_term"]
        unit = LOG_SCALE if spec.tastes.signs[spec.terms.index(term)] else by_term[term]
        return unit if name != "covariate_effect" else f"{unit}, per unit of {labels['covariate']}"
    if name == "control":
        return f"{UTILITY} per unexplained unit of {labels['endogenous_column']}"
    return UNITS.get(name, "")


def _units_of_terms(spec: Specification) -> dict[str, str]:
    """Levels share one unit with the columns that run from 0 to 1. Any other column has its own."""
    design = spec.design
    switches = {name for name, ends in design.ranges.items() if ends == (0, 1)}
    factors = {form for name in design.levels for form in (name, f"C({name})", f"C(`{name}`)")}
    # The terms beyond the formula's are the cross effects of menus.
    found = dict.fromkeys(spec.terms, f"{UTILITY} per unit of the other items' prices")
    for term, is_constant in zip(design.terms, design.is_constant):
        pieces = [] if is_constant else _without_levels(term).split(":")
        measured = [piece for piece in pieces if piece not in switches | factors]
        found[term] = f"{UTILITY} per unit of {':'.join(measured)}" if measured else UTILITY
    if money := getattr(spec, "money", None):
        found = {term: unit.replace(UTILITY, f"units of {money.name}", 1) for term, unit in found.items()}
        found["scale"] = f"{UTILITY} per unit of {money.name}"
    return found


def _without_levels(term: str) -> str:
    """Turn ``brand[geisha]:price`` into ``brand:price``, and the terms of a spline into one."""
    return re.sub(r"\[.*?\](?=:|$)", "", term, flags=re.DOTALL)
