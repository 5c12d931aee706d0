"""The saved format: one netCDF file of ArviZ's groups, and one more for the model and the chains' state.

`docs/saving.md` describes it.
"""

import hashlib
import json
import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple
from uuid import uuid4

import numpy as np
import pymc as pm
import xarray as xr

from choicezoo.data.errors import DataError
from choicezoo.data.storage import plain
from choicezoo.fits.sampling import Groups, Run
from choicezoo.models.core.origin import Origin
from choicezoo.samplers.runtime.chain_state import ChainState
from choicezoo.storage.recipes import follow_recipe, why_unwritable, write_recipe

FORMAT = 1
OWN_GROUP = "choicezoo"


class Saved(NamedTuple):
    """A file's groups of draws, its `header`, and the arrays to which the header refers."""

    groups: Groups
    header: dict[str, Any]
    arrays: list[np.ndarray]

    def model(self) -> pm.Model:
        """Build the model, or an empty one if the file has none."""
        recipe = self.header["model"]
        return (
            pm.Model(model=None)
            if recipe is None
            else follow_recipe(recipe, self.arrays[: len(recipe["columns"])])
        )

    def run(self) -> Run | None:
        """Return what continuing the chains needs, if the file has it. Only the same release can take their state."""
        if (run := self.header["run"]) is None:
            return None
        same = self.header["version"] == version("choicezoo")
        states = [
            own and ChainState(own["tree"] if same else {"parts": {}}, self.arrays[slice(*own["arrays"])])
            for own in run["states"]
        ]
        return Run(**run | {"states": states})

    def holds(self, origin: Origin) -> bool:
        """Tell whether the file's model is this one: the same factory, options, priors and data."""
        recipe, arrays = write_recipe(origin)
        is_same = (np.array_equal(own, saved, equal_nan=True) for own, saved in zip(arrays, self.arrays))
        return self.header["model"] == json.loads(json.dumps(recipe, default=plain)) and all(is_same)


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a new file's path, and once it is whole, put it in the place of any old one."""
    path = Path(path).expanduser().resolve()
    if path.is_dir():
        raise DataError(f"{str(path)!r} is a folder. Name a file in it.")
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{uuid4().hex}.part")
    try:
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def write(path: str | os.PathLike[str], origin: Origin | None, groups: Groups, run: Run | None) -> None:
    """Save a fit."""
    header: dict[str, Any] = {"version": version("choicezoo"), "model": None, "run": None}
    arrays: list[np.ndarray] = []
    if reason := why_unwritable(origin):
        warnings.warn(
            f"Only the draws were saved, and not the model, because {reason}. "
            "To use it again, build it and call cz.Fit(model, cz.load(path).idata).",
            stacklevel=3,
        )
    elif origin:
        header["model"], arrays = write_recipe(origin)
    if run and not reason:
        states = []
        for state in run.states:
            states.append(
                state and {"tree": state.tree, "arrays": [len(arrays), len(arrays) + len(state.arrays)]}
            )
            arrays += state.arrays if state else []
        header["run"] = vars(run) | {"states": states}
    header["shapes"] = [[values.dtype.str, values.shape] for values in arrays]
    blobs = {
        "header": json.dumps(header, default=plain).encode(),
        "arrays": b"".join(values.tobytes() for values in arrays),
    }
    own = xr.Dataset({name: (f"{name}_byte", np.frombuffer(blob, np.uint8)) for name, blob in blobs.items()})
    groups = {name: _writable(dataset) for name, dataset in groups.items()} | {OWN_GROUP: own}
    own.attrs |= {"format": FORMAT, "digest": _digest(groups)}
    encoding = {
        f"/{OWN_GROUP}": {name: {"zlib": True, "complevel": 1} for name, blob in blobs.items() if blob}
    }
    with replacing(path) as temporary:
        xr.DataTree.from_dict(groups).to_netcdf(temporary, engine="h5netcdf", encoding=encoding)


def read(path: str | os.PathLike[str]) -> Saved:
    """Read a whole file into memory, or refuse it."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise DataError(f"There is no file {str(path)!r}.")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            groups = {name: node.to_dataset().load() for name, node in tree.children.items()}
    except Exception as error:  # HDF5 reports damage by errors of many kinds
        raise DataError(f"{path.name} is damaged, or is not a netCDF file: {error}") from error
    if OWN_GROUP not in groups or "format" not in (attrs := groups[OWN_GROUP].attrs):
        raise DataError(
            f"{path.name} was not written by Fit.save. Open it with ArviZ, and wrap it with cz.Fit(model, idata)."
        )
    if attrs["format"] != FORMAT:
        raise DataError(
            f"{path.name} has format {attrs['format']}, and this release reads {FORMAT}. Upgrade choicezoo."
        )
    if attrs.get("digest") != _digest(groups):
        raise DataError(
            f"{path.name} is damaged: its contents differ from those that were saved. Restore a copy."
        )
    own, arrays, start = groups.pop(OWN_GROUP), [], 0
    header, blob = json.loads(own["header"].to_numpy().tobytes()), own["arrays"].to_numpy()
    for kind, shape in header["shapes"]:
        size = np.dtype(kind).itemsize * int(np.prod(shape))
        arrays.append(blob[start : (start := start + size)].copy().view(kind).reshape(shape))
    return Saved(groups, header, arrays)


def _writable(dataset: xr.Dataset) -> xr.Dataset:
    """Keep the attributes that netCDF can hold, and spell labels of mixed types as text."""
    dataset = dataset.drop_encoding()
    dataset.attrs = {
        key: value
        for key, value in dataset.attrs.items()
        if isinstance(value, str | int | float | np.number) and not isinstance(value, bool)
    }
    texts = {
        name: (own.dims, np.frompyfunc(str, 1, 1)(own.to_numpy()))
        for name, own in dataset.variables.items()
        if own.dtype.kind in "OT"
    }
    return dataset.assign(texts)


def _digest(groups: Mapping[str, xr.Dataset]) -> str:
    digest = hashlib.sha256()
    for group in sorted(groups):
        for name, variable in sorted((str(name), own) for name, own in groups[group].variables.items()):
            digest.update(json.dumps([group, name, variable.dims]).encode() + _content(variable.to_numpy()))
    return digest.hexdigest()


def _content(values: np.ndarray) -> bytes:
    """Return bytes that do not depend on how a library chooses to hold text, dates or NaN."""
    if values.dtype.kind in "OUT":
        return json.dumps([str(value) for value in values.ravel()]).encode()
    if values.dtype.kind == "f":
        return np.where(np.isnan(values), np.nan, values).tobytes()
    return (values.astype("datetime64[us]") if values.dtype.kind == "M" else values).tobytes()
