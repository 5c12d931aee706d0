"""The checkpoint of a calibration: a line of JSON that describes the run, then one for each replication."""

import hashlib
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import pymc as pm

from choicezoo.analysis.calibration import RANKED_DRAWS, Replication
from choicezoo.data.errors import DataError
from choicezoo.data.storage import DATA_ARGUMENTS, plain, taken_apart
from choicezoo.models.core.origin import find_origin
from choicezoo.storage.files import write_whole

FORMAT = 1
KEY = "choicezoo_calibration"
# Arguments that the first logs did not know. At these values they leave a digest as it was.
LATER_DEFAULTS = {"logsum": "each", "components": 1}


def fingerprint(model: pm.Model, options: Mapping[str, Any]) -> str:
    """Digest the options and a model's variables, and for a factory's model its table, arguments and priors."""
    parts: list[Any] = [dict(options), [variable.name for variable in model.basic_RVs]]
    if origin := find_origin(model):
        (_, data), *rest = origin.arguments.items()
        frame: pd.DataFrame = taken_apart(data)[0]
        parts += [frame.to_csv(index=False, float_format="%.9g", lineterminator="\n")]
        parts += [{name: value for name, value in rest if name != "priors" and not _is_unset(name, value)}]
        for name in filter(origin.arguments.get, DATA_ARGUMENTS):
            parts += [
                origin.arguments[name]
                .to_frame()
                .to_csv(index=False, float_format="%.9g", lineterminator="\n")
            ]
        parts += [prior.describe() for prior in origin.specification.priors.values()]
    return hashlib.sha256(json.dumps(parts, default=plain, sort_keys=True).encode()).hexdigest()


def _is_unset(name: str, value: object) -> bool:
    return value is None or (name in LATER_DEFAULTS and value == LATER_DEFAULTS[name])


def _checked(line: dict[str, Any], first: dict[str, Any]) -> Replication:
    one = Replication(**line)
    alike = list(one.ranks) == list(one.autocorrelations) == list(first["ranks"])
    if not alike or any(one.ranks[name] not in range(RANKED_DRAWS + 1) for name in one.ranks):
        raise ValueError("These are not ranks of the run's quantities.")
    return one


class Log:
    """The `seed` and the replications `done` so far, which a file at `path` keeps if there is one."""

    def __init__(self, path: str | os.PathLike[str] | None, run: str, seed: int, *, any_seed: bool) -> None:
        self.seed = seed
        self.done: list[Replication] = []
        self._run = run
        self._path = Path(path).expanduser() if path else None
        try:
            if self._path and self._path.exists() and self._path.stat().st_size:
                self._read(self._path, any_seed)
            self._lines = [json.dumps({KEY: FORMAT, "run": run, "seed": self.seed})]
            self._lines += [json.dumps(replication._asdict()) for replication in self.done]
            self._write()
        except (FileExistsError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
            raise DataError(f"The checkpoint {str(path)!r} cannot be used: {error.strerror}.") from error

    def add(self, replication: Replication) -> None:
        """Keep one more."""
        self.done.append(replication)
        self._lines.append(json.dumps(replication._asdict()))
        self._write()

    def _write(self) -> None:
        """Write the file whole, since two processes that appended to it would mix their replications."""
        if self._path:
            write_whole(self._path, "".join(f"{line}\n" for line in self._lines).encode())

    def _read(self, path: Path, any_seed: bool) -> None:
        whole, _, _ = path.read_bytes().rpartition(b"\n")  # a last line that was cut short is left out
        try:
            head, *lines = map(json.loads, whole.split(b"\n"))
            newer = head[KEY] > FORMAT
            if not newer:
                same = head["run"] == self._run and (any_seed or head["seed"] == self.seed)
                self.seed = head["seed"]
                self.done = [_checked(line, lines[0]) for line in lines]
        except (ValueError, KeyError, TypeError) as error:
            raise DataError(f"{path.name} is not a calibration's checkpoint, or it is damaged.") from error
        if newer:
            raise DataError(f"{path.name} comes from a newer release of choicezoo. Upgrade to go on from it.")
        if not same:
            raise DataError(
                f"{path.name} holds the calibration of another model, options or seed. Name another file, or delete it."
            )
