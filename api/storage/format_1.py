"""Read format 1, which kept a factory's arguments but not what was decided where they left something open.

Those decisions are worked out here, from the saved draws and by the rules of that time. Nothing in this file may
follow a later default.
"""

import re

import xarray as xr

from choicezoo.data.design import column_key
from choicezoo.data.formula import parse_formula
from choicezoo.data.levels import AS_STORED
from choicezoo.data.resolved import Decisions
from choicezoo.storage.netcdf import Header

# Every other option's default was None.
DEFAULTS: dict[str, object] = {
    "correlated": True,
    "shocks": "auto",
    "first_stage": "product",
    "pooled": False,
    "exogenous_shock": True,
    "autoregressive": False,
    "regimes": 1,
    "interactions": "heterogeneous",
    "likelihood": "auto",
    "perfect_sampler": "tree",
    "price": "price",
}
NODE_COUNTS = {1: 48, 2: 384}
# Levels showed the noise of their storage, as in C(size)[1.100000023841858].
NOISY_LEVEL = re.compile(r"\[-?(?=[\d.]{15})\d+\.\d+(e-\d+)?\]")
SOBOL_COUNT = 512
MOST_TASTES_ON_A_GRID = 2
MOST_SUMMED_PAIRS = 18 * 17 // 2


def from_format_1(header: Header, posterior: xr.Dataset) -> Header:
    """Return the header as format 2 has it. The chains' states are left out, so they tune again if extended."""
    recipe = header["model"]
    run = header["run"]
    if recipe is not None:
        given = {"options": _chosen(recipe), "priors": None}  # which priors the user chose was not kept
        recipe = recipe | {"given": given, "resolved": _decisions(recipe, posterior)}
    if run is not None:
        kept = {name: run[name] for name in ("options", "tune", "names", "stride")}
        positions = [None] * len(run["states"])
        run = kept | {"route": None, "state_version": 0, "settings": run["options"], "positions": positions}
        run["seed"] = header["run"].get("seed")
    return header | {"model": recipe, "run": run}


def _chosen(recipe: Header) -> list[str]:
    defaults = dict(DEFAULTS)
    if recipe["factory"] in ("aggregate_logit", "control_function_logit"):
        defaults["random"] = []
    if recipe["factory"] == "aggregate_logit":
        defaults["first_stage"] = None
    return [name for name, value in recipe["options"].items() if value not in (None, defaults.get(name))]


def _decisions(recipe: Header, posterior: xr.Dataset) -> Decisions:
    factory = recipe["factory"]
    options = recipe["options"]
    made = _column_types(options["formula"], posterior["term"], None)
    labels = [str(label) for dim in ("term", "covariate") for label in posterior.indexes.get(dim, ())]
    if any(map(NOISY_LEVEL.search, labels)):
        made[AS_STORED] = True
    if options.get("covariates"):
        made |= _column_types(options["covariates"], posterior["covariate"], "people")
    if factory == "aggregate_logit":
        shocks = options["shocks"]
        if shocks == "auto" and "shock_cov" in recipe["priors"]:
            shocks = "full"
        elif shocks == "auto":
            shocks = "pooled" if "products" in posterior.dims else "independent"
        made["shocks"] = shocks
        made["first_stage"] = options["first_stage"] or ("common" if shocks == "pooled" else "product")
    if factory in ("independent_samples_logit", "consumer_panel_logit"):
        made["shocks"] = options["shocks"] or ("full" if options["instruments"] else "none")
    if "instruments" in options:  # every model of sales
        tastes = posterior.sizes.get("random_term", 0)
        made["nodes"] = options.get("nodes") or NODE_COUNTS.get(tastes, SOBOL_COUNT)
        made["node rule"] = "grid" if tastes <= MOST_TASTES_ON_A_GRID else "sobol"
    if factory == "menu_choice" and options["interactions"] != "none":
        usual = "exact" if posterior.sizes["pair"] <= MOST_SUMMED_PAIRS else "exchange"
        made["likelihood"] = usual if options["likelihood"] == "auto" else options["likelihood"]
    return made


def _column_types(formula: str, terms: xr.DataArray, unit: str | None) -> Decisions:
    """Read each column's type from the terms' labels. A factor's are like ``brand[A]`` or ``C(size)[2]:price``."""
    parsed = parse_formula(formula)
    labels = [f":{label}:" for label in terms.to_numpy()]
    made: Decisions = {}
    for expression, names in parsed.columns.items():
        is_plain = len(names) == 1 and expression in (names[0], f"C({names[0]})", f"C(`{names[0]}`)")
        if is_plain and any(f":{expression}[" in label for label in labels):
            made[column_key("type", names[0], unit)] = "factor"
        elif not is_plain or any(f":{expression}:" in label for label in labels):
            made |= {column_key("type", name, unit): "number" for name in names}
    return made
