"""One design for every family, in a real browser too, and comparisons of fits."""

import re
import shutil
import subprocess

import pandas as pd
import pytest
from support import SMALL_MODELS, choice_table, choices, elpd, quiet_fit

import choicezoo as cz
from choicezoo.analysis.report import Section, Verdict, render_report

pytestmark = pytest.mark.filterwarnings("ignore::choicezoo.ConvergenceWarning")
SHORT = {"chains": 2, "draws": 30, "tune": 20}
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


@pytest.mark.parametrize("name", ["mixed_logit", "control_function_logit", "menu_choice", "cell_logit"])
def test_every_family_has_the_same_sections_first(name, tmp_path):
    model = SMALL_MODELS[name]()
    page = quiet_fit(model, **SHORT).report(tmp_path / "report.html").read_text()
    titles = re.findall("<h2>(.*)</h2>", page)
    assert titles[:5] == [
        "Model and priors",
        "Estimates",
        "Convergence",
        "Predictive checks",
        "Leave-one-out",
    ]
    assert len(titles) > 5
    assert page.index("NOT CONVERGED: do not") < page.index("<h2>") < page.index("Pareto k is above")
    assert "<table" in next(iter(model._choicezoo.arguments.values()))._repr_html_()


def test_a_comparison_ranks_fits(fits, tmp_path):
    poorer, better = fits.values()
    comparison = cz.compare(fits)
    assert comparison.table["difference"].iloc[1] == pytest.approx(elpd(poorer.loo()) - elpd(better.loo()))
    assert "alternative + size + price predicts best" in repr(comparison)
    assert "<b>" not in comparison.report(tmp_path / "report.html").read_text()
    with pytest.raises(cz.DataError, match="different data"):
        cz.compare({"one": better, "other": quiet_fit(SMALL_MODELS["mnl"](), **SHORT)})


@pytest.mark.skipif(BROWSER is None, reason="Chromium is not installed")
def test_a_browser_shows_and_prints_the_report_with_no_network(fits, tmp_path):
    page = list(fits.values())[1].report(tmp_path / "report.html").read_text()
    (tmp_path / "probed.html").write_text(page.replace("</body>", f"{PROBE}</body>"))
    flags = [
        "headless",
        "no-sandbox",
        "disable-gpu",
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
    assert 2 <= len(re.findall(rb"/Type /Page\b", (tmp_path / "report.pdf").read_bytes())) <= 8


def test_a_day_is_labelled_without_a_time():
    table = pd.DataFrame(
        {"share": [0.1, 0.2]}, [pd.Timestamp("2020-01-06"), pd.Timestamp("2020-01-13 09:30")]
    )
    page = render_report("Weeks", Verdict("Fine", [], []), [Section("Shares", tables=[table])])
    assert ">2020-01-06<" in page
    assert ">2020-01-13 09:30:00<" in page
