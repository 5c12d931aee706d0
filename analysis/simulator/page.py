"""Write the simulator as one HTML page that asks the network for nothing."""

import json
from collections.abc import Mapping
from importlib.resources import files
from typing import Any

import jinja2

from choicezoo.analysis.report import spreadsheet

SCRIPTS = (
    "model",
    "vectors",
    "rules",
    "shares",
    "display",
    "flags",
    "editor",
    "table",
    "curve",
    "csv",
    "app",
)


def render_page(title: str, content: Mapping[str, Any], facts: Mapping[str, str], warning: str | None) -> str:
    """Return the page. Labels reach it as JSON, and its scripts only ever set them as text."""
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    content = {**content, "warning": warning, "spreadsheet": _spreadsheet_patterns()}
    return environment.from_string(_read("page.jinja")).render(
        title=title,
        facts=facts,
        market=content,
        content=json.dumps(content, separators=(",", ":"), allow_nan=False).replace("<", r"\u003c"),
        style=_read("page.css"),
        script="\n".join(_read(f"{name}.js") for name in SCRIPTS),
    )


def _read(name: str) -> str:
    return (files(__package__) / name).read_text("utf-8")


def _spreadsheet_patterns() -> dict[str, str]:
    """Hand over the report's tests of a label. Python's digits are those of every script, and JavaScript's are not."""
    patterns = {"formula": spreadsheet.FORMULA, "value": spreadsheet.VALUE, "unharmed": spreadsheet.UNHARMED}
    return {name: one.pattern.replace(r"\d", r"\p{Nd}") for name, one in patterns.items()}
