"""A report's parts on the chains, and on the verdict's cautions."""

from collections.abc import Callable, Iterable

from choicezoo.analysis.diagnosis import LARGEST_R_HAT, SMALLEST_ESS, Diagnosis
from choicezoo.analysis.plots import Plot
from choicezoo.analysis.report.content import Content, Finding, Level, Picture, Table, split_advice

ROUGH = "Treat the estimates concerned as rough."


def chain_verdict(diagnosis: Diagnosis) -> Content:
    """Answer whether the chains have converged. This needs no plot, so none can spoil it."""
    findings = [Finding(Level.GOOD if diagnosis.converged else Level.BAD, diagnosis.headline)]
    if diagnosis.converged and diagnosis.approximation:
        advice = "Check what matters most by an exact fit of fewer items."
        findings = [Finding(Level.DOUBT, diagnosis.headline, advice)]
    findings += [Finding(Level.BAD, *split_advice(text)) for text in diagnosis.problems]
    return Content([], findings)


def cautions(texts: Iterable[str]) -> Content:
    """Put some of the verdict's cautions on the first screen."""
    pairs = map(split_advice, texts)
    return Content([], [Finding(Level.DOUBT, found, advice or ROUGH) for found, advice in pairs])


def convergence(diagnosis: Diagnosis, plot: Callable[[], Plot], steps: str | None) -> Content:
    """Show the figures behind the verdict. `steps` says which step moved which variables."""
    blocks: list[str | Table | Picture] = [
        f"The chains count as converged if none diverged, every r_hat is at most {LARGEST_R_HAT}, and every effective "
        f"sample size (ess) is at least {SMALLEST_ESS}. r_hat is the rank-normalised split R-hat, r_hat_classic is "
        "Gelman and Rubin's, and mcse is the Monte Carlo error of the mean.",
        *([steps] if steps else []),
        Picture(
            plot(),
            "The parameters with the fewest effective draws. Chains that agree overlap, with level ranks.",
        ),
        Table(diagnosis.table, "Convergence of each parameter", folded=True),
    ]
    if len(diagnosis.acceptance):
        rates = diagnosis.acceptance.rename_axis("step").to_frame()
        blocks.append(Table(rates, "Acceptance rate of each kind of step", decimals=2))
    if diagnosis.latent is not None and len(diagnosis.latent):
        blocks.append(
            "Latent variables are listed apart, with their worst element, and are not part of the verdict."
        )
        blocks.append(Table(diagnosis.latent, "Latent variables"))
    return Content(blocks)
