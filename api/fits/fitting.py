"""`fit` and `load`: the routes from a model, or from a file, to a `Fit`."""

import contextlib
import os
import warnings
from collections.abc import Iterable
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any

import pymc as pm

from choicezoo.analysis.draws import UNIT_DIMS
from choicezoo.data.errors import DataError, generator, require_count, require_one_of
from choicezoo.fits.result import Fit
from choicezoo.fits.sampling import Groups, Run, sample, usable_cores
from choicezoo.models.core.origin import Origin, find_origin
from choicezoo.samplers.routes import obstacle, refuse_other_options
from choicezoo.samplers.runtime.chains import usual_stride
from choicezoo.storage import saving
from choicezoo.storage.recipes import why_unwritable


def fit(
    model: pm.Model,
    *,
    draws: int = 1000,
    tune: int | None = None,
    chains: int = 4,
    cores: int | None = None,
    random_seed: Any = None,
    progressbar: bool = True,
    target_accept: float | None = None,
    sweeps: int | None = None,
    sampler: str | None = None,
    block_size: int | None = None,
    keep: Iterable[str] = (),
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_every: int = 100,
) -> Fit:
    """Sample a model's posterior with the sampler made for it, from dispersed starts.

    A model that you wrote or extended goes to `pymc.sample` instead. An interrupt returns the draws so far.

    Parameters
    ----------
    model
        Usually from a factory in `choicezoo.models`.
    draws, tune, chains, progressbar
        As in `pymc.sample`. The default `tune` depends on the model.
    cores
        How many chains run at once: by default as many as there are processors. The draws do not depend on it.
    random_seed
        Fixes the draws.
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
    result = unwarned_fit(
        model,
        draws=draws,
        tune=tune,
        chains=chains,
        cores=cores,
        random_seed=random_seed,
        progressbar=progressbar,
        keep=keep,
        client=client,
        checkpoint=checkpoint,
        checkpoint_every=checkpoint_every,
        **options,
    )
    result._warn()
    return result


def unwarned_fit(
    model: pm.Model,
    *,
    draws: int,
    chains: int,
    cores: int | None,
    random_seed: Any,
    progressbar: bool,
    keep: Iterable[str],
    tune: int | None = None,
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_every: int = 100,
    **options: Any,
) -> Fit:
    """Do the work of `fit`, and spend no time on diagnostics. `options` are the sampler's."""
    if not isinstance(model, pm.Model):
        raise DataError(f"fit needs a model, such as one from cz.models.mnl, not a {type(model).__name__}.")
    for name, count in {"draws": draws, "chains": chains, "checkpoint_every": checkpoint_every}.items():
        require_count(name, count)
    require_count("tune", 0 if tune is None else tune, minimum=0)
    target_accept = options.get("target_accept")
    if target_accept is not None and not (isinstance(target_accept, float) and 0 < target_accept < 1):
        raise DataError(f"target_accept must be between 0 and 1, not {target_accept!r}.")
    origin, names = find_origin(model), _stored_names(model, keep)
    settings: dict[str, Any] = {
        "draws": draws,
        "cores": min(usable_cores(cores), chains),
        "progressbar": progressbar,
    }
    if origin is None or obstacle(origin):
        if origin is not None:
            warnings.warn(
                f"Using pm.sample, which may be far slower than the tuned sampler: {obstacle(origin)}.",
                stacklevel=3,
            )
            names += [
                name for name in origin.specification.thinned_variables if name in model and name not in names
            ]
        refuse_other_options(
            "a model that goes to pm.sample",
            options | _given(client=client, checkpoint=checkpoint),
            ["target_accept"],
        )
        settings |= options | _given(tune=tune) | {"var_names": names, "compute_convergence_checks": False}
        try:
            return Fit(model, pm.sample(model=model, chains=chains, random_seed=random_seed, **settings))
        except ValueError as error:
            if "step_kwargs" not in str(error):
                raise
            raise DataError(
                "target_accept= has no effect on this model, in which NUTS moves nothing."
            ) from error
    seed = int(random_seed) if isinstance(random_seed, Integral) else None
    groups, run = None, Run(options, tune, names, usual_stride(draws, chains), [None] * chains, seed)
    if checkpoint is not None:
        groups, run = _resumed(Path(checkpoint).expanduser(), origin, run)
        settings["draws"] -= groups["posterior"].sizes["draw"] if groups else 0
        settings |= {"every": checkpoint_every, "checkpoint": partial(saving.write, checkpoint, origin)}
    if groups is None or settings["draws"] > 0:
        groups, run = sample(
            origin, run, groups, generator(random_seed).spawn(chains), client=client, **settings
        )
    return Fit._of(model, groups, run)


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a file from `Fit.save` or a checkpoint, with its model and data. Nothing in it is run as code.

    Raises
    ------
    DataError
        If the file is damaged, or comes from a newer format.
    """
    saved = saving.read(path)
    return Fit._of(saved.model(), saved.groups, saved.run())


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _resumed(path: Path, origin: Origin, run: Run) -> tuple[Groups | None, Run]:
    if reason := why_unwritable(origin):
        raise DataError(f"This model cannot have checkpoints, because {reason}.")
    if not path.exists():
        with contextlib.suppress(FileExistsError):
            path.parent.mkdir(parents=True)
        if not os.access(path.parent, os.W_OK) or not path.parent.is_dir():
            raise DataError(f"A checkpoint cannot be written to the folder {str(path.parent)!r}.")
        return None, run
    saved = saving.read(path)
    earlier = saved.run()
    if not earlier or not saved.holds(origin):
        raise DataError(
            f"{path.name} holds the fit of another model or other data. Name another file, or delete it."
        )
    if (earlier.options, earlier.names, len(earlier.states)) != (run.options, run.names, len(run.states)):
        raise DataError(
            f"{path.name} was made with other chains, keep or options of the sampler. Repeat that call."
        )
    if run.tune not in (None, earlier.tune):
        raise DataError(
            f"{path.name} was tuned for {earlier.tune} draws, not {run.tune}. Name another file, or delete it."
        )
    if run.seed not in (None, earlier.seed):
        raise DataError(
            f"{path.name} was not begun with random_seed={run.seed}. Leave the seed out to go on from it, "
            "or name another file."
        )
    return saved.groups, earlier


def _stored_names(model: pm.Model, keep: Iterable[str]) -> list[str]:
    keep = [keep] if isinstance(keep, str) else list(keep or ())
    names = [variable.name for variable in model.unobserved_RVs]
    for name in keep:
        require_one_of("variable to keep called", name, names)
    return [
        name for name in names if name in keep or not UNIT_DIMS & set(model.named_vars_to_dims.get(name, ()))
    ]
