"""What a reader does and sees, in a real browser."""

import json

import hypothesis
import numpy as np
import pandas as pd
import pytest
from hypothesis import strategies as st
from pages import MARKET, SHORT, fit_of, study, study_table
from support import choices, quiet_fit

import choicezoo as cz
from choicezoo.analysis.report.spreadsheet import as_text

pytestmark = pytest.mark.filterwarnings("ignore::choicezoo.ConvergenceWarning")
PRODUCTS = MARKET.assign(colour="blue")
# The focused control's card, and then its label or its text.
FOCUS = """(at => [at.closest(".card")?.ariaLabel, at.ariaLabel ?? (at.labels?.[0]?.firstChild ?? at).textContent]
    .filter(Boolean).join(": "))(document.activeElement)"""


def tab_to(browser, name, *, shift=False):
    for _ in range(60):
        browser.press("Tab", shift=shift)
        if browser.run(FOCUS) == name:
            return
    raise AssertionError(f"The keyboard does not reach {name}.")


def texts(browser, selector):
    return browser.run(f"[...document.querySelectorAll({selector!r})].map(node => node.innerText)")


def cells(browser, column):
    return [text.split("\n")[0] for text in texts(browser, f"#rows tr > :nth-child({column})")]


def saved(browser, folder):
    with browser.downloading(folder):
        tab_to(browser, "Save as CSV")
        browser.press("Enter")
    return pd.read_csv(folder / "shares.csv", encoding="utf-8-sig", keep_default_na=False, na_values=[""])


def test_by_keyboard_alone_a_reader_edits_compares_filters_and_saves(show, browser, tmp_path):
    fit = fit_of("study")
    show(fit, products=PRODUCTS, segments="region")
    tab_to(browser, "B: price")
    browser.type("0.9")
    tab_to(browser, "B: colour")
    browser.press("ArrowDown")
    tab_to(browser, "C: Remove")
    browser.press("Enter")
    assert browser.run(FOCUS) == "B: Name"
    tab_to(browser, "Add a product", shift=True)
    browser.press(" ")
    assert browser.run(FOCUS) == "Product 4: Name"
    tab_to(browser, "Product 4: size")
    browser.type("1")

    plan = pd.DataFrame(
        {
            "alternative": ["A", "B", "new"],
            "price": [1, 0.9, 0.9],
            "size": [0, 0.5, 1],
            "colour": ["blue", "red", "red"],
        }
    )
    lift = fit.lift(plan, baseline=PRODUCTS, like={"new": "B"}).loc[["A", "B", "new", "C"]]
    shares = fit.predict(plan, like={"new": "B"}).summary()["mean"]
    assert cells(browser, 2)[:4] == [f"{share:.1%}" for share in [*shares, 0]]
    assert texts(browser, ".now") == cells(browser, 2)[:3]
    assert texts(browser, "#rows .tag") == ["new", "removed"]
    table = saved(browser, tmp_path)
    assert list(table["name"]) == ["A", "B", "Product 4", "C", "All products"]
    changes = table[["share change", "share change lower", "share change upper"]][:4]
    np.testing.assert_allclose(changes, lift[["change", "change_lower", "change_upper"]], atol=2e-6)
    assert (set(table["warning"]), set(table["segment: region"])) == ({"NOT CONVERGED"}, {"Everyone"})

    tab_to(browser, "Keep as base case", shift=True)
    browser.press("Enter")
    kept = cells(browser, 2)
    assert cells(browser, 3) == ["\u2013"] * 4
    tab_to(browser, "A: Copy", shift=True)
    browser.press("Enter")
    assert browser.run(FOCUS) == "A (copy): Name"
    assert cells(browser, 3)[0].startswith("\u2212")
    tab_to(browser, "Back to base case")
    browser.press("Enter")
    assert cells(browser, 2) == kept
    tab_to(browser, "region")
    browser.press("ArrowDown")
    assert cells(browser, 2) != kept
    tab_to(browser, "Product")
    browser.press("ArrowUp")
    browser.press("ArrowDown")
    tab_to(browser, "Show the curve as a table")
    browser.press("Enter")
    (now,) = texts(browser, "#curve-rows tr:has(.tag) td:nth-child(2)")
    assert now.startswith(cells(browser, 2)[1])


def test_values_beyond_the_data_are_flagged_and_undefined_ones_give_no_results(show, browser, tmp_path):
    table = study_table()
    model = cz.models.mnl(choices(table), "alternative + log(price) + colour + size:season")
    show(quiet_fit(model, **SHORT))
    assert texts(browser, ".flags li") == texts(browser, ".beyond") == []
    assert texts(browser, "#setting label span") == ["season"]

    own = table.query("alternative == 'A'")["price"]
    tab_to(browser, "A: price")
    browser.type("9")
    flag = f"price is outside the fitted range for A ({own.min():.7g} to {own.max():.7g})."
    assert texts(browser, ".flags li") == [flag]
    assert len(texts(browser, ".beyond")) == 2
    tab_to(browser, "A: colour")
    browser.press("ArrowDown")
    pair = "The data never had alternative “A” with colour “red”."
    assert texts(browser, ".flags li") == [flag, pair]
    assert texts(browser, "#rows .doubt") == ["beyond the data"]
    assert saved(browser, tmp_path)["flags"][0] == f"{flag} {pair}"

    tab_to(browser, "A: price", shift=True)
    browser.press("Backspace")
    assert texts(browser, ".flags li")[0] == "Enter a number for price."
    browser.type("-1")
    assert "formula is not defined" in texts(browser, ".flags li")[-1]
    assert browser.run("[byId('outcome').hidden, byId('save').disabled, byId('problem').hidden]") == [
        True,
        True,
        False,
    ]
    tab_to(browser, "season", shift=True)
    browser.type("7")
    assert sum("season is outside" in text for text in texts(browser, ".flags li")) == 3


def test_labels_stay_text_and_a_phone_needs_no_sideways_scrolling(show, browser, tmp_path):
    labels = {"A": "</script><b>A&amp;B</b><!--", "B": '=1+1 "net"', "C": "Überlang" * 9}
    table = study_table().replace({"alternative": labels, "region": {"north": "<b>007</b>"}})
    table = table.rename(columns={"colour": "<b>{{ 1 }}"})
    fit = quiet_fit(study("alternative + price + size + `<b>{{ 1 }}`", table), **SHORT)
    show(fit, width=360, title="<b>Title</b>", segments="region", market_size=987_654)
    assert sorted(texts(browser, "#rows bdi")[:3]) == sorted(labels.values())
    assert (texts(browser, "h1"), texts(browser, "b")) == (["<b>Title</b>"], [])
    assert "<b>{{ 1 }}" in texts(browser, "label span")
    assert browser.run("document.documentElement.scrollWidth <= document.documentElement.clientWidth")
    assert browser.run(
        "[...document.querySelectorAll('#rows td')].every(td => td.scrollWidth <= td.clientWidth)"
    )
    assert set(saved(browser, tmp_path)["name"][:3]) == {labels["A"], "'" + labels["B"], labels["C"]}


def test_the_pages_csv_guards_the_labels_that_the_reports_does(show, browser):
    show(fit_of("study"))
    pieces = st.sampled_from([*"0179 \t\n'=+-@.,:/%$€e٣\uff1d", "Mar", "pm", "TRUE", "x", "2024-01-31"])

    @hypothesis.given(st.lists(st.lists(pieces, max_size=4).map("".join), min_size=20))
    def agrees(labels):
        assert browser.run(f"{json.dumps(labels)}.map(asText)") == list(map(as_text, labels))

    agrees()


def test_every_control_has_a_name_and_an_unconverged_fit_is_marked(show, browser):
    show(fit_of("study"), segments="region")
    nodes = browser.send("Accessibility.getFullAXTree")["nodes"]
    roles = {"button", "combobox", "textbox", "spinbutton", "image"}
    names = [node["name"]["value"] for node in nodes if node.get("role", {}).get("value") in roles]
    assert len(names) > 25
    assert all(names)
    assert browser.run("document.title").startswith("NOT CONVERGED")
    assert texts(browser, "header .alert strong") == ["NOT CONVERGED."]


def test_without_a_price_there_are_shares_alone_and_the_last_product_stays(show, browser):
    show(quiet_fit(cz.models.mnl(choices(), "size"), **SHORT))
    assert texts(browser, "thead th small") == ["percent", "points"]
    assert texts(browser, "svg") == []
    for _ in range(4):
        browser.run("document.querySelector('.remove').click()")
    assert texts(browser, ".now") == ["100.0%"]
