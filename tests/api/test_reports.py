"""One design for every family, in a real browser too, and comparisons of fits."""

import base64
import html
import io
import math
import re
import shutil
import subprocess
from datetime import UTC, datetime
from importlib.metadata import version

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from support import SMALL_MODELS, choice_table, choices, elpd, quiet_fit

import choicezoo as cz
from choicezoo.analysis.individual.family import ChoiceAnalysis
from choicezoo.analysis.report.content import Question

pytestmark = pytest.mark.filterwarnings("ignore::choicezoo.ConvergenceWarning")
SHORT = {"chains": 2, "draws": 30, "tune": 20}
SHARED = [
    "Convergence",
    "Predictive checks",
    "The data beside simulated data",
    "Leave-one-out",
    "Prior sensitivity",
    "Model and priors",
    "How it was fitted",
]
BROWSER = shutil.which("chromium") or shutil.which("chromium-browser")
PROBE = """<script>addEventListener("load", () => document.title = [
    [...document.images].filter(image => image.naturalWidth).length, document.images.length,
    performance.getEntriesByType("resource").length, document.documentElement.scrollWidth - innerWidth <= 0,
    document.querySelectorAll("b").length].join(" "))</script>"""


@pytest.fixture(scope="module")
def fits():
    data = choices(choice_table(60).replace({"alternative": {"A": "<b>A&B</b>", "B": "$5 off$"}}))
    return {
        name: quiet_fit(cz.models.mnl(data, name), **SHORT)
        for name in ("alternative + size", "alternative + size + price")
    }


@pytest.fixture(scope="module")
def fit(fits):
    return fits["alternative + size + price"]


@pytest.fixture(scope="module")
def page(fit, tmp_path_factory):
    return page_of(fit, tmp_path_factory.mktemp("page"))


def page_of(fit, folder, **options):
    return fit.report(folder / "report.html", **{"max_time": math.inf} | options).read_text("utf-8")


def answers(page):
    """Return the first screen's level, words and whole text for each question."""
    pattern = r'<div class="answer (\w+)" id="(\w+)">.*?<strong>(.*?)</strong>(.*?)</div>'
    found = re.findall(pattern, page, re.DOTALL)
    return {Question[name.upper()]: (level, words, html.unescape(text)) for level, name, words, text in found}


def saved_table(page, name, **options):
    (encoded,) = re.findall(rf'download="{name}[^"]*" href="[^,]*,([^"]*)"', page)
    return pd.read_csv(io.BytesIO(base64.b64decode(encoded)), **options)


@pytest.mark.parametrize("name", ["mixed_logit", "control_function_logit", "menu_choice", "cell_logit"])
def test_every_family_has_the_same_frame_and_intervals_on_its_elasticities(name, tmp_path):
    model = SMALL_MODELS[name]()
    page = page_of(quiet_fit(model, **SHORT), tmp_path)
    titles = re.findall("<h2>(.*)</h2>", page)
    assert titles[0] == "Estimates"
    assert [title for title in titles if title in SHARED] == SHARED
    assert ("Taste correlations" in titles) == (name == "mixed_logit")
    assert "Not shown" not in page
    assert [words for _, words, _ in answers(page).values()] == ["No", "Too early to say", "Too early to say"]
    assert page.index("NOT CONVERGED: do not") < page.index("<h2>") < page.index("Pareto k is above")
    assert page.count('<p class="caption">') == page.count("Save as CSV") == page.count('class="mark"')
    elasticities = saved_table(page, "own-and-cross-elasticities-in-price")
    assert (elasticities["lower"] < elasticities["upper"]).all()
    assert "<table" in next(iter(model._choicezoo.arguments.values()))._repr_html_()


def test_converged_chains_do_not_vouch_for_a_wrong_model(tmp_path):
    table = choice_table(40, 10)
    rng = np.random.default_rng(1)
    loyalty = 3 * (table.alternative == np.array(list("ABC"))[table.person % 3])
    utility = loyalty + table.price + rng.gumbel(size=len(table))
    table["chosen"] = utility == utility.groupby([table.person, table.task]).transform("max")
    fit = quiet_fit(cz.models.mnl(choices(table), "alternative + price"), draws=500)
    chains, fits, sense = answers(page_of(fit, tmp_path)).values()
    assert chains[:2] == ("good", "Yes")
    assert fits[0] == "bad" and "mixed_logit" in fits[2].partition("What to do next")[2]
    assert sense[0] == "bad" and "A higher price raises demand for A, B, C" in sense[2]


def test_saved_tables_hold_the_numbers_of_the_verbs(fit, page):
    columns = ["mean", "sd", "lower", "upper"]
    estimates = saved_table(page, "estimates-with", index_col=0)
    assert list(estimates.index) == list(fit.summary().index)
    np.testing.assert_allclose(estimates[columns], fit.summary()[columns])
    assert set(estimates["warning"]) == {"NOT CONVERGED"}
    expected = cz.analysis.intervals(fit.elasticities("price"))
    np.testing.assert_allclose(saved_table(page, "own-and-cross-elasticities-in-price")[columns], expected)
    assert saved_table(page, "leave-one-out")["elpd"].item() == pytest.approx(elpd(fit.loo()))
    np.testing.assert_allclose(
        saved_table(page, "statistics")["p_value"], fit.check(random_seed=0).table.p_value
    )


def test_the_record_of_a_fit_survives_saving_and_a_seed_fixes_the_page(fit, page, tmp_path):
    run = saved_table(page, "the-run", index_col=0, dtype=str).iloc[:, 0]
    assert abs(datetime.now(UTC).date() - datetime.fromisoformat(run["Fitted on"]).date()).days <= 1
    assert run["Seed of the fit"] == "0"
    assert f"pymc {version('pymc')}" in run["Software of the fit"]
    assert "60 people, 240 tasks" in page
    assert page_of(cz.load(fit.save(tmp_path / "fit.nc")), tmp_path) == page


@pytest.mark.filterwarnings("ignore:Using pm.sample")
def test_the_users_additions_are_described_and_a_lack_of_time_is_owned_up_to(tmp_path):
    with cz.models.mnl(choices(), "price") as model:
        spread = pm.Exponential("spread", lam=4)
        pm.Normal("survey", model["beta"][0] + pm.Normal("bias", 0, spread), 1, observed=[3.0])
    fit = quiet_fit(model, **SHORT, random_seed=41)
    fit.idata["posterior"].attrs["steps"] = "NUTS moved <everything>."
    fit = cz.Fit(model, fit.idata)
    page = page_of(fit, tmp_path, max_time=1e-6)
    priors = saved_table(page, "priors", index_col=0)["prior"]
    assert list(priors[["spread", "bias"]]) == ["Exponential(lam=4)", "Normal(0, spread)"]
    assert saved_table(page, "the-run", index_col=0, dtype=str).iloc[:, 0]["Seed of the fit"] == "41"
    assert "NUTS moved &lt;everything&gt;." in page
    _, words, text = answers(page)[Question.FIT]
    assert words == "Not checked"
    assert "leave out these parts of the model: survey" in text and "larger max_time=" in text


def test_a_section_that_fails_says_why_and_loses_no_other(fit, page, tmp_path, monkeypatch):
    monkeypatch.setattr(ChoiceAnalysis, "check", lambda *given, **options: 1 / 0)
    with pytest.warns(UserWarning, match="lacks 'Predictive checks'.*ZeroDivisionError"):
        spoilt = page_of(fit, tmp_path)
    assert (
        "Not computed: Predictive checks. It failed with ZeroDivisionError"
        in answers(spoilt)[Question.FIT][2]
    )
    before, after = (set(re.findall("<section.*?</section>", one, re.DOTALL)) for one in (page, spoilt))
    assert len(before - after) == len(after - before) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"price": "prize"}, "Did you mean 'price'"),
        ({"price": "alternative"}, "as a factor"),
        ({"price": 3}, "names a column"),
        *(({"max_time": bad}, "number of seconds") for bad in (0, math.nan, "10", True)),
    ],
)
def test_a_bad_option_is_refused_before_anything_is_written(fit, options, message, tmp_path):
    with pytest.raises(cz.DataError, match=message):
        page_of(fit, tmp_path, **options)
    assert not list(tmp_path.iterdir())


def test_a_comparison_ranks_fits(fits, tmp_path):
    poorer, better = fits.values()
    comparison = cz.compare(fits)
    assert comparison.table["difference"].iloc[1] == pytest.approx(elpd(poorer.loo()) - elpd(better.loo()))
    assert "alternative + size + price predicts best" in repr(comparison)
    assert "<b>" not in comparison.report(tmp_path / "report.html").read_text()
    with pytest.raises(cz.DataError, match="different data"):
        cz.compare({"one": better, "other": quiet_fit(SMALL_MODELS["mnl"](), **SHORT)})


@pytest.mark.skipif(BROWSER is None, reason="Chromium is not installed")
def test_a_narrow_browser_shows_and_prints_the_report_with_no_network(page, tmp_path):
    (tmp_path / "report.html").write_text(page, "utf-8")
    (tmp_path / "probed.html").write_text(page.replace("</body>", f"{PROBE}</body>"), "utf-8")
    flags = [
        "headless",
        "no-sandbox",
        "disable-gpu",
        "window-size=500,900",
        "no-first-run",
        "disable-background-networking",
        "disable-component-update",
    ]
    command = [
        BROWSER,
        *(f"--{flag}" for flag in flags),
        "--host-resolver-rules=MAP * ~NOTFOUND",
        f"--user-data-dir={tmp_path / 'profile'}",
    ]

    def run(*arguments):
        return subprocess.run(
            [*command, *arguments], capture_output=True, text=True, timeout=120, check=True
        ).stdout

    shown, images, requests, fits_width, bold = re.search(
        "<title>(.*)</title>", run("--dump-dom", (tmp_path / "probed.html").as_uri())
    )[1].split()
    assert (shown, requests, fits_width, bold) == (images, "0", "true", "0")
    assert int(images) >= 5
    run(f"--print-to-pdf={tmp_path / 'report.pdf'}", (tmp_path / "report.html").as_uri())
    assert 2 <= len(re.findall(rb"/Type /Page\b", (tmp_path / "report.pdf").read_bytes())) <= 12
