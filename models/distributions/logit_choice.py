"""Logit choices, observed or known only through their counts."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable

from choicezoo.data.errors import DataError
from choicezoo.models.core.arrays import Size, Tensor, TensorLike
from choicezoo.models.core.origin import remember_model
from choicezoo.models.rules.logit import LOGIT, log_probabilities


def utilities(coefficients: Tensor, x: Tensor, offset: Tensor) -> Tensor:
    """Return the options' utilities along the last axis, from NumPy or PyTensor parameters."""
    return (x * coefficients[..., None, :]).sum(axis=-1) + offset


class LogitChoiceRV(RandomVariable):
    name = "logit_choice"
    signature = "(k),(j,k),(j)->()"
    dtype = "int64"
    _print_name = ("LogitChoice", "\\operatorname{LogitChoice}")

    @classmethod
    def rng_fn(
        cls, rng: np.random.Generator, coefficients: np.ndarray, x: np.ndarray, offset: np.ndarray, size: Size
    ) -> np.ndarray:
        utility = utilities(coefficients, x, offset)
        shape = utility.shape if size is None else (*size, utility.shape[-1])
        return LOGIT.choose(rng, np.broadcast_to(utility, shape))


class LogitChoice(pm.Discrete):
    """The position of the option with the highest ``x @ coefficients + offset + Gumbel noise``.

    Parameters
    ----------
    coefficients
        Of shape (..., term).
    x
        Of shape (..., option, term).
    offset
        Of shape (..., option). Minus infinity marks an option that is not offered.

    The leading axes broadcast. For a panel, give `coefficients` the shape (consumer, term) and `x` the shape
    (period, 1, option, term).
    """

    rv_op = LogitChoiceRV()

    def __new__(cls, *args: Any, **kwargs: Any) -> TensorVariable:
        return remember_model(super().__new__(cls, *args, **kwargs))

    @classmethod
    def dist(
        cls, coefficients: TensorLike, x: TensorLike, offset: TensorLike | None = None, **kwargs: Any
    ) -> TensorVariable:
        x = pt.as_tensor(x).astype("float64")
        offset = pt.zeros(x.shape[-2]) if offset is None else pt.as_tensor(offset).astype("float64")
        return super().dist([pt.as_tensor(coefficients), x, offset], **kwargs)

    def support_point(
        rv: TensorVariable, size: TensorVariable, *parameters: TensorVariable
    ) -> TensorVariable:
        return pt.broadcast_to(utilities(*parameters).argmax(axis=-1), rv.shape)

    def logp(
        value: TensorVariable, coefficients: TensorVariable, x: TensorVariable, offset: TensorVariable
    ) -> TensorVariable:
        utility = utilities(coefficients, x, offset)
        chosen = pt.eq(value[..., None], pt.arange(utility.shape[-1]))
        density = pt.switch(chosen, log_probabilities(utility), 0).sum(axis=-1)
        return pt.switch((value >= 0) & (value < utility.shape[-1]), density, -np.inf)


class ChoiceCountsRV(RandomVariable):
    name = "choice_counts"
    signature = "(n),(j)->(j)"
    dtype = "int64"
    _print_name = ("ChoiceCounts", "\\operatorname{ChoiceCounts}")

    @classmethod
    def rng_fn(
        cls, rng: np.random.Generator, choices: np.ndarray, options: np.ndarray, size: Size
    ) -> np.ndarray:
        counts = _count(choices[..., None] == options[..., None, :])
        return counts if size is None else np.broadcast_to(counts, (*size, counts.shape[-1])).copy()


def _count(chosen: Tensor) -> Tensor:
    return chosen.sum(axis=-2)


class ChoiceCounts(pm.Discrete):
    """How many of the `choices` along the last axis fall on each of `options` options, without noise.

    Observing it constrains the choices. `latent_choices` adds both, with a start that meets the constraint.
    """

    rv_op = ChoiceCountsRV()

    @classmethod
    def dist(cls, choices: TensorLike, options: int, **kwargs: Any) -> TensorVariable:
        return super().dist([pt.as_tensor(choices), pt.as_tensor(np.arange(options))], **kwargs)

    def support_point(
        rv: TensorVariable, size: TensorVariable, choices: TensorVariable, options: TensorVariable
    ) -> TensorVariable:
        return pt.broadcast_to(_count(pt.eq(choices[..., None], options[..., None, :])), rv.shape)

    def logp(value: TensorVariable, choices: TensorVariable, options: TensorVariable) -> TensorVariable:
        counts = _count(pt.eq(choices[..., None], options[..., None, :]))
        return pt.switch(pt.eq(counts, value).all(axis=-1), 0.0, -np.inf)


def sorted_choices(counts: np.ndarray) -> np.ndarray:
    """List the choices that (market, option) counts stand for, market by market."""
    return np.repeat(np.tile(np.arange(counts.shape[1]), len(counts)), counts.ravel())


def latent_choices(
    name: str,
    coefficients: TensorLike,
    x: TensorLike,
    offset: TensorLike | None = None,
    *,
    counts: TensorLike,
    counts_name: str = "units",
    dims: tuple[str, str, str] | None = None,
) -> TensorVariable:
    """Add a panel's unobserved choices to the current model, and their observed counts.

    `pm.sample()` moves the choices with `PairwiseSwap`, from a start that has these counts.

    Parameters
    ----------
    name, counts_name
        The names of the `LogitChoice` variable, of shape (period, consumer), and of its `ChoiceCounts`.
    coefficients, x, offset
        Of shapes (consumer, term), (period, option, term) and (period, option).
    counts
        Whole numbers of shape (period, option), with the same total in every period.
    dims
        The names of the dimensions of periods, consumers and options.
    """
    counts = np.asarray(counts)
    if (
        counts.ndim != 2
        or (counts < 0).any()
        or (counts != np.round(counts)).any()
        or np.ptp(counts.sum(axis=1))
    ):
        raise DataError("counts must be a matrix of whole numbers whose rows all add up to the panel's size.")
    counts = counts.astype(np.int64)
    start = sorted_choices(counts).reshape(len(counts), -1)
    x = pt.as_tensor(x)[:, None]
    if offset is not None:
        offset = pt.as_tensor(offset)[:, None]
    choices = LogitChoice(
        name, coefficients, x, offset, shape=start.shape, initval=start, dims=dims and dims[:2]
    )
    ChoiceCounts(counts_name, choices, counts.shape[1], observed=counts, dims=dims and dims[::2])
    return choices
