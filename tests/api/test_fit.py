import html
import re

import pymc as pm
import pytest
import xarray as xr
from support import choice_table, choices, posterior, quiet_fit, sales, sales_table

import choicezoo as cz
from choicezoo.analysis.arviz_compat import groups_of, pointwise_elpd

HOSTILE = ["<b>A&B</b>", r"$5 off \frac$", "=1+1"]


@pytest.fixture(scope="module")
def model():
    return cz.models.aggregate_logit(sales(sales_table(brands=HOSTILE)), "brand + price")


@pytest.fixture(scope="module")
def short(model):
    return quiet_fit(model, chains=2, draws=20, tune=20)


def test_the_draws_do_not_depend_on_the_cores(model, short):
    xr.testing.assert_equal(
        posterior(short.idata), posterior(quiet_fit(model, chains=2, draws=20, tune=20, cores=2).idata)
    )


def test_shocks_are_stored_only_on_request(model, short):
    assert "shock" not in posterior(short.idata)
    assert posterior(quiet_fit(model, chains=1, draws=2, tune=2, keep=["shock"]).idata)["shock"].shape == (
        1,
        2,
        12,
        3,
    )


def test_pymc_can_sample_the_posterior_predictive(model, short):
    replicates = pm.sample_posterior_predictive(short.idata, model=model, random_seed=0, progressbar=False)
    assert (groups_of(replicates)["posterior_predictive"]["units"].sum("product") == 200).all()


def test_a_fit_that_has_not_converged_says_so_everywhere(model, short, capsys):
    with pytest.warns(cz.ConvergenceWarning):
        cz.fit(model, chains=1, draws=5, tune=5)
    assert "10/10" in capsys.readouterr().err
    with pytest.warns(cz.ConvergenceWarning):
        forecast, check, elasticities = short.predict(), short.check(), short.elasticities("price")
    for shown in (
        short,
        short.summary(),
        short.diagnose(),
        forecast,
        forecast.summary(),
        check,
        check.table,
        elasticities,
    ):
        assert "NOT CONVERGED" in repr(shown)
    assert "NOT CONVERGED" in short._repr_html_()
    for plot in (short.plot_chains(), short.plot_estimates(), forecast.plot(), check.plot()):
        assert plot.get_suptitle() == "NOT CONVERGED"


def test_a_converged_fit_does_not(fitted):
    assert "NOT CONVERGED" not in repr(fitted) + repr(fitted.summary())


def test_the_report_is_self_contained_and_keeps_labels_as_text(short, tmp_path):
    page = short.report(tmp_path / "new" / "report.html", title="<i>Mine</i>").read_text(encoding="utf-8")
    assert all(html.escape(label) in page for label in [*HOSTILE, "<i>Mine</i>"])
    assert not re.search("<b>|<i>|<script", page + short._repr_html_())
    assert set(re.findall(r'(?:src|href)="(\w+):', page)) == {"data"}
    assert page.index("NOT CONVERGED: do not rely") < page.index("<h2>")


def test_an_extended_model_falls_back_on_pymc():
    with cz.models.aggregate_logit(sales(), "price", shocks="none") as model:
        pm.Potential("belief", -1e6 * (model["beta"][-1] + 3) ** 2)
    with pytest.warns(UserWarning, match="belief depends on beta"):
        fit = quiet_fit(model, chains=1, draws=50, tune=300)
    assert fit.summary().loc["beta[price]", "mean"] == pytest.approx(-3, abs=0.01)


@pytest.mark.parametrize(
    "options",
    [
        {"draws": 0},
        {"chains": 1.5},
        {"tune": -1},
        {"target_accept": 2},
        {"keep": ["shok"]},
        {"random_seed": "x"},
    ],
)
def test_bad_settings_are_refused(model, options):
    with pytest.raises(cz.DataError, match=next(iter(options))):
        cz.fit(model, **options)


def test_draws_from_another_model_are_refused(fitted, model):
    with pytest.raises(cz.DataError, match="another model"):
        cz.Fit(model, fitted.idata)


def test_an_added_deterministic_is_stored():
    with cz.models.aggregate_logit(sales(), "price", shocks="none") as model:
        pm.Deterministic("twice", 2 * model["beta"][-1])
    summary = quiet_fit(model, chains=1, draws=10, tune=10).summary()
    assert summary.loc["twice", "mean"] == pytest.approx(2 * summary.loc["beta[price]", "mean"])


def test_loo_takes_a_person_without_a_choice_and_refuses_too_few_draws():
    table = choice_table()
    lone = table[(table.person > 0) | (table.chosen == 1)]
    fit = quiet_fit(cz.models.mnl(choices(lone), "price"), chains=1, draws=200, tune=30)
    with pytest.warns(cz.ConvergenceWarning):
        assert pointwise_elpd(fit.loo(by="person")).to_numpy()[0] == pytest.approx(0, abs=1e-9)
    with pytest.warns(cz.ConvergenceWarning), pytest.raises(cz.DataError, match="at least 25 draws"):
        fit.loo(draws=10)


@pytest.mark.parametrize(
    "prior", [pm.Flat.dist(), pm.Truncated.dist(pm.StudentT.dist(3), lower=0)], ids=["flat", "cut"]
)
def test_a_prior_that_cannot_be_read_is_refused(prior):
    with pytest.raises(cz.DataError, match="proper distribution of a plain family"):
        cz.models.mnl(choices(), "price", priors={"beta": prior})


def test_a_bad_seed_or_path_is_refused_by_any_verb(fitted, tmp_path):
    with pytest.raises(cz.DataError, match="random_seed must"):
        fitted.predict(random_seed=-1)
    with pytest.raises(cz.DataError, match="is a folder"):
        fitted.save(tmp_path)
    with pytest.raises(cz.DataError, match="like maps new labels"):
        fitted.predict(like="B")
