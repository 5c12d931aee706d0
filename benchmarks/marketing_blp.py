"""The first 104 tuna weeks with a random price coefficient, beside pymc-marketing's BayesianBLP."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

import choicezoo as cz
from benchmarks.common import FORMULA, INSTRUMENTS, PEERS, ROOT, as_score, efficiency, timed_fit, tuna
from benchmarks.rounds import Round


def peer_python() -> Path:
    """Return an interpreter that has pymc-marketing, which caps PyMC's version and so lives apart."""
    environment = Path(os.environ.get("MARKETING_ENV", ROOT / ".venv-marketing"))
    python = environment / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", environment], check=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", "pymc-marketing", "nutpie"], check=True)
    return python


def rounds(seeds: Sequence[int]) -> Iterator[Round]:
    """Run two chains of each sampler on two cores."""
    sales, python = tuna(104), peer_python()
    model = cz.models.aggregate_logit(
        sales, FORMULA, random=["price"], shocks="independent", instruments=INSTRUMENTS
    )
    for seed in seeds:
        with tempfile.TemporaryDirectory() as name:
            sales.to_frame().to_csv(Path(name) / "tuna.csv", index=False)
            subprocess.run([python, PEERS / "marketing_blp.py", name, str(seed)], check=True)
            with np.load(Path(name) / "result.npz") as result:
                peer = f"pymc-marketing {result['version']} `BayesianBLP`"
                theirs = as_score(efficiency(result["draws"], float(result["seconds"])))
        yield Round(
            "Weekly sales, one taste", peer, seed, as_score(timed_fit(model, random_seed=seed)[1]), theirs
        )
