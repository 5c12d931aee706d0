"""A checked call of `choicezoo.fit`, and its two ways to a `Fit`."""

import os
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pymc as pm

from choicezoo.analysis.by_hand.family import is_bulky
from choicezoo.analysis.diagnosis import STEPS
from choicezoo.analysis.draws import is_of_units
from choicezoo.data.errors import DataError, few, require_count, require_one_of
from choicezoo.data.seeds import Seed, spawn
from choicezoo.fits.length import Length
from choicezoo.fits.result import Fit
from choicezoo.fits.running import Running
from choicezoo.fits.sampling import Means, refuse_means_of_plain_models, usable_cores
from choicezoo.models.core.dependence import parents
from choicezoo.models.core.origin import Origin, find_origin
from choicezoo.samplers.routes import route_for
from choicezoo.samplers.runtime.cycle import Settings, check_settings, refuse_other_options
from choicezoo.samplers.runtime.interrupts import Interrupt
from choicezoo.samplers.runtime.progress import ChainBars, progress_bars
from choicezoo.samplers.runtime.run import Run
from choicezoo.samplers.runtime.trace import usual_stride
from choicezoo.samplers.shared.assigned import describe_assigned_steps
from choicezoo.samplers.shared.route import route_of, why_not_shared
from choicezoo.storage.checkpoints import resume
from choicezoo.storage.saving import write_fit

if TYPE_CHECKING:
    from distributed import Client


@dataclass
class Request:
    """The arguments of `choicezoo.fit`. `options` are those of the sampler that the user set."""

    model: pm.Model
    options: Settings
    _: KW_ONLY
    length: Length
    tune: int | None = None
    cores: int | None = None
    random_seed: Seed = None
    progressbar: bool = True
    keep: Iterable[str] = ()
    client: "Client | None" = None
    checkpoint: str | os.PathLike[str] | None = None
    checkpoint_every: int = 100

    def __post_init__(self) -> None:
        if not isinstance(self.model, pm.Model):
            raise DataError(
                f"fit needs a model, such as one from cz.models.mnl, not a {type(self.model).__name__}."
            )
        require_count("checkpoint_every", self.checkpoint_every)
        if self.tune is not None:
            require_count("tune", self.tune, minimum=0)
        check_settings(self.options)
        self._cores = min(usable_cores(self.cores), self.length.chains)
        self._names = self._stored_names()

    def tuned_origin(self) -> Origin | None:
        """Return the model's origin if its tuned sampler can run it. Warn if only a change prevents that."""
        origin = find_origin(self.model)
        if origin is None:
            return None
        route_for(origin.specification)
        if replaced := origin.replaced_data:
            raise DataError(
                f"pm.set_data has replaced {few(replaced)}, which is for predicting. To fit other data, call the "
                "factory with them."
            )
        origin.specification.require_feasible(to_converge=self.length.until is not None)
        if reason := why_not_shared(origin):
            if origin.specification.approximation:
                raise DataError(f"The approximate sampler cannot run this model, because {reason}.")
            warnings.warn(
                f"Using pm.sample, which may be far slower than the tuned sampler: {reason}.", stacklevel=3
            )
            return None
        return origin

    def by_route(self, origin: Origin, interrupt: Interrupt) -> Fit:
        """Run the tuned sampler, or go on from its checkpoint."""
        spec = origin.specification
        route = route_of(origin, self._names)
        if route is not route_for(spec):
            refuse_means_of_plain_models(client=self.client, checkpoint=self.checkpoint)
        run = Run(
            route=route.name,
            state_version=route.state_version,
            options=self.options,
            settings=route.settings(spec, self.options),
            tune=route.usual_tune(spec) if self.tune is None else self.tune,
            names=self._names,
            stride=usual_stride(self.length.first, self.length.chains),
            seed=int(self.random_seed) if isinstance(self.random_seed, Integral) else None,
            positions=[None] * self.length.chains,
        )
        groups = None
        if self.checkpoint is not None:
            origin, groups, run = resume(Path(self.checkpoint).expanduser(), origin, run, self.tune)
        with progress_bars(self.progressbar and self.client is None) as display:
            means = Means(
                cores=self._cores,
                client=self.client,
                bars=ChainBars(display, self.length.chains, interrupt),
                interrupt=interrupt,
                checkpoint=None if self.checkpoint is None else partial(write_fit, self.checkpoint),
                every=None if self.checkpoint is None else self.checkpoint_every,
            )
            return Running(Fit, self.length, self.random_seed, means).fit(origin, run, groups)

    def by_pymc(self) -> Fit:
        """Run `pymc.sample`, with the steps that it picks."""
        given: Settings = {"client": self.client, "checkpoint": self.checkpoint}
        given |= {"until": self.length.until, "max_time": self.length.max_time}
        extras = {name: value for name, value in given.items() if value is not None}
        refuse_other_options("a model that goes to pm.sample", self.options | extras, ["target_accept"])
        names = list(self._names)
        if origin := find_origin(self.model):
            names += [
                name
                for name in origin.specification.thinned_variables
                if name in self.model and name not in names
            ]
        seed = self.random_seed
        if not (seed is None or isinstance(seed, Integral | Sequence | np.ndarray)):
            (seed,) = spawn(seed, 1)  # PyMC spawns from a generator too, and so would ignore its state
        tuning = {} if self.tune is None else {"tune": self.tune}
        try:
            idata = pm.sample(
                self.length.first,
                model=self.model,
                chains=self.length.chains,
                cores=self._cores,
                random_seed=seed,
                progressbar=self.progressbar,
                var_names=names,
                compute_convergence_checks=False,
                **tuning,
                **self.options,
            )
        except ValueError as error:
            if "step_kwargs" not in str(error):
                raise
            raise DataError(
                "target_accept= has no effect on this model, in which NUTS moves nothing."
            ) from error
        if origin:
            steps = describe_assigned_steps(self.model, has_target="target_accept" in self.options)
            idata["posterior"].attrs[STEPS] = steps
        return Fit(self.model, idata)

    def _stored_names(self) -> list[str]:
        model = self.model
        origin = find_origin(model)
        spec = origin.specification if origin else None
        keep = [self.keep] if isinstance(self.keep, str) else list(self.keep or ())
        names = [variable.name for variable in model.unobserved_RVs]
        for name in keep:
            require_one_of("variable to keep called", name, names)
        # PyMC predicts from free variables, and would silently draw afresh any that a kept one is made from.
        keep += [source.name for source in parents(model, [model[name] for name in keep])]
        if spec is None:
            return [name for name in names if name in keep or not is_bulky(model, model[name])]
        return [name for name in names if name in keep or not is_of_units(name, spec)]
