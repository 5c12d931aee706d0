"""A compiled kernel is kept for as long as nothing that went into it changes."""

import sys
from types import ModuleType

import pytest
from numba.core.caching import FunctionCache

from choicezoo.models.core import kernel_cache

CALLEE = """
from choicezoo.models.core.kernel import kernel

FACTOR = 2.0

@kernel
def scaled(x):
    "Scale a number."
    return FACTOR * x + 1
"""
CALLER = """
from callee import scaled
from choicezoo.models.core.kernel import kernel

@kernel
def outer(x):
    return scaled(x)
"""


def run(folder, callee):
    """Define both kernels afresh, as a new process would. Return the result, and whether it came from the disk."""
    (folder / "callee.py").write_text(callee)
    if not (folder / "caller.py").exists():
        (folder / "caller.py").write_text(CALLER)
    for name in ("callee", "caller"):
        path = folder / f"{name}.py"
        sys.modules[name] = ModuleType(name)
        exec(compile(path.read_text(), path, "exec"), vars(sys.modules[name]))
    outer = sys.modules["caller"].outer
    return outer(1.0), bool(outer.stats.cache_hits)


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setattr("numba.core.config.CACHE_DIR", str(tmp_path / "cache"))
    for name in ("callee", "caller"):
        monkeypatch.setitem(sys.modules, name, None)


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [("+ 1", "+ 5", (7, False)), ("2.0", "4.0", (5, False)), ("Scale a number.", "Stretch it.", (3, True))],
    ids=["code", "constant", "docstring"],
)
def test_a_caller_follows_a_change_in_another_file(tmp_path, old, new, expected):
    assert run(tmp_path, CALLEE) == (3, False)
    assert run(tmp_path, CALLEE) == (3, True)
    assert run(tmp_path, CALLEE.replace(old, new)) == expected


def test_a_full_disk_costs_only_the_cache(tmp_path, monkeypatch):
    def fail(*given):
        raise OSError("No space left on device")

    monkeypatch.setattr(FunctionCache, "save_overload", fail)
    kernel_cache._warn_once.cache_clear()
    with pytest.warns(UserWarning, match="NUMBA_CACHE_DIR"):
        assert run(tmp_path, CALLEE) == (3, False)
