"""The distribution of a basket chosen from a menu (Besag, 1972; Kosyakova et al., 2020)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable

from choicezoo.data.errors import DataError, require_one_of
from choicezoo.models.core.arrays import Size, TensorLike
from choicezoo.models.core.origin import remember_model_on_parents
from choicezoo.models.core.private_pymc import logprob
from choicezoo.models.core.pytensor_compat import UNCOMPILED
from choicezoo.models.distributions.symmetry import if_symmetric, require_symmetric
from choicezoo.models.menu.baskets import MOST_SUMMED_ITEMS, pair_items
from choicezoo.models.menu.components import largest_component
from choicezoo.models.menu.constant_op import LogConstant, Unnormalised, as_menus
from choicezoo.models.menu.perfect import METHODS, draw_baskets

MOST_ITEMS_SUMMED_BY_DEFAULT = 18
SYMMETRY = (
    "interaction must be symmetric, with zeros on its diagonal. If you filled one triangle, add its transpose"
)


def needs_exchange(likelihood: str, items: int) -> bool:
    """Settle a choice of likelihood for menus whose largest component has this many items."""
    require_one_of("likelihood", likelihood, ["auto", "exact", "exchange"])
    if likelihood == "exact" and items > MOST_SUMMED_ITEMS:
        raise DataError(
            f"{items} items make {2**items:,} baskets, and the exact likelihood sums over those of at most "
            f'{MOST_SUMMED_ITEMS} items that interact. Use likelihood="exchange", which is exact too, or leave out '
            'the pairs that join them, with groups= and other_pairs="none".'
        )
    return likelihood == "exchange" or (likelihood == "auto" and items > MOST_ITEMS_SUMMED_BY_DEFAULT)


class AutoLogisticRV(RandomVariable):
    name = "auto_logistic"
    signature = "(k),(k,k)->(k)"
    dtype = "int64"
    _print_name = ("AutoLogistic", "\\operatorname{AutoLogistic}")
    __props__ = (*RandomVariable.__props__, "sampler", "exchange")

    def __init__(self, *args: Any, sampler: str = "tree", exchange: bool = False, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.sampler = sampler
        self.exchange = exchange

    def __call__(self, *args: Any, variant: dict[str, Any] | None = None, **kwargs: Any) -> TensorVariable:
        """Build the variable, with another Op if `variant` gives its properties."""
        return AutoLogisticRV(**variant)(*args, **kwargs) if variant else super().__call__(*args, **kwargs)

    def rng_fn(
        self, rng: np.random.Generator, utility: np.ndarray, interaction: np.ndarray, size: Size
    ) -> np.ndarray:
        require_symmetric(interaction, SYMMETRY, hollow=True)
        batch = np.broadcast_shapes(utility.shape[:-1], interaction.shape[:-2]) if size is None else size
        utility = np.broadcast_to(utility, (*batch, utility.shape[-1]))
        return (
            draw_baskets(rng, *as_menus(utility, interaction)[:3], self.sampler)
            .reshape(utility.shape)
            .astype(np.int64)
        )


class AutoLogistic(pm.Discrete):
    """A basket y of zeros and ones, with a probability proportional to ``exp(utility @ y + y @ interaction @ y / 2)``.

    Parameters
    ----------
    utility
        Of shape (..., item). Minus infinity marks an item that is not offered.
    interaction
        Of shape (..., item, item), symmetric with a zero diagonal, so that each pair counts once. Menus that
        share a matrix by broadcasting, as with the shape (person, 1, item, item), are much faster.
    sampler
        How exact draws are made: ``"tree"``, which stays fast under strong interactions, or ``"coupling"`` from
        the past, which leaves to the tree any menu on which it would stall. Past 500,000 nodes for one menu the
        tree raises `SamplingError`.
    likelihood
        ``"exact"`` sums over all baskets, with gradients, for up to 22 items. With ``"exchange"`` the log density
        lacks its normalising constant, and `pm.sample()` moves all that it depends on with `Exchange`.
        ``"auto"`` sums up to 18 items.
    linked
        An (item, item) matrix of booleans that marks the pairs that interact. All other interactions are taken as
        zero. The limits above then apply to the largest set of items that links join.
    """

    rv_op = AutoLogisticRV()

    def __new__(cls, *args: Any, **kwargs: Any) -> TensorVariable:
        return remember_model_on_parents(super().__new__(cls, *args, **kwargs))

    @classmethod
    def dist(
        cls,
        utility: TensorLike,
        interaction: TensorLike,
        *,
        sampler: str = "tree",
        likelihood: str = "auto",
        linked: ArrayLike | None = None,
        **kwargs: Any,
    ) -> TensorVariable:
        require_one_of("perfect sampler", sampler, METHODS)
        utility, interaction = (pt.as_tensor(value).astype("float64") for value in (utility, interaction))
        items = (
            utility.type.shape[-1]
            or interaction.type.shape[-1]
            or int(utility.shape[-1].eval(mode=UNCOMPILED))
        )
        if linked is not None:
            linked = np.asarray(linked)
            if linked.dtype != bool or linked.shape != (items, items) or (linked != linked.T).any():
                raise DataError(f"linked must be a symmetric {items} by {items} matrix of booleans.")
            interaction = interaction * linked
            items = largest_component(linked[*pair_items(items)], items)
        variant = {"sampler": sampler, "exchange": needs_exchange(likelihood, items)}
        return super().dist([utility, interaction], variant=variant, **kwargs)

    def support_point(
        rv: TensorVariable, size: TensorVariable, utility: TensorVariable, interaction: TensorVariable
    ) -> TensorVariable:
        return pt.zeros(rv.shape, dtype="int64")


@logprob.register(AutoLogisticRV)
def _log_probability(
    op: AutoLogisticRV,
    values: Sequence[TensorVariable],
    rng: TensorVariable,
    size: TensorVariable,
    utility: TensorVariable,
    interaction: TensorVariable,
    **kwargs: Any,
) -> TensorVariable:
    (basket,) = values
    density = pt.switch(pt.eq(basket, 1), utility, 0).sum(axis=-1)
    density += (basket[..., :, None] * interaction * basket[..., None, :]).sum(axis=(-2, -1)) / 2
    density = (
        Unnormalised()(density)
        if op.exchange
        else density - LogConstant()(utility + pt.zeros_like(interaction[..., 0]), interaction)
    )
    density = pt.switch((pt.eq(basket, 0) | pt.eq(basket, 1)).all(axis=-1), density, -np.inf)
    return if_symmetric(density, interaction, SYMMETRY, hollow=True)
