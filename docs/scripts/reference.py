"""The pages of the reference, one for each public name, as directives that read the docstrings."""

import inspect
from types import ModuleType
from typing import Any

import pymc as pm
from pymc.step_methods.compound import BlockedStep

import choicezoo as cz

PACKAGES = {
    cz: "Fitting and estimating",
    cz.data: "Data",
    cz.models: "Models",
    cz.analysis: "Results",
    cz.samplers: "Step methods",
}


def public_names(package: ModuleType) -> dict[str, Any]:
    """Map the full names in a package's `__all__` to its functions and classes."""
    found = {f"{package.__name__}.{name}": getattr(package, name) for name in package.__all__}
    return {name: value for name, value in found.items() if not inspect.ismodule(value)}


def first_name(value: Any) -> str:
    """Return the name under which a function or class is described, since two packages may list it."""
    return next(name for package in PACKAGES for name, own in public_names(package).items() if own is value)


def members(value: Any) -> list[str]:
    """List the methods and properties that users call. Those of steps and distributions are for PyMC to call."""
    if not inspect.isclass(value) or issubclass(value, BlockedStep | pm.Distribution):
        return []
    ours = [base for base in value.__mro__ if base.__module__.startswith("choicezoo")]
    names = {name for base in ours for name, member in vars(base).items() if hasattr(member, "__get__")}
    return sorted(name for name in names if not name.startswith("_"))


def pages() -> dict[str, str]:
    """Return the reStructuredText of each package and each of its names, by the page's name."""
    found = {}
    for package, title in PACKAGES.items():
        names = public_names(package)
        found[package.__name__] = _package_page(package, title, names)
        found |= {_page_name(name, value): _page(name, value) for name, value in names.items()}
    return found


def _page_name(name: str, value: Any) -> str:
    """Keep `fit` and `Fit` apart on file systems that ignore case."""
    return f"{name}-class" if inspect.isclass(value) else name


def _package_page(package: ModuleType, title: str, names: dict[str, Any]) -> str:
    lines = [title, "=" * len(title), "", f".. automodule:: {package.__name__}", ""]
    lines += [f"These are the names in ``{package.__name__}``.", "", ".. list-table::", ""]
    names = dict(sorted(names.items(), key=lambda pair: (inspect.isclass(pair[1]), pair[0])))
    for value in names.values():
        summary = (inspect.getdoc(value) or "").partition("\n")[0]
        lines += [f"   * - :py:obj:`~{first_name(value)}`", f"     - {summary}"]
    lines += ["", ".. toctree::", "   :hidden:", ""]
    return "\n".join([*lines, *(f"   {_page_name(name, value)}" for name, value in names.items()), ""])


def _page(name: str, value: Any) -> str:
    package, _, short = name.rpartition(".")
    lines = [short, "=" * len(short), "", f".. currentmodule:: {package}", ""]
    if (first := first_name(value)) != name:
        return "\n".join([*lines, f"This is another name for `{first}`.", ""])
    if not inspect.isclass(value):
        return "\n".join([*lines, f".. autofunction:: {short}", ""])
    lines += [f".. autoclass:: {short}{_signature(value)}", ""]
    for member in members(value):
        kind = "automethod" if callable(getattr(value, member)) else "autoproperty"
        lines += [f"   .. {kind}:: {member}", ""]
    return "\n".join(lines)


def _signature(kind: type) -> str:
    """Replace the `*args` with which PyMC makes a distribution by the parameters of its `dist`."""
    if not issubclass(kind, pm.Distribution):
        return ""
    parameters = inspect.signature(kind.dist).parameters.values()
    return f"(name, {', '.join(str(one.replace(annotation=one.empty)) for one in parameters)})"
