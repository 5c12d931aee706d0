"""Elasticities and values in money are slopes of the fitted curve, under any transform, or else are refused."""

import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from support import cell_table, cells, choice_table, choices, menu_table, menus, sales, sales_table

import choicezoo as cz
from choicezoo.analysis.arviz_compat import from_groups
from choicezoo.analysis.report.building import build_sections
from choicezoo.analysis.report.content import Options
from choicezoo.analysis.report.substitution import market_parts
from choicezoo.analysis.report.timing import countdown
from choicezoo.data.design import Design
from choicezoo.data.table import Table

pytestmark = pytest.mark.filterwarnings("ignore::choicezoo.ConvergenceWarning")
PRICES = [1.0, 1.5, 2.0, 2.5, 3.0]


def priced(table):
    return table.assign(price=np.random.default_rng(0).choice(PRICES, len(table)))


# Each family's product column, its model of a formula, and the option that takes one offer.
FAMILIES = {
    "choices": (
        "alternative",
        lambda formula: cz.models.mnl(choices(priced(choice_table())), formula),
        "market",
    ),
    "sales": (
        "brand",
        lambda formula: cz.models.aggregate_logit(sales(priced(sales_table())), formula, shocks="none"),
        "market",
    ),
    "menus": (
        "item",
        lambda formula: cz.models.menu_choice(
            menus(priced(menu_table())), formula, random=[], interactions="none"
        ),
        "menu",
    ),
    "cells": (
        "brand",
        lambda formula: cz.models.cell_logit(cells(priced(cell_table(60)), alternative="brand"), formula),
        "market",
    ),
}


def fit_of(family, terms):
    """Wrap two made-up draws, since a slope needs no posterior."""
    product, build, _ = FAMILIES[family]
    model = build(f"{product} + {terms}")
    labels = list(model.coords["term"])
    beta = -np.random.default_rng(0).uniform(0.2, 1, (1, 2, len(labels)))
    draws = xr.Dataset(
        {"beta": (("chain", "draw", "term"), beta)}, {"chain": [0], "draw": [0, 1], "term": labels}
    )
    return cz.Fit(model, from_groups({"posterior": draws}))


def offer(family, prices):
    return pd.DataFrame({FAMILIES[family][0]: list("ABC"), "price": prices, "person": 0, "task": 0})


def elasticities(fit, family, prices):
    return fit.elasticities("price", **{FAMILIES[family][2]: offer(family, prices)}).mean(("chain", "draw"))


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("terms", ["bs(price, df=3)", "log(price) + I(price >= 2)"])
def test_elasticities_are_small_what_ifs_at_both_ends_of_the_range(family, terms):
    fit = fit_of(family, terms)
    prices = np.array([1.0, 1.7, 3.0])
    found = elasticities(fit, family, prices)
    for k, step in enumerate([1e-5, 1e-5, -1e-5]):
        plan = offer(family, prices * np.exp(step * (np.arange(3) == k)))
        percent = fit.lift(plan, baseline=offer(family, prices))["percent"]
        np.testing.assert_allclose(found[:, k], percent / 100 / step, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("terms", ["price + I(price >= 2)", "price + I(price > 2)", "C(price)"])
def test_a_jump_is_refused_and_the_what_if_that_is_advised_works(family, terms):
    fit = fit_of(family, terms)
    with pytest.raises(cz.DataError, match=r"fit\.lift\(plan, baseline=today\)"):
        elasticities(fit, family, [1.0, 2.0, 3.0])
    today = offer(family, [1.0, 2.0, 3.0])
    assert fit.lift(today.assign(price=[1.0, 1.5, 3.0]), baseline=today).loc["B", "change"] != 0


@pytest.mark.parametrize("family", FAMILIES)
def test_money_is_valued_by_the_slope_at_one_price(family):
    fit = fit_of(family, "log(price)")
    beta = fit.idata.posterior["beta"].to_numpy()[0]
    found = fit.willingness_to_pay(at=2.5)["median"]
    np.testing.assert_allclose(found, np.median(beta[:, :-1] / -(beta[:, -1:] / 2.5), axis=0), rtol=1e-6)
    with pytest.raises(cz.DataError, match="jumps"):
        fit_of(family, "price + I(price >= 2)").willingness_to_pay(at=2)
    with pytest.raises(cz.DataError, match="interact"):
        fit_of(family, f"{FAMILIES[family][0]}:price").willingness_to_pay()


@pytest.mark.parametrize("family", ["choices", "sales", "cells"])
def test_a_share_that_underflows_has_its_limiting_elasticity(family):
    fit = fit_of(family, "price")
    dear = offer(family, [1.0, 2.0, 1e5])
    slope = float(fit.idata.posterior["beta"].sel(term="price").mean())
    assert float(elasticities(fit, family, dear.price)[2, 2]) == pytest.approx(slope * 1e5)
    assert np.isfinite(fit.diversion(market=dear)).all()
    assert (fit.lift(dear, baseline=dear)[["change", "percent"]] == 0).all(axis=None)


@given(st.sampled_from([1e-3, 1.0, 1e5]), st.integers(0, 100))
def test_slopes_do_not_depend_on_the_units(unit, seed):
    price = unit * np.append(0, np.random.default_rng(seed).uniform(1, 3, 9))
    table = Table(pd.DataFrame({"price": price}))
    design = Design("price + sqrt(price) + I(price ** 2)", table, factors={})
    expected = np.column_stack([0 * price, price, price**0.5 / 2, 2 * price**2])
    np.testing.assert_allclose(design.slope(table, "price", in_logs=True), expected, rtol=1e-6)
    with pytest.raises(cz.DataError, match=r"sqrt\(price\).* where price is 0"):
        design.slope(table, "price")


@pytest.mark.parametrize("family", ["choices", "cells"])
def test_a_report_says_why_it_has_no_elasticities_and_keeps_the_rest(family):
    analysis = fit_of(family, "price + I(price >= 2)")._analysis
    parts = market_parts(analysis, Options(None, 0, "price", math.inf), "here")
    with countdown(math.inf) as clock:
        elasticities, diversion, *_ = build_sections(parts, clock, None)
    assert "jumps" in elasticities.missing
    assert diversion.blocks
