"""A report's parts on segments, nests, the importance of attributes, and the scores of items."""

from typing import TYPE_CHECKING

from choicezoo.analysis.individual.preferences import attributes_of
from choicezoo.analysis.individual.segments import plot_profiles, profiles
from choicezoo.analysis.nests import nest_parts
from choicezoo.analysis.report.content import Content, Options, Part, Picture, Table
from choicezoo.analysis.report.shown import shown
from choicezoo.data.orders import Ordered
from choicezoo.models.segments.segmented import Segmented

if TYPE_CHECKING:
    from choicezoo.analysis.individual.family import ChoiceAnalysis

# Beyond this many items, trying every set of three would take too long.
MOST_REACHED = 25
# A person whose likeliest segment has at least this probability counts as placed.
CLEAR = 0.8


def structure_parts(analysis: "ChoiceAnalysis", options: Options) -> list[Part]:
    """List the parts that the model calls for."""
    spec = analysis.spec
    parts = []
    if isinstance(spec, Segmented):
        parts.append(Part("Segments", lambda: _segments(analysis, spec, options)))
    parts += nest_parts(spec.nesting, analysis.posterior, options)
    if isinstance(spec.choices, Ordered) and spec.has_item_constants:
        parts.append(Part("Scores", lambda: _scores(analysis, options)))
        if spec.people_differ and 3 < len(spec.sets.alternatives) <= MOST_REACHED:
            parts.append(Part("Reach", lambda: _reach(analysis)))
    elif len(attributes_of(spec.design)) > 1:
        parts.append(Part("Importance", lambda: _importance(analysis, options)))
    return parts


def _segments(analysis: "ChoiceAnalysis", spec: Segmented, options: Options) -> Content:
    table = profiles(spec, analysis.posterior, 0.95)
    chances = analysis.segments()["mean"].unstack()
    text = (
        f"The segments' numbers are only labels. {(chances.max(axis=1) >= CLEAR).mean():.0%} of the people belong to "
        f"one segment with a probability of at least {CLEAR:.0%}."
    )
    picture = Picture(plot_profiles(table, options.warning), "The segments, with central 95% intervals.")
    members = Table(chances, "Each person's probability of each segment", decimals=2, folded=True)
    return Content([text, picture, Table(table, "Profiles of the segments", folded=True), members])


def _importance(analysis: "ChoiceAnalysis", options: Options) -> Content:
    text = (
        "An attribute's importance is its part of the range of utility that all of them span, for the average person. "
        "It depends on the levels that were on offer."
    )
    return shown(text, analysis.preferences().importance(0.95), "importance in percent", options)


def _scores(analysis: "ChoiceAnalysis", options: Options) -> Content:
    text = "The scores add up to 100. An item with twice the score is twice as likely to be best among average ones."
    return shown(text, analysis.preferences().scores(0.95), "score out of 100", options)


def _reach(analysis: "ChoiceAnalysis") -> Content:
    liked = (
        "their favourite item"
        if analysis.outside_option is None
        else "an item that they put above the anchor"
    )
    text = f"Reach is the part of the people for whom a set has {liked}. chance_best is its chance of being first."
    table = analysis.preferences().reach(3, None, 10, 0.95)
    return Content([text, Table(table, "The best sets of three, with central 95% intervals", decimals=3)])
