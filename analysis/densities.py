"""Evaluate and simulate a model's own variables at posterior draws, without waiting for a compiler."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph.replace import vectorize_graph
from pytensor.tensor import TensorVariable

from choicezoo.analysis.draws import SAMPLE_DIMS, Draws
from choicezoo.models.core.dependence import parents
from choicezoo.models.core.pytensor_compat import UNCOMPILED


def are_known(model: pm.Model, variable: TensorVariable, posterior: xr.Dataset) -> bool:
    """Tell whether the posterior holds all that a variable's density needs."""
    needed = {variable, *parents(model, variable.owner.inputs)}
    return all(one.name in posterior or one in model.observed_RVs for one in needed)


def log_densities(model: pm.Model, variables: Sequence[TensorVariable], posterior: xr.Dataset) -> xr.Dataset:
    """Return each variable's log density given its parents, with one value for each of its independent parts."""
    given = [one for one in model.free_RVs if one.name in posterior]
    outputs = [pm.logp(one, one, warn_rvs=False) for one in variables]
    evaluate = pm.compile([*given, *model.observed_RVs], outputs, mode=UNCOMPILED, on_unused_input="ignore")
    data = [model.rvs_to_values[one].eval(mode=UNCOMPILED) for one in model.observed_RVs]
    sample = Draws(posterior[[one.name for one in given]])
    found = zip(*(evaluate(*(draw[one.name] for one in given), *data) for draw in sample))
    return xr.Dataset(
        {one.name: labelled(model, one, sample, values) for one, values in zip(variables, found)}
    )


def joint_log_prior(variables: Sequence[TensorVariable], posterior: xr.Dataset) -> xr.DataArray:
    """Return the sum of the log densities of variables that have no parents. All draws are evaluated at once."""
    values = [one.type() for one in variables]
    total = pt.sum([pm.logp(one, value).sum() for one, value in zip(variables, values)])
    batches = [pt.tensor(dtype=one.dtype, shape=(None, *one.type.shape)) for one in variables]
    evaluate = pm.compile(batches, vectorize_graph(total, dict(zip(values, batches))), mode=UNCOMPILED)
    arrays = [
        posterior[one.name].transpose(*SAMPLE_DIMS, ...).to_numpy().astype(one.dtype) for one in variables
    ]
    found = evaluate(*(array.reshape(-1, *array.shape[2:]) for array in arrays))
    coords = {dim: posterior[dim] for dim in SAMPLE_DIMS}
    return xr.DataArray(found.reshape(arrays[0].shape[:2]), coords, SAMPLE_DIMS)


def prior_draws(
    model: pm.Model, variables: Sequence[TensorVariable], like: xr.Dataset, rng: np.random.Generator
) -> xr.Dataset:
    """Draw the variables from the prior, in one chain, with as many draws and the labels of the posterior `like`."""
    count = like.sizes["chain"] * like.sizes["draw"]
    found = pm.draw(list(variables), count, random_seed=int(rng.integers(2**31)), mode=UNCOMPILED)
    prior = xr.Dataset(
        {one.name: (like[one.name].dims, values[None]) for one, values in zip(variables, found)}
    )
    labels = {dim: like[dim] for dim in prior.dims if dim not in SAMPLE_DIMS and dim in like.coords}
    return prior.assign_coords(labels | {"chain": [0], "draw": np.arange(count)})


def labelled(
    model: pm.Model, variable: TensorVariable, sample: Draws, values: Sequence[np.ndarray]
) -> xr.DataArray:
    """Label one array per draw by the variable's leading dimensions."""
    named = model.named_vars_to_dims.get(variable.name, ())
    shape = np.shape(values[0])
    coords = {}
    for dim, length in zip(dim_names(variable.name, named, len(shape)), shape):
        labels = model.coords.get(dim)
        coords[dim] = np.arange(length) if labels is None else list(labels)
    return sample.stack(values, coords, variable.name)


def dim_names(name: str, named: Sequence[str | None], count: int) -> list[str]:
    """Name a variable's first dimensions. Those that the model leaves unnamed get ArviZ's names."""
    padded = [*named, *[None] * count][:count]
    return [dim or f"{name}_dim_{axis}" for axis, dim in enumerate(padded)]
