"""A report's record of the model as it was fitted, and of the run."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from pymc.pytensorf import rvs_in_graph
from pytensor.tensor import TensorVariable

from choicezoo.analysis.provenance import versions
from choicezoo.analysis.report.content import Content, Table
from choicezoo.analysis.units import reference_levels
from choicezoo.data.errors import DataError, few
from choicezoo.models.core.dependence import parameters, parents
from choicezoo.models.core.description import describe_model, describe_variable
from choicezoo.models.core.origin import Origin, describe_priors
from choicezoo.models.core.priors import UNCOMPILED, Prior

NOT_RECORDED = "not recorded"
# PyMC prints these with the parameters that the user gave.
PRINTABLE = ("Normal", "LogNormal", "StudentT", "Laplace", "Beta", "Uniform")


def facts_table(facts: Mapping[str, str], caption: str) -> Table:
    """Lay out names and their values."""
    return Table(pd.Series(facts, name="", dtype=object).to_frame(), caption)


def factory_model(origin: Origin) -> Content:
    """Describe a factory's model, with whatever the user added to it."""
    facts = describe_model(origin)
    if references := reference_levels(origin.specification):
        facts["Reference levels"] = "; ".join(f"{name}: {level}" for name, level in references.items())
    added = [variable for variable in origin.model.free_RVs if variable not in origin.variables]
    priors = describe_priors(origin.model).to_dict()
    priors |= {variable.name: _distribution(origin.model, variable) for variable in added}
    table = pd.Series(priors, name="prior").rename_axis("parameter").to_frame()
    return Content([facts_table(facts, "The model"), Table(table, "Priors")])


def own_model(model: pm.Model) -> Content:
    """Describe a model that no factory made."""
    if not model.basic_RVs:
        raise DataError("The file held only the draws. Build the model, and call cz.Fit(model, fit.idata).")
    rows = {one.name: ("prior", _distribution(model, one)) for one in model.free_RVs}
    for one in model.observed_RVs:
        size = np.size(model.rvs_to_values[one].eval(mode=UNCOMPILED))
        rows[one.name] = (f"data, of size {size:,}", _distribution(model, one))
    for role, variables in {"derived": model.deterministics, "potential": model.potentials}.items():
        for one in variables:
            sources = few(sorted(parent.name for parent in parents(model, [one])), 20)
            rows[one.name] = (role, f"a function of {sources or 'constants'}")
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["role", "form"]).rename_axis("variable")
    return Content([Table(table, "The model's variables")])


def fitted_on(posterior: xr.Dataset) -> str | None:
    """Return the day on which the draws were made, if they say."""
    return str(posterior.attrs.get("created_at", ""))[:10] or None


def run_facts(posterior: xr.Dataset, seed: int | None, settings: Mapping[str, object]) -> dict[str, str]:
    """Say how the draws were made, as far as that was recorded."""
    attrs = posterior.attrs
    library = " ".join(str(attrs.get(f"inference_library{end}", "")) for end in ("", "_version")).strip()
    facts = {
        "Fitted on": fitted_on(posterior) or NOT_RECORDED,
        "Seed of the fit": str(attrs.get("random_seed", NOT_RECORDED) if seed is None else seed),
        "Tuning draws of each chain": f"{attrs['tuning_steps']:,}"
        if "tuning_steps" in attrs
        else NOT_RECORDED,
        "Seconds of sampling": f"{attrs['sampling_time']:,.1f}" if "sampling_time" in attrs else NOT_RECORDED,
        "Sampler's settings": ", ".join(f"{name}={value}" for name, value in settings.items()),
        "Software of the fit": str(attrs.get("versions", library or NOT_RECORDED)),
        "Software of this report": "the same" if attrs.get("versions") == versions() else versions(),
    }
    return {name: text for name, text in facts.items() if text}


def _distribution(model: pm.Model, variable: TensorVariable) -> str:
    """Write a variable's distribution with its parameters, where that can be done in a line."""
    op = variable.owner.op
    family = getattr(op, "_print_name", [""])[0]
    if parents(model, variable.owner.inputs):
        if family in PRINTABLE:
            return variable.str_repr().partition(" ~ ")[2]
    elif _has_plain_parameters(variable):
        values = tuple(np.asarray(one.eval(mode=UNCOMPILED), dtype=float) for one in parameters(variable))
        if op.ndim_supp or not any(op.ndims_params):
            shape = np.broadcast_shapes(*(one.shape for one in values)) if not op.ndim_supp else ()
            return few(dict.fromkeys(Prior(variable, family, values, shape).describe()), 6)
    return describe_variable(model, variable).removeprefix(f"{variable.name}: ")


def _has_plain_parameters(variable: TensorVariable) -> bool:
    """Tell a distribution of numbers from one that is built on others, as a mixture is."""
    op = variable.owner.op
    is_declared = getattr(op, "extended_signature", None) or getattr(op, "signature", None)
    return bool(is_declared) and not rvs_in_graph(parameters(variable))
