"""The report. Families list its `Part`s, `building` works them out in the time allowed, and `page` lays them out."""

from choicezoo.analysis.report.content import Verdict

__all__ = ["Verdict"]
