"""The two older models of menus with which Kosyakova et al. compare theirs (section 3)."""

from collections.abc import Iterable, Mapping

import pymc as pm

from choicezoo.data.menus import Menus
from choicezoo.models.core.building import building
from choicezoo.models.core.graph import add_priors
from choicezoo.models.core.origin import factory, record
from choicezoo.models.core.priors import Priors
from choicezoo.models.menu.graph import add_independent_items, add_item_utilities
from choicezoo.models.menu.latent_utility import add_latent_utility
from choicezoo.models.menu.specification import MenuSpecification


@factory
def menu_probit(
    menus: Menus,
    formula: str,
    *,
    random: Iterable[str] | None = None,
    correlated: bool = True,
    signs: Mapping[str, str] | None = None,
    priors: Priors | None = None,
    offset: object = None,
    model: pm.Model | None = None,
) -> pm.Model:
    """Build the hierarchical multivariate probit, in which correlated errors link the items.

    ::

        latent_utility[t] ~ Normal(x[t] @ taste[i], error_corr)
        basket[t, k]      = latent_utility[t, k] > 0

    One item's price has no effect on another's chance.

    Parameters
    ----------
    menus, formula, random, correlated, signs, priors, offset, model
        As in `menu_choice`.

    Returns
    -------
    pymc.Model
        A generative model for `choicezoo.fit` or `pymc.sample`.

    Notes
    -----
    The default priors are these, where s is the standard deviation of a term's column.
    `describe_priors` gives their numbers::

        beta       ~ Normal(0, 5 / s), or Normal(0, 10 or more) for a constant
        taste_sd   ~ HalfNormal(2.5 / s), with s = 1 for a constant; HalfNormal(1) if log-normal
        taste_corr ~ InverseWishartCorr(number of random terms + 3)
        error_corr ~ LKJ(2)

    Examples
    --------
    >>> import choicezoo as cz
    >>> menus = cz.models.simulate_menus("categories", people=20, items=10, random_seed=0).menus
    >>> model = cz.models.menu_probit(menus, "item + price", random=["price"])
    >>> model.named_vars_to_dims["error_corr"]
    ('item', 'item_2')
    """
    spec = MenuSpecification(
        "menu_probit", menus, formula, random=random, correlated=correlated, signs=signs, priors=priors
    )
    with building(spec, model, offset) as model:
        values = add_priors(model, spec)
        utility = add_item_utilities(spec, values)
        latent = add_latent_utility(
            utility, values["error_corr"], (2 * spec.baskets - 1) * spec.tasks.offered
        )
        pm.Bernoulli(
            "basket",
            (latent > 0) * spec.tasks.offered.astype(float),
            observed=spec.baskets.astype(int),
            dims=("task", "item"),
        )
    return record(model, spec)


@factory
def menu_cross_price(
    menus: Menus,
    formula: str,
    *,
    price: str = "price",
    effects: Iterable[tuple[object, object]] | None = None,
    personal: bool | None = None,
    random: Iterable[str] | None = None,
    correlated: bool = True,
    signs: Mapping[str, str] | None = None,
    priors: Priors | None = None,
    offset: object = None,
    model: pm.Model | None = None,
) -> pm.Model:
    """Build hierarchical binary logits, one per item, whose utilities include other items' prices.

    Person i takes each item k apart from the others, with these log odds::

        utility[i, k] = x[k] @ taste[i] + sum over other items l of effect[i, l, k] * (price[l] - its mean)
        (taste[i], effect[i]) ~ Normal(beta, covariance with taste_sd and taste_corr)

    Parameters
    ----------
    price
        The column whose values for other items enter the utility.
    effects
        Pairs (the item whose price moves, the item that responds). By default every ordered pair has an effect.
    personal
        Whether the effects vary across people. By default those that you name do, unless you also give `random`.
    menus, formula, random, correlated, signs, priors, offset, model
        As in `menu_choice`.

    Returns
    -------
    pymc.Model
        A generative model for `choicezoo.fit` or `pymc.sample`.

    Notes
    -----
    The default priors are these, where s is the standard deviation of a term's column.
    `describe_priors` gives their numbers::

        beta       ~ Normal(0, 5 / s), or Normal(0, 10 or more) for a constant
        taste_sd   ~ HalfNormal(2.5 / s), with s = 1 for a constant; HalfNormal(1) if log-normal
        taste_corr ~ InverseWishartCorr(number of random terms + 3)

    The cross effects are terms like any other.

    Examples
    --------
    >>> import choicezoo as cz
    >>> menus = cz.models.simulate_menus("categories", people=20, items=10, random_seed=0).menus
    >>> model = cz.models.menu_cross_price(menus, "item + price", random=["price"])
    >>> len(model.coords["term"])  # 10 constants, the own price, and 90 cross effects
    101
    """
    spec = MenuSpecification(
        "menu_cross_price",
        menus,
        formula,
        random=random,
        correlated=correlated,
        signs=signs,
        priors=priors,
        cross_prices=(price, effects, personal),
    )
    with building(spec, model, offset) as model:
        values = add_priors(model, spec)
        add_independent_items(spec, add_item_utilities(spec, values))
    return record(model, spec)
