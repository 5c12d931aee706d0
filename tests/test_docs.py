"""The manual's code runs, with few draws, and its links lead somewhere."""

import re
from pathlib import Path

import pandas as pd
import pytest
import reduced

from benchmarks import rounds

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
    names = {}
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
