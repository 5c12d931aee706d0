"""What a report shows of a model written by hand."""

from typing import TYPE_CHECKING

import pymc as pm

from choicezoo.analysis.predictive_plot import Outcomes, View, Views
from choicezoo.analysis.report.content import (
    Options,
    Part,
)
from choicezoo.analysis.report.predictive import predictive_parts
from choicezoo.models.core.priors import UNCOMPILED

if TYPE_CHECKING:
    from choicezoo.analysis.by_hand.family import HandWrittenAnalysis

METHOD = "Data were simulated with every latent variable drawn afresh."
MEND = "See which statistics were missed, and change the part of the model that makes them."


def parts(analysis: "HandWrittenAnalysis", options: Options) -> list[Part]:
    """List the parts that need no factory."""
    return predictive_parts(analysis, options, METHOD, MEND)


def views(model: pm.Model, outcomes: Outcomes) -> Views:
    """Look at each observed variable, and at the totals of rows of zeros and ones. No outcomes stand for the data."""
    found = {}
    for variable in model.observed_RVs:
        data = model.rvs_to_values[variable].eval(mode=UNCOMPILED)
        values = outcomes.get(variable.name, data)
        if data.ndim > 1 and ((data == 0) | (data == 1)).all():
            found[f"Rows of {variable.name}, by their total"] = View(values.sum(axis=-1))
        else:
            found[f"Values of {variable.name}"] = View(values)
    return found
