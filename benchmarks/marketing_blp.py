"""The first 104 tuna weeks with a random price coefficient, beside pymc-marketing's BayesianBLP."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import choicezoo as cz
from benchmarks.common import FORMULA, INSTRUMENTS, PEERS, ROOT, compare, efficiency, timed_fit, tuna


def peer_python() -> Path:
    """Return an interpreter that has pymc-marketing, which caps PyMC's version and so lives apart."""
    environment = Path(os.environ.get("MARKETING_ENV", ROOT / ".venv-marketing"))
    python = environment / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", environment], check=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", "pymc-marketing", "nutpie"], check=True)
    return python


def main() -> None:
    """Run two chains of each sampler on two cores."""
    sales = tuna(104)
    with tempfile.TemporaryDirectory() as name:
        sales.to_frame().to_csv(Path(name) / "tuna.csv", index=False)
        subprocess.run([peer_python(), PEERS / "marketing_blp.py", name], check=True)
        with np.load(Path(name) / "result.npz") as result:
            theirs = efficiency(result["draws"], float(result["seconds"]))
    model = cz.models.aggregate_logit(
        sales, FORMULA, random=["price"], shocks="independent", instruments=INSTRUMENTS
    )
    compare(timed_fit(model)[1], "BayesianBLP", theirs)
