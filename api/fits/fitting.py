"""`fit` and `load`: the routes from a model, or from a file, to a `Fit`."""

import os
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import pymc as pm

from choicezoo.analysis.provenance import provenance
from choicezoo.data.seeds import Seed
from choicezoo.fits.length import USUAL_DRAWS, Length
from choicezoo.fits.request import Request
from choicezoo.fits.result import Fit
from choicezoo.samplers.runtime.interrupts import deferred_interrupt
from choicezoo.storage.saving import read_fit

if TYPE_CHECKING:
    from distributed import Client


def fit(
    model: pm.Model,
    *,
    draws: int = USUAL_DRAWS,
    until: str | None = None,
    max_time: float | None = None,
    tune: int | None = None,
    chains: int = 4,
    cores: int | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
    target_accept: float | None = None,
    sweeps: int | None = None,
    sampler: str | None = None,
    block_size: int | None = None,
    keep: Iterable[str] = (),
    client: "Client | None" = None,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_every: int = 100,
) -> Fit:
    """Sample a model's posterior with the sampler made for it, from dispersed starts.

    NUTS moves any variables that you added to a factory's model. A model that you wrote goes to `pymc.sample`.
    An interrupt returns the draws so far.

    Parameters
    ----------
    model
        Usually from a factory in `choicezoo.models`.
    draws, tune, chains, progressbar
        As in `pymc.sample`. The default `tune` depends on the model.
    until
        ``"converged"`` starts with a short run, or with any `draws` that you give, and lengthens it until the verdict
        passes. It stops early, and says why, if more draws cannot help. A model of sales whose default nodes prove too
        few is made again with more, and the result's `model` is that one.
    max_time
        The seconds after which sampling stops. The fit then has the draws so far, and can be extended.
    cores
        How many chains run at once: by default as many as there are processors. The draws do not depend on it.
    random_seed
        Fixes the draws, unless `max_time` is reached.
    target_accept
        The acceptance rate at which NUTS moves aim. Raise it if there are divergences.
    sweeps
        For a model with individual people or cells, the sweeps of the whole cycle between stored draws.
    sampler
        For individual consumers behind aggregate sales, ``"tuned"`` (the default), or ``"paper"`` for the
        published cycle without our moves.
    block_size
        For a panel, rearrange the choices in blocks of this many consumers instead of by pairwise swaps.
    keep
        Variables with a value for each market or person, such as ``"shock"``, to store as well. About 400 draws
        of people's own parameters are kept anyway, in the group `people`, because prediction needs them. So are
        the shocks and regimes of a model with a control function, in `markets`.
    client
        A Dask client, whose workers then run the chains. The draws do not depend on it.
    checkpoint, checkpoint_every
        A file to which the fit is saved after every so many draws. If it exists, the same call goes on from there.

    Warns
    -----
    ConvergenceWarning
        If the chains have not converged.
    """
    options = _given(target_accept=target_accept, sweeps=sweeps, sampler=sampler, block_size=block_size)
    request = Request(
        model,
        options,
        length=Length(draws, chains, until, max_time),
        tune=tune,
        cores=cores,
        random_seed=random_seed,
        progressbar=progressbar,
        keep=keep,
        client=client,
        checkpoint=checkpoint,
        checkpoint_every=checkpoint_every,
    )
    origin = request.tuned_origin()
    if origin is None:
        result = request.by_pymc()
        result._record(provenance(random_seed))
        result._warn()
        return result
    with deferred_interrupt(request.length.deadline()) as interrupt:
        result = request.by_route(origin, interrupt)
        result._warn()
    return result


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a file from `Fit.save` or a checkpoint, with its model and data. Nothing in it is run as code.

    Parameters
    ----------
    path
        The file.

    Raises
    ------
    DataError
        If the file is damaged, or comes from a newer format.
    """
    saved = read_fit(path)
    return Fit._of(saved.model(), saved.groups, saved.run())


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}
