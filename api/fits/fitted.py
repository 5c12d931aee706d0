"""What every verb of a `Fit` starts from: its draws, its analysis, and the verdict that marks its results."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import pymc as pm
import xarray as xr

from choicezoo.analysis.arviz_compat import from_groups, groups_of
from choicezoo.analysis.by_hand.family import HandWrittenAnalysis
from choicezoo.analysis.diagnosis import (
    APPROXIMATE,
    NOT_CONVERGED,
    ConvergenceWarning,
    Diagnosis,
    diagnose_chains,
)
from choicezoo.analysis.draws import by_parameter, population_names
from choicezoo.data.errors import DataError, require_one_of
from choicezoo.families import family_of
from choicezoo.fits.labelling import require_own_draws
from choicezoo.models.core.origin import find_origin, origin_of
from choicezoo.models.core.specification import Specification
from choicezoo.models.segments.classes import ClassSpecification
from choicezoo.samplers.runtime.run import Groups, Run
from choicezoo.samplers.segments.modes import poor_mode_problem
from choicezoo.storage.saving import encode_fit


class Fitted:
    """A model and its posterior. `Fit` documents the arguments."""

    def __init__(self, model: pm.Model, idata: Any, *, latent: str | Iterable[str] | None = None) -> None:
        groups = groups_of(idata)
        if not isinstance(model, pm.Model) or "posterior" not in groups:
            raise DataError("Fit takes a model, and then what pm.sample() returned for it.")
        self.model = model
        self.idata = idata
        self._origin = find_origin(model)
        self._posterior = groups["posterior"]
        self._stats = groups.get("sample_stats", xr.Dataset())
        self._run: Run | None = None
        self._fingerprint = self._origin.fingerprint() if self._origin else None
        self._by_hand = None if self._origin else HandWrittenAnalysis(model, self._posterior, latent)
        if self._origin:
            require_one_of("value of latent= for a factory's model", latent, [None])
            require_own_draws(model, self._origin.specification, self._posterior)

    @classmethod
    def _of(cls, model: pm.Model, groups: Groups, run: Run | None) -> Self:
        fit = cls(model, from_groups(groups))
        fit._run = run
        return fit

    @property
    def converged(self) -> bool:
        """Whether the chains pass the tests of `diagnose`."""
        return self._chains.converged

    @cached_property
    def _chains(self) -> Diagnosis:
        if self._by_hand:
            return self._by_hand.diagnose(self._stats)
        spec = self._spec
        diagnosis = diagnose_chains(self._posterior, self._stats, extendable=self._run is not None, spec=spec)
        # The tuned sampler has visited the modes. Other chains may agree with each other in a poor one.
        if isinstance(spec, ClassSpecification) and "jump_accept" not in self._stats and diagnosis.converged:
            problem = poor_mode_problem(spec, self._posterior) if origin_of(self.model).is_unchanged else None
            return replace(diagnosis, problems=[problem] if problem else [])
        return diagnosis

    def _diagnose_first(self, draws: int) -> Diagnosis:
        """Judge the chains as they were at this length."""
        if draws == self._posterior.sizes["draw"]:
            return self._chains
        first = {"draw": slice(draws)}
        return diagnose_chains(self._posterior.isel(first), self._stats.isel(first), spec=self._spec)

    @property
    def _population(self) -> list[str]:
        return self._by_hand.population if self._by_hand else population_names(self._posterior, self._spec)

    @property
    def _population_draws(self) -> xr.Dataset:
        return self._posterior[self._population]

    @cached_property
    def _diagnosis(self) -> Diagnosis:
        return self._analysis.add_cautions(self._chains, self._stats) if self._origin else self._chains

    @cached_property
    def _analysis(self) -> Any:
        spec = origin_of(self.model).specification
        return family_of(spec).analysis(spec, groups_of(self.idata))

    @property
    def _spec(self) -> Specification | None:
        return self._origin.specification if self._origin else None

    @property
    def _title(self) -> str:
        if self._spec and self._spec.approximation:
            return f"Approximate fit of {self._spec.factory}"
        return f"Fit of {self._origin.specification.factory if self._origin else 'a PyMC model'}"

    @property
    def _size(self) -> str:
        chains = self._posterior.sizes["chain"]
        draws = self._posterior.sizes["draw"]
        return f"{chains} chain{'s' * (chains != 1)} of {draws:,} draw{'s' * (draws != 1)}"

    @property
    def _warning(self) -> str | None:
        marks = [] if self.converged else [NOT_CONVERGED]
        if self._chains.approximation:
            marks.append(APPROXIMATE)
        return ", ".join(marks) or None

    def _record(self, attrs: Mapping[str, object]) -> None:
        """Add attributes to the posterior, with which they are saved."""
        self._posterior.attrs.update(attrs)
        self.idata["posterior"].attrs.update(attrs)

    def _encoded(self) -> bytes:
        return encode_fit(self._origin, groups_of(self.idata), self._run)

    def _verb(self, name: str) -> Any:
        if not hasattr(self._analysis, name):
            raise DataError(
                f"A fit of {origin_of(self.model).specification.factory} has no {name.replace('_', ' ')}."
            )
        return getattr(self._analysis, name)

    def _marked(self, draws: xr.DataArray) -> xr.DataArray:
        return draws.assign_attrs(warning=warning) if (warning := self._warn()) else draws

    def _warn(self) -> str | None:
        if not self.converged:
            warnings.warn(self._chains.verdict, ConvergenceWarning, stacklevel=3)
        return self._warning

    def _parameters(self, var_names: str | Iterable[str] | None) -> xr.DataArray:
        return by_parameter(self._posterior, self._names(var_names))

    def _names(self, var_names: str | Iterable[str] | None) -> list[str]:
        if var_names is None:
            var_names = self._population
            if self._origin:
                own = self._origin.specification.dims
                headline = [name for name in self._analysis.headline if name in var_names]
                var_names = headline + [name for name in var_names if name not in own]
        names = [var_names] if isinstance(var_names, str) else list(var_names)
        for name in names:
            require_one_of("stored variable", name, self._posterior)
        return names
