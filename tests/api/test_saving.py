"""Fits are never lost: saving, loading, extending, checkpoints and interrupts."""

import _thread
import signal
import subprocess
import sys
from pathlib import Path

import arviz as az
import h5py
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from support import SMALL_MODELS, choice_table, choices, posterior, quiet_fit, sales, sales_table

import choicezoo as cz
from choicezoo.analysis.arviz_compat import groups_of
from choicezoo.families import FACTORIES
from choicezoo.samplers.runtime.chains import Chain
from choicezoo.storage import saving
from choicezoo.storage.distributions import DISTRIBUTIONS

pytestmark = pytest.mark.filterwarnings("ignore::choicezoo.ConvergenceWarning")
FIXTURE = Path(__file__).parent / "format_1.nc"
SHORT = {"chains": 2, "draws": 12, "tune": 6}


def assert_same_draws(first, second):
    ours, theirs = groups_of(first.idata), groups_of(second.idata)
    assert ours.keys() == theirs.keys()
    for name in ours:
        xr.testing.assert_allclose(ours[name], theirs[name], rtol=1e-9)


@pytest.fixture(scope="module")
def fit():
    return quiet_fit(SMALL_MODELS["mixed_logit"](), **SHORT)


def test_every_factory_has_a_small_model():
    assert set(FACTORIES) <= set(SMALL_MODELS)


@pytest.mark.parametrize("name", SMALL_MODELS)
def test_a_loaded_fit_predicts_as_before_and_goes_on_as_if_it_had_never_stopped(name, tmp_path):
    model = SMALL_MODELS[name]()
    options = SHORT | ({"sweeps": 2} if "samples" in name or "panel" in name else {})
    whole, part = quiet_fit(model, **options), quiet_fit(model, **options | {"draws": 7})
    loaded = cz.load(part.save(tmp_path / "fit.nc"))
    assert_same_draws(loaded, part)
    pd.testing.assert_series_equal(cz.models.describe_priors(loaded.model), cz.models.describe_priors(model))
    pd.testing.assert_frame_equal(*(one.predict(random_seed=0).summary() for one in (loaded, part)))
    assert_same_draws(loaded.extend(5, progressbar=False), whole)


def test_a_fresh_process_reports_on_a_file_of_format_1(tmp_path):
    code = "import sys, choicezoo; choicezoo.load(sys.argv[1]).report(sys.argv[2])"
    subprocess.run(
        [sys.executable, "-W", "ignore", "-c", code, FIXTURE, tmp_path / "report.html"], check=True
    )
    assert "Willingness to pay" in (tmp_path / "report.html").read_text()


@pytest.mark.filterwarnings("ignore:Another release saved")
def test_the_file_of_format_1_opens_whole():
    loaded = cz.load(FIXTURE)
    assert set(groups_of(loaded.idata)) == {"posterior", "sample_stats", "observed_data", "people"}
    assert cz.models.describe_priors(loaded.model)["beta[size]"] == "Normal(0.5, 2)"
    assert len(loaded.model._choicezoo.specification.choices.to_frame()) == 144
    xr.testing.assert_equal(posterior(loaded.idata), posterior(az.from_netcdf(FIXTURE)))
    assert posterior(loaded.extend(2, progressbar=False).idata).sizes["draw"] == 32


def test_another_releases_chains_are_tuned_afresh(fit, tmp_path, monkeypatch):
    path = fit.save(tmp_path / "fit.nc")
    monkeypatch.setattr(saving, "version", lambda name: "99.0")
    with pytest.warns(UserWarning, match="tuned afresh"):
        longer = cz.load(path).extend(3, progressbar=False)
    xr.testing.assert_equal(posterior(longer.idata).isel(draw=slice(12)), posterior(fit.idata))


def test_every_named_family_of_priors_survives():
    given = {"nu": 5, "alpha": 2, "beta": 3, "lam": 2, "b": 2, "sigma": 2, "mu": 0.5, "lower": 1, "upper": 4}
    arguments = {
        "Normal": "mu sigma",
        "StudentT": "nu mu sigma",
        "Laplace": "mu b",
        "Uniform": "lower upper",
        "HalfNormal": "sigma",
    }
    arguments |= {
        "HalfStudentT": "nu sigma",
        "HalfCauchy": "beta",
        "Exponential": "lam",
        "LogNormal": "mu sigma",
    }
    for name in DISTRIBUTIONS.keys() - {"LKJ", "InverseWishart", "InverseWishartCorr"}:
        dist = DISTRIBUTIONS[name].dist(
            **{key: given[key] for key in arguments.get(name, "alpha beta").split()}
        )
        origin = cz.models.mnl(choices(), "price", priors={"beta": dist})._choicezoo
        assert cz.recipes.why_unwritable(origin) is None, name
        before, after = (
            own.specification.priors["beta"]
            for own in (origin, cz.recipes.follow_recipe(*cz.recipes.write_recipe(origin))._choicezoo)
        )
        assert (before.family, before.describe()) == (after.family, after.describe())


def test_damage_and_newer_formats_get_a_clear_error(fit, tmp_path):
    path = fit.save(tmp_path / "fit.nc")
    whole, needle = path.read_bytes(), posterior(fit.idata)["beta"].to_numpy()[0, 0].tobytes()
    for damaged in (whole[: len(whole) // 2], b"", b"price,chosen\n", whole.replace(needle, needle[::-1])):
        path.write_bytes(damaged)
        with pytest.raises(cz.DataError, match="damaged"):
            cz.load(path)
    path.write_bytes(whole)
    with h5py.File(path, "r+") as file:
        file["choicezoo"].attrs["format"] = 2
    with pytest.raises(cz.DataError, match=r"format 2.*Upgrade"):
        cz.load(path)


def test_a_saved_formula_cannot_run_code(fit, tmp_path, monkeypatch):
    monkeypatch.setitem(
        fit.model._choicezoo.arguments, "formula", f"price + I(open({str(tmp_path / 'ran')!r}, 'w'))"
    )
    with pytest.raises(cz.DataError):
        cz.load(fit.save(tmp_path / "fit.nc"))
    assert not (tmp_path / "ran").exists()


def test_a_failed_write_leaves_the_old_file(fit, tmp_path, monkeypatch):
    before = fit.save(tmp_path / "fit.nc").read_bytes()

    def fail(self, path, **options):
        Path(path).write_bytes(b"half")
        raise OSError("No space left on device")

    monkeypatch.setattr(xr.DataTree, "to_netcdf", fail)
    with pytest.raises(OSError, match="No space"):
        fit.save(tmp_path / "fit.nc")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def test_a_hand_written_models_draws_are_saved(fit, tmp_path):
    with pytest.warns(UserWarning, match="Only the draws"):
        path = cz.Fit(pm.Model(), fit.idata).save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(cz.load(path).summary("beta"), fit.summary("beta"))


def interrupt_at(monkeypatch, count, action):
    right, calls = Chain.advance, []

    def advance(self, storage):
        right(self, storage)
        calls.extend([1] * (self.done > 0))
        if len(calls) == count:
            action()

    monkeypatch.setattr(Chain, "advance", advance)


def test_an_interrupted_fit_returns_its_draws_so_far(fit, monkeypatch, request):
    # A shell's background job starts with interrupts ignored.
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, usual))
    monkeypatch.setattr("choicezoo.samplers.chains.TURN", 0.02)
    interrupt_at(monkeypatch, 100, _thread.interrupt_main)
    with pytest.warns(UserWarning, match="Interrupted after"):
        part = quiet_fit(fit.model, **SHORT | {"draws": 20_000})
    xr.testing.assert_equal(posterior(part.idata).isel(draw=slice(12)), posterior(fit.idata))
    assert (
        posterior(part.extend(3, progressbar=False).idata).sizes["draw"]
        == posterior(part.idata).sizes["draw"] + 3
    )


def test_a_crashed_fit_goes_on_from_its_checkpoint(fit, tmp_path, monkeypatch):
    options = SHORT | {"checkpoint": tmp_path / "fit.nc", "checkpoint_every": 5}
    with monkeypatch.context() as patch:
        interrupt_at(patch, 14, lambda: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            quiet_fit(fit.model, **options)
    assert posterior(cz.load(tmp_path / "fit.nc").idata).sizes["draw"] == 5
    assert_same_draws(quiet_fit(SMALL_MODELS["mixed_logit"](), **options), fit)
    with pytest.raises(cz.DataError, match="another model"):
        quiet_fit(SMALL_MODELS["mnl"](), **options)
    with pytest.raises(cz.DataError, match="random_seed=99"):
        quiet_fit(fit.model, **options, random_seed=99)
    assert np.array_equal(posterior(cz.load(tmp_path / "fit.nc").idata)["beta"], posterior(fit.idata)["beta"])


@pytest.mark.parametrize("kind", ["object", "boolean", "category", "str"])
def test_columns_of_any_type_survive(kind, tmp_path):
    table = choice_table()
    table = table.assign(flag=(table["size"] > 0).astype(kind), notes=[[1]] * len(table))
    fit = quiet_fit(cz.models.mnl(choices(table), "price + flag"), **SHORT)
    assert_same_draws(cz.load(fit.save(tmp_path / "fit.nc")), fit)


def test_a_checkpoint_knows_a_consumer_model_that_was_built_again(tmp_path):
    for draws in (2, 4):
        model = cz.models.independent_samples_logit(sales(sales_table(4, size=9)), "price")
        fit = quiet_fit(model, draws=draws, tune=2, chains=1, sweeps=1, checkpoint=tmp_path / "fit.nc")
    assert posterior(fit.idata).sizes["draw"] == 4
