from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from support import MODEL_FILE, run_command

from choicezoo.cli import main


def test_a_short_fit_writes_everything_and_has_its_own_status(tmp_path, capsys):
    assert run_command(tmp_path, MODEL_FILE) == 3
    assert "NOT CONVERGED" in capsys.readouterr().out
    summary = pd.read_csv(tmp_path / "out" / "summary.csv", index_col=0)
    assert list(summary.index[:2]) == ["beta[brand[=1+1]]", "beta[brand[B]]"]
    assert summary.loc["beta[price]", "mean"] == pytest.approx(-2, abs=0.01)
    assert not summary.converged.any()
    assert xr.load_dataset(tmp_path / "out" / "fit.nc", group="posterior")["beta"].shape == (4, 20, 3)
    assert "Elasticities: price" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("formula =", "formla =", "Did you mean 'formula'"),
        ("brand + price", "brand + print(price)", "may not contain"),
        ("sales.csv", "gone.csv", "no file"),
        ("[data]", "[data", "Cannot read the model file"),
        ('market = "week"', "", "needs the key 'market'"),
        ('"Normal"', '"Norml"', "Did you mean 'Normal'"),
        ("draws = 20", 'draws = "many"', "draws must be a whole number"),
        ("formula =", "random = 3\nformula =", "wrong type"),
    ],
)
def test_bad_input_gets_one_line(old, new, message, tmp_path, capsys):
    assert run_command(tmp_path, MODEL_FILE.replace(old, new)) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def checked(folder, text, capsys):
    (folder / "model.toml").write_text(text)
    status = main(["check", str(folder / "model.toml")])
    return status, " ".join(" ".join(capsys.readouterr()).split())


def test_check_shows_the_models_own_coding_and_writes_nothing(tmp_path, capsys):
    wide = (
        "ID;RAIL_COST;BUS_COST;BUS_WAIT;CHOICE\n1;5,5;3;2;2\n1;6;4;7;1\n2;4;4,5;3;1\n2;4;1;3;2\n2;4;4;3;0\n"
    )
    (tmp_path / "wide.csv").write_text(wide)
    text = """
    model = "mnl"
    formula = "C(mode, contr.treatment(base='RAIL')) + cost"
    data = { table = "wide.csv", person = "ID" }
    read = { delimiter = ";" }
    to_long = { options = { RAIL = 1, BUS = 2 }, choice = "CHOICE", name = "mode", unanswered = 0 }
    """
    status, shown = checked(tmp_path, text, capsys)
    assert status == 0 and len(list(tmp_path.iterdir())) == 2
    for part in [
        "2 people, 4 tasks",
        "mode factor RAIL",
        "COST number 1 to 6",
        "WAIT = 0 for RAIL",
        "C(mode)[BUS], cost",
    ]:
        assert part in shown
    assert checked(tmp_path, text.replace("+ cost", "+ cots"), capsys)[0] == 2
    assert "read in one way" in checked(tmp_path, text + "sawtooth = {}", capsys)[1]


def test_one_model_file_takes_a_sawtooth_export_to_a_report(tmp_path, capsys):
    answers = [1, 2, 3, 1, 0, 2]
    tasks = "".join(f"2 1\n{1 + k % 2}\n{2 - k % 2}\n{answer} 9\n" for k, answer in enumerate(answers))
    (tmp_path / "study.cho").write_text(f"7 0 1 6 1\n{tasks}")
    text = """
    model = "mnl"
    formula = "brand"
    data.table = "study.cho"
    sawtooth.attributes.brand = ["Ours", "Theirs"]
    fit = { draws = 20, tune = 20, random_seed = 0, progressbar = false }
    """
    assert run_command(tmp_path, text) == 3
    assert "warning: Left out: 1 unanswered tasks" in capsys.readouterr().err
    report = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "brand[Theirs]" in report and "1 unanswered tasks" in report


def test_the_example_of_an_export_checks(capsys):
    assert main(["check", str(Path(__file__).parents[2] / "examples" / "cruise.toml")]) == 0
    assert "600 people, 9,000 tasks" in capsys.readouterr().out
