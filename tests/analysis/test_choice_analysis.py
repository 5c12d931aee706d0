"""The verbs of individual choices, and those that the aggregate family shares, against their definitions."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import choice_table, choices, elpd, posterior, quiet_fit, sales

import choicezoo as cz

pytestmark = pytest.mark.filterwarnings("ignore::choicezoo.ConvergenceWarning")
SHELF = pd.DataFrame(
    {"alternative": [1, 2, 3], "price": [1, 1.5, 2.5], "quality": [1, 2, 3.0], "size": [1, 1, 2.0]}
)
STORE = pd.DataFrame({"brand": list("ABC"), "price": [1, 1.5, 2.5], "display": [0, 1, 0]})
MEAN = ("chain", "draw")
SHORT = {"chains": 2, "draws": 50, "tune": 50}


@pytest.fixture(scope="module")
def study():
    tastes = {"taste_sd": {"price": 0.5, "quality": 1.0}, "signs": {"price": "negative"}}
    return cz.models.simulate_choices(
        people=80, none=True, covariate_effect={"age": {"quality": 0.5}}, random_seed=0, **tastes
    )


@pytest.fixture(scope="module")
def mixed(study):
    return quiet_fit(
        cz.models.mixed_logit(study.choices.hold_out(3)[0], study.formula, **study.options), **SHORT
    )


@pytest.fixture(scope="module")
def plain(study):
    return quiet_fit(cz.models.mnl(study.choices.hold_out(3)[0], study.formula), **SHORT)


@pytest.fixture(scope="module", params=["known", "new", "mnl", "sales"])
def case(request, mixed, plain):
    """A fit, a table of one market, the options that select it, and its shares as a function of a table."""
    if request.param == "sales":
        model = cz.models.aggregate_logit(
            sales(), "brand + display + price", random=["price"], signs={"price": "negative"}
        )
        fit = quiet_fit(model, **SHORT)
        return fit, STORE, {}, lambda table: fit.predict(table, shocks="zero").shares.to_numpy()[:, :, 0]
    fit, options = (plain, {}) if request.param == "mnl" else (mixed, {"people": request.param})
    return fit, SHELF, options, lambda table: fit.predict(table, **options).shares.to_numpy()[:, :, 0]


def repriced(table, row, price):
    return table.assign(price=table.price.mask(table.index == row, price))


def test_elasticities_and_diversion_follow_from_the_shares(case):
    fit, table, options, shares = case
    now, slope = (
        shares(table),
        (shares(repriced(table, 1, 1.5001)) - shares(repriced(table, 1, 1.4999))) / 2e-4,
    )
    np.testing.assert_allclose(
        fit.elasticities("price", market=table, **options)[..., 1], 1.5 * slope / now, rtol=1e-5
    )
    by_price, by_leaving = (
        fit.diversion(column, market=table, **options)[:, :, 1, [0, 2, 3]] for column in ("price", None)
    )
    np.testing.assert_allclose(by_price, -slope[..., [0, 2, 3]] / slope[..., [1]], rtol=1e-5)
    np.testing.assert_allclose(
        by_leaving, (shares(table.drop(1)) - now[..., [0, 2, 3]]) / now[..., [1]], rtol=1e-6
    )


def test_a_small_price_cut_is_worth_the_share_times_the_cut(case):
    fit, table, options, shares = case
    gain = fit.consumer_surplus(repriced(table, 1, 1.499), baseline=repriced(table, 1, 1.501), **options)
    np.testing.assert_allclose(gain, 0.002 * shares(table)[..., 1], rtol=1e-4)
    assert cz.analysis.intervals(gain).loc["surplus", "lower"] > 0


def test_profit_is_margin_times_share(case):
    fit, table, options, shares = case
    first, second, third = table.iloc[:, 0]
    grid = {first: [1, 2], second: [1.5, 3]}
    search = fit.optimize_prices(grid, costs={first: 0.5}, rivals={third: 1}, market=table, **options)
    np.testing.assert_allclose(
        search.profit[..., -1], shares(table.assign(price=[2, 3, 1]))[..., :2] @ [1.5, 3], rtol=1e-9
    )


def test_willingness_to_pay(plain, mixed):
    beta = posterior(plain.idata)["beta"]
    assert plain.willingness_to_pay().loc["size", "median"] == pytest.approx(
        float((-beta[..., 2] / beta[..., 0]).median())
    )
    quartiles = mixed.willingness_to_pay().loc["quality", "median"]
    assert quartiles[0.25] < 0.8 < quartiles[0.75]
    unsigned = quiet_fit(cz.models.mixed_logit(choices(), "price + size"), **SHORT)
    with pytest.warns(cz.analysis.SignWarning, match="not negative for"):
        unsigned.willingness_to_pay()
    with pytest.warns(cz.analysis.SignWarning, match="median person"):
        assert unsigned.consumer_surplus(SHELF, baseline=SHELF[:2]).attrs["statistic"] == "median"


def test_known_people_are_predicted_from_their_own_tastes(study, mixed, plain):
    held_out = study.choices.hold_out(3)[1]
    known, new = (
        mixed.predict(held_out, people=people, random_seed=0).accuracy().predictive
        for people in ("known", "new")
    )
    assert (
        known["log likelihood"]
        > new["log likelihood"]
        > plain.predict(held_out).accuracy().predictive["log likelihood"]
    )
    strangers = held_out.to_frame().assign(person=lambda t: t.person + 1000).drop(columns="chosen")
    np.testing.assert_array_equal(
        mixed.predict(strangers, random_seed=0).shares,
        mixed.predict(held_out, people="new", random_seed=0).shares,
    )
    worths = mixed.part_worths()["mean"].unstack()
    assert np.corrcoef(worths["quality"], study.truth["taste"].sel(random_term="quality"))[0, 1] > 0.8


def test_entrants_and_unseen_levels():
    fit = quiet_fit(cz.models.mnl(choices(), "alternative + price"), **SHORT)
    table = pd.DataFrame({"alternative": ["A", "B", "D"], "price": [1, 2, 2]})
    with pytest.raises(cz.DataError, match="not fitted on: D"):
        fit.predict(table)
    shares = fit.predict(table, like={"D": "B"}).summary()["mean"]
    assert (shares["D"], shares.sum()) == pytest.approx((shares["B"], 1))


def test_a_persons_integrated_likelihood_agrees_with_quadrature():
    table = choice_table(10, 6)
    fit = quiet_fit(cz.models.mixed_logit(choices(table), "price + size", random=["size"]), **SHORT)
    found, draws, z = (
        fit._analysis.log_likelihood(by="person"),
        posterior(fit.idata).isel(chain=0),
        np.linspace(-7, 7, 301),
    )
    price, size, chosen = (table[name].to_numpy().reshape(10, 6, 3) for name in ("price", "size", "chosen"))
    errors = []
    for number, (beta, sd) in enumerate(zip(draws["beta"].to_numpy(), draws["taste_sd"].to_numpy())):
        logs = special.log_softmax(beta[0] * price + (beta[1] + sd * z)[:, None, None, None] * size, axis=-1)
        exact = special.logsumexp(
            (logs * chosen).sum(axis=(2, 3)), b=stats.norm.pdf(z)[:, None] * (z[1] - z[0]), axis=0
        )
        errors.append(abs(found[0, number].to_numpy() - exact).max())
    assert max(errors) < 0.02


def test_checks_and_loo_find_the_missing_heterogeneity(mixed, plain):
    statistic = ("spread of people's mean chosen values", "quality")
    assert statistic in plain.check(random_seed=0).surprises.index
    assert statistic not in mixed.check(random_seed=0).surprises.index
    for by in ("task", "person"):
        assert elpd(mixed.loo(by=by)) > elpd(plain.loo(by=by))


def test_an_alternative_nobody_chose_gets_a_finite_estimate_and_a_note(tmp_path):
    table = choice_table(alternatives="AB")
    table = pd.concat([table, table[table.alternative == "A"].assign(alternative="<b>$5 off$</b>", chosen=0)])
    fit = quiet_fit(cz.models.mnl(choices(table), "alternative + price", reference="A"), **SHORT)
    assert -40 < fit.summary().loc["beta[alternative[<b>$5 off$</b>]]", "mean"] < -2
    page = fit.report(tmp_path / "report.html").read_text()
    assert "Nobody chose &lt;b&gt;$5 off$" in page
    assert "<b>$5" not in page
    assert "Willingness to pay" in page


def test_the_plot_of_three_predictions(plain):
    levels = plain.plot_shares(SHELF, random_seed=0).axes[0]
    lines = {line.get_label(): line.get_xdata() for line in levels.lines}
    np.testing.assert_allclose(lines["Bayesian"], plain.predict(SHELF).summary()["mean"])
    np.testing.assert_allclose(lines["plug-in"], cz.mle(plain.model).predict(SHELF, method="plug_in").share)


def test_what_a_what_if_cannot_honour_is_refused(study, mixed, plain):
    with pytest.raises(cz.DataError, match="'age' would be ignored"):
        mixed.predict(SHELF.assign(age=3))
    young, old = (
        mixed.predict(SHELF.assign(age=age, person=999), random_seed=0).summary()["mean"] for age in (-3, 3)
    )
    assert old["3"] > young["3"] + 0.1
    table = study.choices.to_frame()
    with pytest.raises(cz.DataError, match="same tasks"):
        plain.consumer_surplus(table[table.person == 1], baseline=table[table.person == 2])


def test_a_labelled_none_option_stays_unless_it_is_unavailable():
    table = choice_table().assign(open=1).query("alternative != 'C' or task < 3 or chosen == 1")
    estimates = cz.mle(cz.models.mnl(choices(table, none="C", available="open"), "price"))
    assortment = pd.DataFrame({"alternative": list("ABC"), "price": 1, "open": [1, 1, 0]})
    assert list(estimates.predict(assortment).index) == ["A", "B"]
    assert list(estimates.predict(assortment[:2]).index) == ["A", "B", "C"]
    forced = table[~table.person.isin(table.query("task == 3 and alternative == 'C'").person)]
    early, late = choices(forced, none="C").hold_out(1)
    assert early._sets.offered[:, -1].all() and not late._sets.offered[:, -1].any()
