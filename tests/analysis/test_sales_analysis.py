import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import LARGEST_Z, quiet_fit, sales, sales_table, z_between

import choicezoo as cz
from choicezoo.analysis.sales.likelihood import MarketLikelihood

SAMPLE = ("chain", "draw")
pytestmark = pytest.mark.filterwarnings("ignore::choicezoo.ConvergenceWarning")


def test_hold_out_intervals_cover_and_are_scored_as_in_the_paper(fitted, market):
    later = market.sales.split(60)[1]
    forecast = fitted.predict(later, random_seed=0)
    accuracy, mean = forecast.accuracy(prob=0.8), forecast.shares.mean(SAMPLE).to_pandas()
    assert abs(accuracy.coverage.mean() - 0.8) < 3 * np.sqrt(0.8 * 0.2 / 30)
    assert accuracy.mad["B"] == pytest.approx((mean.B - later.shares.B).abs().mean())
    assert accuracy.mape["B"] == pytest.approx(100 * (mean.B / later.shares.B - 1).abs().mean())


def test_prices_inform_the_shocks(fitted):
    errors = {
        rule: fitted.predict(shocks=rule, draws=300, random_seed=0).accuracy().mad.mean()
        for rule in ("new", "given_prices", "fitted")
    }
    assert 20 * errors["fitted"] < errors["given_prices"] < errors["new"]


def test_a_what_if_can_remove_and_add_products(fitted, market):
    week = market.sales.to_frame().query("week == 1")[["week", "brand", "price"]]
    table = pd.concat([week[week.brand != "A"], week[week.brand == "B"].assign(brand="New")])
    shares = fitted.predict(table, like={"New": "B"}, shocks="zero", draws=20).shares
    np.testing.assert_allclose(shares.sum("product"), 1)
    np.testing.assert_allclose(shares.sel(product="New"), shares.sel(product="B"))
    assert "A" not in shares["product"]
    noisy = fitted.predict(table, like={"New": "B"}, random_seed=0).shares
    odds = np.log(noisy.sel(product="New") / noisy.sel(product="B"))
    assert float(odds.std()) == pytest.approx(2**0.5 * fitted.summary().loc["shock_sd[B]", "mean"], rel=0.15)
    with pytest.raises(cz.DataError, match="like="):
        fitted.predict(table)
    with pytest.raises(cz.DataError, match="needs observed sales"):
        fitted.predict(week, draws=4).accuracy()


@pytest.fixture(scope="module")
def referenced():
    data = sales(sales_table(absent=2), market_size=None, reference="C")
    model = cz.models.aggregate_logit(
        data, "brand + log(price) + price:display", random=["log(price)"], signs={"log(price)": "negative"}
    )
    return quiet_fit(model, chains=2, draws=20, tune=40, keep=["shock"])


def test_elasticities_are_the_derivatives_of_predictions(referenced):
    week = sales_table(absent=2).query("week == 2")
    elasticities = referenced.elasticities("price", market=2)
    for brand in "ABC":
        up, down = (
            np.log(
                referenced.predict(
                    week.assign(price=week.price * np.exp(step * (week.brand == brand))), shocks="fitted"
                ).shares
            )
            for step in (1e-4, -1e-4)
        )
        np.testing.assert_allclose(
            elasticities.sel(change_in=brand), (up - down).squeeze("market") / 2e-4, atol=1e-5
        )


def test_removing_the_reference_keeps_the_other_products_odds():
    fit = quiet_fit(
        cz.models.aggregate_logit(sales(market_size=None, reference="C"), "brand + price"),
        chains=1,
        draws=5,
        tune=20,
        keep="shock",
    )
    table = sales_table()
    before, after = (fit.predict(rows, shocks="fitted").shares for rows in (table, table[table.brand != "C"]))
    np.testing.assert_allclose(
        after.sel(product="A"), before.sel(product="A") / (1 - before.sel(product="C"))
    )


def test_the_units_of_prices_do_not_matter():
    fits = [
        quiet_fit(
            cz.models.aggregate_logit(
                sales(table.assign(price=scale * table.price)), "brand + price", random=["price"]
            ),
            chains=2,
            draws=300,
            tune=150,
        )
        for table in [sales_table(weeks=20, size=10**5)]
        for scale in (1, 10_000)
    ]

    first, second = (fit.elasticities("price").to_numpy().reshape(2, 300, -1) for fit in fits)
    assert z_between(first, second).max() < LARGEST_Z


def test_the_check_passes_a_true_model_and_catches_a_false_one(fitted):
    check = fitted.check(random_seed=0)
    assert 0.8 < check.coverage < 0.97  # reusing the fitted shocks would cover nearly everything
    assert len(check.surprises) <= 2
    model = cz.models.aggregate_logit(
        fitted.model._choicezoo.specification.sales, "brand + price", shocks="none"
    )
    wrong = quiet_fit(model, chains=1, draws=100, tune=100).check(random_seed=0)
    assert wrong.coverage < 0.2
    assert "does not reproduce the spread" in repr(wrong)


def test_the_integrated_likelihood_matches_brute_force():
    table, rng = sales_table(brands="AB", size=30, absent=1), np.random.default_rng(0)
    spec = cz.models.aggregate_logit(
        sales(table), "price", instruments={"price": ["cost"]}
    )._choicezoo.specification
    cov = 0.2 * np.eye(4) + 0.1
    draw = {"beta": np.array([1.0, -1.0]), "first_stage": np.ones(4), "shock_cov": cov}
    for week, found in zip((1, 2), MarketLikelihood(spec, samples=2000)(draw)):
        rows = table[table.week == week]
        seen = rows.brand.map("AB".index).to_numpy()
        slope = np.linalg.solve(cov[np.ix_(seen, seen)], cov[np.ix_(seen, seen + 2)])
        rest = cov[np.ix_(seen + 2, seen + 2)] - cov[np.ix_(seen + 2, seen)] @ slope
        shock = rng.multivariate_normal((rows.price - 1 - rows.cost).to_numpy() @ slope, rest, 200_000)
        shares = special.softmax(np.pad(1 - rows.price.to_numpy() + shock, [(0, 0), (0, 1)]), axis=1)
        chances = stats.multinomial.pmf([*rows.units, 30 - rows.units.sum()], 30, shares)
        assert abs(np.exp(found) - chances.mean()) < LARGEST_Z * stats.sem(chances)
