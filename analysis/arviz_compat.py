"""The differences between ArviZ 0 (`InferenceData`) and ArviZ 1 (`xarray.DataTree`)."""

import warnings
from collections.abc import Mapping
from typing import Any

import arviz as az
import numpy as np
import xarray as xr
from matplotlib.axes import Axes

USES_DATATREE = not az.__version__.startswith("0.")


def from_groups(groups: Mapping[str, xr.Dataset]) -> Any:
    """Bundle datasets as the installed ArviZ expects them."""
    return xr.DataTree.from_dict(dict(groups)) if USES_DATATREE else az.InferenceData(**groups)


def groups_of(idata: Any) -> dict[str, xr.Dataset]:
    """Return the datasets of either kind of container. Anything else has none."""
    if isinstance(idata, xr.DataTree):
        return {name: node.to_dataset() for name, node in idata.children.items()}
    is_inference_data = not USES_DATATREE and isinstance(idata, az.InferenceData)
    return {name: idata[name] for name in idata.groups()} if is_inference_data else {}


def tail_ess(draws: xr.Dataset) -> xr.Dataset:
    """Return the smaller effective sample size of the 5% and 95% quantiles."""
    return az.ess(draws, method="tail", prob=(0.05, 0.95))


def pointwise_elpd(loo: Any) -> xr.DataArray:
    """Return each unit's part of a LOO result."""
    return loo.elpd_i if USES_DATATREE else loo.loo_i


def prior_sensitivity(draws: xr.DataArray, log_prior: xr.DataArray) -> np.ndarray:
    """Return the power-scaling sensitivity of (chain, draw, parameter) draws to a (chain, draw) log prior."""
    idata = from_groups(
        {"posterior": draws.to_dataset(name="value"), "log_prior": log_prior.to_dataset(name="total")}
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "DataTree.ds is deprecated")  # inside ArviZ 1
        found = az.psense(idata, group="prior") if USES_DATATREE else az.psens(idata, component="prior")
    return (found if isinstance(found, xr.DataArray) else found["value"]).to_numpy()


def draw_predictive(ax: Axes, observed: np.ndarray, replicates: np.ndarray, colour: str) -> None:
    """Let ArviZ draw the cumulative distribution of the data in black, over that of each row of `replicates`."""
    numbers = {"chain": [0], "draw": np.arange(len(replicates))}
    simulated = xr.Dataset({"value": (("chain", "draw", "point"), replicates[None])}, numbers)
    data = xr.Dataset({"value": ("point", observed)})
    idata = from_groups({"posterior_predictive": simulated, "observed_data": data})
    if not USES_DATATREE:
        style = {"colors": [colour, "black", colour], "alpha": 0.3, "textsize": 8}
        style |= {"mean": False, "legend": False, "show": False}
        # ArviZ 0 orders the curves by NumPy's global generator, which the user may have seeded.
        state = np.random.get_state()  # noqa: NPY002
        try:
            az.plot_ppc(idata, kind="cumulative", random_seed=0, ax=ax, **style)
        finally:
            np.random.set_state(state)  # noqa: NPY002
        return
    # Left to itself, ArviZ would open a figure in pyplot.
    targets = xr.Dataset({"figure": np.array(ax.figure, dtype=object), "plot": np.array(ax, dtype=object)})
    collection = az.PlotCollection(
        simulated.stack(sample=["chain", "draw"]),
        xr.DataTree(targets),
        aes={"overlay_ppc": ["sample"]},
        backend="matplotlib",
    )
    visuals = {"predictive_dist": {"color": colour}, "observed_dist": {"color": "black"}}
    az.plot_ppc_dist(
        idata,
        kind="ecdf",
        num_samples=len(replicates),
        plot_collection=collection,
        visuals=visuals | {"title": False, "remove_axis": False},
    )
