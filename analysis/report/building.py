"""Work out a report's parts, each on its own, so that one that fails loses no other."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from matplotlib import style

from choicezoo.analysis.report.content import (
    Content,
    Finding,
    Level,
    Part,
    Picture,
    Question,
    Table,
    split_advice,
)
from choicezoo.analysis.report.pictures import ShownPicture, show_picture
from choicezoo.analysis.report.tables import ShownTable, show_table
from choicezoo.analysis.report.timing import Clock, Trial, fair_share
from choicezoo.data.errors import DataError

# A section is never left out to save less than this many seconds.
TRIFLE = 0.3
OUT_OF_TIME = "It would take too long. Use a larger max_time= in report() to include it."
NOT_PASSED = "Do not take what was not computed as passed."
SHORT_OF_TIME = (
    "To keep the report quick, this section was limited to about {} draws. A larger max_time= allows more."
)


@dataclass
class Section:
    """A `part` as the page shows it.

    Attributes
    ----------
    missing
        Why it has no content, if it has none.
    is_fault
        Whether that was an error which nothing foresaw, and not a refusal.
    """

    part: Part
    blocks: list[str | ShownTable | ShownPicture] = field(default_factory=list)
    findings: Sequence[Finding] = ()
    missing: str | None = None
    is_fault: bool = False


def build_sections(parts: Sequence[Part], clock: Clock, warning: str | None) -> list[Section]:
    """Return a section for each part. The `warning` marks every saved table."""
    sections = [Section(part) for part in parts]
    waiting: list[tuple[Section, Trial]] = []
    with style.context("default"):  # the user's style may be dark, or have larger text than the panels hold
        for section in sections:
            if not section.part.simulation:
                with _alone(section):
                    _fill(section, section.part.show(), warning)
        # What the first screen needs has the first claim on the time.
        for section in sorted(sections, key=lambda section: section.part.question is None):
            if simulation := section.part.simulation:
                with _alone(section):
                    if clock.left <= 0:
                        raise DataError(OUT_OF_TIME)
                    waiting.append((section, Trial(simulation, clock)))
        waiting.sort(key=lambda pair: (pair[0].part.question is None, pair[1].full_cost))
        for place, (section, trial) in enumerate(waiting):
            with _alone(section):
                trial.finish(_allowance(waiting[place:], clock.left))
                _fill(section, section.part.show(trial.result), warning)
                if not trial.is_full:
                    section.blocks.append(SHORT_OF_TIME.format(trial.draws))
    return sections


def _allowance(waiting: Sequence[tuple[Section, Trial]], seconds: float) -> float:
    """Return the seconds for the first of the waiting simulations, or refuse it if even its fewest draws do not fit.

    It shares them with its peers, after the later ones have the least that they need.
    """
    first, own = waiting[0]
    if own.least_cost + first.part.seconds(own.result) > max(seconds, TRIFLE):
        raise DataError(OUT_OF_TIME)
    peers = []
    for section, trial in waiting:
        showing = section.part.seconds(trial.result)
        if trial is not own and trial.least_cost + showing > seconds:  # it will be left out
            continue
        seconds -= showing
        if (section.part.question is None) == (first.part.question is None):
            peers.append(trial)
        else:
            seconds -= trial.least_cost
    spare = seconds - sum(trial.least_cost for trial in peers)
    return own.least_cost + fair_share(spare, [trial.full_cost - trial.least_cost for trial in peers])


def failed_part(title: str, error: Exception, question: Question | None = None) -> Part:
    """Return a part that shows why it could not even be listed."""

    def show() -> Content:
        raise error

    return Part(title, show, question=question)


def _fill(section: Section, content: Content, warning: str | None) -> None:
    """Draw and format everything now, because that can fail too."""
    blocks: list[str | ShownTable | ShownPicture] = []
    for block in content.blocks:
        if isinstance(block, Table):
            blocks.append(show_table(block, warning))
        elif isinstance(block, Picture):
            blocks.append(show_picture(block))
        else:
            blocks.append(block)
    section.blocks = blocks
    section.findings = content.findings


@contextmanager
def _alone(section: Section) -> Iterator[None]:
    """Turn any error into the section's reason for being empty."""
    try:
        yield
    except Exception as error:
        section.is_fault = not isinstance(error, DataError | NotImplementedError)
        first_line = str(error).strip().partition("\n")[0]  # PyTensor adds pages of detail
        failure = f"It failed with {type(error).__name__}: {first_line}"
        section.missing = str(error) if isinstance(error, DataError) else failure
        reason, advice = split_advice(section.missing)
        text = f"Not computed: {section.part.title}. {reason}"
        section.findings = [Finding(Level.UNCHECKED, text, advice or NOT_PASSED)]
