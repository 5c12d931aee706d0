"""Run the manual's code, and write what it prints and draws back into the pages.

    python docs/scripts/rerun.py [PAGE.md ...]

A page asks for a block's printed text with an `output` fence right after it, and for a picture with an image
after that. The picture is the block's last expression: a figure, or the path of a report. Blocks after the last
such place are not run.
"""

import ast
import contextlib
import functools
import io
import re
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import pandas as pd
import pymc as pm
from matplotlib.figure import Figure
from PIL import Image

import choicezoo as cz

ROOT = Path(__file__).resolve().parents[2]
MOST_BYTES = 60_000
UNFENCED = r"(?:(?!```).)*"
BLOCK = re.compile(
    rf"```python\n(?P<code>{UNFENCED})```\n"
    rf"(?:\n```output\n(?P<output>{UNFENCED})```\n)?"
    r"(?:\n!\[[^\]]*\]\((?P<picture>[^)]*)\)\n)?",
    re.DOTALL,
)


def pages() -> list[Path]:
    """List the README and every page of the manual."""
    return [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def rerun(page: Path) -> None:
    """Renew a page's outputs and pictures. If a fit does not converge, raise, and change nothing."""
    text = page.read_text("utf-8")
    blocks = list(BLOCK.finditer(text))
    while blocks and blocks[-1]["output"] is None and blocks[-1]["picture"] is None:
        blocks.pop()
    names: dict[str, Any] = {"__name__": "__main__"}
    outputs, pictures = [], {}
    with _workplace():
        for block in blocks:
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                value = _run(block["code"], page.name, names)
            if block["output"] is not None:
                outputs.append((block.span("output"), printed.getvalue()))
            if block["picture"]:
                pictures[page.parent / block["picture"]] = _small_png(_image_of(value))
    for (start, end), output in reversed(outputs):
        text = text[:start] + "".join(f"{line.rstrip()}\n" for line in output.splitlines()) + text[end:]
    for path, content in pictures.items():
        path.write_bytes(content)
    if outputs:
        page.write_text(text, "utf-8")


@contextlib.contextmanager
def _workplace() -> Iterator[None]:
    """Give the code an empty folder with the examples, wide tables and no progress bars."""
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        pd.option_context("display.width", 110, "display.max_columns", 20),
        mock.patch.object(cz, "fit", functools.partial(cz.fit, progressbar=False)),
        mock.patch.object(pm, "sample", functools.partial(pm.sample, progressbar=False)),
        warnings.catch_warnings(),
    ):
        Path("examples").symlink_to(ROOT / "examples")
        warnings.simplefilter("error", cz.ConvergenceWarning)
        yield


def _run(code: str, name: str, names: dict[str, Any]) -> object:
    """Run a block, and return its last expression as a notebook would."""
    tree = ast.parse(code)
    last = tree.body.pop() if isinstance(tree.body[-1], ast.Expr) else None
    exec(compile(tree, name, "exec"), names)
    return eval(compile(ast.Expression(last.value), name, "eval"), names) if last else None


def _image_of(value: object) -> Image.Image:
    if isinstance(value, Figure):
        value.savefig("picture.png", dpi=100, bbox_inches="tight")
    elif isinstance(value, Path):
        browser = ["chromium", "--headless", "--no-sandbox", "--hide-scrollbars", "--window-size=1000,690"]
        command = [*browser, "--screenshot=picture.png", value.resolve().as_uri()]
        subprocess.run(command, check=True, capture_output=True, timeout=120)
    else:
        raise TypeError(f"A block with a picture must end in a figure or a report, not in {value!r}.")
    with Image.open("picture.png") as image:
        return image.convert("RGB")


def _small_png(image: Image.Image) -> bytes:
    for colours in (128, 64, 32, 16):
        file = io.BytesIO()
        image.quantize(colours, Image.Quantize.FASTOCTREE).save(file, "png", optimize=True)
        if file.tell() < MOST_BYTES:
            return file.getvalue()
    raise ValueError(f"The picture takes over {MOST_BYTES:,} bytes. Draw less in it.")


if __name__ == "__main__":
    for page in [Path(name).resolve() for name in sys.argv[1:]] or pages():
        began = time.monotonic()
        rerun(page)
        print(f"{page.name}: {time.monotonic() - began:.0f} s", flush=True)
