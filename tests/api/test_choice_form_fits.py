"""Fits with nests, tastes in money, segments and richer answers: their posteriors and their verbs."""

import functools

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from forms import FORMS, FORMULA, TABLE, best_worst
from scipy import special
from support import (
    LARGEST_Z,
    assert_same_draws,
    choice_table,
    choices,
    elpd,
    mean_and_error,
    numeric_gradient,
    posterior,
    quiet_fit,
)

import choicezoo as cz
from benchmarks import choice_studies as studies
from choicezoo.analysis.arviz_compat import from_groups, groups_of
from choicezoo.cli import main
from choicezoo.models.core.origin import origin_of
from choicezoo.samplers.segments.modes import Search, posterior_modes

pytestmark = pytest.mark.filterwarnings(
    "ignore::choicezoo.ConvergenceWarning", "ignore:Estimated shape", "ignore:The coefficient of price"
)
SHORT = {"chains": 2, "draws": 26, "tune": 20}
MARKET = pd.DataFrame(
    {"alternative": list("ABCD"), "price": [1.0, 1.4, 0.8, 2.0], "size": [0.0, 0.5, -0.3, 1.0]}
)


@functools.cache
def fit_of(name):
    return quiet_fit(FORMS[name](), **SHORT)


@pytest.mark.parametrize("name", FORMS)
def test_a_fit_is_saved_extended_checked_and_given_to_arviz(name, tmp_path):
    fit = fit_of(name)
    loaded = cz.load(fit.save(tmp_path / "fit.nc"))
    assert_same_draws(loaded.extend(2, progressbar=False), fit.extend(2, progressbar=False))
    assert 0.5 < fit.check(draws=40, random_seed=0).coverage <= 1
    assert {"log_likelihood", "log_prior", "prior", "posterior_predictive"} <= set(groups_of(fit.to_arviz()))
    assert np.isfinite(elpd(fit.loo(by="person")))
    assert fit.importance()["mean"].sum() == pytest.approx(100)
    assert fit.scores()["mean"].sum() == pytest.approx(100)


@pytest.mark.parametrize("name", ["cross-nested in money", "mixture in money", "classes", "anchored"])
def test_the_report_has_the_forms_own_section(name, tmp_path):
    page = fit_of(name).report(tmp_path / "report.html", max_time=120).read_text()
    assert {"cro": ">Nests<", "mix": ">Segments<", "cla": ">Segments<", "anc": ">Reach<"}[name[:3]] in page


@pytest.mark.parametrize("name", ["cross-nested in money", "nested mixed", "mixture", "classes", "two steps"])
def test_elasticities_diversion_and_surplus_are_the_differences_of_predict(name):
    fit = fit_of(name)
    few = {"draws": 2, "random_seed": 0}

    def shares(table):
        return fit.predict(table, **few).shares[0, 0, 0].to_numpy()

    logs = np.log(MARKET.price.to_numpy())
    slopes = numeric_gradient(lambda at: np.log(shares(MARKET.assign(price=np.exp(at)))), logs)
    np.testing.assert_allclose(fit.elasticities("price", market=MARKET, **few)[0, 0], slopes.T, atol=1e-6)
    gains = shares(MARKET[1:]) - shares(MARKET)[1:]
    np.testing.assert_allclose(
        fit.diversion(market=MARKET, **few)[0, 0, 0, 1:], gains / gains.sum(), atol=1e-8
    )
    if name in ("cross-nested in money", "classes"):  # Roy's identity
        cheaper = MARKET.assign(price=MARKET.price - [1e-5, 0, 0, 0])
        gain = fit.consumer_surplus(cheaper, baseline=MARKET, **few)
        if gain.attrs["statistic"] == "mean":
            assert gain[0, 0] / 1e-5 == pytest.approx(shares(MARKET)[0], rel=1e-3)
        else:
            assert name == "classes"


def test_in_money_beta_is_the_willingness_to_pay():
    fit = fit_of("cross-nested in money")
    expected = posterior(fit.idata)["beta"].median(("chain", "draw")).to_series()
    np.testing.assert_allclose(fit.willingness_to_pay()["median"], expected)


def test_a_new_alternative_nests_as_the_one_that_it_is_like():
    fit = quiet_fit(cz.models.mnl(choices(TABLE), "price", nests="kind", logsum={"near": 0.01}), **SHORT)
    market = pd.DataFrame({"alternative": ["A", "C", "E"], "price": 1.0})

    def share_of_c(table):
        return fit.predict(table).shares.sel(alternative="C").mean().item()

    assert share_of_c(market) == pytest.approx(1 / 3)
    assert share_of_c(market.assign(kind=["near", "far", "near"])) == pytest.approx(0.5, abs=0.002)


def test_a_nest_that_the_data_reject_is_reported():
    models = (
        studies.heating(nests="nest", logsum="common"),
        studies.canada(nests={"public": ["air", "train"]}),
    )
    fits = [quiet_fit(model, chains=1, draws=60, tune=80) for model in models]
    assert ["presses against" in fit.diagnose().verdict for fit in fits] == [False, True]


def _weighted(logs, quantities):
    """Return importance sampling's means and their errors."""
    weights = special.softmax(logs)
    mean = weights @ quantities
    return mean, np.sqrt(weights**2 @ (quantities - mean) ** 2)


@pytest.mark.parametrize("kind", ["classes", "mixture"])
def test_segments_have_the_posterior_that_weighting_the_prior_gives(kind):
    table = choice_table(5, 3, "AB")
    gap = (table.price * (2 * table.chosen - 1)).to_numpy().reshape(5, 3, 2).sum(axis=-1)
    rng, count = np.random.default_rng(0), 300_000
    centre, share = rng.normal(0, 1.5, (count, 2)), rng.dirichlet([2, 2], count)
    member = 1 * (rng.random((count, 5)) < share[:, 1:])
    taste = np.take_along_axis(centre, member, 1)
    normal, dirichlet = pm.Normal.dist(0, 1.5), pm.Dirichlet.dist([2, 2])
    if kind == "classes":
        names = "class_beta", "class_share"
        model = cz.models.latent_class_logit(choices(table), "price", priors={names[0]: normal})
    else:
        names = "component_mean", "component_share"
        priors = dict(zip(names, (normal, dirichlet))) | {
            "component_cov": cz.models.InverseWishart.dist(6, [[3.0]])
        }
        model = cz.models.mixed_logit(choices(table), "price", components=2, priors=priors)
        sd = np.sqrt(3 / rng.chisquare(6, (count, 2)))
        taste = taste + np.take_along_axis(sd, member, 1) * rng.normal(size=taste.shape)

    def label_free(centre, share):
        return np.stack([(share * centre).sum(-1), centre.min(-1), centre.max(-1), share.max(-1)], axis=-1)

    expected, error = _weighted(
        special.log_expit(taste[..., None] * gap).sum(axis=(1, 2)), label_free(centre, share)
    )
    draws = posterior(quiet_fit(model, chains=1, draws=2000, sweeps=2).idata)
    found, own_error = mean_and_error(
        label_free(draws[names[0]].to_numpy()[..., 0], draws[names[1]].to_numpy())
    )
    assert (np.abs(found - expected) / np.hypot(error, own_error)).max() < LARGEST_Z


def test_chains_that_agree_in_a_poor_mode_have_not_converged():
    model = studies.electricity(3)
    spec = origin_of(model).specification
    density = Search(spec).density

    def fit_in(mode):
        positions = (
            mode.peak.position + np.random.default_rng(0).normal(size=(4000, len(mode.root))) @ mode.root.T
        )
        draws = [density.values(position) for position in positions]
        values = {name: np.array([draw[name] for draw in draws]) for name in draws[0]}
        values |= spec.derived(values)
        arrays = {
            name: (("chain", "draw", *spec.dims[name]), own.reshape(4, 1000, *own.shape[1:]))
            for name, own in values.items()
        }
        return cz.Fit(
            model,
            from_groups(
                {"posterior": xr.Dataset(arrays, {dim: spec.coords[dim] for dim in ("term", "segment")})}
            ),
        )

    best, *_, poor = posterior_modes(spec)
    assert fit_in(best).converged
    assert "poor mode" in fit_in(poor).diagnose().problems[0]


TWO_CLASSES = {"class_beta": [[-3, 0], [0, 3]], "class_share": [0.7, 0.3]}


def classes_of_two(classes):
    template = cz.models.latent_class_logit(choices(choice_table(80, 10)), "price + size")
    study = cz.models.simulate_answers(template, TWO_CLASSES, random_seed=0)
    if classes == 1:
        return cz.models.mnl(study.choices, study.formula)
    return cz.models.latent_class_logit(study.choices, study.formula, classes=classes)


@pytest.mark.parametrize(
    ("third", "words"), [([9, -9], "is all but empty"), ([-3, 0], "is the likeliest for fewer than 3")]
)
def test_a_class_that_is_empty_or_the_twin_of_another_is_reported(third, words):
    model = classes_of_two(3)
    draws = posterior(quiet_fit(model, **SHORT).idata).copy(deep=True)
    draws["class_beta"][:] = [*TWO_CLASSES["class_beta"], third]
    draws["class_share"][:] = [0.5, 0.3, 0.2]
    (caution,) = cz.Fit(model, from_groups({"posterior": draws})).diagnose().cautions
    assert caution.startswith(f"Segment 3 {words}")
    assert caution.endswith("Try classes=2.")


def test_simulated_classes_are_found():
    fits = {str(count): quiet_fit(classes_of_two(count), chains=2, draws=100, tune=100) for count in (1, 2)}
    found = fits["2"].summary("class_beta")
    assert (np.abs(found["mean"] - np.ravel(TWO_CLASSES["class_beta"])) / found["sd"]).max() < LARGEST_Z
    assert fits["2"].segments()["mean"].unstack().max(axis=1).median() > 0.99
    assert not fits["2"].diagnose().cautions
    assert cz.compare(fits, by="person").table.index[-1] == "1"


def test_scores_and_reach_are_those_of_peoples_own_tastes():
    fit = quiet_fit(cz.models.mixed_logit(best_worst(), "alternative"), **SHORT)
    utility = np.pad(groups_of(fit.idata)["people"]["taste"], [(0, 0)] * 3 + [(1, 0)])
    odds = np.exp(utility - utility.mean(axis=-1, keepdims=True))
    chances = odds / (odds + TABLE.groupby(["person", "task"]).size().mean() - 1)
    expected = 100 * (chances / chances.sum(axis=-1, keepdims=True)).mean(axis=(0, 1, 2))
    np.testing.assert_allclose(fit.scores()["mean"][list("ABCD")], expected)
    assert fit.reach(2)["mean"]["A + C"] == pytest.approx(np.isin(utility.argmax(axis=-1), [0, 2]).mean())
    assert fit.reach(2)["chance_best"].sum() == pytest.approx(1)


@pytest.mark.parametrize("name", ["cross-nested in money", "classes", "two steps"])
def test_point_estimates_predict(name):
    model = {"cro": studies.canada_paired, "cla": lambda: studies.electricity(2)}.get(name[:3], FORMS[name])()
    found = cz.mle(model, covariance="robust" if name == "classes" else "hessian")
    table = origin_of(model).specification.choices
    plug_in, sobol = (
        found.predict(table, method=method, draws=16, random_seed=0) for method in ("plug_in", "sobol")
    )
    assert np.corrcoef(plug_in["share"], sobol["share"])[0, 1] > 0.97
    if name[:3] == "cro":
        chosen = plug_in["share"].to_numpy().reshape(-1, 3)[np.arange(len(table.chosen)), table._chosen]
        assert np.log(chosen).sum() == pytest.approx(found.loglik)


@pytest.mark.parametrize(
    "top, data",
    [
        ('model = "mnl"\nwtp = "price"\nnests.near = ["A", "B"]', 'chosen = "chosen"'),
        ('model = "latent_class_logit"', 'rank = "rank"'),
        ('model = "mixed_logit"', 'best = "chosen"\nworst = "worst"'),
    ],
)
def test_a_model_file_asks_for_them(top, data, tmp_path, capsys):
    TABLE.to_csv(tmp_path / "table.csv", index=False)
    columns = "\n".join(f'{name} = "{name}"' for name in ("person", "task", "alternative"))
    (tmp_path / "model.toml").write_text(
        f'{top}\nformula = "{FORMULA}"\n[data]\ntable = "table.csv"\n{columns}\n{data}'
    )
    assert main(["check", str(tmp_path / "model.toml")]) == 0
    assert {"c": "Choices(", "r": "Rankings(", "b": "BestWorst("}[data[0]] in capsys.readouterr().out
