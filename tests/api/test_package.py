import runpy
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from choicezoo.models.core import private_pymc

ROOT = Path(__file__).parents[2]
FOLDERS = {
    "api": "choicezoo",
    **{name: f"choicezoo/{name}" for name in ("analysis", "data", "models", "samplers")},
}


def test_the_wheel_holds_every_source_and_data_file(tmp_path):
    source = tmp_path / "source"
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__"))
    expected = {
        f"{package}/{path.relative_to(source / folder).as_posix()}"
        for folder, package in FOLDERS.items()
        for path in (source / folder).rglob("*")
        if path.is_file()
    }
    for name in ("pyproject.toml", "setup.py", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, source],
        check=True,
        capture_output=True,
    )
    (wheel,) = tmp_path.glob("*.whl")
    assert {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info" not in name} == expected


def test_a_private_interface_that_pymc_has_dropped_is_named(monkeypatch):
    monkeypatch.delattr("pymc.distributions.transforms._default_transform")
    with pytest.raises(ImportError, match=r"needs PyMC's _default_transform.*install an earlier PyMC"):
        runpy.run_path(private_pymc.__file__)
