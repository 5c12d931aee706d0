"""One self-contained HTML page: no scripts, and no requests to the network."""

import warnings
from collections.abc import Sequence
from importlib.resources import files

import jinja2

from choicezoo.analysis.report.answers import answers_of
from choicezoo.analysis.report.building import Section
from choicezoo.analysis.report.content import Chapter
from choicezoo.analysis.report.pictures import ShownPicture


def render_page(title: str, subtitle: str, sections: Sequence[Section], warning: str | None) -> str:
    """Return the page. All its text is escaped, and the `warning` marks every table and printed sheet."""
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: (files(__package__) / name).read_text("utf-8")),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.tests["picture"] = lambda block: isinstance(block, ShownPicture)
    shown = [(number, one) for number, one in enumerate(sections) if one.blocks or one.missing]
    chapters = {chapter: [pair for pair in shown if pair[1].part.chapter is chapter] for chapter in Chapter}
    return environment.get_template("page.jinja").render(
        title=title,
        subtitle=subtitle,
        warning=warning,
        answers=answers_of(sections),
        chapters={chapter.value: own for chapter, own in chapters.items() if own},
    )


def warn_of_faults(sections: Sequence[Section]) -> None:
    """Tell the author of any section that failed, so that the page is not sent on unread."""
    for section in sections:
        if section.is_fault:
            warnings.warn(f"The report lacks {section.part.title!r}. {section.missing}", stacklevel=4)
