"""What the verdict and the report say about nests, for choices and for sales."""

import xarray as xr

from choicezoo.analysis.draws import SAMPLE_DIMS, interval_table
from choicezoo.analysis.report.content import Options, Part
from choicezoo.analysis.report.shown import shown
from choicezoo.data.errors import few
from choicezoo.models.core.specification import Specification
from choicezoo.models.rules.nesting import Nesting


def logsum_cautions(spec: Specification, posterior: xr.Dataset) -> list[str]:
    """Name the nests whose posterior median lies in the last twentieth of the prior's range."""
    if "logsum" not in spec.priors:
        return []
    lower, upper = spec.priors["logsum"].interval()
    place = ((posterior["logsum"].median(SAMPLE_DIMS) - lower) / (upper - lower)).to_series()
    if not len(pressed := place[abs(place - 0.5) > 0.45]):
        return []
    return [
        f"The log-sum coefficient of {few(pressed.index)} presses against an end of its prior, so those nests may not "
        "suit the data. Try other nests, or a wider prior."
    ]


def nest_parts(nesting: Nesting | None, posterior: xr.Dataset, options: Options) -> list[Part]:
    """List the part on nests, if any has an estimated coefficient."""
    if nesting is None or "logsum" not in posterior:
        return []
    text = (
        f"The nests are {nesting.describe()['Nests']}. The further a log-sum coefficient is below 1, the "
        "more a nest's alternatives draw on each other. At 1 the nest makes no difference."
    )
    return [
        Part(
            "Nests",
            lambda: shown(text, interval_table(posterior["logsum"], 0.95), "log-sum coefficient", options),
        )
    ]
