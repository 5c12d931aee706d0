"""The container of a saved fit: one netCDF file of ArviZ's groups, and one more group for a header and its arrays."""

import hashlib
import io
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import h5netcdf
import numpy as np
import xarray as xr
from xarray.backends import H5NetCDFStore

from choicezoo.data.errors import DataError
from choicezoo.data.storage import plain
from choicezoo.samplers.runtime.run import Groups

FORMAT = 2
OWN_GROUP = "choicezoo"

Header = dict[str, Any]  # as JSON holds it


class Contents(NamedTuple):
    """A file's `groups` of draws, its `header`, the `arrays` to which that refers, and its `format`."""

    groups: Groups
    header: Header
    arrays: list[np.ndarray]
    format: int = FORMAT


def encode_netcdf(contents: Contents) -> bytes:
    """Return the file. It is built in memory, because HDF5 does not survive a write that fails."""
    header = contents.header | {"shapes": [[values.dtype.str, values.shape] for values in contents.arrays]}
    blobs = {
        "header": json.dumps(header, default=plain).encode(),
        "arrays": b"".join(values.tobytes() for values in contents.arrays),
    }
    own = xr.Dataset({name: (f"{name}_byte", np.frombuffer(blob, np.uint8)) for name, blob in blobs.items()})
    groups = {name: _writable(dataset) for name, dataset in contents.groups.items()} | {OWN_GROUP: own}
    own.attrs |= {"format": contents.format, "digest": _digest(groups)}
    compressed = {name: {"zlib": True, "complevel": 1} for name, blob in blobs.items() if blob}
    file = io.BytesIO()
    # Not by to_netcdf, which asks any Dask cluster for a lock. A fit must be saved even if its cluster is gone.
    with h5netcdf.File(file, "w") as root:
        for name, dataset in groups.items():
            store = H5NetCDFStore(root.create_group(name), mode="w")
            dataset.dump_to_store(store, encoding=compressed if name == OWN_GROUP else {})
    return file.getvalue()


def read_netcdf(path: Path) -> Contents:
    """Read a whole file into memory, or refuse it."""
    if not path.is_file():
        raise DataError(f"There is no file {str(path)!r}.")
    try:
        # One open file, so that another process which replaces it cannot give us parts of two.
        with path.open("rb") as file, xr.open_datatree(file, engine="h5netcdf") as tree:
            groups = {name: node.to_dataset().load() for name, node in tree.children.items()}
    except Exception as error:  # HDF5 reports damage by errors of many kinds
        raise DataError(f"{path.name} is damaged, or is not a netCDF file: {error}") from error
    attrs = groups[OWN_GROUP].attrs if OWN_GROUP in groups else {}
    if "format" not in attrs:
        raise DataError(
            f"{path.name} was not written by Fit.save. Open it with ArviZ, and wrap it with cz.Fit(model, idata)."
        )
    if attrs["format"] not in range(1, FORMAT + 1):
        raise DataError(
            f"{path.name} has format {attrs['format']}, and this release reads up to {FORMAT}. Upgrade choicezoo."
        )
    if attrs.get("digest") != _digest(groups):
        raise DataError(
            f"{path.name} is damaged: its contents differ from those that were saved. Restore a copy."
        )

    own = groups.pop(OWN_GROUP)
    header = json.loads(own["header"].to_numpy().tobytes())
    blob = own["arrays"].to_numpy()
    arrays = []
    start = 0
    for kind, shape in header["shapes"]:
        end = start + np.dtype(kind).itemsize * int(np.prod(shape))
        arrays.append(blob[start:end].copy().view(kind).reshape(shape))
        start = end
    return Contents(groups, header, arrays, int(attrs["format"]))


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
