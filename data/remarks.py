"""What a reader knows about a table beyond its cells. It travels in the DataFrame's `attrs`."""

import warnings
from typing import Any, Literal

import pandas as pd

KEY = "choicezoo"
# spellings: for a column of numbers, how the file wrote each. codes: for a labelled column, each label's number.
# gaps: for a reshaped column, the options that had no such column. left out, notes: sentences for the user.
Topic = Literal["spellings", "codes", "gaps", "left out", "notes"]


class Remarks(dict[str, Any]):
    """Remarks by topic. They are replaced and never changed, so pandas need not copy them at every step."""

    def __deepcopy__(self, memo: object) -> "Remarks":
        return self


def by_column(frame: pd.DataFrame, topic: Topic) -> dict[str, Any]:
    """Return what is known about each column under a topic."""
    return frame.attrs.get(KEY, {}).get(topic, {})


def sentences(frame: pd.DataFrame, topic: Topic) -> list[str]:
    """Return the sentences under a topic."""
    return list(frame.attrs.get(KEY, {}).get(topic, []))


def remark(frame: pd.DataFrame, topic: Topic, content: dict[str, Any] | list[str]) -> None:
    """Set a topic's content, on a frame of our own."""
    if content or topic in frame.attrs.get(KEY, {}):
        frame.attrs[KEY] = Remarks(frame.attrs.get(KEY, {}) | {topic: content})


def tell(frame: pd.DataFrame, topic: Topic, lines: list[str]) -> None:
    """Warn of what a reader did, and keep it for the data's overview."""
    if lines:
        remark(frame, topic, sentences(frame, topic) + lines)
        warnings.warn(("Left out: " if topic == "left out" else "") + " ".join(lines), stacklevel=4)


def inherit(frame: pd.DataFrame, source: pd.DataFrame) -> None:
    """Give a frame of our own the remarks of the one from which it was made."""
    if KEY in source.attrs:
        frame.attrs[KEY] = source.attrs[KEY]
