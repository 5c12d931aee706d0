"""A factory inside the user's own model: offsets, hyperpriors, and what is refused."""

import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
import xarray as xr
from built import CASES, TWINS, in_formula, in_offset
from hypothesis import given
from hypothesis import strategies as st
from scipy import special
from support import (
    LARGEST_Z,
    LIGHT,
    choice_table,
    choices,
    elpd,
    menus,
    posterior,
    quiet_fit,
    z_against,
)

import choicezoo as cz
from choicezoo.analysis.arviz_compat import from_groups, groups_of
from choicezoo.analysis.draws import Draws
from choicezoo.models.core.origin import origin_of
from choicezoo.models.core.pytensor_compat import UNCOMPILED

pytestmark = pytest.mark.filterwarnings("ignore::choicezoo.ConvergenceWarning", "ignore:Estimated shape")
SHORT = {"chains": 2, "draws": 20, "tune": 10}
TABLE = choice_table()
SIZE = TABLE["size"].to_numpy()


@pytest.fixture(autouse=True)
def uncompiled():
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


def twins(name):
    """Return a fit with the term in its formula, and the same draws as a fit with the term as an offset."""
    plain = quiet_fit(in_formula(name), **SHORT)
    groups = groups_of(plain.idata)
    draws = groups["posterior"]
    groups["posterior"] = draws.drop_sel(term="extra").assign(
        gamma=draws["beta"].sel(term="extra", drop=True)
    )
    return plain, cz.Fit(in_offset(name), from_groups(groups))


@pytest.mark.parametrize("name", TWINS)
def test_every_verb_counts_the_offset(name):
    plain, built = twins(name)
    seeded = {"random_seed": 0, "draws": 8}
    table = CASES[name][1]()[1]
    plan = table.assign(price=table.price * 1.1)

    def answers(fit):
        forecast = fit.predict(**seeded)
        yield forecast.probabilities if "menu" in name else forecast.shares
        yield from fit._analysis.replicate(np.random.default_rng(0), Draws(fit._analysis.posterior, 8))[
            1
        ].values()
        yield fit.elasticities("price", **seeded)
        yield fit.lift(plan, **seeded)
        yield elpd(fit.loo())
        if name in ("mixed_logit", "signed"):
            yield elpd(fit.loo(by="person"))
        if name == "small markets":
            yield fit.elasticities("price", market=2, **seeded)

    with pytest.warns(cz.OffsetWarning, match="does not follow this table's columns"):
        found = list(answers(built))
    for ours, expected in zip(found, answers(plain), strict=True):
        np.testing.assert_allclose(ours, expected, rtol=1e-4, atol=1e-7)


def test_a_new_row_gets_its_products_average_offset():
    fit = quiet_fit(cz.models.mnl(choices(), "price", offset=SIZE), **SHORT)
    with pytest.warns(cz.OffsetWarning, match="3 of 3 rows are new"):
        shares = fit.predict(pd.DataFrame({"alternative": list("ABC"), "price": 1.0})).shares
    expected = special.softmax(TABLE.groupby("alternative")["size"].mean())
    np.testing.assert_allclose(shares.mean(("chain", "draw"))[0], expected)
    with warnings.catch_warnings():
        warnings.simplefilter("error", cz.OffsetWarning)
        xr.testing.assert_allclose(fit.predict(TABLE).shares, fit.predict().shares)


@given(st.permutations(range(len(TABLE))))
def test_an_offset_follows_its_rows_in_any_order(order):
    table = TABLE.iloc[order]
    origin = origin_of(cz.models.mnl(choices(table), "0 + size", offset=table["size"]))
    np.testing.assert_allclose(origin.offset.eval(mode=UNCOMPILED), origin.specification.x[..., 0])


def test_a_hyperprior_has_the_posterior_that_a_grid_gives():
    with pm.Model() as model:
        spread = pm.HalfNormal("spread", 1)
        cz.models.mnl(choices(), "0 + price", priors={"beta": pm.Normal.dist(0, spread)}, model=model)
    draws = posterior(quiet_fit(model, chains=1, draws=1000).idata)
    beta, sd = np.meshgrid(np.linspace(-4, 2, 601), np.linspace(0.005, 5, 500))
    price, chosen = (TABLE[name].to_numpy().reshape(-1, 3) for name in ("price", "chosen"))
    likelihood = (special.log_softmax(beta[0, :, None, None] * price, axis=-1) * chosen).sum(axis=(1, 2))
    weights = special.softmax(likelihood - (beta / sd) ** 2 / 2 - np.log(sd) - sd**2 / 2)
    found = np.column_stack([draws["beta"][0], draws["spread"][0]])
    assert z_against(found, [(weights * beta).sum(), (weights * sd).sum()]) < LARGEST_Z


def seasonal():
    with pm.Model(coords={"season": ["wet", "dry"]}) as model:
        effect = pm.Normal("effect", 0, pm.HalfNormal("spread"), dims="season")
        pm.Normal("survey", effect, observed=pm.Data("answers", np.ones((3, 2))))
        pm.Dirichlet("mix", np.ones(3))
        offset = effect[TABLE.task.to_numpy() % 2] * SIZE
        cz.models.mixed_logit(choices(), "price", offset=offset, model=model)
        pm.Deterministic("worth", -effect / model["beta"][0], dims="season")
    return model


def test_the_users_variables_are_labelled_judged_and_extended(tmp_path):
    fit = quiet_fit(seasonal(), **SHORT)
    draws = posterior(fit.idata)
    np.testing.assert_allclose(draws["worth"], -draws["effect"] / draws["beta"].isel(term=0))
    assert {"effect[wet]", "worth[dry]", "mix[2]", "spread"} <= set(fit.diagnose().table.index)
    assert groups_of(fit.idata)["observed_data"]["survey"].shape == (3, 2)
    assert "The tuned sampler moved beta" in repr(fit.diagnose())
    assert "NUTS moved spread, effect, mix." in fit.report(tmp_path / "report.html").read_text()
    assert "effect" in groups_of(fit.to_arviz())["log_prior"]
    longer = quiet_fit(seasonal(), **SHORT | {"draws": 25})
    xr.testing.assert_allclose(posterior(fit.extend(5, progressbar=False).idata), posterior(longer.idata))
    pm.set_data({"answers": np.zeros((3, 2))}, model=fit.model)
    with pytest.raises(cz.DataError, match="only with its model unchanged"):
        fit.extend(5)
    with pytest.raises(cz.DataError, match="checkpoint= takes a factory's model as it was made"):
        cz.fit(fit.model, checkpoint=tmp_path / "fit.nc")


def test_a_variable_that_the_cycle_cannot_share_with_sends_the_model_to_pymc():
    with cz.models.mnl(choices(), "price") as model:
        pm.Normal("survey", model["beta"][0], observed=-1.0)
    with pytest.warns(UserWarning, match="survey depends on beta"):
        fit = quiet_fit(model, **SHORT)
    assert fit.diagnose().steps == "NUTS moved beta."


def test_exchange_moves_an_offset_whose_constant_is_unknown():
    data = menus()
    with pm.Model() as model:
        offset = pm.Normal("gamma") * data.to_frame()["price"].to_numpy()
        options = {"interactions": "homogeneous", "random": [], "likelihood": "exchange"}
        cz.models.menu_choice(data, "item", **options, offset=offset, model=model)
    with pytest.warns(UserWarning, match="only the exchange move"):
        assert "Exchange moved gamma" in quiet_fit(model, **SHORT).diagnose().steps


def test_set_data_predicts_other_prices_and_fit_then_refuses():
    model = cz.models.mnl(choices(), "price")
    fit = quiet_fit(model, **SHORT)
    design = model["design_matrix"].get_value()
    design[:, 1] -= 50
    pm.set_data({"design_matrix": design}, model=model)
    found = pm.sample_posterior_predictive(fit.idata, model, predictions=True, progressbar=False, **LIGHT)
    assert (groups_of(found)["predictions"]["choice"] == 1).all()
    assert origin_of(model).specification.x.min() > 0
    with pytest.raises(cz.DataError, match="has replaced design_matrix"):
        cz.fit(model)


def _named(name, **coords):
    with pm.Model(coords=coords) as model:
        pm.Normal(name)
    return model


@pytest.mark.parametrize(
    "options, message",
    [
        (lambda: {"offset": SIZE[1:]}, "one value for each of the 144 rows"),
        (lambda: {"offset": np.where(SIZE > 1, np.nan, SIZE)}, "missing or infinite"),
        (lambda: {"offset": "size"}, "takes numbers or a PyTensor expression"),
        (lambda: {"offset": _named("gamma")["gamma"] * SIZE}, "gamma, which is not a variable of"),
        (lambda: {"priors": {"beta": pm.Normal.dist(_named("mu")["mu"])}}, "pass the factory model=model"),
        (lambda: {"model": _named("beta")}, "keeps that name for its own"),
        (lambda: {"model": _named("x", term=["a"])}, "other labels for the dimension 'term'"),
        (lambda: {"model": cz.models.mnl(choices(), "size")}, "holds mnl already"),
        (lambda: {"model": "mine"}, "takes a pm.Model"),
    ],
)
def test_bad_additions_are_refused(options, message):
    with pytest.raises(cz.DataError, match=message):
        cz.models.mnl(choices(), "price", **options())
