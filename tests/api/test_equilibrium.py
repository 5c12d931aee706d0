"""Costs and equilibrium prices of every logit family, held against `predict`, and their scenarios."""

import base64
import functools
import html
import re
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from support import (
    MODEL_FILE,
    SMALL_MODELS,
    agent_table,
    cell_table,
    cells,
    choice_table,
    choices,
    quiet_fit,
    run_command,
    sales,
)

import choicezoo as cz
from choicezoo.analysis import EquilibriumWarning
from choicezoo.analysis.arviz_compat import from_groups
from choicezoo.analysis.equilibrium import market as batching

pytestmark = pytest.mark.filterwarnings(
    "ignore::choicezoo.ConvergenceWarning", "ignore::choicezoo.analysis.EquilibriumWarning"
)
MODELS = cz.models
NEGATIVE = {"signs": {"price": "negative"}}
MARKET = pd.DataFrame({"price": [1.0, 1.4, 1.8], "size": [0.0, 0.5, 1.0], "display": 0, "week": 3}).assign(
    alternative=list("ABC"), brand=list("ABC")
)
APART = {"A": "first", "B": "second", "C": "third"}
MERGED = APART | {"B": "first"}


def answers():
    """Choices that depend much on price. D stands for none."""
    table = choice_table(30, 8, "ABCD")
    rng = np.random.default_rng(1)
    utility = (4 + table["size"] / 2 - 3 * table.price) * (table.alternative != "D") + rng.gumbel(
        size=len(table)
    )
    tasks = [table.person, table.task]
    best = utility.where(table.alternative != "D").groupby(tasks).transform("max")
    is_best = utility == utility.groupby(tasks).transform("max")
    return table.assign(
        chosen=is_best, forced=utility == best, buy=best == utility.groupby(tasks).transform("max")
    )


TABLE = answers()
FORMULA = "price + size"


def with_none():
    return choices(TABLE, none="D")


def dual(kind):
    return choices(TABLE[TABLE.alternative != "D"], chosen="forced", would_buy="buy", dual=kind)


def mixed(data, **options):
    return MODELS.mixed_logit(data, FORMULA, random=["price"], **options)


BUILDERS = {
    "mnl": lambda: MODELS.mnl(with_none(), FORMULA),
    "log price": lambda: MODELS.mnl(with_none(), "log(price) + size"),
    "interactions": lambda: MODELS.mnl(with_none(), "alternative:scale(price) + size:price"),
    "no outside good": lambda: MODELS.mnl(choices(TABLE[TABLE.alternative != "D"], chosen="forced"), FORMULA),
    "cross-nests": lambda: MODELS.mnl(with_none(), FORMULA, nests={"x": ["A", "B"], "y": ["B", "C"]}),
    "nested mixed": lambda: mixed(with_none(), nests={"x": ["A", "B"]}, **NEGATIVE),
    "classes": lambda: MODELS.latent_class_logit(with_none(), FORMULA),
    "mixture in money": lambda: mixed(with_none(), components=2, wtp="price"),
    "joint": lambda: mixed(dual("joint"), **NEGATIVE),
    "two steps": lambda: MODELS.mnl(dual("two_step"), FORMULA),
    "cells": lambda: MODELS.cell_logit(cells(cell_table(300), alternative="brand"), "brand + price"),
    "sales": lambda: MODELS.aggregate_logit(sales(), "brand + price", random=["price"], **NEGATIVE),
    "consumers": lambda: MODELS.independent_samples_logit(
        sales(), "brand + price", random=["brand"], subsample=30
    ),
    "control function": lambda: MODELS.control_function_logit(
        sales(), "brand + price", instruments={"price": ["cost"]}
    ),
}


@functools.cache
def fit_of(name):
    return quiet_fit(BUILDERS[name](), chains=2, draws=4, tune=30)


def at(model, **beta):
    """A fit with one chain, whose draws of these coefficients are as given."""
    terms = list(model.coords["term"])
    values = np.column_stack(np.broadcast_arrays(*(np.atleast_1d(beta.get(term, 0.0)) for term in terms)))
    coords = {"chain": [0], "draw": np.arange(len(values)), "term": terms}
    return cz.Fit(
        model, from_groups({"posterior": xr.Dataset({"beta": (list(coords), values[None])}, coords)})
    )


def predicted(fit, prices):
    """Return (chain, draw, row of prices, product) shares, with each row of prices as a task or market of its own."""
    is_sales = "market" in fit.model.coords
    table = pd.concat([MARKET.assign(price=row, task=number) for number, row in enumerate(prices)])
    if is_sales:
        return fit.predict(table.assign(week=table.task), shocks="zero").shares.to_numpy()[..., :3]
    shares = fit.predict(table).shares.to_numpy()
    return shares.reshape(*shares.shape[:2], len(prices), -1)[..., :3]


@pytest.mark.parametrize("name", BUILDERS)
def test_a_merger_is_where_predicted_profits_peak(name):
    fit = fit_of(name)
    market = MARKET.drop(columns="week")
    costs = fit.costs(market, owners=APART, max_multiple=1)
    same = fit.equilibrium(market, costs=costs, owners=APART, max_multiple=1).price.to_numpy()[
        costs.supported
    ]
    np.testing.assert_allclose(same, np.broadcast_to(MARKET.price, same.shape), rtol=1e-8)

    merger = fit.equilibrium(market, costs=0.8, owners=MERGED, max_multiple=1)
    assert merger.price.dims == costs.dims == ("chain", "draw", "product")
    chain, draw = np.argwhere(merger.outcome.to_numpy() == "equilibrium")[-1]
    one = merger.isel(chain=chain, draw=draw)
    steps = 1e-4 * np.vstack([np.zeros(3), np.eye(3), -np.eye(3)])
    prices = one.price.to_numpy() + steps
    shares = predicted(fit, prices)[chain, draw]
    np.testing.assert_allclose(one.share, shares[0], rtol=1e-8)
    np.testing.assert_allclose(one.profit, (prices[0] - 0.8) * shares[0], rtol=1e-8)
    owners_profit = ((prices - 0.8) * shares) @ np.array([[1, 1, 0], [1, 1, 0], [0, 0, 1]])
    up, down = owners_profit[1:4].diagonal(), owners_profit[4:].diagonal()
    np.testing.assert_allclose((up - down) / 2e-4 / shares[0], 0, atol=1e-5)
    assert (up + down < 2 * owners_profit[0]).all()


@pytest.mark.parametrize("name", ["sales", "control function"])
def test_a_fitted_market_brings_its_shocks_to_any_subset_of_the_draws(name):
    fit = fit_of(name)
    table = sales().to_frame().query("week == 3")
    costs = fit.costs(3, owners=APART, max_multiple=1)
    some = costs.isel(chain=[1], draw=[3, 1]).transpose("product", ...)
    found = fit.equilibrium(3, costs=some, owners=APART, max_multiple=1)
    assert list(found.draw) == list(some.draw)
    np.testing.assert_allclose(found.price[0], [table.price] * 2, rtol=1e-8)
    np.testing.assert_allclose(found.share.mean("draw")[0], table.units / 200, atol=4.5 * np.sqrt(0.25 / 200))
    assert not np.allclose(
        costs, fit.costs(table.drop(columns="week"), owners=APART, max_multiple=1), rtol=1e-4
    )


def test_a_market_is_priced_for_its_own_agents():
    people = {"agents": cz.data.Agents(agent_table(), market="week", weight="homes"), "covariates": "income"}
    model = MODELS.aggregate_logit(
        sales(), "brand + price", random=["price"], shocks="none", **people, **NEGATIVE
    )
    fit = quiet_fit(model, chains=1, draws=1, tune=30)
    found = fit.equilibrium(3, costs=0.5, owners=APART, max_multiple=1)
    market = MARKET.assign(price=found.price[0, 0])
    np.testing.assert_allclose(found.share[0, 0], fit.predict(market).shares[0, 0, 0, :3], rtol=1e-8)
    own = fit.elasticities("price", market=market)[0, 0].to_numpy().diagonal()
    np.testing.assert_allclose(1 - 0.5 / market.price, -1 / own, rtol=1e-6)
    assert not np.allclose(found.price, fit.equilibrium(12, costs=0.5, owners=APART, max_multiple=1).price)


def test_redrawing_one_markets_shocks_gives_what_redrawing_all_would():
    fit, table = fit_of("sales"), sales().to_frame()
    whole, part = (fit.predict(rows, shocks="fitted", random_seed=0).shares for rows in (table, table[6:9]))
    np.testing.assert_allclose(part[0, 0], whole.sel(market=[3])[0, 0])


def test_batches_of_any_size_give_one_answer(monkeypatch):
    whole = fit_of("joint").equilibrium(MARKET, costs=0.5, owners=MERGED)
    monkeypatch.setattr(batching, "NUMBERS_AT_ONCE", 400)
    xr.testing.assert_allclose(whole, fit_of("joint").equilibrium(MARKET, costs=0.5, owners=MERGED))


@pytest.mark.parametrize("name", ["mnl", "cross-nests", "joint"])
def test_surplus_and_concentration_are_those_of_the_new_prices(name):
    fit = fit_of(name)
    one = fit.equilibrium(MARKET, costs=0.5, owners=MERGED, max_multiple=1)[
        ["price", "share", "surplus", "concentration"]
    ]
    one = one.isel(chain=0, draw=0)
    assert one.surplus == pytest.approx(fit.consumer_surplus(MARKET.assign(price=one.price))[0, 0].item())
    merged = one.share[:2].sum() / one.share.sum()
    assert one.concentration == pytest.approx(10_000 * (merged**2 + (1 - merged) ** 2).item())


@pytest.mark.parametrize(
    ("name", "why"), [("log price", "logarithm"), ("interactions", "interaction"), ("two steps", "two_step")]
)
def test_a_model_without_a_surplus_says_why(name, why):
    found = fit_of(name).equilibrium(MARKET.assign(price=1.5), costs=0.5, owners=APART)
    assert found.surplus.isnull().all()
    assert why in found.surplus.attrs["missing"]


PLAIN = at(BUILDERS["mnl"](), price=[-2.0, -3.0], size=0.5, Intercept=2.0)


@settings(max_examples=8)
@given(st.permutations(range(3)), st.lists(st.floats(0.1, 6), min_size=3, max_size=3))
def test_the_logits_margins_hold_for_any_order_of_rows_and_any_start(order, start):
    market = MARKET.assign(price=start, firm=list(MERGED.values())).iloc[list(order)]
    found = PLAIN.equilibrium(market, costs={"A": 0.5, "B": 0.7, "C": 0.2}, owners="firm")
    firms_share = found.share.groupby("owner").sum().sel(owner=found.owner)
    np.testing.assert_allclose(
        ((found.price - found.cost) * (1 - firms_share))[0], [[1 / 2] * 3, [1 / 3] * 3]
    )


def test_a_fixed_product_keeps_its_price_and_needs_no_owner():
    capped = PLAIN.equilibrium(MARKET, costs=0.5, owners=MERGED, fixed="B")
    assert (capped.price.sel(product="B") == 1.4).all()
    owners = {"A": "first", "B": "first"}
    costs = PLAIN.costs(MARKET, owners=owners, fixed=["C"])
    found = PLAIN.equilibrium(MARKET, costs=costs, owners=owners, fixed=["C"])
    assert list(found["product"]) == ["A", "B"]
    np.testing.assert_allclose(found.price[0], [[1.0, 1.4]] * 2)


def test_an_entrant_lowers_the_others_prices():
    costs = PLAIN.costs(MARKET, owners=APART)
    market = pd.concat([MARKET, MARKET[:1].assign(alternative="new")])
    found = PLAIN.equilibrium(
        market, costs=dict(costs.to_dataset("product"), new=0.3), owners=APART | {"new": 4}
    )
    assert (found.price.sel(product=list("ABC")) < MARKET.price.to_numpy()).all()


def test_a_yes_or_no_has_one_seller_who_faces_all_the_rows():
    fit = at(MODELS.cell_logit(cells(cell_table(50), task=None), FORMULA), price=-2.0, size=1.0)
    rows = pd.DataFrame({"price": 1.0, "size": [0, 2]})
    grid = np.linspace(0.5, 3, 25001)
    profit = (grid - 0.5) * (1 / (1 + np.exp(2 * grid)) + 1 / (1 + np.exp(2 * grid - 2)))
    found = fit.equilibrium(rows, costs=0.5, owners={"chosen": "us"})
    assert found.price.item() == pytest.approx(grid[profit.argmax()], abs=1e-4)


def test_negative_costs_and_draws_without_an_equilibrium_are_counted():
    fit = at(BUILDERS["mnl"](), price=[-2.0, -0.8, 0.5], Intercept=-3.0)
    with pytest.warns(EquilibriumWarning) as caught:
        costs = fit.costs(MARKET, owners=APART)
    negative, unsupported = (str(one.message) for one in caught if one.category is EquilibriumWarning)
    assert negative.startswith("1 of 9 implied costs are negative (of 3 draws: A in 1)")
    assert unsupported.startswith("In 1 of 3 draws") and "signs={'price': 'negative'}" in unsupported
    assert costs[0, 1, 0] < 0
    for given_costs, outcome in ((costs + 0.1, "no costs"), (0.5, "unsettled")):
        with pytest.warns(EquilibriumWarning, match=r"in 1 of 3 draws.*signs=\{'price': 'negative'\}"):
            found = fit.equilibrium(MARKET, costs=given_costs, owners=MERGED)
        assert list(found.outcome[0]) == ["equilibrium", "equilibrium", outcome]
        results = found.drop_vars("cost").to_dataarray()
        assert results.isel(draw=2).isnull().all() and results.isel(draw=[0, 1]).notnull().all()
        assert "NO EQUILIBRIUM IN 1 OF 3 DRAWS" in cz.analysis.intervals(found.price).columns.name


def test_an_equilibrium_that_is_only_local_says_so():
    model = MODELS.aggregate_logit(sales(), "brand + price", random=["price"], shocks="none")
    fit = quiet_fit(model, chains=1, draws=1, tune=1)
    fit.idata["posterior"]["beta"][:] = [0, 0, 0, -2]
    fit.idata["posterior"]["taste_sd"][:] = 1
    with pytest.warns(
        EquilibriumWarning, match=r"2\.\d% of consumers like a higher price, so it is only local"
    ):
        found = fit.equilibrium(MARKET, costs=0.0, owners=APART, max_multiple=1)
    assert found.surplus.attrs["statistic"] == "median"
    assert fit.equilibrium(MARKET, costs=0.0, owners=APART).outcome == "better price"


def test_an_offset_is_said_not_to_follow_prices():
    fit = at(MODELS.aggregate_logit(sales(), "price", shocks="none", offset=np.ones(36)), price=-2.0)
    with pytest.warns(EquilibriumWarning, match="offset is held"):
        fit.costs(3, owners=APART)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"owners": {"A": 1, "B": 2}}, "no owner for 'C'"),
        ({"owners": APART | {"C": None, "B": np.nan}}, "no owner for 'B', 'C'"),
        ({"owners": APART | {"a": 1}}, "no product for owners= called 'a'. Did you mean 'A'"),
        ({"owners": {"first": ["A", "B", "C"]}}, "each product to one firm"),
        ({"owners": ["first", "second", "third"]}, "owners= takes a dict"),
        ({"owners": "firm"}, "no column 'firm'"),
        ({"owners": {}, "fixed": list("ABC")}, "No product on offer has an owner"),
        ({"costs": {"A": 1, "B": 1}}, "no cost for 'C'"),
        ({"costs": {"A": 1, "B": 1, "C": np.nan}}, "cost of 'C' is missing"),
        ({"costs": {"A": 1, "B": 1, "C": "1"}}, "cost of 'C' must be a number"),
        ({"costs": {"A": 1, "B": 1, "C": 1, "E": 1}}, "no product for costs= called 'E'"),
        ({"costs": pd.Series(1.0, list("ABCC"))}, "names 'C' twice"),
        ({"costs": [1, 1, 1]}, "costs= takes"),
        ({"costs": xr.DataArray([1.0], {"draw": [0]})}, "dimensions chain, draw and product"),
        ({"costs": xr.DataArray([[1.0]], {"chain": [0], "draw": [7]})}, "not among the fit's own"),
        ({"fixed": ["E"]}, "no product to hold fixed called 'E'"),
        ({"fixed": {"A": 2.0}}, "fixed= lists products"),
        ({"market": None}, "price of A, B, C differs from task to task"),
        ({"price": "cost"}, "no numeric column in the formula called 'cost'"),
        ({"max_multiple": 0}, "max_multiple must be a number"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(cz.DataError, match=message):
        PLAIN.equilibrium(**{"market": MARKET, "costs": 0.5, "owners": APART} | changes)


@pytest.mark.parametrize(
    "term",
    ["I(price ** 2)", "sqrt(price)", "I(price > 2)", "bs(price, df=4)", "log(price + 1)", "price:log(price)"],
)
def test_a_curve_that_cannot_be_followed_is_refused_by_name(term):
    fit = at(MODELS.mnl(with_none(), f"size + {term}"))
    with pytest.raises(cz.DataError, match="cannot follow .*" + re.escape(term[:7])):
        fit.costs(MARKET, owners=APART)


def test_what_has_no_answer_is_refused():
    with pytest.raises(cz.DataError, match="'us' owns every product and there is no outside good"):
        fit_of("no outside good").equilibrium(MARKET, costs=0.5, owners=dict.fromkeys("ABC", "us"))
    with pytest.raises(cz.DataError, match="'C' cannot be in both"):
        PLAIN.costs(MARKET, owners=APART, fixed=["C"])
    with pytest.raises(cz.DataError, match="moves with the price of 'A'"):
        at(MODELS.mnl(with_none(), "size:price")).costs(MARKET, owners=APART)
    with pytest.raises(cz.DataError, match="menu_probit has no costs or equilibrium"):
        quiet_fit(SMALL_MODELS["menu_probit"](), chains=1, draws=2, tune=2).costs(owners=APART)


SCENARIOS = {
    "baseline": {"market": MARKET, "owners": APART, "costs": {"C": 1.0}},
    "<b>Merger</b>": {"owners": {"B": "first"}, "cost_factor": {"B": 0.9}, "tax": 0.1},
    "Exit": {"without": "C"},
    "Nothing": {},
}


def test_a_scenario_is_the_equilibrium_of_its_changes():
    found = PLAIN.counterfactuals(SCENARIOS)
    costs = PLAIN.costs(MARKET, owners=APART)
    costs.loc[{"product": "C"}] = 1.0
    before = PLAIN.equilibrium(MARKET, costs=costs, owners=APART)
    after = PLAIN.equilibrium(MARKET, costs=costs * [1, 0.9, 1] + 0.1, owners=MERGED)
    table = found.summary("<b>Merger</b>", prob=0.5)
    change = after - before
    np.testing.assert_allclose(table.loc["price", "change"], change.price.mean(["chain", "draw"]))
    np.testing.assert_allclose(
        table.loc["share", "percent_upper"], (100 * change.share / before.share)[0].quantile(0.75, "draw")
    )
    assert table.loc[("profit", "first"), "change"] == pytest.approx(
        change.profit[..., :2].sum("product").mean()
    )
    assert table.loc[("surplus", "mean consumer"), "change"] == pytest.approx(change.surplus.mean())
    assert (found.summary("Nothing").filter(like="change") == 0).all(axis=None)
    without = PLAIN.equilibrium(MARKET[:2], costs=costs, owners=APART)
    xr.testing.assert_allclose(found.scenarios["Exit"].price, without.price)
    assert found.summary("Exit").loc[("profit", "third"), "percent"] == -100
    assert [ax.get_label().split()[2] for ax in found.plot("Exit").axes] == [
        "price",
        "share,",
        "each",
        "consumer",
    ]


def test_only_draws_with_both_equilibria_are_compared():
    scenarios = {"baseline": {"market": MARKET, "owners": APART, "costs": 0.5}, "Tax": {"tax": 0.2}}
    model = BUILDERS["mnl"]()
    some, clean = (
        at(model, price=price).counterfactuals(scenarios).summary("Tax") for price in ([-2, 1], [-2])
    )
    assert "NO EQUILIBRIUM IN 1 OF 2 DRAWS" in some.columns.name
    np.testing.assert_allclose(some, clean)
    with pytest.raises(cz.DataError, match=r"No draw has an equilibrium.*like a higher price"):
        at(model, price=1).counterfactuals(scenarios).plot("Tax")


@pytest.mark.parametrize(
    ("scenarios", "message"),
    [
        ({"Merger": {}}, 'one called "baseline"'),
        ({"baseline": {}}, "needs the key 'owners'"),
        ({"baseline": {"owners": APART}, "Tax": {"taxes": 1}}, "Did you mean 'tax'"),
        ({"baseline": {"owners": APART}, "Tax": {"tax": {"A": "much"}}}, "tax of 'A' must be a number"),
        (
            {"baseline": {"market": 3, "owners": APART}, "New": {"market": MARKET.drop(columns="week")}},
            "other demand",
        ),
    ],
)
def test_bad_scenarios_are_named(scenarios, message):
    with pytest.raises(cz.DataError, match=message):
        fit_of("sales").counterfactuals(scenarios)


def test_a_model_file_puts_its_scenarios_in_the_report(tmp_path, monkeypatch):
    monkeypatch.setattr("choicezoo.fits.reporting.report_parts", lambda fit, options: [])  # they take seconds
    pd.DataFrame({"week": 3, "brand": ["=1+1", "B", "new"], "price": 2}).to_csv(
        tmp_path / "entry.csv", index=False
    )
    text = """
[report]
max_time = 60
[report.scenarios]
baseline = { market = 3, owners = { "=1+1" = "<i>us</i>", B = "them" } }
"<b>Merger</b>".owners.B = "<i>us</i>"
Entry = { market = "entry.csv", like.new = "B", owners.new = "third", costs.new = 1 }
Typo.tax.b = 1
"""
    with warnings.catch_warnings():
        warnings.simplefilter("error", EquilibriumWarning)  # the page holds them
        run_command(tmp_path, MODEL_FILE.replace("random_seed", "chains = 2\ncores = 1\nrandom_seed") + text)
    page = (tmp_path / "out" / "report.html").read_text()
    assert "<b>Merger" not in page and "<i>us" not in page
    for words in (
        "Scenario: <b>Merger</b>",
        "Changes under Entry",
        "Not computed: Scenario: Typo. There is no product",
    ):
        assert words in html.unescape(page)
    files = [base64.b64decode(one).decode() for one in re.findall(r"text/csv[^,]*,([^\"]*)", page)]
    assert any('"price","\'=1+1"' in one for one in files)


def test_a_model_files_scenarios_are_checked_before_it_is_fitted(tmp_path, capsys):
    assert run_command(tmp_path, MODEL_FILE + "[report.scenarios.baseline]\nowner = 'brand'") == 2
    assert "Did you mean 'owners'" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
