"""Choices that are known only through their counts."""

import warnings
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.graph import ancestors, node_rewriter
from pytensor.graph.basic import Apply
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.rewriting.basic import WalkingGraphRewriter
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable, RNGConsumerOp

from choicezoo.data.errors import DataError, few
from choicezoo.models.core.arrays import Size, Tensor, TensorLike
from choicezoo.models.core.origin import remember_model_on_parents
from choicezoo.models.distributions.logit_choice import LogitChoice, offer_start

STORED_CHOICES = (
    "These counts are simulated from stored choices, so if they were observed, every replicate equals the data. "
    "Use cz.Fit(model, idata).check(), or draw the choices again: name them beside the counts in sample_vars= "
    "(PyMC 6) or var_names= (PyMC 5)."
)


class ChoiceCountsRV(RandomVariable):
    name = "choice_counts"
    signature = "(n),(j)->(j)"
    dtype = "int64"
    _print_name = ("ChoiceCounts", "\\operatorname{ChoiceCounts}")

    @classmethod
    def rng_fn(
        cls, rng: np.random.Generator, choices: np.ndarray, options: np.ndarray, size: Size
    ) -> np.ndarray:
        counts = count_choices(choices, options)
        return counts if size is None else np.broadcast_to(counts, (*size, counts.shape[-1])).copy()


def count_choices(choices: Tensor, options: Tensor) -> Tensor:
    """Count NumPy or PyTensor choices along their last axis."""
    equal = np.equal if isinstance(choices, np.ndarray) else pt.eq
    return equal(choices[..., None], options[..., None, :]).sum(axis=-2)


class ChoiceCounts(pm.Discrete):
    """How many of the `choices` along the last axis fall on each of `options` options, without noise.

    Observing it constrains the choices. `pm.sample()` then moves them with `PairwiseSwap`.

    Parameters
    ----------
    choices
        The position of each chosen option, from 0.
    options
        How many options there are.
    """

    rv_op = ChoiceCountsRV()

    def __new__(cls, *args: Any, **kwargs: Any) -> TensorVariable:
        observed = kwargs.get("observed")
        if not isinstance(observed, TensorVariable | None) and np.ma.is_masked(
            np.ma.masked_invalid(observed)
        ):
            raise DataError(
                "Observed counts cannot be missing. Count only the markets that have them, or observe the known ones "
                "as a pm.DiracDelta."
            )
        return remember_model_on_parents(super().__new__(cls, *args, **kwargs))

    @classmethod
    def dist(cls, choices: TensorLike, options: int, **kwargs: Any) -> TensorVariable:
        return super().dist([pt.as_tensor(choices), pt.as_tensor(np.arange(options))], **kwargs)

    def support_point(
        rv: TensorVariable, size: TensorVariable, choices: TensorVariable, options: TensorVariable
    ) -> TensorVariable:
        return pt.broadcast_to(count_choices(choices, options), rv.shape)

    def logp(value: TensorVariable, choices: TensorVariable, options: TensorVariable) -> TensorVariable:
        counts = count_choices(choices, options)
        return pt.switch(pt.eq(counts, value).all(axis=-1), np.float64(0), -np.inf)


# The distributions through which choices can be observed as counts.
COUNTING = (ChoiceCountsRV, pm.DiracDelta)


def sorted_choices(counts: np.ndarray) -> np.ndarray:
    """List the choices that (market, option) counts stand for, market by market."""
    return np.repeat(np.tile(np.arange(counts.shape[1]), len(counts)), counts.ravel())


@node_rewriter([ChoiceCountsRV])
def warn_of_stored_choices(fgraph: FunctionGraph, node: Apply) -> None:
    """Warn when a function is compiled that draws counts of choices which it takes as an argument."""
    choices, _ = node.op.dist_params(node)
    sources = list(ancestors([choices]))
    is_drawn = any(source.owner and isinstance(source.owner.op, RNGConsumerOp) for source in sources)
    if not is_drawn and any(type(source) is TensorVariable and source in fgraph.inputs for source in sources):
        warnings.warn(STORED_CHOICES, stacklevel=1)


optdb.register(
    "choicezoo_stored_choices",
    WalkingGraphRewriter(warn_of_stored_choices),
    "fast_run",
    "fast_compile",
    position=0.01,
)


def latent_choices(
    name: str,
    coefficients: TensorLike,
    x: TensorLike,
    offset: TensorLike | None = None,
    *,
    counts: TensorLike,
    counts_name: str = "units",
    dims: tuple[str, str, str] | None = None,
    present: TensorLike | None = None,
) -> TensorVariable:
    """Add a panel's unobserved choices to the current model, and their observed counts.

    `pm.sample()` moves the choices with `PairwiseSwap`, from a random start that has these counts.

    Parameters
    ----------
    name, counts_name
        The names of the `LogitChoice` variable, of shape (period, consumer), and of its `ChoiceCounts`.
    coefficients
        Of shape (consumer, term), or (period, consumer, term) if each period has new consumers.
    x, offset
        Of shapes (period, option, term) and (period, option). Where they differ by consumer, give them that axis
        after the periods'.
    counts
        Whole numbers of shape (period, option), which add up to each period's consumers.
    dims
        The names of the dimensions of periods, consumers and options.
    present
        For markets of unequal size, who takes part in each: True or False by (period, consumer). Someone who is absent
        has the choice that follows the last option.
    """
    counts = _checked_counts(counts)
    options = counts.shape[1]
    x = _by_consumer("x", x, "(period, option, term)")
    offset = pt.zeros(options) if offset is None else _by_consumer("offset", offset, "(period, option)")
    _require_length("x", x, -2, options, "options")
    _require_length("x", x, 0, len(counts), "periods")
    taking_part = _checked_presence(counts, present)
    _require_length("coefficients", pt.atleast_2d(coefficients), -2, taking_part.shape[1], "consumers")
    start = np.full(taking_part.shape, options)
    start[taking_part] = sorted_choices(counts)
    if not taking_part.all():
        x, offset = _with_absence(x, offset, taking_part, options)
    choices = LogitChoice(name, coefficients, x, offset, shape=start.shape, dims=dims and dims[:2])
    offer_start(pm.modelcontext(None), choices, start)
    ChoiceCounts(counts_name, choices, options, observed=counts, dims=dims and dims[::2])
    return choices


def _checked_counts(counts: TensorLike) -> np.ndarray:
    if isinstance(counts, TensorVariable):
        raise DataError(
            "counts must be numbers here. To keep them in pm.Data, use LogitChoice and ChoiceCounts."
        )
    counts = np.asarray(counts)
    if (
        counts.ndim != 2
        or counts.dtype.kind not in "iuf"
        or (counts < 0).any()
        or (counts != np.round(counts)).any()
    ):
        raise DataError("counts must be a matrix of whole numbers, with a row for each period.")
    return counts.astype(np.int64)


def _checked_presence(counts: np.ndarray, present: TensorLike | None) -> np.ndarray:
    sizes = counts.sum(axis=1)
    if present is None:
        if np.ptp(sizes):
            raise DataError(
                f"The rows of counts must all add up to the panel's size, but run from {sizes.min()} to {sizes.max()}. "
                "For markets of unequal size, say in present= who takes part in each."
            )
        return np.ones((len(counts), sizes[0]), dtype=bool)
    marks = np.asarray(present)
    if marks.ndim != 2 or not np.isin(marks, (0, 1)).all() or not np.array_equal(marks.sum(axis=1), sizes):
        raise DataError(
            "present must be True or False by (period, consumer), and mark as many consumers in each period as counts "
            f"has there: {few(sizes, 6)}."
        )
    return marks.astype(bool)


def _by_consumer(name: str, values: TensorLike, shape: str) -> TensorVariable:
    """Give an array of this `shape` an axis for consumers, unless it has one."""
    tensor = pt.as_tensor(values)
    axes = shape.count(",") + 1
    if tensor.ndim not in (axes, axes + 1):
        by_consumer = shape.replace("period", "period, consumer")
        raise DataError(f"{name} must have the shape {shape} or {by_consumer}, not {tensor.ndim} axes.")
    return tensor[:, None] if tensor.ndim == axes else tensor


def _require_length(name: str, values: TensorVariable, axis: int, expected: int, what: str) -> None:
    if (length := values.type.shape[axis]) not in (None, 1, expected):
        raise DataError(f"The counts are of {expected} {what}, but {name} has {length}.")


def _with_absence(
    x: TensorVariable, offset: TensorVariable, present: np.ndarray, options: int
) -> tuple[TensorVariable, TensorVariable]:
    """Add a last option, which those who are absent must take and no one else can."""
    x = x + np.zeros((options, 1))
    x = pt.concatenate([x, pt.zeros_like(x[..., :1, :])], axis=-2)
    offset = pt.switch(present[..., None], offset + np.zeros(options), -np.inf)
    return x, pt.concatenate([offset, np.where(present, -np.inf, 0.0)[..., None]], axis=-1)
