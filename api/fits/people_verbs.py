"""The verbs of a `Fit` that describe the people behind individual choices."""

import pandas as pd

from choicezoo.analysis.plots import Plot
from choicezoo.fits.fitted import Fitted


class PeopleVerbs(Fitted):
    """Each table has posterior means, standard deviations and central intervals, from about 400 draws."""

    def part_worths(self, *, prob: float = 0.95) -> pd.DataFrame:
        """Summarise each person's own coefficients. ``["mean"].unstack()`` gives a row per person.

        Parameters
        ----------
        prob
            The probability of the intervals.
        """
        return self._verb("part_worths")(prob=prob).rename_axis(columns=self._warn())

    def segments(self, *, prob: float = 0.95) -> pd.DataFrame:
        """Summarise each person's probability of each class or component. ``["mean"].unstack()`` gives a row each.

        Parameters
        ----------
        prob
            The probability of the intervals.
        """
        return self._verb("segments")(prob=prob).rename_axis(columns=self._warn())

    def plot_segments(self, *, prob: float = 0.95) -> Plot:
        """Plot the shares of the classes or components, and their coefficients.

        Parameters
        ----------
        prob
            The probability of the intervals.
        """
        return self._verb("plot_segments")(prob, self._warning)

    def importance(self, *, prob: float = 0.95) -> pd.DataFrame:
        """Return each attribute's part, in percent, of the range of utility that all of them span.

        It is worked out for each person and then averaged. It depends on the levels that the study offered.

        Parameters
        ----------
        prob
            The probability of the intervals.
        """
        return self._verb("preferences")().importance(prob).rename_axis(columns=self._warn())

    def scores(self, *, prob: float = 0.95) -> pd.DataFrame:
        """Return the items' MaxDiff scores, which add up to 100.

        A person's score is proportional to the item's chance of being best in a task whose other items are average.

        Parameters
        ----------
        prob
            The probability of the intervals.
        """
        return self._verb("preferences")().scores(prob).rename_axis(columns=self._warn())

    def reach(
        self, size: int = 3, *, top: int | None = None, best: int = 10, prob: float = 0.95
    ) -> pd.DataFrame:
        """Return the sets of items that reach the most people (TURF), with each one's chance of being first.

        Parameters
        ----------
        size
            How many items make a set.
        top
            A set reaches a person if it has one of this many of their best items: by default their favourite.
            With an anchor or a none option, the default is any item that they prefer to that.
        best
            How many sets to list.
        prob
            The probability of the intervals.
        """
        return self._verb("preferences")().reach(size, top, best, prob).rename_axis(columns=self._warn())
