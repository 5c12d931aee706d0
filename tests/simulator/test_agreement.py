"""In a real browser, the page's numbers are those of `predict`."""

import hypothesis
import numpy as np
import pandas as pd
import pytest
from hypothesis import strategies as st
from pages import MARKET, SHORT, WEEK, content_of, fit_of, study_table
from support import LARGEST_Z, choices, quiet_fit, sales, sales_table

import choicezoo as cz
from benchmarks.simulator import offer
from choicezoo.analysis.simulator import packing
from choicezoo.analysis.simulator.formula import term_trees
from choicezoo.data.design import Design
from choicezoo.data.table import Table

pytestmark = pytest.mark.filterwarnings("ignore::choicezoo.ConvergenceWarning")
# The page holds single precision.
EXACT = {"atol": 2e-6, "rtol": 0}
SUMMARY = ["mean", "lower", "upper"]


def draws_of(fit, table, label="alternative", **options):
    """Return `predict`'s shares by (draw, row of the table)."""
    shares = fit.predict(table, **options).shares
    return shares.sel({shares.dims[-1]: list(table[label])}).to_numpy().reshape(-1, len(table))


def summary_of(draws):
    return np.column_stack([draws.mean(axis=0), *np.quantile(draws, [0.025, 0.975], axis=0)])


def shown(browser, part="share"):
    return pd.DataFrame(browser.run(f"state.rows.filter(row => row.product).map(row => row.{part})"))


@pytest.mark.parametrize(
    ("name", "people"),
    [
        *((name, "known") for name in ["cross-nested in money", "nested mixed", "none in a nest"]),
        *((name, "known") for name in ["money", "mixture", "classes", "joint", "two steps"]),
        *((name, "new") for name in ["mixture", "classes"]),
    ],
)
def test_on_the_same_draws_shares_and_the_curve_equal_those_of_predict(name, people, show, browser):
    fit = fit_of(name)
    table = pd.concat([MARKET, MARKET[1:2].assign(alternative="new", price=2.0)])[::-1]
    options = {"like": {"new": "B"}, "people": people}
    show(fit, products=table, **options)
    expected = draws_of(fit, table, **options)
    np.testing.assert_allclose(shown(browser)[SUMMARY], summary_of(expected), **EXACT)
    revenue = summary_of(1000 * expected * table["price"].to_numpy())
    np.testing.assert_allclose(shown(browser, "revenue")[SUMMARY], revenue, atol=0.01)

    price, shares = browser.run("""(({ variants, result }) => [priceOf(variants[2]), result.variants[2]])(
        (state.curveId = 3, simulateState()))""")
    repriced = table.assign(price=np.where(table["alternative"] == "A", price, table["price"]))
    np.testing.assert_allclose(shares, draws_of(fit, repriced, **options)[:, 3], **EXACT)


@pytest.mark.parametrize("name", ["study", "cross-nested in money", "two steps"])
def test_any_market_gets_the_shares_of_predict(name, show, browser):
    fit = fit_of(name)
    show(fit)
    product = st.tuples(st.sampled_from("ABC"), st.floats(-50, 400), st.floats(-3, 3))

    @hypothesis.settings(max_examples=8)
    @hypothesis.given(st.lists(product, min_size=1, max_size=6))
    def agrees(rows):
        table = pd.DataFrame(rows, columns=MARKET.columns).assign(colour="red")
        like = {f"new {k}": label for k, label in enumerate(table["alternative"])}
        expected = draws_of(fit, table.assign(alternative=list(like)), like=like).mean(axis=0)
        np.testing.assert_allclose(offer(browser, table)["mean"], expected, atol=1e-4)

    agrees()


@pytest.mark.parametrize("name", ["aggregate_logit", "reference", "agents", "nested sales"])
def test_sales_without_shocks_equal_those_of_predict(name, show, browser):
    fit = fit_of(name)
    show(fit, shocks="zero")
    for table in (WEEK, WEEK[::2]):
        expected = summary_of(draws_of(fit, table, "brand", shocks="zero"))
        np.testing.assert_allclose(offer(browser, table)[SUMMARY], expected, **EXACT)


def test_a_mixture_of_sales_stays_within_the_stated_error(show, browser):
    fit = fit_of("mixed sales")
    show(fit, shocks="zero")
    page = offer(browser, WEEK)
    assert (
        np.abs(page["mean"] - draws_of(fit, WEEK, "brand", shocks="zero").mean(axis=0)) < page["error"]
    ).all()


def repeated(fit, times=10):
    """Return a fit with each draw many times over, which then differ in their random numbers alone."""
    groups = cz.analysis.arviz_compat.groups_of(fit.idata)
    kept = groups[fit._spec.thinned_group]["draw"] if fit._spec.thinned_group in groups else slice(None)
    posterior = groups["posterior"].sel(draw=kept).assign(groups.get(fit._spec.thinned_group, {}))
    many = posterior.isel(draw=np.tile(np.arange(posterior.sizes["draw"]), times))
    many = many.assign_coords(draw=np.arange(many.sizes["draw"]))
    found = cz.Fit(fit.model, cz.analysis.arviz_compat.from_groups({"posterior": many}))
    found._chains = fit._chains
    return found


def gaps_in_errors(page, draws):
    return np.abs(page["mean"] - draws.mean(axis=0)) / np.hypot(
        page["error"], draws.std(axis=0) / len(draws) ** 0.5
    )


@pytest.mark.parametrize("name", ["aggregate_logit", "reference", "regimes"])
def test_new_shocks_and_an_entrants_have_the_mean_and_the_spread_of_predicts(name, show, browser):
    fit = repeated(fit_of(name))
    table = pd.concat([WEEK[:1].assign(brand="new"), WEEK])
    expected = draws_of(fit, table, "brand", like={"new": "A"}, random_seed=1)
    show(fit, products=table, like={"new": "A"})
    assert gaps_in_errors(shown(browser), expected).max() < LARGEST_Z

    # An entrant and its model have the same utility but for their shocks, so only those set them apart.
    ours = np.array(browser.run("simulateState().result.shares")[:2]).T
    apart = [np.abs(np.log(shares[:, 0] / shares[:, 1])) for shares in (ours, expected)]
    error = np.hypot(*(values.std() / len(values) ** 0.5 for values in apart))
    assert abs(apart[0].mean() - apart[1].mean()) < LARGEST_Z * error < apart[1].mean() / 2


def test_fewer_nodes_than_the_models_stay_within_the_stated_error(show, browser, monkeypatch):
    data = sales(sales_table(weeks=6).assign(size_of_pack=lambda table: table.cost**2))
    random = ["price", "display", "size_of_pack"]
    model = cz.models.aggregate_logit(data, f"brand + {' + '.join(random)}", random=random, nodes=512)
    fit = quiet_fit(model, chains=1, draws=20, tune=5)
    monkeypatch.setattr(packing, "MOST_BUYERS", 25_600)
    table = WEEK.assign(size_of_pack=1.0)
    assert content_of(show(fit, products=table, shocks="zero"))["buyers"] == 256
    page = shown(browser)
    assert (
        np.abs(page["mean"] - draws_of(fit, table, "brand", shocks="zero").mean(axis=0)) < page["error"]
    ).all()


def test_weighted_people_and_a_page_that_holds_only_some_in_single_bytes_agree(show, browser, monkeypatch):
    fit = repeated(fit_of("weighted"))
    table = MARKET.assign(colour="blue")
    expected = draws_of(fit, table)
    monkeypatch.setattr(packing, "MOST_BYTES", 22_000)
    content = content_of(show(fit, products=table, draws=200))
    assert (content["buyers"], "codes" in content["tastes"][0]) == (20, True)
    assert "Each draw holds a random 20 of them" in browser.run("document.body.innerText")
    page = shown(browser)
    assert (np.abs(page["mean"] - expected.mean(axis=0)) < LARGEST_Z * page["error"]).all()


def choose(browser, place, level):
    browser.run(f"""(select => {{ select.value = {level}; select.dispatchEvent(new Event("input")); }})(
        document.querySelectorAll("#filters select")[{place}])""")


def test_a_segment_gets_the_shares_and_the_part_of_its_own_people(show, browser):
    fit = fit_of("study")
    table = MARKET.assign(colour="blue")
    show(fit, products=table, segments="region", market_size=600)
    choose(browser, 0, 0)
    north = study_table().query("region == 'north'")[["person"]].drop_duplicates()
    shares = fit.predict(north.merge(table, how="cross")).shares.mean("task").to_numpy().reshape(-1, 3)
    np.testing.assert_allclose(shown(browser)[SUMMARY], summary_of(shares), **EXACT)
    np.testing.assert_allclose(
        shown(browser, "revenue")["mean"], 200 * shares.mean(axis=0) * table["price"], 1e-5
    )
    assert (shown(browser, "shareChange")[SUMMARY] == 0).all(axis=None)
    assert browser.run("byId('part').textContent") == "This segment (region: north) is 33% of the market."


def test_a_class_within_a_segment_has_its_own_logit_and_its_members_part(show, browser):
    fit = fit_of("classes by region")
    show(fit, products=MARKET, segments=["region"])
    choose(browser, 0, 1)
    choose(browser, 1, 1)
    odds = np.exp(
        fit._posterior["class_beta"].sel(segment=2).to_numpy() @ MARKET[["price", "size"]].to_numpy().T
    )
    np.testing.assert_allclose(
        shown(browser)["mean"], (odds / odds.sum(-1, keepdims=True)).mean((0, 1)), **EXACT
    )
    members = fit.segments()["mean"].unstack()[2]
    south = study_table().query("region == 'south'")["person"].unique()
    assert browser.run("average(simulateState().result.part)") == pytest.approx(
        members[south].sum() / 30, 1e-5
    )


def test_a_components_part_is_that_of_its_members(show, browser):
    fit = repeated(fit_of("mixture"), 5)
    show(fit)
    choose(browser, 0, 1)
    part = np.array(
        browser.run(
            "(part => Array.from({ length: DRAWS }, (_, k) => part[k] ?? 0))(simulateState().result.part)"
        )
    )
    expected = fit.segments()["mean"].unstack()[2].mean()
    assert abs(part.mean() - expected) < LARGEST_Z * np.sqrt(0.25 / 14 / len(part))


def test_prices_that_are_levels_give_revenue_and_a_curve_over_those_levels(show, browser):
    table = study_table().assign(price=lambda rows: "$" + (5 * np.ceil(rows.price)).astype(int).astype(str))
    fit = quiet_fit(cz.models.mnl(choices(table), "C(price) + size"), **SHORT)
    products = MARKET.assign(price=["$10", "$5", "$15"])
    show(fit, products=products)
    revenue = 1000 * draws_of(fit, products).mean(axis=0) * [10, 5, 15]
    np.testing.assert_allclose(shown(browser, "revenue")["mean"], revenue, rtol=1e-5)
    assert browser.run("[...document.querySelectorAll('#curve-rows th')].map(th => th.firstChild.data)") == [
        "5",
        "10",
        "15",
    ]


def test_the_stated_error_is_the_spread_of_a_mean_even_of_correlated_draws(show, browser):
    show(fit_of("study"))
    noise = np.random.default_rng(0).normal(size=(400, 300))
    for step in range(1, 300):
        noise[:, step] = 0.6 * noise[:, step - 1] + 0.8 * noise[:, step]
    stated = browser.run(f"{noise.round(3).tolist()}.map(draws => summarise(draws).error)")
    assert np.mean(stated) == pytest.approx(noise.mean(axis=1).std(), rel=LARGEST_Z / np.sqrt(2 * 400))


COLUMN = st.sampled_from(["price", "size"])
COMPARISON = st.builds(
    "({} {} {})".format, COLUMN, st.sampled_from(["<", "<=", ">", ">=", "==", "!="]), st.just(2)
)
EXPRESSION = st.recursive(
    COLUMN,
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*/"), inner | COMPARISON | st.just(2.5))
        | st.builds(
            "{}(abs({}) + 1)".format,
            st.sampled_from(["log", "np.log", "log2", "log10", "log1p", "sqrt"]),
            inner,
        )
        | st.builds("{}({})".format, st.sampled_from(["center", "scale", "-", "I"]), inner)
        | st.builds("({}) ** {}".format, inner, st.sampled_from([2, 3]))
    ),
    max_leaves=4,
)


def test_the_page_codes_any_formula_as_the_design_does(show, browser):
    show(fit_of("study"))
    rng = np.random.default_rng(0)
    numbers = {
        name: rng.choice([2, *rng.uniform(0.5, 4, 30)], 200) for name in ("price", "size", "pack size")
    }
    frame = pd.DataFrame(
        numbers | {"brand": rng.choice(list("xyz"), 200), "kind": rng.choice(["a:b", "[c]"], 200)}
    )
    names = ["kind", "price", "brand", "pack size", "size"]

    @hypothesis.given(st.builds("I({}){}".format, EXPRESSION, st.sampled_from(["", ":brand", "*kind"])))
    @hypothesis.example("C(brand, contr.treatment('z')) * kind + C(brand):price")
    @hypothesis.example("poly(price, 4) + brand:poly(`pack size`, degree=2, raw=True):poly(price, 2)")
    @hypothesis.example("2:price + exp(price / 3) + scale(`pack size`, center=False) + I(size ** -0.5)")
    @hypothesis.example(
        "I((price > 2) + (`pack size` > 2)) + I(-(price > 3)) + I((price > 1) + 1 * (price > 3.5))"
    )
    def agrees(formula):
        try:
            design = Design(formula, Table(frame), factors={})
        except cz.DataError:  # such as a term that is constant
            hypothesis.reject()
        coded = frame.assign(**{name: frame[name].map(own.index) for name, own in design.levels.items()})
        rows = coded[names][:40].to_json(orient="values", double_precision=15)
        found = browser.run(
            f"{rows}.map(row => {term_trees(design, names)}.map(tree => evaluate(tree, row)))"
        )
        np.testing.assert_allclose(found, design.matrix(Table(frame[:40])), rtol=1e-7, atol=1e-9)

    agrees()
