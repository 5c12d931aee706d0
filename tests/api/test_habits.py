"""What users of PyMC and ArviZ do with any model and its fit."""

import functools

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
import xarray as xr
from forms import FORMS
from pymc.model.transform.conditioning import remove_value_transforms
from pytensor.graph import ancestors
from scipy import stats
from support import (
    LIGHT,
    SMALL_MODELS,
    agent_table,
    cell_table,
    cells,
    choice_table,
    choices,
    elpd,
    posterior,
    quiet_fit,
    sales,
    sales_table,
)

import choicezoo as cz
from choicezoo.analysis.arviz_compat import from_groups, groups_of
from choicezoo.analysis.diagnosis import diagnose_chains
from choicezoo.models.core.origin import origin_of
from choicezoo.models.core.priors import Prior
from choicezoo.models.core.pytensor_compat import UNCOMPILED
from choicezoo.models.distributions.signs import SignedNormal
from choicezoo.samplers.moves.hamiltonian import ShortHamiltonian
from choicezoo.samplers.moves.nuts import Point

pytestmark = pytest.mark.filterwarnings("ignore::choicezoo.ConvergenceWarning", "ignore:Estimated shape")
SHORT = {"chains": 2, "draws": 20, "tune": 10}
QUIET = {"progressbar": False, **LIGHT}
GROUPS = {"sample_stats", "observed_data", "log_likelihood", "log_prior", "prior", "posterior_predictive"}

MODELS = SMALL_MODELS | {name: FORMS[name] for name in ("nested mixed", "mixture in money", "anchored")}
MODELS["demographics"] = lambda: cz.models.aggregate_logit(
    sales(),
    "brand + display + price",
    random=["display", "price"],
    agents=cz.data.Agents(agent_table(), market="week"),
    covariates={"price": "income"},
    nodes=16,
)
MODELS["nested mixture of sales"] = lambda: cz.models.aggregate_logit(
    sales(), "brand + price", random=["price"], nests={"AB": ["A", "B"]}, components=2, nodes=9
)


@functools.cache
def fit_of(name):
    model = MODELS[name]()
    return quiet_fit(model, keep=[variable.name for variable in model.free_RVs], **SHORT)


@pytest.mark.parametrize("name", MODELS)
def test_pymc_copies_the_model_and_works_out_its_densities(name):
    fit = fit_of(name)
    model = fit.model
    assert all(value is None for value in model.rvs_to_initial_values.values())
    assert all("_" not in transform.name for transform in model.rvs_to_transforms.values() if transform)
    first = model.free_RVs[0]
    held = pm.do(model, {first.name: pm.draw(first, mode=UNCOMPILED)})
    assert first.name not in {variable.name for variable in held.free_RVs}
    assert len(remove_value_transforms(model.copy()).free_RVs) == len(model.free_RVs)
    few = from_groups({"posterior": posterior(fit.idata).isel(draw=[0, 1])})
    theirs = groups_of(pm.compute_log_likelihood(few, model=model, **QUIET))["log_likelihood"]
    assert all(np.isfinite(values).all() for values in theirs.values())


@pytest.mark.parametrize("name", MODELS)
def test_to_arviz_has_every_group_for_the_same_draws(name):
    fit = fit_of(name)
    idata = fit.to_arviz()
    groups = groups_of(idata)
    assert set(groups) - {"constant_data"} == {"posterior", *GROUPS}
    assert set(groups["observed_data"]) == set(groups["posterior_predictive"])
    assert {groups[group].sizes["draw"] for group in GROUPS - {"observed_data", "prior"}} == {SHORT["draws"]}
    assert elpd(az.loo(idata)) == pytest.approx(elpd(fit.loo()))
    (outcome,) = groups["log_likelihood"]
    assert groups["posterior_predictive"][outcome].shape[2:] == groups["observed_data"][outcome].shape
    assert (
        set(groups["prior"])
        == set(groups["posterior"])
        >= set(groups["log_prior"])
        >= {fit.model.free_RVs[0].name}
    )
    assert all(np.isfinite(values).all() for values in groups["log_prior"].values())


def test_the_log_prior_is_scipys_and_the_predictive_draws_have_new_people():
    fit = quiet_fit(
        cz.models.mixed_logit(choices(), "price", priors={"taste_sd": pm.HalfNormal.dist(3)}), **SHORT
    )
    groups = groups_of(fit.to_arviz())
    expected = stats.halfnorm(scale=3).logpdf(groups["posterior"]["taste_sd"])
    np.testing.assert_allclose(groups["log_prior"]["taste_sd"], expected)
    other = groups_of(fit.idata)
    other["people"] = other["people"] + 5
    changed = groups_of(cz.Fit(fit.model, from_groups(other)).to_arviz())
    xr.testing.assert_equal(changed["posterior_predictive"], groups["posterior_predictive"])
    with pytest.raises(cz.DataError, match=r"Use draws=\d+ or fewer"):
        fit.to_arviz(draws=10**8)


@pytest.mark.parametrize("source", ["fit", "to_arviz"])
def test_pymc_predicts_from_the_fitted_people_under_a_sign(source):
    model = SMALL_MODELS["mixed_logit"]()
    kept = {"keep": "taste"}
    idata = (
        quiet_fit(model, **SHORT, **kept).idata
        if source == "fit"
        else quiet_fit(model, **SHORT).to_arviz(**kept)
    )
    found = pm.sample_posterior_predictive(idata, model, var_names=["choice", "taste"], **QUIET)
    np.testing.assert_allclose(groups_of(found)["posterior_predictive"]["taste"], posterior(idata)["taste"])


@pytest.mark.parametrize("name", ["mnl", "mixed_logit"])
@pytest.mark.parametrize("options", [{"target_accept": 0.9}, {"nuts_sampler": "nutpie"}])
def test_a_request_that_only_nuts_can_meet_goes_to_nuts(name, options, monkeypatch):
    def stop(*given, **named):
        raise InterruptedError

    for entry in ("init_nuts", "_sample_external_nuts"):  # PyMC calls them only if NUTS moves everything
        monkeypatch.setattr(pm.sampling.mcmc, entry, stop)
    with pytest.raises(InterruptedError):
        pm.sample(model=SMALL_MODELS[name](), **options, **QUIET)
    idata = pm.sample(
        2, tune=2, chains=1, model=SMALL_MODELS[name](), compute_convergence_checks=False, **QUIET
    )
    assert "population_accept" in idata.sample_stats


@pytest.mark.parametrize("dim", ["period", "person", "market"])
@pytest.mark.parametrize("is_extension", [False, True])
def test_a_users_own_variable_counts_whatever_its_dimension(dim, is_extension, tmp_path):
    with SMALL_MODELS["mnl"]() if is_extension else pm.Model() as model:
        model.add_coord(dim, range(3))
        slope = pm.Normal("slope", 0, pm.HalfNormal("spread"), dims=dim)
        pm.Normal("survey", slope, observed=np.zeros((4, 3)))
    assert "slope" in cz.fits.request.Request(model, {}, length=cz.fits.length.Length(10, 2))._names
    draws = pm.draw(model.free_RVs, 400, random_seed=0, mode=UNCOMPILED)
    arrays = {
        one.name: (
            ("chain", "draw", *model.named_vars_to_dims.get(one.name, ())),
            values.reshape(2, 200, *values.shape[1:]),
        )
        for one, values in zip(model.free_RVs, draws)
    }
    stuck = xr.Dataset(
        arrays,
        {"chain": [0, 1], "draw": range(200)}
        | {key: list(model.coords[key]) for key in (dim, "term") if key in model.coords},
    )
    stuck["slope"] = stuck["slope"] + 10 * stuck["chain"]
    fit = cz.Fit(model, from_groups({"posterior": stuck}))
    assert "slope[" in fit.diagnose().problems[0]
    assert "slope[0]" in fit.summary().index
    if is_extension:
        assert "survey: Normal, observed, given slope" in fit.report(tmp_path / "report.html").read_text()


def test_the_verdict_speaks_of_divergences_only_if_they_were_counted():
    with pm.Model() as model:
        pm.Normal("x")
    draws = {
        "posterior": xr.Dataset({"x": (("chain", "draw"), np.random.default_rng(0).normal(size=(4, 1000)))})
    }
    counted = {
        "sample_stats": xr.Dataset({"diverging": (("chain", "draw"), np.zeros((4, 1000), dtype=bool))})
    }
    assert "divergences" not in cz.Fit(model, from_groups(draws)).diagnose().headline
    assert "with no divergences" in cz.Fit(model, from_groups(draws | counted)).diagnose().headline


@pytest.mark.parametrize(
    "text",
    [
        "Exponential(lam=4)",
        "Gamma(alpha=2, beta=4)",
        "InverseGamma(alpha=3, beta=2)",
        "HalfNormal(2)",
        "HalfCauchy(beta=3)",
        "StudentT(nu=4, mu=1, sigma=2)",
        "Triangular(lower=0, c=1, upper=5)",
        "Weibull(alpha=2, beta=3)",
        "Laplace(mu=1, b=2)",
    ],
)
def test_a_prior_is_written_as_pymc_takes_it(text):
    assert Prior.read("x", eval("pm." + text.replace("(", ".dist(")), ()).describe() == [text]


def test_a_signed_normal_is_a_truncated_one():
    signs, value = np.array([-1.0, 0, 1]), np.array([-0.3, -1, 2])
    reference = stats.truncnorm([-np.inf, -np.inf, -0.5], [-0.5, np.inf, np.inf], 1, 2)
    dist = SignedNormal.dist(1, 2, signs)
    np.testing.assert_allclose(pm.logp(dist, value).eval(mode=UNCOMPILED), reference.logpdf(value))
    assert np.isneginf(pm.logp(dist, -value).eval(mode=UNCOMPILED)[::2]).all()
    draws = pm.draw(SignedNormal.dist(1, 2, signs, size=(2000, 3)), random_seed=0, mode=UNCOMPILED)
    assert stats.kstest(reference.cdf(draws).ravel(), "uniform").pvalue > 1e-4


def test_the_report_names_log_scales_and_reference_levels(tmp_path):
    model = cz.models.mixed_logit(
        choices(), "alternative + price", signs={"price": "negative"}, reference="B"
    )
    page = quiet_fit(model, **SHORT).report(tmp_path / "report.html").read_text()
    assert "price: log-normal" in page
    assert "alternative: B" in page


@pytest.mark.parametrize("name", MODELS)
def test_an_unchanged_offer_changes_nothing(name):
    fit = fit_of(name)
    data = next(iter(origin_of(fit.model).arguments.values()))
    table = data if isinstance(data, cz.data.Cells) else data.to_frame().sample(frac=1, random_state=0)
    found = fit.lift(table, draws=6)
    np.testing.assert_allclose(found.filter(regex="change|percent"), 0, atol=1e-9)
    assert (found["baseline"] > 0).all()


@pytest.mark.parametrize("name", ["aggregate_logit", "control_function_logit"])
def test_an_entrant_meets_the_baselines_shocks(name):
    """It takes from every other product in every draw, which other shocks would hide."""
    today = sales_table().query("week == 1").drop(columns="week")
    plan = pd.concat([today.iloc[[0]].assign(brand="0 new", price=2.0), today])
    fit = fit_of(name)
    found = fit.lift(plan, baseline=today, like={"0 new": "A"})
    assert (found.drop("0 new")["change_upper"] < 0).all()
    assert found["change"].sum() == pytest.approx(0, abs=1e-12)
    assert np.isnan(found.loc["0 new", "percent"])


def test_a_plan_needs_the_baselines_tasks():
    with pytest.raises(cz.DataError, match="same tasks"):
        fit_of("mnl").lift(choice_table(3))


@pytest.mark.parametrize("task", ["task", None])
def test_the_cells_own_table_gives_what_the_cells_give(task):
    data = cells(cell_table(200), task=task, **({"alternative": "brand"} if task else {}))
    fit = quiet_fit(cz.models.cell_logit(data, "brand + price"), **SHORT)
    np.testing.assert_allclose(fit.predict(data.to_frame()).shares, fit.predict().shares)
    xr.testing.assert_allclose(fit.elasticities("price", market=data.to_frame()), fit.elasticities("price"))


@pytest.mark.parametrize("name", MODELS)
def test_pymc_observes_the_model_and_works_out_its_prior(name):
    fit = fit_of(name)
    model = fit.model
    few = posterior(fit.idata).isel(draw=[0, 1])
    first = model.free_RVs[0].name
    observed = pm.observe(model, {first: few[first][0, 0].to_numpy()})
    assert first in {variable.name for variable in observed.observed_RVs}
    found = pm.stats.compute_log_prior(from_groups({"posterior": few}), model=model, **QUIET)
    ours = groups_of(fit.to_arviz())["log_prior"][first].isel(draw=[0, 1])
    np.testing.assert_allclose(groups_of(found)["log_prior"][first], ours)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.filterwarnings("ignore:Passing a dict or None as alias_mapping")  # inside ArviZ 0
def test_arviz_plots_the_traces_the_energy_and_the_predictions(name):
    idata = fit_of(name).to_arviz()
    stats = groups_of(idata)["sample_stats"]
    az.plot_trace(idata, var_names=["beta"])
    if name != "independent_samples_logit":  # it has no Hamiltonian move
        assert np.isfinite(stats["energy"]).all()
        assert stats["diverging"].dtype == bool
        az.plot_energy(idata)
    assert plt.get_fignums()
    plt.close("all")


def test_a_trajectory_diverges_when_its_energy_runs_away_but_not_at_a_wall():
    def run(density):
        move = ShortHamiltonian()
        move.set_metric(np.eye(1))
        move.step(np.random.default_rng(0), density, density(np.ones(1)), False)
        return move.energies.report()

    calm = run(lambda x: Point(x, -x @ x / 2, -x))
    momentum = np.random.default_rng(0)
    momentum.uniform()
    assert calm == {
        "energy": pytest.approx((1 + momentum.normal() ** 2) / 2),
        "diverging": 0,
        "short_diverging": 0,
    }
    assert run(lambda x: Point(x, -1e4 * x @ x / 2, -1e4 * x))["diverging"]
    assert not run(lambda x: Point(x, 0.0 if x[0] == 1 else -np.inf, 0 * x))["diverging"]


@pytest.mark.parametrize(("short", "long", "passes"), [(3, 0, True), (300, 0, False), (3, 1, False)])
def test_the_verdict_weighs_divergences_by_their_move(short, long, passes):
    number = xr.DataArray(np.arange(4000).reshape(4, -1), dims=("chain", "draw"))
    draws = xr.Dataset({"x": number.copy(data=np.random.default_rng(0).normal(size=number.shape))})
    stats = xr.Dataset({"diverging": number < short + long, "short_diverging": number < short})
    diagnosis = diagnose_chains(draws, stats)
    assert diagnosis.converged == passes
    assert "no divergences" not in diagnosis.verdict


@pytest.mark.filterwarnings("ignore:DataTree.ds is deprecated")  # inside ArviZ 1
@pytest.mark.parametrize("name", MODELS)
def test_arviz_weighs_the_priors_and_compares(name):
    idata = fit_of(name).to_arviz()
    sensitivity = az.psense if hasattr(az, "psense") else az.psens
    options = {} if hasattr(az, "psense") else {"component": "prior"}
    found = sensitivity(idata, var_names=["beta"], **options)
    assert np.isfinite(found if isinstance(found, xr.DataArray) else found["beta"]).all()
    assert len(az.compare({"one": idata, "other": idata})) == 2


@pytest.mark.filterwarnings("ignore:`maxeval`", "ignore:`find_MAP`")  # PyMC 5 has only the older forms
@pytest.mark.parametrize("name", SMALL_MODELS)
@pytest.mark.filterwarnings("ignore:The optimizer did not converge")
def test_pymc_climbs_towards_a_mode_and_an_approximation(name):
    model = MODELS[name]()
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        logp = model.compile_logp(jacobian=False)
        start = model.initial_point()
        found = pm.find_MAP(model=model, maxeval=3, progressbar=False)
        assert np.isfinite(logp({key: found[key] for key in start}))
        if model.discrete_value_vars:
            with pytest.raises(Exception, match="Discrete variables are not supported"):
                pm.fit(2, model=model, progressbar=False)
            return
        if name == "cell_logit":
            with pytest.raises(cz.DataError, match="cannot keep its approximation within"):
                pm.fit(2, model=model, progressbar=False)
            model = cz.models.cell_logit(cells(cell_table(50)), "brand + price")
        assert np.isfinite(pm.fit(2, model=model, progressbar=False, random_seed=0).hist).all()


@pytest.mark.parametrize("name", [name for name in MODELS if name != "cell_logit"])  # its design is sparse
def test_pymc_predicts_under_another_design_from_the_fitted_people_and_shocks(name):
    model = MODELS[name]()
    # Latent choices and utilities follow the design, and a fit does not store them unless it is asked to.
    latent = [one.name for one in model.free_RVs if model["design_matrix"] in ancestors([one])]
    assert not {"taste", "shock", "exogenous_shock"} & set(latent)
    few = posterior(fit_of(name).idata).isel(draw=[0, 1, 2]).drop_vars(latent)
    outcome = model.observed_RVs[-1].name

    def predicted():
        options = {"var_names": [outcome], "predictions": True, "random_seed": 0, **QUIET}
        found = pm.sample_posterior_predictive(from_groups({"posterior": few}), model, **options)
        return groups_of(found)["predictions"][outcome]

    before = predicted()
    xr.testing.assert_equal(predicted(), before)
    design = model["design_matrix"].get_value()
    pm.set_data({"design_matrix": -3 * design}, model=model)
    assert not predicted().equals(before)
    with pytest.raises(cz.DataError, match="has replaced design_matrix"):
        cz.fit(model)


@pytest.mark.parametrize("name", MODELS)
def test_no_density_is_worked_out_in_single_precision(name):
    model = fit_of(name).model
    values = set(model.value_vars)
    for variable in ancestors([model.logp()]):
        if getattr(variable, "dtype", None) == "float32":
            assert not values & set(ancestors([variable])), variable
