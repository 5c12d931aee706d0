"""Fits are never lost: saving, loading and extending."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import arviz as az
import h5py
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from support import SMALL_MODELS, assert_same_draws, choice_table, choices, posterior, quiet_fit

import choicezoo as cz
from choicezoo.analysis.arviz_compat import groups_of
from choicezoo.families import FAMILIES
from choicezoo.samplers.routes import ROUTES
from choicezoo.storage import netcdf, recipes, saving
from choicezoo.storage.distributions import DISTRIBUTIONS

pytestmark = pytest.mark.filterwarnings("ignore::choicezoo.ConvergenceWarning")
FIXTURE = Path(__file__).parent / "format_1.nc"
SHORT = {"chains": 2, "draws": 12, "tune": 6}


@pytest.fixture(scope="module")
def fit():
    return quiet_fit(SMALL_MODELS["mixed_logit"](), **SHORT)


def test_every_factory_has_a_small_model():
    assert set(FAMILIES) <= set(SMALL_MODELS)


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


def test_the_file_of_format_1_opens_whole():
    loaded = cz.load(FIXTURE)
    assert set(groups_of(loaded.idata)) == {"posterior", "sample_stats", "observed_data", "people"}
    assert cz.models.describe_priors(loaded.model)["beta[size]"] == "Normal(0.5, 2)"
    assert len(loaded.model._choicezoo.specification.choices.to_frame()) == 144
    xr.testing.assert_equal(posterior(loaded.idata), posterior(az.from_netcdf(FIXTURE)))
    with pytest.warns(UserWarning, match="tuned afresh"):
        assert posterior(loaded.extend(2, progressbar=False).idata).sizes["draw"] == 32


def test_a_new_release_alone_keeps_the_chains_state(fit, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(saving, "version", lambda name: "0.0.1")
        path = fit.save(tmp_path / "fit.nc")
    assert_same_draws(cz.load(path).extend(3, progressbar=False), fit.extend(3, progressbar=False))


def test_a_new_version_of_the_state_is_tuned_afresh_and_may_have_other_statistics(fit, tmp_path, monkeypatch):
    kind = type(fit.model._choicezoo.specification)
    older = replace(ROUTES[kind], state_version=0, stat_types=lambda spec, settings: {"unit_accept": float})
    with monkeypatch.context() as patch:
        patch.setitem(ROUTES, kind, older)
        path = quiet_fit(fit.model, **SHORT).save(tmp_path / "fit.nc")
    with pytest.warns(UserWarning, match="tuned afresh"):
        longer = cz.load(path).extend(3, progressbar=False)
    xr.testing.assert_equal(posterior(longer.idata).isel(draw=slice(12)), posterior(fit.idata))
    is_missing = groups_of(longer.idata)["sample_stats"]["population_accept"].isnull().all("chain")
    assert is_missing.to_numpy().tolist() == [True] * 12 + [False] * 3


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
    for name in DISTRIBUTIONS.keys() - {"LKJ", "InverseWishart", "InverseWishartCorr", "Dirichlet"}:
        dist = DISTRIBUTIONS[name].dist(
            **{key: given[key] for key in arguments.get(name, "alpha beta").split()}
        )
        origin = cz.models.mnl(choices(), "price", priors={"beta": dist})._choicezoo
        assert recipes.why_unwritable(origin) is None, name
        before, after = (
            own.specification.priors["beta"]
            for own in (origin, recipes.follow_recipe(*recipes.write_recipe(origin))._choicezoo)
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
        file["choicezoo"].attrs["format"] = netcdf.FORMAT + 1
    with pytest.raises(cz.DataError, match=f"format {netcdf.FORMAT + 1}.*Upgrade"):
        cz.load(path)


def test_a_saved_formula_cannot_run_code(fit, tmp_path, monkeypatch):
    monkeypatch.setitem(
        fit.model._choicezoo.arguments, "formula", f"price + I(open({str(tmp_path / 'ran')!r}, 'w'))"
    )
    with pytest.raises(cz.DataError):
        cz.load(fit.save(tmp_path / "fit.nc"))
    assert not (tmp_path / "ran").exists()


def test_a_hand_written_models_draws_are_saved(fit, tmp_path):
    with pytest.warns(UserWarning, match="Only the draws"):
        path = cz.Fit(pm.Model(), fit.idata).save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(cz.load(path).summary("beta"), fit.summary("beta"))


@pytest.mark.parametrize("kind", ["object", "boolean", "category", "str"])
def test_columns_of_any_type_survive(kind, tmp_path):
    table = choice_table()
    table = table.assign(flag=(table["size"] > 0).astype(kind), notes=[[1]] * len(table))
    fit = quiet_fit(cz.models.mnl(choices(table), "price + flag"), **SHORT)
    assert_same_draws(cz.load(fit.save(tmp_path / "fit.nc")), fit)
