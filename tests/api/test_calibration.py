"""Simulation-based calibration: its test of ranks, its power, its simulated tables, and its checkpoints."""

from copy import deepcopy

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import LIGHT, SMALL_MODELS, choice_table, choices, cycle_of, posterior, sales, sales_table

import choicezoo as cz
from choicezoo.analysis.arviz_compat import from_groups
from choicezoo.analysis.uniformity import Uniformity
from choicezoo.calibration.replicas import with_observed
from choicezoo.models.core.pytensor_compat import UNCOMPILED
from choicezoo.samplers.moves import hamiltonian
from choicezoo.samplers.steps.cycle_step import CycleStep

QUIET = {"random_seed": 0, "progressbar": False}


@pytest.fixture(scope="module")
def normal_mean():
    with pm.Model() as model:
        pm.Normal("y", pm.Normal("mu"), observed=np.zeros(3))
    return model


def conjugate(shift=0.0, stretch=1.0, ignore_data=False):
    def sample(model, rng):
        mean, sd = (0, 1) if ignore_data else (model.rvs_to_values[model["y"]].data.sum() / 4, 0.5)
        draws = rng.normal(mean + shift * sd, stretch * sd, (2, 20))
        return from_groups({"posterior": xr.Dataset({"mu": (("chain", "draw"), draws)})})

    return sample


def test_p_values_are_exact():
    test, every = Uniformity(6, 3), np.indices([3] * 6).reshape(6, -1).T
    p_values = np.array([test.p_value(ranks) for ranks in every])
    for level in np.unique(p_values):
        assert np.mean(p_values <= level + 1e-12) == pytest.approx(level)


@given(st.integers(0, 10**6), st.floats(0.6, 1.6), st.sampled_from([0.3, 0.01, 1e-4]))
def test_ranks_leave_the_band_just_when_they_are_rejected(seed, skew, level):
    test, ranks = Uniformity(80, 10), (10 * np.random.default_rng(seed).random(80) ** skew).astype(int)
    (low, high), counts = test.band(level), test.counts_below(ranks)
    assert ((low <= counts) & (counts <= high)).all() == (test.p_value(ranks) > level)


def test_an_exact_sampler_passes_and_covers(normal_mean):
    result = cz.calibrate(normal_mean, sample=conjugate(), **QUIET)
    assert result.passed and "Calibrated" in repr(result)
    assert list(result.ranks) == ["mu", "log likelihood", "log density"]
    assert stats.binomtest(round(200 * result.summary().coverage["mu"]), 200, 0.9).pvalue > 1e-4
    assert len(result.plot().axes) == 3 and "<table" in result._repr_html_()


@pytest.mark.parametrize("error", [{"shift": 0.5}, {"stretch": 0.55}, {"ignore_data": True}], ids=str)
def test_a_wrong_sampler_fails(normal_mean, error):
    result = cz.calibrate(normal_mean, sample=conjugate(**error), **QUIET)
    assert not result.passed and "NOT CALIBRATED" in result.verdict


def test_a_factory_passes_until_its_step_is_broken(monkeypatch):
    model = cz.models.mnl(choices(), "price", priors={"beta": pm.Normal.dist(0, 1)})
    options = QUIET | {"replications": 40, "tune": 10, "draws": 39}
    assert cz.calibrate(model, **options).passed
    right = hamiltonian.ShortHamiltonian.step

    def too_warm(self, rng, density, start, tune):
        def flattened(point):
            return point._replace(log_density=point.log_density / 16, gradient=point.gradient / 16)

        return right(self, rng, lambda position: flattened(density(position)), flattened(start), tune)

    monkeypatch.setattr(hamiltonian.ShortHamiltonian, "step", too_warm)
    assert not cz.calibrate(model, **options).passed


def test_a_hand_written_model_keeps_its_steps_and_its_data():
    x = np.random.default_rng(0).normal(size=(4, 2, 3, 1))
    with pm.Model() as model:
        taste = cz.models.Coefficients("taste", np.zeros(1), np.eye(1), shape=(4, 1))
        cz.models.LogitChoice("choice", taste[:, None], x, observed=np.zeros((4, 2), dtype=int))

    def sample(replica, rng):
        settings = {"chains": 1, "progressbar": False, "compute_convergence_checks": False, **LIGHT}
        idata = pm.sample(39, tune=0, model=replica, random_seed=rng, **settings)
        assert "diverging" not in idata.sample_stats
        return idata

    assert cz.calibrate(model, replications=2, sample=sample, **QUIET).ranks.shape == (2, 6)
    assert not model.rvs_to_values[model["choice"]].data.any()


def with_a_reference():
    table = sales_table(absent=1).assign(units=lambda t: t.units + 1)
    data = sales(table, market_size=None, reference="C")
    return cz.models.aggregate_logit(data, "brand + price", instruments={"price": ["cost"]})


MODELS = SMALL_MODELS | {
    "reference": with_a_reference,
    "independent_samples_logit": lambda: cz.models.independent_samples_logit(
        sales(sales_table(4, size=9)), "price"
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_replica_observes_what_was_simulated(name):
    model = MODELS[name]()
    centre = pm.draw(model.basic_RVs, random_seed=0, mode=UNCOMPILED)
    values = {variable.name: value for variable, value in zip(model.basic_RVs, centre)}
    if "share" in values:  # the default priors simulate shares that round to 0
        values["share"] = np.random.default_rng(0).dirichlet(np.ones(4), len(values["share"]))
    if "units" in values:  # or markets with no outside sales
        values["units"] = (
            model.rvs_to_values[model["units"]].data[::-1] if name != "reference" else values["units"]
        )
    replica = with_observed(model, values)
    for variable in replica.observed_RVs:
        found, expected = replica.rvs_to_values[variable].data, values[variable.name]
        if name == "independent_samples_logit":
            expected = np.sort(expected.reshape(4, 9)).ravel()
        if variable.name == "endogenous" and name == "reference":
            expected = expected * (found != 0)  # what was not offered has no price
        np.testing.assert_allclose(found, expected, atol=1e-9)
    pd.testing.assert_series_equal(cz.models.describe_priors(replica), cz.models.describe_priors(model))


@pytest.mark.parametrize(
    "name",
    [
        "mnl",
        "mixed_logit",
        "aggregate_logit",
        "control_function_logit",
        "menu_choice",
        "menu_probit",
        "menu_cross_price",
        "cell_logit",
    ],
)
def test_plain_sample_runs_the_chain_of_fit_so_one_calibration_serves_both(name, monkeypatch):
    model, starts, begin = SMALL_MODELS[name](), [], CycleStep.begin_chain
    monkeypatch.setattr(
        CycleStep, "begin_chain", lambda step: starts.append(deepcopy(step.rng)) or begin(step)
    )
    settings = {"chains": 1, "progressbar": False, "compute_convergence_checks": False, **LIGHT}
    plain = posterior(pm.sample(3, tune=3, model=model, random_seed=0, **settings))
    chain = cycle_of(model, starts[-1])
    for number in range(6):
        chain.sweep(number < 3)
    np.testing.assert_allclose(plain["beta"][0, -1], chain.variables()["beta"])


def test_a_run_goes_on_from_its_checkpoint(normal_mean, tmp_path):
    path, calls = tmp_path / "new" / "run.jsonl", []

    def counted(model, rng):
        calls.append(1)
        return conjugate()(model, rng)

    whole = cz.calibrate(normal_mean, replications=6, sample=counted, **QUIET)
    cz.calibrate(normal_mean, replications=4, sample=counted, checkpoint=path, **QUIET)
    path.write_bytes(path.read_bytes()[:-9])
    resumed = cz.calibrate(normal_mean, replications=6, sample=counted, checkpoint=path, progressbar=False)
    pd.testing.assert_frame_equal(resumed.ranks, whole.ranks)
    assert len(calls) == 6 + 4 + 3
    with pytest.raises(cz.DataError, match="another model, options or seed"):
        cz.calibrate(normal_mean, sample=counted, checkpoint=path, random_seed=1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2\n", "not a calibration"),
        ("\xff", "not a calibration"),
        ('{"choicezoo_calibration": 2}\n', "newer"),
        (
            '{"choicezoo_calibration": 1, "run": "", "seed": 0}\n'
            '{"ranks": {"mu": 40}, "autocorrelations": {"mu": 0}, "refused": 0}\n',
            "damaged",
        ),
    ],
)
def test_another_file_is_refused_and_left_alone(normal_mean, tmp_path, text, message):
    (path := tmp_path / "run.jsonl").write_text(text, encoding="latin-1")
    with pytest.raises(cz.DataError, match=message):
        cz.calibrate(normal_mean, sample=conjugate(), checkpoint=path)
    assert path.read_text(encoding="latin-1") == text


def test_what_cannot_be_calibrated_is_refused(normal_mean):
    curved = cz.models.aggregate_logit(sales(), "brand + log(price)", instruments={"price": ["cost"]})
    weighted = cz.models.mnl(choices(choice_table().assign(w=2), weight="w"), "price")
    for model, options, message in [
        (pm.Model(), {}, "observed variables"),
        (curved, {}, "linear in it"),
        (weighted, {}, "weight="),
        (normal_mean, {"drawz": 5}, "Did you mean 'draws'"),
        (normal_mean, {"sample": conjugate(), "draws": 5}, "takes the place"),
        (normal_mean, {"sample": lambda model, rng: None}, "must return"),
        (SMALL_MODELS["mnl"](), {"draws": 5, "tune": 0}, "at least 39"),
    ]:
        with pytest.raises(cz.DataError, match=message):
            cz.calibrate(model, **QUIET, **options)
