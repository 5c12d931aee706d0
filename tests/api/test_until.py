"""Fits that run until they converge, or until their time is up."""

import time
import warnings

import numpy as np
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import (
    MODEL_FILE,
    SMALL_MODELS,
    assert_same_draws,
    posterior,
    quiet_fit,
    run_command,
    sales,
    sales_table,
)

import choicezoo as cz
from choicezoo.analysis.arviz_compat import groups_of
from choicezoo.cli import main
from choicezoo.fits import length
from choicezoo.models.core.origin import origin_of
from choicezoo.models.population import nodes
from choicezoo.samplers.runtime import chains
from choicezoo.samplers.runtime.trace import THINNED_DRAWS
from choicezoo.samplers.sales.cycle import SalesCycle

pytestmark = pytest.mark.filterwarnings("ignore::choicezoo.ConvergenceWarning")
UNTIL = {"until": "converged"}
SLOW = UNTIL | {"draws": 20, "sweeps": 1, "tune": 100, "chains": 2}


def draws_of(fit):
    return posterior(fit.idata).sizes["draw"]


@pytest.fixture(scope="module")
def model():
    """Its kernels are compiled first, which would otherwise use up a test's `max_time`."""
    model = SMALL_MODELS["mixed_logit"]()
    quiet_fit(model, tune=2, draws=2, chains=1)
    return model


@pytest.fixture(scope="module")
def fit(model):
    return quiet_fit(model, **SLOW)


def slowed(monkeypatch, seconds):
    right = chains.Chain.advance
    monkeypatch.setattr(chains, "TURN", 0.05)
    monkeypatch.setattr(chains.Chain, "advance", lambda *given: time.sleep(seconds) or right(*given))


def test_an_easy_model_stops_short_of_the_usual_draws():
    fit = quiet_fit(SMALL_MODELS["mnl"](), **UNTIL)
    assert fit.converged
    assert 250 <= draws_of(fit) < 1000


def test_draws_that_the_user_gives_are_the_least():
    assert draws_of(quiet_fit(SMALL_MODELS["mnl"](), **UNTIL, draws=1000)) == 1000


def test_a_slow_model_goes_on_with_the_draws_of_a_plain_fit_and_thins_its_people(model, fit):
    assert fit.converged
    assert draws_of(fit) > 320
    plain = quiet_fit(model, **SLOW | {"until": None, "draws": draws_of(fit)})
    np.testing.assert_array_equal(posterior(fit.idata)["beta"], posterior(plain.idata)["beta"])
    kept = groups_of(fit.idata)["people"]["draw"].to_numpy()
    assert len(set(np.diff(kept))) == 1
    assert THINNED_DRAWS <= 2 * len(kept) <= 2 * THINNED_DRAWS + 2
    assert len(fit.part_worths())


def test_a_seed_fixes_the_length_even_across_a_checkpoint(model, fit, tmp_path, monkeypatch):
    options = SLOW | {"checkpoint": tmp_path / "fit.nc", "checkpoint_every": 150}
    right = chains.Chain.advance
    with monkeypatch.context() as patch:
        patch.setattr(
            chains.Chain,
            "advance",
            lambda chain, storage: right(chain, storage) if chain.trace.first < 200 else 1 / 0,
        )
        with pytest.raises(ZeroDivisionError):
            quiet_fit(model, **options)
    assert draws_of(cz.load(tmp_path / "fit.nc")) == 230
    assert_same_draws(quiet_fit(model, **options, cores=2), fit)
    assert_same_draws(quiet_fit(model, **options), fit)


def test_out_of_time_it_returns_what_it_has_and_can_be_extended(model, monkeypatch):
    options = UNTIL | {"tune": 2, "chains": 2}
    with monkeypatch.context() as patch:
        slowed(patch, 0.03)
        with pytest.warns(UserWarning, match="Out of time after"):
            part = quiet_fit(model, **options, max_time=2)
    assert 0 < draws_of(part) < 40
    assert "NOT CONVERGED" in repr(part)
    whole = quiet_fit(model, **options | {"until": None, "draws": 50})
    longer = part.extend(50 - draws_of(part), progressbar=False)
    np.testing.assert_array_equal(posterior(longer.idata)["beta"], posterior(whole.idata)["beta"])
    assert longer.extend(100, **UNTIL, progressbar=False).converged


def test_untuned_draws_are_shown_but_never_built_on(model, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        slowed(patch, 0.03)
        with pytest.warns(UserWarning, match="ran out while the chains were tuning"):
            part = quiet_fit(model, tune=50, chains=2, max_time=0.3)
    assert not part.converged
    with pytest.warns(UserWarning, match="start again"):
        again = cz.load(part.save(tmp_path / "fit.nc")).extend(9, progressbar=False)
    with pytest.warns(UserWarning, match="start again"):
        resumed = quiet_fit(model, tune=50, chains=2, draws=6, checkpoint=tmp_path / "fit.nc")
    assert_same_draws(resumed.extend(3, progressbar=False), again)
    np.testing.assert_array_equal(
        posterior(again.idata)["beta"], posterior(quiet_fit(model, tune=50, chains=2, draws=9).idata)["beta"]
    )


def test_the_time_of_tuning_that_was_cut_short_is_counted(model, monkeypatch):
    slowed(monkeypatch, 0.03)
    with pytest.warns(UserWarning, match="ran out while the chains were tuning"):
        part = quiet_fit(model, tune=500, chains=1, max_time=2)
    assert posterior(part.idata).attrs["sampling_time"] > 1


def test_divergences_end_it_at_the_first_look(monkeypatch):
    right = SalesCycle.sweep
    monkeypatch.setattr(SalesCycle, "sweep", lambda *given: right(*given) | {"diverging": True})
    with pytest.warns(UserWarning, match="stopped after 10 draws.*divergences"):
        quiet_fit(cz.models.aggregate_logit(sales(), "brand + price"), **UNTIL, draws=10, tune=10)


def test_chains_that_stay_apart_end_it(monkeypatch):
    right = chains.Chain.advance

    def advance(chain, storage):
        right(chain, storage)
        if chain.trace.count:
            chain.trace.draws["beta"][-1] += id(chain) % 10_007

    monkeypatch.setattr(chains.Chain, "advance", advance)
    with pytest.warns(UserWarning, match="stopped after 1,600 draws.*stuck apart"):
        quiet_fit(SMALL_MODELS["mnl"](), **UNTIL, draws=100, chains=2, tune=20)


def wide_tastes(**options):
    data = sales(sales_table(weeks=15, size=10**5))
    priors = {"taste_sd": pm.Gamma.dist(mu=3, sigma=0.2)}
    return cz.models.aggregate_logit(data, "brand + price", random=["price"], priors=priors, **options)


def test_too_few_nodes_of_the_users_end_it():
    with pytest.warns(UserWarning, match="stopped after 30 draws.*nodes are too few"):
        fit = quiet_fit(wide_tastes(nodes=6), **UNTIL, draws=30, tune=50, chains=2)
    assert "Refit with nodes=24" in fit.diagnose().verdict


def test_too_few_default_nodes_are_raised_and_saved(tmp_path, monkeypatch):
    monkeypatch.setitem(nodes.DEFAULT_COUNTS, 1, 6)
    fit = quiet_fit(wide_tastes(), **UNTIL, tune=100, chains=2)
    assert fit.converged
    assert fit.diagnose().node_error < 0.3
    loaded = cz.load(fit.save(tmp_path / "fit.nc"))
    assert origin_of(loaded.model).specification.integration.count in (24, 96)


def test_a_finer_model_takes_nothing_from_the_coarse_ones_checkpoint(tmp_path, monkeypatch):
    monkeypatch.setitem(nodes.DEFAULT_COUNTS, 1, 6)
    monkeypatch.setattr(length, "MOST_DRAWS", 20)
    options = {"tune": 30, "chains": 2, "draws": 20}
    quiet_fit(wide_tastes(), **options | {"draws": 5}, checkpoint=tmp_path / "fit.nc")
    with pytest.warns(UserWarning, match="stopped after"):
        resumed, unbroken = (
            quiet_fit(wide_tastes(), **options, **UNTIL, checkpoint=path)
            for path in (tmp_path / "fit.nc", None)
        )
    assert origin_of(resumed.model).specification.integration.count > 6
    assert_same_draws(resumed, unbroken)


@pytest.mark.parametrize("name", SMALL_MODELS)
def test_every_family_is_lengthened(name, monkeypatch):
    monkeypatch.setattr(length, "MOST_DRAWS", 12)
    with pytest.warns(UserWarning, match="stopped after"):
        fit = quiet_fit(SMALL_MODELS[name](), **UNTIL, draws=8, tune=20, chains=2)
    diagnosis = fit.diagnose()
    assert draws_of(fit) == (8 if diagnosis.divergences or (diagnosis.node_error or 0) > 0.3 else 12)


@given(draws=st.integers(4, 20_000), ess=st.floats(0.5, 1e6))
def test_steps_are_large(draws, ess):
    assert 1.5 * draws <= length.next_length(draws, ess) <= 4 * draws + 10


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (UNTIL | {"chains": 1}, "chains=2 or more"),
        ({"until": "converge"}, "Did you mean 'converged'"),
        ({"until": True}, "value of until="),
        *(({"max_time": seconds}, "positive number of seconds") for seconds in (0, -1, np.nan, "60", True)),
    ],
)
def test_bad_lengths_are_refused(model, options, message):
    with pytest.raises(cz.DataError, match=message):
        cz.fit(model, **options)


def test_a_model_that_goes_to_pymc_is_refused():
    with pm.Model() as model:
        pm.Normal("x")
    with pytest.raises(cz.DataError, match="until= has no effect"):
        cz.fit(model, **UNTIL)


def test_the_bars_show_the_ess_and_the_time_left(capsys):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        cz.fit(SMALL_MODELS["mnl"](), **UNTIL, random_seed=0)
        assert "worst ESS" in capsys.readouterr().err
        cz.fit(SMALL_MODELS["mnl"](), draws=5, max_time=3600)
    assert "at most" in capsys.readouterr().err


def test_model_files_and_flags_take_both(tmp_path, capsys):
    assert run_command(tmp_path, MODEL_FILE + 'until = "converged"\nchains = 1') == 2
    assert "chains=2 or more" in capsys.readouterr().err
    (tmp_path / "model.toml").write_text(MODEL_FILE.replace("[data]", 'shocks = "none"\n[data]'))
    command = ["fit", str(tmp_path / "model.toml"), "--out", str(tmp_path / "out")]
    assert main([*command, "--max-time", "-1"]) == 2
    assert main([*command, "--until", "converged", "--max-time", "300"]) == 0
    assert draws_of(cz.load(tmp_path / "out" / "fit.nc")) > 20
