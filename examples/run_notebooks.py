"""Run the notebooks in a copy of this folder, far from the clone, and store their outputs."""

import argparse
import re
import shutil
import tempfile
import time
from pathlib import Path

import nbclient
import nbformat
from nbformat import NotebookNode

FOLDER = Path(__file__).parent
ANSWER = re.compile(r"<details>.*?```python\n(.*?)```", re.DOTALL)


def answers_of(notebook: NotebookNode) -> list[NotebookNode]:
    """Make a cell of each worked answer's code."""
    texts = (cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    return [nbformat.v4.new_code_cell(code) for text in texts for code in ANSWER.findall(text)]


def run(path: Path, place: Path, *, quick: bool, with_answers: bool) -> None:
    """Run one notebook and then any answers, which print their text and are not stored."""
    notebook = nbformat.read(path, as_version=4)
    lesson, answers = notebook.cells, answers_of(notebook) if quick or with_answers else []
    shrink = [nbformat.v4.new_code_cell("import reduced; reduced.shrink()")] if quick else []
    notebook.cells = [*shrink, *lesson, *answers]
    times = [time.perf_counter()]

    def note_time(cell: NotebookNode, **_: object) -> None:
        if answers and cell is answers[0]:
            times.append(time.perf_counter())

    settings = {"resources": {"metadata": {"path": place}}, "record_timing": False, "timeout": 1800}
    quiet = ["--IPKernelApp.log_level=ERROR"]
    nbclient.NotebookClient(notebook, extra_arguments=quiet, on_cell_start=note_time, **settings).execute()
    times.append(time.perf_counter())
    print(
        f"{path.name}: {times[1] - times[0]:.0f} s, and {times[-1] - times[1]:.0f} s for answers", flush=True
    )
    if quick:
        return
    for number, cell in enumerate(answers, 1):
        print(f"Answer {number}:", *(output.get("text", "") for output in cell.outputs), sep="\n", flush=True)
    notebook.cells = lesson
    for cell in lesson:  # warnings name the paths of the machine that ran them
        if "outputs" in cell:
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    nbformat.write(notebook, path)


def main() -> None:
    """Stop at the first cell that fails."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("numbers", nargs="*", help="the notebooks to run: by default all")
    parser.add_argument(
        "--quick", action="store_true", help="use few draws, run the answers too, and store nothing"
    )
    parser.add_argument(
        "--answers", action="store_true", help="also run the worked answers, and print their text"
    )
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as place:
        shutil.copytree(FOLDER, place, dirs_exist_ok=True)
        for path in sorted(FOLDER.glob("*.ipynb")):
            if not options.numbers or path.name.split("-")[0] in options.numbers:
                run(path, Path(place), quick=options.quick, with_answers=options.answers)


if __name__ == "__main__":
    main()
