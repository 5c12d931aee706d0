"""What is known about people, as predictors of their tastes."""

import numpy as np

from choicezoo.data.design import Design
from choicezoo.data.table import Table
from choicezoo.data.tasks import Tasks


class Covariates:
    """A formula of person-level columns, centred on the fitted people so that `beta` stays the population mean.

    Attributes
    ----------
    values : ndarray
        By (fitted person, term).
    """

    def __init__(self, formula: str, tasks: Tasks, rows: Table, person_of_row: np.ndarray) -> None:
        self.design = Design(
            formula, rows, factors={}, choice_sets=np.zeros(len(rows), dtype=int), unit="people"
        )
        self.columns = [*self.design.numeric_columns, *self.design.levels]
        self.terms = self.design.terms
        self._centre = np.zeros(len(self.design.terms))
        self.values = self.read(rows, person_of_row, len(tasks.people))
        self._centre = self.values.mean(axis=0)
        self.values -= self._centre

    def are_in(self, rows: Table) -> bool:
        """Tell whether a table has any of the columns."""
        return any(rows.has(name) for name in self.columns)

    def read(self, rows: Table, person_of_row: np.ndarray, people: int) -> np.ndarray:
        """Return each person's centred values, or refuse a column that varies within a person."""
        matrix = self.design.matrix(rows)
        values = np.zeros((people, len(self.terms)))
        values[person_of_row] = matrix
        for term, differs in zip(self.terms, (matrix != values[person_of_row]).T):
            rows.refuse(
                differs,
                f"The covariate {term!r} varies within a person",
                "Repeat one value on all of a person's rows, or interact it with an attribute in the formula.",
            )
        return values - self._centre
