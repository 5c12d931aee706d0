"""Label the chains' draws as `pm.sample` would, check such labels, and join draws to earlier ones."""

from collections.abc import Mapping
from importlib.metadata import version

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.tensor import TensorConstant, TensorVariable

from choicezoo.analysis.densities import dim_names
from choicezoo.analysis.draws import SAMPLE_DIMS
from choicezoo.analysis.provenance import provenance
from choicezoo.data.errors import DataError, few
from choicezoo.models.core.arrays import Draw, Values
from choicezoo.models.core.origin import Origin
from choicezoo.models.core.pytensor_compat import UNCOMPILED
from choicezoo.models.core.specification import Specification
from choicezoo.samplers.runtime.cycle import Summaries
from choicezoo.samplers.runtime.run import Groups
from choicezoo.samplers.runtime.trace import Trace


def labelled(
    origin: Origin, summaries: Summaries, traces: list[Trace], stride: int, attrs: Mapping[str, object]
) -> Groups:
    """Return ArviZ's groups. What is not a variable of the model, or is thinned, gets a group of its own."""
    model = origin.model
    spec = origin.specification
    dims = {**model.named_vars_to_dims, **summaries.dims}
    users = {dim: list(labels) for dim, labels in model.coords.items() if labels and dim not in spec.coords}
    coords = {**users, **spec.coords, **summaries.coords, "chain": np.arange(len(traces))}
    attrs = dict(attrs) | provenance()
    attrs |= {"inference_library": "choicezoo", "inference_library_version": version("choicezoo")}
    if spec.approximation:
        attrs["approximation"] = spec.approximation

    def stacked(part: str) -> Values:
        chains = [getattr(trace, part) for trace in traces]
        return {name: np.array([chain[name] for chain in chains]) for name in chains[0]}

    def dataset(arrays: Draw, numbers: np.ndarray | None) -> xr.Dataset:
        leading = [] if numbers is None else SAMPLE_DIMS
        found = xr.Dataset(
            {
                name: ([*leading, *dim_names(name, dims.get(name, ()), values.ndim - len(leading))], values)
                for name, values in arrays.items()
            }
        )
        labels = {str(dim): np.arange(size) for dim, size in found.sizes.items()} | coords | {"draw": numbers}
        return found.assign_coords({dim: labels[str(dim)] for dim in found.dims}).assign_attrs(attrs)

    numbers = traces[0].numbers()
    draws = stacked("draws")
    extras = {name: draws.pop(name) for name in summaries.dims}
    observed = {one.name: _value(model.rvs_to_values[one]) for one in model.observed_RVs}
    groups = {
        "posterior": dataset(draws | spec.derived(draws), numbers),
        "sample_stats": dataset(stacked("stats"), numbers),
        "observed_data": dataset(observed, None),
    }
    if extras:
        groups["latent_summaries"] = dataset(extras, numbers)
    if thinned := stacked("thinned"):
        groups[spec.thinned_group] = dataset(thinned, traces[0].numbers(stride))
    return groups


def _value(data: TensorVariable) -> np.ndarray:
    return np.asarray(data.data if isinstance(data, TensorConstant) else data.eval(mode=UNCOMPILED))


def appended(earlier: Groups | None, groups: Groups) -> Groups:
    """Join the sampler's groups. Others that describe draws, such as a predictive sample, would be incomplete."""
    if earlier is None:
        return groups
    joined = {
        name: old
        for name, old in earlier.items()
        if not name.startswith(("posterior", "log_", "predictions"))
    }
    for name, new in groups.items():
        if "draw" not in new.dims or name not in earlier:
            continue
        old = earlier[name]
        parts = (
            [_with_blanks(old, new), _with_blanks(new, old)]
            if name == "sample_stats"
            else [old[list(new)], new]
        )
        seconds = old.attrs.get("sampling_time", 0) + new.attrs["sampling_time"]
        joined[name] = xr.concat(parts, "draw", join="override").assign_attrs(sampling_time=seconds)
    return groups | joined


def _with_blanks(stats: xr.Dataset, other: xr.Dataset) -> xr.Dataset:
    """Give draws NaN for the statistics that only another release's sampler reports."""
    shape = [stats.sizes[dim] for dim in SAMPLE_DIMS]
    return stats.assign({name: (SAMPLE_DIMS, np.full(shape, np.nan)) for name in other if name not in stats})


def require_own_draws(model: pm.Model, spec: Specification, posterior: xr.Dataset) -> None:
    """Refuse draws that lack a factory's population variables, or that have other labels."""
    dims = spec.dims
    coords = spec.coords
    population = [name for name, variable in spec.variables.items() if variable.level == "population"]
    needed = [*spec.priors, *(name for name in population if name in model)]
    if missing := [name for name in dict.fromkeys(needed) if name not in posterior]:
        raise DataError(f"The posterior lacks {few(missing)}. Sample this model, with them in var_names.")
    for dim in {dim for name in needed for dim in dims[name]}:
        if dim not in posterior.coords or list(posterior[dim].to_numpy()) != list(coords[dim]):
            raise DataError(f"These draws come from another model: their labels of {dim!r} differ.")
