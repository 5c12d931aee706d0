"""The manual's code runs, with few draws, and its links lead somewhere."""

import re
import sys
from pathlib import Path

import pandas as pd
import pytest
import reduced

from benchmarks import __main__ as bench
from benchmarks import calibration, ledger, rounds

ROOT = Path(__file__).parent.parent
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
CODE = {
    name: re.findall(r"```python\n(.*?)```", path.read_text("utf-8"), re.DOTALL)
    for name, path in PAGES.items()
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", [name for name, blocks in CODE.items() if blocks])
def test_the_code_runs(name, tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    reduced.shrink(monkeypatch.setattr)
    names = {"__name__": "__main__"}
    for block in CODE[name]:
        exec(compile(block, name, "exec"), names)
    assert "cz" in names


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[name].read_text("utf-8")):
        path = PAGES[name].parent / (target or name)
        assert path.exists()
        titles = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE) if anchor else [""]
        assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]


def test_the_table_of_peers_is_what_the_benchmarks_recorded():
    results = pd.read_csv(rounds.RESULTS)
    assert rounds.table(results) in rounds.PAGE.read_text("utf-8")
    assert results.groupby(["benchmark", "task", "peer"]).seed.nunique().min() >= 3


@pytest.mark.parametrize(
    ("peer", "rows"),
    [
        ("bayesm", "`camera`.*bayesm"),
        ("Plain PyMC with nutpie", "`camera`.*nutpie"),
        ("pymc-marketing", "`marketing_blp`"),
        ("Biogeme; mlogit", "Canada, nested, estimate"),
        ("PyMC's NUTS", "Canada, nested, posterior"),
        ("pyblp", "Small markets"),
        ("xlogit", "`soda_speed`.*xlogit"),
    ],
)
def test_the_readme_repeats_the_table_of_peers(peer, rows):
    claim = re.search(rf"\| {peer} \| (.*) \|", PAGES["README.md"].read_text("utf-8"))[1]
    table = rounds.table(pd.read_csv(rounds.RESULTS)).split("\n")
    lines = [line for line in table if line.startswith("|") and re.search(rows, line)]
    if claim.startswith("Converged"):
        seconds, r_hats = (cell.split("; ") for cell in lines[0].split(" | ")[3:5])
        assert float(r_hats[0]) <= rounds.LARGEST_R_HAT < float(r_hats[1])
        expected = [*seconds, r_hats[1]]
    else:
        expected = [line.split("**")[1] for line in lines]
    assert re.findall(r"\d[\d.]*", claim) == expected


@pytest.mark.parametrize(
    ("our_ess", "their_ess", "expected"),
    [
        (1000, 100, "**20**"),
        (1000, 2.4, "None: only ours converged"),
        (377, 100, "None: ours did not converge"),
    ],
)
def test_a_ratio_needs_chains_that_support_it(our_ess, their_ess, expected):
    ours = {"our_seconds": 1, "our_r_hat": 1.0, "our_ess": our_ess}
    run = pd.read_csv(rounds.RESULTS)[:1].assign(**ours, their_seconds=2, their_ess=their_ess)
    assert expected in rounds.table(run)


def test_every_route_has_one_row_in_the_table_of_calibrations():
    page = calibration.PAGE.read_text("utf-8")
    assert [name for name in calibration.ROUTES if page.count(calibration.row_start(name)) != 1] == []


def test_a_new_calibration_replaces_its_own_row_alone():
    page = calibration.PAGE.read_text("utf-8")
    row = {"quantities": 3, "coverage": 0.5, "lowest": 0.25, "highest": 0.755, "p": 0.1234}
    lines = zip(
        page.split("\n"), calibration.with_row(page, "mixed_logit: cz.fit", row).split("\n"), strict=True
    )
    assert [new for old, new in lines if new != old] == [
        "| `mixed_logit` |  | 3 | 50.0 (25 to 75.5) | 0.12 |"
    ]


def test_a_stopped_run_of_the_benchmarks_goes_on_with_those_that_did_not_finish(tmp_path, monkeypatch):
    ran, run_apart = [], bench.run_apart

    def stand_in(command, log):
        ran.append(log.stem)
        return run_apart([sys.executable, "-c", f"print('table'); exit({len(ran) == 1})"], log)

    monkeypatch.setattr(bench, "OUT", tmp_path)
    monkeypatch.setattr(ledger, "PATH", tmp_path / "runs.csv")
    monkeypatch.setattr(bench, "NAMES", ("first", "second"))
    monkeypatch.setattr(bench, "run_apart", stand_in)
    assert [bench.main([]), bench.main([]), bench.main([]), bench.main(["second"])] == [1, 0, 0, 0]
    assert ran == ["first", "second", "first", "second"]
    assert (tmp_path / "first.txt").read_text() == "table\n"

    ledger.enter("first", 1, "another machine")
    assert (bench.main([]), ran[4:]) == (0, ["first"])
