"""`calibrate`: simulation-based calibration (Talts et al., 2018), with the test quantities of Modrák et al. (2025)."""

import functools
import os
import threading
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from pymc.logprob import conditional_logp
from pymc.pytensorf import find_rng_nodes

from choicezoo.analysis.arviz_compat import groups_of
from choicezoo.analysis.by_hand.family import has_unit_dim
from choicezoo.analysis.calibration import RANKED_DRAWS, Calibration, Replication
from choicezoo.analysis.draws import SAMPLE_DIMS, Draws, by_parameter, population_names
from choicezoo.calibration.log import Log, fingerprint
from choicezoo.calibration.replicas import copied, require_replicable, with_observed
from choicezoo.data.errors import DataError, require_count, require_one_of
from choicezoo.data.options import DEFAULT, given
from choicezoo.data.seeds import Seed, generator
from choicezoo.data.workers import place, run_each
from choicezoo.fits.length import Length
from choicezoo.fits.request import Request
from choicezoo.fits.result import Fit
from choicezoo.models.core.arrays import Values
from choicezoo.models.core.origin import find_origin
from choicezoo.models.core.pytensor_compat import UNCOMPILED
from choicezoo.models.sales.mixture import Mixture
from choicezoo.models.sales.specification import SalesSpecification
from choicezoo.models.segments.segmented import Segmented
from choicezoo.samplers.runtime.interrupts import Interrupt
from choicezoo.samplers.runtime.progress import progress_bars

if TYPE_CHECKING:
    from distributed import Client


Sampler = Callable[[pm.Model, np.random.Generator], Any]
FIT_OPTIONS = ("draws", "tune", "chains", "target_accept", "sweeps", "sampler", "block_size")
MOST_REFUSALS = 100


def calibrate(
    model: pm.Model,
    *,
    replications: int = 200,
    sample: Sampler | None = None,
    random_seed: Seed = None,
    client: "Client | None" = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progressbar: bool = True,
    draws: int = DEFAULT,
    tune: int = DEFAULT,
    chains: int = DEFAULT,
    target_accept: float = DEFAULT,
    sweeps: int = DEFAULT,
    sampler: str = DEFAULT,
    block_size: int = DEFAULT,
    **options: Any,
) -> Calibration:
    """Check a sampler on data simulated from the model's own prior.

    Each replication draws true values and data, fits those data, and ranks each true value among 39 evenly spaced
    posterior draws. The log likelihood and the joint log density are ranked too, so a sampler that ignores the data
    fails. Use a small table, and priors under which simulated data look like real ones.

    Parameters
    ----------
    model
        From a factory, or written by hand. Its observed values are replaced, and its priors stay.
    replications
        With 200, a bias of 0.4 posterior standard deviations usually shows. Four times as many halve that.
    sample
        A function of a model and a random generator that returns a `Fit`, or what `pymc.sample` returns, with draws
        of all the free variables. The default is `choicezoo.fit`.
    random_seed, client
        The same seed gives the same ranks with and without a Dask client, whose workers then run the replications.
    checkpoint
        A file that keeps each replication as it ends. If it exists, the same call goes on from there. It cannot
        notice a change to a sampler or inside a hand-written model.
    progressbar
        Whether to show the count of replications.
    draws, tune, chains, target_accept, sweeps, sampler, block_size : optional
        As in `choicezoo.fit`, but by default with one chain of 390 draws.
    """
    options |= given(draws=draws, tune=tune, chains=chains, target_accept=target_accept)
    options |= given(sweeps=sweeps, sampler=sampler, block_size=block_size)
    if not isinstance(model, pm.Model):
        raise DataError(
            f"calibrate needs a model, such as one from cz.models.mnl, not a {type(model).__name__}."
        )
    require_count("replications", replications, minimum=2)
    for name in options:
        require_one_of("option of fit that calibrate passes on called", name, FIT_OPTIONS)
    if sample is not None and (options or not callable(sample)):
        raise DataError(
            "sample= must be a function of a model and a generator. It takes the place of fit's options."
        )
    require_replicable(model)
    run = fingerprint(model, options | {"sample": sample is not None})
    seed = int(generator(random_seed).integers(2**63))
    log = Log(checkpoint, run, seed, any_seed=random_seed is None)
    placed = place(model, client)
    sample = sample or functools.partial(_fit, options)
    arguments = ((placed, sample, log.seed, number) for number in range(len(log.done), replications))
    with progress_bars(progressbar) as bars:
        task = bars.add_task("Replications", total=replications, completed=len(log.done), phase="")
        for replication in run_each(_replicate, arguments, client):
            log.add(replication)
            bars.advance(task)
    return Calibration(log.done[:replications])


def _fit(options: Mapping[str, Any], model: pm.Model, rng: np.random.Generator) -> Fit:
    """Fit as `choicezoo.fit` does, without diagnostics. An interrupt is raised, since a short chain would be ranked."""
    options = {name: value for name, value in options.items() if value is not None}
    draws = options.pop("draws", 10 * RANKED_DRAWS)
    tune = options.pop("tune", None)
    chains = options.pop("chains", 1)
    sequence = rng.bit_generator.seed_seq
    assert isinstance(sequence, np.random.SeedSequence)
    request = Request(
        model,
        options,
        length=Length(draws, chains),
        tune=tune,
        cores=1,
        random_seed=sequence,
        progressbar=False,
        keep=[variable.name for variable in model.free_RVs],
    )
    origin = request.tuned_origin()
    return request.by_route(origin, Interrupt()) if origin else request.by_pymc()


def _replicate(model: pm.Model, sample: Sampler, seed: int, number: int) -> Replication:
    rng = np.random.default_rng([seed, number])
    graph = _graph(model, threading.get_ident())
    truth, replica, refused = _simulate(model, graph, rng)
    result = sample(replica, rng)
    draws = _spaced(groups_of(getattr(result, "idata", result)).get("posterior"), model)
    origin = find_origin(model)
    spec = origin.specification if origin else None
    if isinstance(
        segmented := spec.mixture if isinstance(spec, SalesSpecification) else spec, Segmented | Mixture
    ):
        draws = _with_random_labels(segmented, draws, rng)
    observed = {variable.name: replica.rvs_to_values[variable].data for variable in replica.observed_RVs}
    free = {variable.name: draws[variable.name].to_numpy()[0] for variable in model.free_RVs}
    points = [truth, *(observed | dict(zip(free, values)) for values in zip(*free.values()))]
    rows = pd.DataFrame(map(graph.densities, points), columns=["log likelihood", "log density"])
    names = [name for name in population_names(draws, spec) if name in truth]
    if names := [name for name in names if origin or not has_unit_dim(model, model[name])]:
        true = draws[names].isel(draw=[0]).copy(data={name: truth[name][None, None] for name in names})
        rows = by_parameter(xr.concat([true, draws[names]], "draw"), names)[0].to_pandas().join(rows)
    if rows.isna().any(axis=None):
        raise DataError(f"Replication {number} has draws, or densities of them, that are not numbers.")
    return Replication.of(rng, rows.iloc[0], rows.iloc[1:], refused)


def _simulate(model: pm.Model, graph: "_Graph", rng: np.random.Generator) -> tuple[Values, pm.Model, int]:
    """Draw from the prior until the factory takes the data. Choosing by the data alone leaves the ranks uniform."""
    refused = 0
    while True:
        truth = graph.draw(rng)
        try:
            return truth, with_observed(model, truth), refused
        except DataError as error:
            if (refused := refused + 1) == MOST_REFUSALS:
                raise DataError(
                    f"{refused} simulated data sets in a row were refused, so narrow the priors. The last: {error}"
                ) from error


def _spaced(posterior: xr.Dataset | None, model: pm.Model) -> xr.Dataset:
    """Join the chains, and keep the draws to be ranked."""
    if posterior is None or any(variable.name not in posterior for variable in model.free_RVs):
        raise DataError(
            "sample= must return a Fit, or what pm.sample returns, with draws of all the free variables."
        )
    length = posterior.sizes["draw"]
    total = posterior.sizes["chain"] * posterior.sizes["draw"]
    if total < RANKED_DRAWS:
        raise DataError(f"Each replication needs at least {RANKED_DRAWS} draws, and has {total}.")
    kept = np.divmod(np.arange(1, RANKED_DRAWS + 1) * total // RANKED_DRAWS - 1, length)
    picked = posterior.drop_vars(SAMPLE_DIMS, errors="ignore").isel(
        {dim: xr.DataArray(places, dims="kept") for dim, places in zip(SAMPLE_DIMS, kept)}
    )
    return picked.rename(kept="draw").expand_dims("chain").transpose(*SAMPLE_DIMS, ...)


def _with_random_labels(spec: Segmented | Mixture, draws: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
    """Undo the relabelling of segments, since the truth's labels are as random as the prior makes them."""
    shuffled = [spec.permuted(draw, rng.permutation(spec.segments)) for draw in Draws(draws)]
    return draws.copy(data={name: np.array([[draw[name] for draw in shuffled]]) for name in shuffled[0]})


class _Graph:
    """A model's own prior and density, which owe nothing to the sampler. Drawing changes it, so it is a copy."""

    def __init__(self, model: pm.Model) -> None:
        model = copied(model)
        self._drawn = [*model.basic_RVs, *model.deterministics]
        inputs = {rv: rv.type() for rv in model.basic_RVs}
        self._draw = pm.compile([], self._drawn, mode=UNCOMPILED)
        self._rngs = find_rng_nodes(self._drawn)
        terms = conditional_logp(inputs)
        self._names = [variable.name for variable in inputs]
        totals = [sum(terms[inputs[rv]].sum() for rv in part) for part in (model.observed_RVs, inputs)]
        self._densities = pm.compile([*inputs.values()], totals, mode=UNCOMPILED, allow_input_downcast=True)

    def draw(self, rng: np.random.Generator) -> Values:
        """Draw all the variables from the prior."""
        for shared, own in zip(self._rngs, rng.spawn(len(self._rngs))):
            shared.set_value(own)
        return {variable.name: np.array(value) for variable, value in zip(self._drawn, self._draw())}

    def densities(self, values: Values) -> list[float]:
        """Return the log likelihood and the joint log density."""
        with np.errstate(all="ignore"):
            return [float(total) for total in self._densities(*(values[name] for name in self._names))]


@functools.lru_cache(maxsize=4)
def _graph(model: pm.Model, thread: int) -> _Graph:
    return _Graph(model)
