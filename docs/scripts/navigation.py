"""The site's navigation, read from the tables of `index.md`, which is also the contents page of a clone."""

import re


def sections(index: str) -> dict[str, list[str]]:
    """Map each heading to the pages that begin the rows of its table."""
    _, *parts = re.split(r"^## (.*)\n", index, flags=re.MULTILINE)
    return {
        heading: re.findall(r"^\| \[[^\]]*\]\(([\w-]+)\.md\)", body, re.MULTILINE)
        for heading, body in zip(parts[::2], parts[1::2])
    }


def toctree(pages: list[str], option: str) -> str:
    """Write Sphinx's directive that puts pages into the navigation."""
    return "\n".join(["", "```{toctree}", option, "", *pages, "```", ""])


def with_navigation(index: str) -> str:
    """Add the directives to the contents page. They go above its headings, since they would nest under the last."""
    trees = [toctree(pages, f":hidden:\n:caption: {heading}") for heading, pages in sections(index).items()]
    return index.replace("\n## ", "".join(trees) + "\n## ", 1)
