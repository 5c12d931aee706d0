"""Statistics for the predictive check of any observed variable."""

import numpy as np
import pymc as pm
import xarray as xr
from pytensor.tensor import TensorVariable

from choicezoo.analysis.checks import Check
from choicezoo.analysis.draws import Draws, tail_probabilities
from choicezoo.models.core.dependence import is_a, parameters, parents
from choicezoo.models.core.pytensor_compat import UNCOMPILED
from choicezoo.models.distributions.logit_choice import LogitChoiceRV

MOST_COLUMNS = 50
# Each statistic's labels, and its values by (data set, label).
Statistics = dict[str, tuple[list[str], np.ndarray]]


def compare(model: pm.Model, sample: Draws, replicates: list[np.ndarray]) -> Check:
    """Set each observed variable beside its `replicates`, of which there is one for each draw in `sample`."""
    observed = xr.Dataset()
    replicated = xr.Dataset()
    inside = []
    for variable, simulated in zip(model.observed_RVs, replicates):
        data = np.asarray(model.rvs_to_values[variable].eval(mode=UNCOMPILED), dtype=float)
        both = np.concatenate([data[None], simulated.reshape(-1, *data.shape)])
        for title, (labels, values) in _statistics(model, variable, both).items():
            name = f"{title} of {variable.name}"
            coords = {f"label_{len(observed)}": labels}
            observed[name] = xr.DataArray(values[0], coords)
            replicated[name] = sample.stack(values[1:], coords, name)
        lower, upper = np.quantile(both[1:], tail_probabilities(0.9), axis=0)
        inside.append(np.ravel((lower <= data) & (data <= upper)))
    return Check(observed, replicated, float(np.concatenate(inside).mean()))


def _statistics(model: pm.Model, variable: TensorVariable, sets: np.ndarray) -> Statistics:
    """Describe data sets along the first axis, of which the observed one comes first."""
    dim = (model.named_vars_to_dims.get(variable.name) or [None])[-1]
    found = _chosen_attributes(model, variable, sets) if is_a(variable, LogitChoiceRV) else {}
    if is_a(variable, (LogitChoiceRV, pm.Categorical)):  # the options' numbers have no order
        sets = sets.reshape(len(sets), -1, 1) == np.arange(sets.max() + 1)
        dim = None
    flat = sets.reshape(len(sets), -1).astype(float)
    found["distance from the predictions"] = ["all"], _distance(flat)[:, None]
    if sets.ndim < 3 or sets.shape[-1] > MOST_COLUMNS:
        summaries = {"mean": flat.mean(1), "sd": flat.std(1), "least": flat.min(1), "most": flat.max(1)}
        return found | {"summary": (list(summaries), np.column_stack(list(summaries.values())))}
    rows = flat.reshape(len(sets), -1, sets.shape[-1])
    labels = list(map(str, model.coords.get(dim) or range(rows.shape[-1])))
    found["mean"] = labels, rows.mean(axis=1)
    if not np.isin(rows, (0, 1)).all():
        found["standard deviation"] = labels, rows.std(axis=1)
    elif sets.dtype != bool and len(labels) > 1:
        first, second = np.triu_indices(len(labels), 1)
        pairs = [f"{labels[one]} & {labels[other]}" for one, other in zip(first, second)]
        found["pair counts"] = pairs, (rows.mT @ rows)[:, first, second]
    return found


def _chosen_attributes(model: pm.Model, variable: TensorVariable, sets: np.ndarray) -> Statistics:
    """Return each term's mean over what was chosen, and how that varies along each axis, as from person to person."""
    _, attributes, _ = parameters(variable)
    if parents(model, [attributes]):
        return {}
    x = attributes.eval(mode=UNCOMPILED)
    x = np.broadcast_to(x, (1, *sets.shape[1:], *x.shape[-2:]))
    chosen = np.take_along_axis(x, sets.astype(int)[..., None, None], axis=-2)[..., 0, :]
    labels = [f"term {number}" for number in range(x.shape[-1])]
    axes = range(1, sets.ndim)
    found = {"mean chosen attribute": (labels, chosen.mean(axis=tuple(axes)))}
    for axis in axes if len(axes) > 1 else ():
        means = chosen.mean(axis=tuple(other for other in axes if other != axis))
        found[f"spread of the chosen attribute along axis {axis - 1}"] = labels, means.std(axis=1)
    return found


def _distance(flat: np.ndarray) -> np.ndarray:
    """Return each data set's mean squared distance from all the sets' mean, in units of their variance.

    The observed set counts among them, so that a right model leaves it no further out than the others.
    """
    variance = flat.var(axis=0)
    return ((flat - flat.mean(axis=0)) ** 2 / np.where(variance > 0, variance, 1)).mean(axis=1)
