"""The first 104 tuna weeks with a random price coefficient, beside pymc-marketing's BayesianBLP."""

import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

import choicezoo as cz
from benchmarks.common import FORMULA, INSTRUMENTS, PEERS, as_score, efficiency, peer_python, timed_fit, tuna
from benchmarks.rounds import Round


def rounds(seeds: Sequence[int]) -> Iterator[Round]:
    """Run two chains of each sampler on two cores."""
    sales, python = tuna(104), peer_python("marketing", "pymc-marketing", "nutpie")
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
