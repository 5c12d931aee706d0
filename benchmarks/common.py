"""What the benchmarks share: the tuna data, timing, and one measure of efficiency."""

import contextlib
import json
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

import choicezoo as cz
from benchmarks.rounds import Score
from choicezoo.analysis.diagnosis import diagnose_chains
from choicezoo.analysis.draws import by_parameter
from choicezoo.models.core.origin import origin_of
from choicezoo.samplers.routes import route_for
from choicezoo.samplers.runtime.cycle import CycleMaker

ROOT = Path(__file__).parent.parent
SODA = ROOT / "examples" / "data" / "journey_soda_choice.parquet"
PEERS = ROOT / "benchmarks" / "peers"
FORMULA, INSTRUMENTS = "brand + display + price", {"price": ["wholesale_price"]}


CHOICE_STUDIES = {
    "camera": (
        "respondent",
        "canon + sony + nikon + panasonic + pixels + zoom + video + swivel + wifi + price",
    ),
    "electricity": ("respondent", "pf + cl + loc + wk + tod + seas"),
    "cracker": ("household", "alt + price + display + feature"),
}


def tuna(weeks: int | None = None) -> cz.data.Sales:
    """Load the first `weeks` of the tuna data, or all, without the faulty week 76."""
    columns: dict[str, Any] = {
        "market": "week",
        "product": "brand",
        "units": "units",
        "market_size": "customers",
    }
    sales = cz.data.Sales(ROOT / "examples" / "data" / "tuna_weekly.csv", **columns, exclude_markets=[76])
    return sales.split(weeks)[0] if weeks else sales


def choice_study(name: str) -> tuple[cz.data.Choices, str]:
    """Load the camera, electricity or cracker data, with the usual formula."""
    person, formula = CHOICE_STUDIES[name]
    table = (
        cz.data.load_electricity() if name == "electricity" else ROOT / "examples" / "data" / f"{name}.csv.gz"
    )
    return cz.data.Choices(table, person=person, task="obs", alternative="alt", chosen="chosen"), formula


def show(table: pd.DataFrame) -> None:
    """Print a whole table."""
    print(
        table.to_string(float_format=lambda value: f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"),
        end="\n\n",
        flush=True,
    )


def timed(function: Callable[[], Any]) -> tuple[Any, float]:
    """Return a function's result and its wall time."""
    started = time.perf_counter()
    return function(), time.perf_counter() - started


def best_time(function: Callable[[], Any], repeats: int = 15) -> float:
    """Return the shortest of several wall times."""
    return min(timed(function)[1] for _ in range(repeats))


def chain_table(draws: np.ndarray) -> pd.DataFrame:
    """Diagnose draws laid out as (chain, draw, parameter)."""
    return diagnose_chains(xr.Dataset({"x": (("chain", "draw", "parameter"), draws)}), xr.Dataset()).table


def efficiency(draws: cz.Fit | np.ndarray, seconds: float) -> dict[str, float]:
    """Score a fit, or draws laid out as (chain, draw, parameter), by the worst population parameter."""
    table = draws.diagnose().table if isinstance(draws, cz.Fit) else chain_table(draws)
    ess = table.ess_bulk.min()
    return {"seconds": seconds, "worst R-hat": table.r_hat.max(), "worst ESS": ess, "ESS/s": ess / seconds}


def agreement(peer: str, ours: pd.DataFrame, draws: np.ndarray) -> None:
    """Print the largest difference between two samplers' posterior means."""
    z = (ours["mean"].to_numpy() - draws.mean(axis=(0, 1))) / np.hypot(
        ours.mcse.to_numpy(), chain_table(draws).mcse.to_numpy()
    )
    print(f"{len(z)} means differ from {peer}'s by at most {abs(z).max():.1f} Monte Carlo standard errors.")


def peer_python(name: str, *packages: str) -> Path:
    """Return an interpreter that has a peer's packages, which cap the versions of ours and so live apart."""
    environment = Path(os.environ.get(f"{name.upper()}_ENV", ROOT / f".venv-{name}"))
    python = environment / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", environment], check=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", *packages], check=True)
    return python


def warm_up(model: Any) -> None:
    """Compile a model's kernels by one draw. An untuned proposal can defeat a perfect sampler, which is no result."""
    with contextlib.suppress(cz.samplers.SamplingError):
        cz.fit(model, draws=1, tune=1, chains=1, progressbar=False)


def timed_fit(model: Any, **options: Any) -> tuple[cz.Fit, dict[str, float]]:
    """Fit two chains on two cores with the kernels already compiled, and score the run, tuning included."""
    warm_up(model)
    settings = {"chains": 2, "cores": 2, "random_seed": 1, "progressbar": False} | options
    fit, seconds = timed(lambda: cz.fit(model, **settings))
    return fit, efficiency(fit, seconds)


def scored_fit(model: Any, **options: Any) -> tuple[cz.Fit, dict[str, float]]:
    """Fit until the verdict passes, with the kernels already compiled, and print the time and the verdict."""
    warm_up(model)
    settings = {"until": "converged", "max_time": 1800, "random_seed": 1, "progressbar": False} | options
    started = time.process_time()
    fit, seconds = timed(lambda: cz.fit(model, **settings))
    busy = time.process_time() - started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    diagnosis = fit.diagnose()
    print(f"{seconds:.0f} s, {busy:.0f} s of processor time, {fit._size}, peak {peak:.0f} MB")
    print(f"Node error {diagnosis.node_error}\n{diagnosis}", flush=True)
    return fit, efficiency(fit, seconds) | {"converged": fit.converged, "peak MB": peak}


def converged_fit(model: Any, **options: Any) -> cz.Fit:
    """Return the fit of `scored_fit`."""
    return scored_fit(model, **options)[0]


def kept_fit(name: str, build: Callable[[], pm.Model]) -> tuple[cz.Fit, dict[str, float]]:
    """Score a `converged_fit`, and keep both in `out/bench`, so that a stopped benchmark goes on from there."""
    path = ROOT / "out" / "bench" / f"{name}.nc"
    scored = path.with_suffix(".json")
    if scored.exists():
        return cz.load(path), json.loads(scored.read_text())
    print(name, flush=True)
    fit, score = scored_fit(build())
    path.parent.mkdir(parents=True, exist_ok=True)
    fit.save(path)
    scored.write_text(json.dumps(score))
    return fit, score


def as_score(row: dict[str, float]) -> Score:
    """Keep what the table of peers needs of an `efficiency`."""
    return Score(row["seconds"], row["worst R-hat"], row["worst ESS"])


def beside_truth(fit: cz.Fit, truth: xr.Dataset, names: list[str], prob: float = 0.95) -> pd.DataFrame:
    """Summarise some variables, with their `true` values and whether their intervals have `covered` them."""
    table = fit.summary(names, prob=prob).rename_axis(columns=None)
    table.insert(0, "true", by_parameter(truth.expand_dims(["chain", "draw"]), names)[0, 0].to_series())
    return table.assign(covered=table.true.between(table.lower, table.upper))


def recovery(fit: cz.Fit, truth: xr.Dataset, shown: list[str], counted: list[str]) -> None:
    """Print estimates beside the truth, and how many 95% intervals cover it. `counted` variables are not printed."""
    table = beside_truth(fit, truth, [*shown, *counted])
    covered = table.pop("covered")
    show(table.loc[fit.summary(shown).index].round(3))
    z = (table["mean"] - table.true) / table.sd
    print(
        f"95% intervals cover {covered.sum()} of {len(table)} true values; the largest error is {z.abs().max():.1f} sd"
    )
    show(fit.diagnose().table.sort_values("ess_bulk").head(5))


def cycle_maker(model: pm.Model, **settings: object) -> CycleMaker:
    """Return what starts a chain of a factory's tuned sampler."""
    spec = origin_of(model).specification
    route = route_for(spec)
    return route.prepare(spec, **route.settings(spec, settings))
