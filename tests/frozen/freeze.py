"""Freeze what the installed package saves and answers, in a new folder: python tests/frozen/freeze.py format_3

Name some cases after the folder to freeze them again, which is right only for a format that is not yet released.
"""

import gzip
import json
import sys
import tempfile
import warnings
from pathlib import Path

from cases import CASES, CHECKPOINT_DRAWS, DRAWS, FOLDER, RUN, answers

import choicezoo as cz


def freeze(folder, names):
    folder.mkdir(exist_ok=bool(names))
    for name in names or CASES:
        build = CASES[name]
        with tempfile.TemporaryDirectory() as scratch:
            saved, running = Path(scratch, f"{name}.nc"), Path(scratch, f"{name}.checkpoint.nc")
            fit = cz.fit(build(), draws=DRAWS, **RUN)
            fit.save(saved)
            cz.fit(build(), draws=CHECKPOINT_DRAWS, checkpoint=running, **RUN)
            for path in (saved, running):
                (folder / f"{path.name}.gz").write_bytes(gzip.compress(path.read_bytes(), mtime=0))
        (folder / f"{name}.json").write_text(json.dumps(answers(fit), indent=0) + "\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", cz.ConvergenceWarning)
    freeze(FOLDER / sys.argv[1], sys.argv[2:])
