"""The `choicezoo` command."""

import argparse
import io
import sys
import warnings
from collections.abc import Sequence
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

from choicezoo import models
from choicezoo.analysis import ConvergenceWarning
from choicezoo.data import DataError
from choicezoo.data.errors import few
from choicezoo.fits.fitting import fit
from choicezoo.fits.result import Fit
from choicezoo.model_file import Job, read_model_file
from choicezoo.models.core.origin import origin_of
from choicezoo.samplers import SamplingError
from choicezoo.storage.files import locked, write_together

FAILED = 1
BAD_INPUT = 2
NOT_CONVERGED = 3
SIMULATOR = "simulator.html"
NO_REPORT = (
    b"<!doctype html><title>No report</title><p>The report of the fit in this folder has not been written."
)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a label must not fail on a terminal that cannot show it
        sys.stdout.reconfigure(errors="backslashreplace")
    options = _parser().parse_args(arguments)
    try:
        if options.command == "check":
            return _check(options.model_file)
        job = _demo() if options.command == "demo" else _read_aloud(options.model_file)
        flags = {
            name: value for name in ("until", "max_time") if (value := getattr(options, name)) is not None
        }
        return _run(replace(job, fit=job.fit | flags), options.out)
    except (DataError, OSError, SamplingError) as error:
        print(f"choicezoo: {' '.join(str(error).splitlines())}", file=sys.stderr)
        return BAD_INPUT if isinstance(error, DataError) else FAILED
    except KeyboardInterrupt:
        print("choicezoo: Interrupted.", file=sys.stderr)
        return FAILED


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="choicezoo",
        description="Fit a Bayesian choice model, and write report.html, summary.csv and fit.nc.",
        epilog="Exit status: 0 converged, 1 failed, 2 bad input, 3 written but not converged.",
    )
    parser.add_argument("--version", action="version", version=version("choicezoo"))
    commands = parser.add_subparsers(dest="command", required=True)
    from_file = commands.add_parser("fit", help="fit the model that a TOML file describes")
    from_file.add_argument("model_file", type=Path, metavar="MODEL.toml")
    check = commands.add_parser("check", help="show how a model file's table is read, without sampling")
    check.add_argument("model_file", type=Path, metavar="MODEL.toml")
    for command in (from_file, commands.add_parser("demo", help="fit simulated weekly sales")):
        command.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder to write to")
        command.add_argument("--until", choices=["converged"], help="sample until the verdict passes")
        command.add_argument(
            "--max-time", type=float, metavar="SECONDS", help="stop sampling after this long"
        )
    return parser


def _read(path: Path) -> tuple[Job, list[str]]:
    """Return a model file's job, and the warnings about its table and model."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        job = read_model_file(path)
    return job, list(dict.fromkeys(str(one.message) for one in caught))


def _read_aloud(path: Path) -> Job:
    job, cautions = _read(path)
    for caution in cautions:
        print(f"choicezoo: warning: {caution}", file=sys.stderr)
    return job


def _check(path: Path) -> int:
    """Print the data as the model reads them, with the model's terms."""
    job, cautions = _read(path)
    origin = origin_of(job.model)
    spec = origin.specification
    table = next(iter(origin.arguments.values()))
    overview = table._overview()
    covariates = getattr(spec, "covariates", None)
    print(overview.text(repr(table), [spec.design, *([covariates.design] if covariates else [])]))
    terms = job.model.coords["term"]
    print(f"\nTerms of {spec.factory} ({len(terms):,}):\n  {few(terms, 60)}")
    shown = [line for lines in overview.sections().values() for line in lines]
    if cautions := [caution for caution in cautions if not any(caution.endswith(line) for line in shown)]:
        print("\n  ".join(["\nWarnings:", *cautions]))
    return 0


def _demo() -> Job:
    only_price_varies = [[0] * 4] * 3 + [[0, 0, 0, 0.25]]
    simulated = models.simulate_sales(random_seed=1, markets=156, taste_cov=only_price_varies, panel=False)
    model = models.aggregate_logit(
        simulated.sales, "brand + price", random=["price"], instruments={"price": ["cost"]}
    )
    title = "Demo on simulated sales (true values: brand constants 1, price -1, taste_sd 0.5)"
    return Job(model, {"until": "converged", "random_seed": 1}, {"title": title})


def _run(job: Job, folder: Path) -> int:
    folder.mkdir(parents=True, exist_ok=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the verdict is printed below
        result = fit(job.model, **job.fit)
    with locked(folder):
        path = _write(result, job, folder)
    print(f"{result.diagnose().verdict}\nReport: {path}")
    if job.simulator is not None:
        print(f"Simulator: {folder / SIMULATOR}")
    return 0 if result.converged else NOT_CONVERGED


def _write(result: Fit, job: Job, folder: Path) -> Path:
    """Write the fit first, so that a failure in the report does not lose it. No earlier run's file stays beside it."""
    report = folder / "report.html"
    # Each row's label starts with a variable's name, so no spreadsheet reads a user's label as a formula.
    summary = result.summary().assign(converged=result.converged).to_csv()
    pages = [report] if job.simulator is None else [report, folder / SIMULATOR]
    contents = {page: NO_REPORT for page in pages if page.exists()}
    contents |= {folder / "summary.csv": summary.encode(), folder / "fit.nc": result._encoded()}
    write_together(contents)
    page = "report"
    try:
        result.report(report, **job.report)
        if job.simulator is not None:
            page = "simulator"
            with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
                result.simulator(folder / SIMULATOR, **job.simulator)
        return report
    except Exception as error:  # whatever it was, the reader must learn that the fit is safe
        raise OSError(f"The {page} failed ({error!r}). The fit is saved in {folder / 'fit.nc'}.") from error
