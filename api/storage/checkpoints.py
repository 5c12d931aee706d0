"""Go on from a checkpoint, if it comes from the same call.

What the user chose must be the same. What they left to the library may have changed with a release, and then the saved
model and settings hold.
"""

import json
import os
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from choicezoo.data.errors import DataError, few
from choicezoo.data.storage import DATA_ARGUMENTS, plain
from choicezoo.models.core.origin import Origin, origin_of
from choicezoo.models.core.specification import Specification
from choicezoo.samplers.runtime.run import Groups, Run
from choicezoo.storage.netcdf import Header
from choicezoo.storage.recipes import why_unwritable, write_recipe
from choicezoo.storage.saving import Saved, read_fit

ROUNDING = 1e-9


def resume(path: Path, origin: Origin, run: Run, tune: int | None) -> tuple[Origin, Groups | None, Run]:
    """Return the model, the draws so far and the run to go on with. `tune` is the user's, if they gave one."""
    if reason := why_unwritable(origin):
        raise DataError(f"This model cannot have checkpoints, because {reason}.")
    if not path.exists():
        with suppress(FileExistsError):
            path.parent.mkdir(parents=True)
        if not os.access(path.parent, os.W_OK) or not path.parent.is_dir():
            raise DataError(f"A checkpoint cannot be written to the folder {str(path.parent)!r}.")
        return origin, None, run

    saved = read_fit(path)
    earlier = saved.run()
    recipe, arrays = write_recipe(origin)
    recipe = json.loads(json.dumps(recipe, default=plain))
    old = saved.header["model"]
    if not (
        earlier and _same_data(recipe, arrays, saved) and _same_choices(recipe, old, origin.specification)
    ):
        raise DataError(
            f"{path.name} holds the fit of another model or other data. Name another file, or delete it."
        )
    _require_same_run(path, run, earlier, tune)
    if changed := _changed_defaults(recipe, old):
        warnings.warn(
            f"Going on with the model in {path.name}, which differs from this call's in: {few(changed)}.",
            stacklevel=4,
        )
    if changed or recipe["priors"] != old["priors"]:
        origin = origin_of(saved.model())
    return origin, saved.groups, earlier


def _same_data(recipe: Header, arrays: list[np.ndarray], saved: Saved) -> bool:
    old = saved.header["model"]
    if _differing(recipe["data"], old["data"]) or recipe["columns"] != old["columns"]:
        return False
    if any(recipe.get(name) != old.get(name) for name in DATA_ARGUMENTS):
        return False
    return all(np.array_equal(new, kept, equal_nan=True) for new, kept in zip(arrays, saved.arrays))


def _same_choices(recipe: Header, old: Header, spec: Specification) -> bool:
    chosen = {*recipe["given"]["options"], *old["given"]["options"]}
    differing = [name for name in _differing(recipe["options"], old["options"]) if name in chosen]
    if recipe["factory"] != old["factory"] or differing:
        return False
    priors = recipe["given"]["priors"]
    if old["given"]["priors"] not in (None, priors):
        return False
    if isinstance(priors, str):
        names = {*recipe["priors"], *old["priors"]}
        return all(_alike(recipe["priors"].get(name), old["priors"].get(name)) for name in names)
    return all(_same_prior(recipe, old, spec, name, elements) for name, elements in (priors or {}).items())


def _same_prior(
    recipe: Header, old: Header, spec: Specification, name: str, elements: list[str] | None
) -> bool:
    now = recipe["priors"][name]
    then = old["priors"].get(name)
    if elements is None or then is None or then["family"] != now["family"]:
        return now == then
    labels = spec.coords[spec.dims[name][0]]
    given = np.isin(labels, elements)
    pairs = zip(now["parameters"], then["parameters"])
    return all(
        np.shape(new) == np.shape(kept) and not (np.not_equal(new, kept) & given).any() for new, kept in pairs
    )


def _changed_defaults(recipe: Header, old: Header) -> list[str]:
    """Name what the saved model has otherwise. An option or decision that it does not record is no change."""
    now = recipe["priors"]
    then = old["priors"]
    changed = [
        f"prior of {name}" for name in _differing(now, then) if not _alike(now.get(name), then.get(name))
    ]
    for part in ("options", "resolved"):
        changed += [name for name in _differing(recipe[part], old[part]) if name in old[part]]
    return changed


def _alike(now: Header | None, then: Header | None) -> bool:
    """Compare two priors that were worked out from the data, whose last digits depend on the machine."""
    if now is None or then is None or now["family"] != then["family"]:
        return False
    return all(
        np.shape(new) == np.shape(kept) and np.allclose(new, kept, rtol=ROUNDING, atol=0)
        for new, kept in zip(now["parameters"], then["parameters"])
    )


def _require_same_run(path: Path, run: Run, earlier: Run, tune: int | None) -> None:
    chosen = {*run.options, *earlier.options}
    differing = chosen.intersection(_differing(run.settings, earlier.settings))
    if differing or earlier.names != run.names or len(earlier.positions) != len(run.positions):
        raise DataError(
            f"{path.name} was made with other chains, keep or options of the sampler. Repeat that call."
        )
    if tune not in (None, earlier.tune):
        raise DataError(
            f"{path.name} was tuned for {earlier.tune} draws, not {tune}. Name another file, or delete it."
        )
    if run.seed not in (None, earlier.seed):
        raise DataError(
            f"{path.name} was not begun with random_seed={run.seed}. Leave the seed out to go on from it, "
            "or name another file."
        )


def _differing(first: Mapping[str, object], second: Mapping[str, object]) -> list[str]:
    """List the keys whose values differ. One that is missing counts as None."""
    return [key for key in {**first, **second} if first.get(key) != second.get(key)]
