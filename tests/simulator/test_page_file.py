"""What a simulator's file holds, and what is refused when it is built."""

import built
import hypothesis
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from hypothesis import strategies as st
from pages import MARKET, MODELS, WEEK, content_of, fit_of, study, study_table, unpacked
from support import LARGEST_Z, MODEL_FILE, choice_table, choices, run_command

import choicezoo as cz
from choicezoo.analysis.simulator import packing
from choicezoo.analysis.simulator.market import Options
from choicezoo.analysis.simulator.page import render_page
from choicezoo.analysis.simulator.respondents import FEWEST_ALIKE, POOLED, Groups, Seats
from choicezoo.fits.simulator_verb import market_of
from choicezoo.model_file import read_model_file
from choicezoo.models.rules.logit import Logit

pytestmark = pytest.mark.filterwarnings("ignore::choicezoo.ConvergenceWarning")


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("menu_choice", {}, "not menu_choice"),
        ("cell_logit", {}, "not cell_logit"),
        ("mnl", {"segments": "age"}, "same coefficients"),
        ("mnl", {"shocks": "zero"}, "for models of sales"),
        ("mnl", {"products": MARKET.assign(alternative=list("ABZ"))}, "not fitted on: Z"),
        ("mnl", {"products": MARKET.assign(task=[1, 1, 2])}, "one task"),
        ("mnl", {"products": MARKET.drop(columns="price")}, "no column 'price'"),
        ("mnl", {"like": {"Z": "A"}}, "no such table"),
        ("mnl", {"price": "cost"}, "no column of prices"),
        ("mnl", {"price": "alternative"}, "not amounts"),
        ("mnl", {"market_size": 0}, "market_size is a number"),
        ("mnl", {"prob": "95%"}, "between 0 and 1"),
        ("mnl", {"draws": 1}, "at least 2"),
        ("mnl", {"title": 5}, "title is text"),
        ("study", {"segments": "person"}, "could give them away"),
        ("study", {"segments": "chosen"}, "varies within a person"),
        ("study", {"segments": "regoin"}, "Did you mean 'region'"),
        ("study", {"segments": [1]}, "names of columns"),
        ("study", {"segments": "region", "people": "new"}, "does not combine"),
        ("aggregate_logit", {"segments": "week"}, "Sales name no people"),
        ("aggregate_logit", {"shocks": "fitted"}, "Available: new, zero"),
        ("aggregate_logit", {"products": WEEK.assign(week=[1, 1, 2])}, "one market"),
    ],
)
def test_bad_options_are_refused_before_any_draw_is_needed(name, options, cause):
    with pytest.raises(cz.DataError, match=cause):
        market_of(MODELS[name](), Options(**options))


@pytest.mark.parametrize("term", ["bs(price, df=4)", "I(2 * poly(price, 2))"])
def test_a_term_that_the_page_cannot_evaluate_is_named(term):
    with pytest.raises(cz.DataError, match="cannot evaluate") as refusal:
        market_of(cz.models.mnl(choices(), f"size + {term}"), Options())
    assert term in str(refusal.value)


def test_offsets_other_rules_and_too_many_products_are_refused(tmp_path, monkeypatch):
    with pytest.raises(cz.DataError, match="offset="):
        market_of(built.in_offset("mnl"), Options())
    with pytest.raises(cz.DataError, match="needs a model from a factory"):
        market_of(pm.Model(), Options())
    many = choices(choice_table(3, alternatives=[f"item {k}" for k in range(51)]))
    with pytest.raises(cz.DataError, match="would open with 51"):
        market_of(cz.models.mnl(many, "price"), Options())
    fit = fit_of("joint")
    monkeypatch.setattr(type(fit._spec), "rule", lambda spec, draw: type("Satisficing", (Logit,), {})())
    with pytest.raises(cz.DataError, match="choice rule Satisficing"):
        fit.simulator(tmp_path / "market.html")
    assert list(tmp_path.iterdir()) == []


def test_the_page_holds_no_id_and_its_seats_follow_nobody(tmp_path):
    fit = fit_of("study")
    path = fit.simulator(tmp_path / "market.html", segments="region")
    content = content_of(path)
    assert "respondent-" not in path.read_text("utf-8")
    assert set(content["arrays"]) == {"common", "weights", "groups"}
    seated = unpacked(content["tastes"][0])
    own = (
        fit._analysis._draws.with_people()["taste"]
        .sel(random_term="price")
        .to_numpy()
        .reshape(len(seated), -1)
    )
    person = np.abs(seated[:, :, None] - own[:, None]).argmin(axis=-1)
    assert (np.sort(person) == np.arange(30)).all()
    # By chance alone, one seat in each of the two regions keeps its person from one draw to the next.
    stays = (person[1:] == person[:-1]).sum()
    assert stays < 2 * len(person) + LARGEST_Z * np.sqrt(2 * len(person))


def test_the_page_depends_on_the_answers_only_through_the_draws(tmp_path):
    fit = fit_of("study")
    table = study_table()
    other = study(table=table.assign(chosen=table["alternative"] == "B"))
    pages = [
        cz.Fit(model, fit.idata).simulator(tmp_path / "m.html").read_text("utf-8")
        for model in (fit.model, other)
    ]
    assert pages[0] == pages[1]


@hypothesis.given(
    st.lists(st.integers(5, 30), min_size=1, max_size=4), st.integers(4, 130), st.floats(0, 1.5)
)
def test_seats_hide_single_weights_and_give_each_person_their_own_on_average(sizes, most, spread):
    rng = np.random.default_rng(0)
    group = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    weights = rng.lognormal(0, spread, len(group))
    seats = Seats(weights, group, most)
    deals = [seats.deal(rng) for _ in range(400)]
    assert all((group[deal] == seats.group).all() for deal in deals)
    assert len(set(seats.weights)) <= len(group) / FEWEST_ALIKE
    assert len(seats.weights) <= most + len(sizes)
    given = np.mean([np.bincount(deal, seats.weights, len(group)) for deal in deals], axis=0)
    # A person's count of seats takes two neighbouring values, so its standard deviation is at most a half.
    assert np.abs(given - weights).max() < LARGEST_Z * seats.weights.max() / 2 / np.sqrt(len(deals))


def test_people_with_rare_traits_are_pooled_with_others_and_their_labels_left_out():
    table = choice_table(120, tasks=1)
    table["faith"] = np.select([table.person < 2, table.person < 50], ["rare", "some"], "most")
    groups = Groups(choices(table)._tasks, ["faith"])
    assert groups.filters == [{"name": "faith", "levels": ["most", "some"]}]
    assert groups.levels.tolist() == [[POOLED], [0], [1]]
    assert np.bincount(groups.of_person).tolist() == [5, 67, 48]
    assert groups.of_person[:2].tolist() == [0, 0]


@hypothesis.given(st.floats(0.01, 2), st.booleans())
def test_a_byte_moves_a_taste_by_little_and_the_bulk_of_a_skewed_one_by_less(spread, is_skewed):
    values = np.random.default_rng(0).normal(0, spread, 5000)
    values = -np.exp(values) if is_skewed else values
    table, codes = packing.nearest_codes(values)
    errors = np.abs(table[codes] - values)
    assert errors.max() <= np.ptp(values) / 255
    assert np.median(errors) < np.ptp(np.quantile(values, [0.25, 0.75])) / 100


@hypothesis.settings(max_examples=3)
@hypothesis.given(st.integers(1, 200))
@hypothesis.example(8)
def test_a_page_stays_under_five_megabytes_whatever_the_tastes(terms):
    rng = np.random.default_rng(0)
    seats = packing.most_seats(terms)

    def draw():
        return {
            "coefficients": rng.random((seats, terms)),
            "weights": rng.random(seats),
            "groups": rng.random(seats),
        }

    content = packing.pack([draw() for _ in range(packing.affordable_draws(draw()))])
    assert content["draws"] >= 90
    assert len(render_page("", content | {"prob": 0.95, "notes": []}, {}, None).encode()) < 5_000_000


def test_the_page_opens_with_usual_values_or_the_commonest_profiles():
    table = study_table()
    start = market_of(study(), Options()).start()
    medians = table.groupby("alternative")[["price", "size"]].quantile(0.5, interpolation="lower")
    assert start.names == ["A", "B", "C"]
    np.testing.assert_allclose(start.values[:, 1:3], medians, rtol=1e-3)
    coarse = table.assign(price=np.ceil(table["price"]), size=table["size"] > 0)
    start = market_of(cz.models.mnl(choices(coarse), "price + size"), Options()).start()
    counts = coarse.value_counts(["price", "size"])
    assert [counts[price, bool(size)] for price, size in start.values] == list(counts[:3])


def test_a_model_file_writes_a_simulator_and_refuses_a_bad_one_before_sampling(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(cz.Fit, "report", lambda fit, path: path)  # which is slow, and has its own tests
    text = MODEL_FILE + '[simulator]\ntitle = "Tins"\nproducts = [{ brand = "B", price = 2.5 }]\n'
    assert run_command(tmp_path, text + "segmnts = 1") == 2
    assert run_command(tmp_path, text.replace('"B"', '"Z"')) == 2
    assert "Did you mean 'segments'" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
    assert run_command(tmp_path, text) == 3
    page = tmp_path / "out" / "simulator.html"
    assert [product["values"] for product in content_of(page)["products"]] == [[1, 2.5]]
    assert f"Simulator: {page}" in capsys.readouterr().out

    pd.DataFrame({"brand": ["B"], "price": [1.5]}).to_csv(tmp_path / "today.csv", index=False)
    (tmp_path / "model.toml").write_text(MODEL_FILE + '[simulator]\nproducts = "today.csv"')
    assert read_model_file(tmp_path / "model.toml").simulator == {"products": tmp_path / "today.csv"}
