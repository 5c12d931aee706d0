import pandas as pd
import pytest
import xarray as xr
from support import MODEL_FILE, run_command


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
