"""A page's first screen: each question with its answer, the findings behind that, and what to do next."""

from collections.abc import Sequence
from typing import NamedTuple

from choicezoo.analysis.report.building import Section
from choicezoo.analysis.report.content import Finding, Level, Question

# The answers to each question, by `Level`. Only the chains' tests can earn a plain yes.
WORDS = {
    Question.CHAINS: ("Yes", "Not checked", "Yes, with a caution", "No"),
    Question.FIT: ("No misfit found", "Checked only in part", "With cautions", "Not in every respect"),
    Question.SENSE: ("Nothing odd found", "Checked only in part", "With cautions", "Not all of them"),
    Question.BEST: ("One is ahead", "Not checked", "With cautions", "Cannot be told yet"),
}
IF_ALL_IS_WELL = {
    Question.CHAINS: "Nothing. The chains are long enough.",
    Question.FIT: "For a harder test, predict data that the model has not seen.",
    Question.SENSE: "Hold the sizes of the effects against what you know of the market.",
    Question.BEST: "Read the best fit's own report, because the best of several can still fit badly.",
}
TOO_EARLY = Finding(
    Level.DOUBT,
    "This rests on chains that have not converged.",
    "Read this again once the chains have converged.",
)


class Answer(NamedTuple):
    """A question's worst `level`, that in `words`, and the findings, each with the number of its section."""

    question: Question
    level: Level
    words: str
    findings: list[tuple[Finding, int | None]]
    advice: list[str]


def answers_of(sections: Sequence[Section]) -> list[Answer]:
    """Answer each question on which some section bears."""
    answers: list[Answer] = []
    for question in Question:
        findings: list[tuple[Finding, int | None]] = [
            (finding, number if section.blocks or section.missing else None)
            for number, section in enumerate(sections)
            if section.part.question is question
            for finding in section.findings
        ]
        if findings:
            is_early = any(one.question is Question.CHAINS and one.level is Level.BAD for one in answers)
            answers.append(_answer(question, findings, is_early))
    return answers


def _answer(question: Question, findings: list[tuple[Finding, int | None]], is_early: bool) -> Answer:
    findings = sorted(findings, key=lambda pair: -pair[0].level)
    levels = {finding.level for finding, _ in findings}
    level = max(levels)
    words = WORDS[question][level]
    if levels == {Level.UNCHECKED}:
        words = "Not checked"
    elif is_early:
        findings.insert(0, (TOO_EARLY, None))
        level, words = max(level, Level.DOUBT), "Too early to say"
    advice = list(dict.fromkeys(finding.advice for finding, _ in findings if finding.advice))
    return Answer(question, level, words, findings, advice or [IF_ALL_IS_WELL[question]])
