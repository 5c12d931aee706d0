"""Simulation-based calibration of every factory, by each of its sampling routes."""

import argparse
import re
import sys
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import dask
import pandas as pd
from distributed import Client

import choicezoo as cz
from benchmarks import calibration_cases as cases
from benchmarks import calibration_effects as effects
from benchmarks.calibration_cases import aggregate, by_pymc, cells, control, menu, mixed, unshocked
from benchmarks.common import ROOT, show
from choicezoo import models

# A sound library fails the whole command at most once in a hundred runs.
FALSE_ALARMS = 0.01
REPLICATIONS, PAGE = 200, ROOT / "docs" / "calibration.md"
SAMPLES, PANEL = models.independent_samples_logit, models.consumer_panel_logit
CONTROL = models.control_function_logit
MIXED = partial(mixed, "taste_sd")
MENU_SIGNS = {"price": "negative", "item[B]": "positive"}
HETEROGENEOUS = partial(menu, models.menu_choice, "class_mean")
HOMOGENEOUS = partial(menu, models.menu_choice, "group_interaction", interactions="homogeneous")
CROSSED = {"near": ["A", "B"], "far": ["B", "C"]}
POOLED = {"pooled": True, "first_stage": "common"}
SHORT = {"tune": 40, "draws": 117}
NUTS = {"tune": 60, "draws": 78}


ROUTES: dict[str, cases.Case] = {
    "mnl: cz.fit": (cases.mnl, SHORT),
    "mixed_logit: cz.fit": (MIXED, SHORT | {"sweeps": 2}),
    "mixed_logit: sign, covariate": (
        partial(mixed, "taste_sd", "covariate_effect", signs={"price": "negative"}, covariates="age"),
        SHORT | {"sweeps": 3},
    ),
    "mixed_logit: inverse Wishart": (mixed, SHORT | {"sweeps": 2}),
    "mnl: cross-nested": (partial(cases.answers, models.mnl, nests=CROSSED), NUTS),
    "mixed_logit: nested": (
        partial(cases.answers, models.mixed_logit, "taste_sd", nests={"near": ["A", "B"]}, random=["price"]),
        NUTS | {"sweeps": 2},
    ),
    "mixed_logit: in money": (
        partial(cases.answers, models.mixed_logit, "taste_sd", "scale", wtp="price"),
        SHORT | {"sweeps": 3},
    ),
    "mixed_logit: components": (cases.mixture, SHORT | {"sweeps": 8}),
    "mixed_logit: ranks": (
        partial(cases.answers, models.mixed_logit, "taste_sd", form="ranks"),
        SHORT | {"sweeps": 2},
    ),
    "mixed_logit: best and worst, anchor": (
        partial(cases.answers, models.mixed_logit, "taste_sd", form="anchored"),
        SHORT | {"sweeps": 2},
    ),
    "mnl: dual response": (partial(cases.answers, models.mnl, form="dual"), SHORT),
    "latent_class_logit: membership": (cases.classes, NUTS | {"sweeps": 2}),
    "aggregate_logit: small markets": (partial(aggregate, models.aggregate_logit, 20), NUTS),
    "aggregate_logit: large markets": (partial(aggregate, models.aggregate_logit, 100_000), NUTS),
    "aggregate_logit: no shocks": (partial(unshocked, models.aggregate_logit, nodes=64), NUTS),
    "aggregate_logit: exact shares": (partial(control, models.aggregate_logit, None), NUTS),
    "aggregate_logit: small shares, random constants": (cases.rare_brands, NUTS),
    "aggregate_logit: two tastes": (cases.two_tastes, NUTS | {"tune": 150}),
    "aggregate_logit: demographics": (partial(cases.demographics, None), NUTS),
    "aggregate_logit: demographics, counts": (partial(cases.demographics, 200), NUTS),
    "aggregate_logit: nests": (partial(cases.nested_sales, None), NUTS),
    "aggregate_logit: nests, counts": (partial(cases.nested_sales, 200), NUTS),
    "aggregate_logit: mixture": (cases.mixed_sales, NUTS),
    "aggregate_logit: households": (partial(cases.with_households, None), NUTS),
    "aggregate_logit: households, counts": (partial(cases.with_households, 200), NUTS),
    "aggregate_logit: fixed effects": (effects.Study, NUTS),
    "aggregate_logit: fixed effects, counts": (
        partial(effects.Study, market_size=200),
        NUTS | {"draws": 468},
    ),
    "aggregate_logit: fixed effects, tastes": (partial(effects.Study, has_tastes=True), NUTS),
    "independent_samples_logit: tuned": (partial(aggregate, SAMPLES, 8), SHORT | {"sweeps": 10}),
    "independent_samples_logit: paper": (
        partial(unshocked, SAMPLES),
        SHORT | {"sweeps": 30, "sampler": "paper"},
    ),
    "consumer_panel_logit: tuned": (partial(aggregate, PANEL, 8), {"tune": 60, "draws": 234}),
    "consumer_panel_logit: paper": (partial(unshocked, PANEL), SHORT | {"sweeps": 20, "sampler": "paper"}),
    "consumer_panel_logit: blocks": (
        partial(unshocked, PANEL),
        SHORT | {"sweeps": 20, "sampler": "paper", "block_size": 4},
    ),
    "control_function_logit: large markets": (partial(control, CONTROL, 100_000), NUTS),
    "control_function_logit: small markets, pooled": (partial(control, CONTROL, 30, **POOLED), NUTS),
    "control_function_logit: AR(1)": (partial(control, CONTROL, 5000, autoregressive=True, **POOLED), NUTS),
    "control_function_logit: regimes": (
        partial(control, CONTROL, 5000, "regime_step", regimes=2, **POOLED),
        NUTS,
    ),
    "menu_choice: heterogeneous, exact": (HETEROGENEOUS, {"tune": 25, "draws": 78, "sweeps": 3}),
    "menu_choice: heterogeneous, exchange": (
        partial(HETEROGENEOUS, likelihood="exchange"),
        {"tune": 12, "draws": 78, "sweeps": 9},
    ),
    "menu_choice: homogeneous, exact": (HOMOGENEOUS, SHORT | {"sweeps": 2}),
    "menu_choice: homogeneous, exchange by coupling": (
        partial(HOMOGENEOUS, likelihood="exchange", perfect_sampler="coupling"),
        {"tune": 40, "draws": 195, "sweeps": 4},
    ),
    "menu_choice: heterogeneous, by component": (
        partial(HETEROGENEOUS, groups={"linked": [("A", "C")]}, other_pairs="none"),
        {"tune": 25, "draws": 78, "sweeps": 3},
    ),
    "menu_choice: no interactions": (partial(menu, models.menu_choice, interactions="none"), SHORT),
    "menu_choice: homogeneous, signs": (partial(HOMOGENEOUS, signs=MENU_SIGNS), SHORT | {"sweeps": 2}),
    "menu_probit: cz.fit": (partial(menu, models.menu_probit), SHORT),
    "menu_probit: signs": (partial(menu, models.menu_probit, signs=MENU_SIGNS), SHORT | {"sweeps": 2}),
    "menu_cross_price: cz.fit": (partial(menu, models.menu_cross_price, effects=[("A", "B")]), SHORT),
    "cell_logit: binary": (cells, SHORT),
    "cell_logit: multinomial, restricted": (
        partial(cells, signs={"price": "negative"}, order=["brand[B]", "brand[C]"]),
        SHORT,
    ),
    "independent_samples_logit: pm.sample": (
        partial(unshocked, SAMPLES, 4),
        {"sample": partial(by_pymc, 1950, 150)},
    ),
    "consumer_panel_logit: pm.sample": (
        partial(unshocked, PANEL, 4),
        {"sample": partial(by_pymc, 1170, 150)},
    ),
}


def main() -> int:
    """Print one row per route, write its rank plot and its row of the manual, and return 1 if any fails."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.calibration", description=__doc__)
    parser.add_argument(
        "names", nargs="*", help="run the routes whose names hold any of these: by default all"
    )
    parser.add_argument(
        "--out", type=Path, default=Path("out/calibration"), help="keeps the work; rerun to go on"
    )
    parser.add_argument("--replications", type=int, default=REPLICATIONS)
    parser.add_argument(
        "--seed", type=int, default=0, help="another number gives fresh data sets; use a new --out too"
    )
    parser.add_argument(
        "--workers",
        default="2",
        help="a number of Dask workers to start, 0 for none, or a scheduler's address",
    )
    options, rows = parser.parse_args(), {}
    names = [name for name in ROUTES if any(part in name for part in options.names or [""])]
    if not names:
        parser.error(f"no such route; choose from {'; '.join(ROUTES)}")
    with _cluster(options.workers) as client:
        for name in names:
            (build, settings), stem = ROUTES[name], options.out / re.sub(r"\W+", "-", name).strip("-")
            subject = build()
            calibrate = effects.calibrate if isinstance(subject, effects.Study) else cz.calibrate
            result = calibrate(
                subject,
                replications=options.replications,
                random_seed=zlib.crc32(name.encode(), options.seed),
                client=client,
                checkpoint=stem.with_suffix(".jsonl"),
                progressbar=sys.stderr.isatty(),
                **settings,
            )
            result.plot().savefig(stem.with_suffix(".png"))
            rows[name] = _row(result)
            print(f"{name}: {result}", flush=True)
            if options.replications == REPLICATIONS and not options.seed:
                PAGE.write_text(with_row(PAGE.read_text("utf-8"), name, rows[name]), "utf-8")
    table = pd.DataFrame.from_dict(rows, orient="index")
    show(table)
    return int(table["p"].min() <= FALSE_ALARMS / len(ROUTES))


def row_start(name: str) -> str:
    """Return the cells with which a route's row of the manual begins."""
    factory, route = name.split(": ")
    return f"| `{factory}` | {route.removeprefix('cz.fit')} |"


def with_row(page: str, name: str, row: dict[str, float]) -> str:
    """Put a route's result into the page's table, whose rows follow `ROUTES`."""
    lines = page.split("\n")
    first = lines.index("|---" * 5 + "|") + 1
    last, start = lines.index("", first), row_start(name)
    coverage = f"{100 * row['coverage']:.1f} ({100 * row['lowest']:g} to {100 * row['highest']:g})"
    rows = [f"{start} {row['quantities']} | {coverage} | {row['p']:.2g} |"]
    rows += [line for line in lines[first:last] if not line.startswith(start)]
    lines[first:last] = [line for route in ROUTES for line in rows if line.startswith(row_start(route))]
    return "\n".join(lines)


@contextmanager
def _cluster(workers: str) -> Iterator[Client | None]:
    if workers == "0":
        yield None
        return
    local = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    local["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    # Dask's own watchers take the interpreter's lock from these short sweeps a hundred times a second.
    quiet = {"distributed.worker.profile.enabled": False, "distributed.admin.tick.interval": "1s"}
    with (
        dask.config.set(quiet),
        Client(n_workers=int(workers), **local) if workers.isdigit() else Client(workers) as client,
    ):
        yield client


def _row(result: cz.analysis.Calibration) -> dict[str, float]:
    summary = result.summary()
    return {
        "quantities": len(summary),
        "coverage": summary.coverage.mean(),
        "lowest": summary.coverage.min(),
        "highest": summary.coverage.max(),
        "p": result.p_value,
        "autocorrelation": summary.autocorrelation.max(),
        "refused": result.refused,
    }


if __name__ == "__main__":
    sys.exit(main())
