"""Run the notebooks in this folder, and store their outputs."""

import argparse
import time
from pathlib import Path

import nbclient
import nbformat

FOLDER = Path(__file__).parent


def main() -> None:
    """Stop at the first cell that fails."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("numbers", nargs="*", help="the notebooks to run: by default all")
    parser.add_argument("--quick", action="store_true", help="use few draws, and store nothing")
    options = parser.parse_args()
    for path in sorted(FOLDER.glob("*.ipynb")):
        if options.numbers and path.name.split("-")[0] not in options.numbers:
            continue
        notebook, started = nbformat.read(path, as_version=4), time.perf_counter()
        if options.quick:
            notebook.cells.insert(0, nbformat.v4.new_code_cell("import reduced; reduced.shrink()"))
        settings = {"resources": {"metadata": {"path": FOLDER}}, "record_timing": False, "timeout": 1800}
        nbclient.NotebookClient(
            notebook, extra_arguments=["--IPKernelApp.log_level=ERROR"], **settings
        ).execute()
        if not options.quick:
            for cell in notebook.cells:  # warnings name the paths of the machine that ran them
                if "outputs" in cell:
                    cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
            nbformat.write(notebook, path)
        print(f"{path.name}: {time.perf_counter() - started:.0f} s", flush=True)


if __name__ == "__main__":
    main()
