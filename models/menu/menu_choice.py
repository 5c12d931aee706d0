"""The menu choice model of Kosyakova, Otter, Misra and Neuerburg."""

from collections.abc import Iterable, Mapping

import numpy as np
import pymc as pm

from choicezoo.data.errors import require_one_of
from choicezoo.data.menus import Menus
from choicezoo.models.core.building import building
from choicezoo.models.core.graph import add_priors
from choicezoo.models.core.origin import factory, record
from choicezoo.models.core.priors import Priors
from choicezoo.models.menu.autologistic import AutoLogistic
from choicezoo.models.menu.baskets import pair_matrices
from choicezoo.models.menu.graph import add_independent_items, add_item_utilities
from choicezoo.models.menu.mixture import Interactions
from choicezoo.models.menu.pairs import CLASS_SD, PairGroups, class_means
from choicezoo.models.menu.pseudo import PseudoSpecification, add_shrunken_interactions, require_constants
from choicezoo.models.menu.specification import MenuSpecification


class _Usual(str):
    """A default, which can be told from the same word given by the user."""


USUAL_INTERACTIONS = _Usual("heterogeneous")


@factory
def menu_choice(
    menus: Menus,
    formula: str,
    *,
    random: Iterable[str] | None = None,
    correlated: bool = True,
    signs: Mapping[str, str] | None = None,
    interactions: str = USUAL_INTERACTIONS,
    groups: PairGroups | None = None,
    rules: Mapping[str, str] | None = None,
    other_pairs: str = "free",
    likelihood: str = "auto",
    perfect_sampler: str = "tree",
    priors: Priors | None = None,
    offset: object = None,
    model: pm.Model | None = None,
) -> pm.Model:
    """Build a model of baskets in which items can be substitutes or complements.

    Person i takes the basket y with a probability proportional to the exponential of::

        sum_k y[k] * x[k] @ taste[i]  +  sum_{k < l} y[k] * y[l] * theta[i, k, l]

        taste[i]       ~ Normal(beta, covariance with taste_sd and taste_corr)
        theta[i, k, l] ~ Normal(class_mean[0], 1), Normal(0, 0.3) or Normal(class_mean[1], 1), as
                         Normal(class_location[group of k and l], class_scale) is below 0, between, or above 1

    Parameters
    ----------
    menus
        The data.
    formula
        The columns x, such as ``"item + price"``.
    random
        The terms whose coefficients vary across people: by default all.
    correlated
        Whether several random coefficients are correlated.
    signs
        Terms whose coefficient is ``"negative"`` or ``"positive"`` for everyone. A random one becomes log-normal.
    interactions
        ``"heterogeneous"`` as above, ``"homogeneous"`` for one theta that everyone shares, or ``"none"``.
        Under ``likelihood="pseudo"`` they are homogeneous, and you may leave this out.
    groups
        Named lists of pairs that are alike, such as ``{"consoles": [("PS4", "Wii"), ...]}``. The rest form
        ``"other pairs"``. A group shares its class probabilities, or if homogeneous its interaction. By default
        each pair is a group.
    rules
        Groups that can only be ``"substitutes"``, or only ``"complements"``, unless independent (equations 23
        and 24).
    other_pairs
        ``"none"`` holds the pairs outside `groups` at zero. The items may then split into components that do not
        interact, and the limits of `likelihood` apply to the largest of those.
    likelihood
        ``"exact"`` sums over all baskets, for up to 22 items. ``"exchange"`` gives the same posterior without
        that sum, at any size. ``"auto"`` sums up to 18 items. ``"pseudo"`` is **approximate**, and never chosen
        for you: a pseudo-posterior with its mode and curvature corrected, for every pair of up to 100 items. Its
        interactions are StudentT(3, 0, interaction_scale), unless `priors` names ``group_interaction``. The model's
        own density stays the exact one, and it is the sampler that approximates it.
    perfect_sampler
        How the exchange move draws baskets: ``"tree"``, or ``"coupling"`` from the past as in the paper. Menus on
        which coupling would stall go to the tree.
    priors
        A dict that replaces default priors. See `describe_priors`.
    offset
        Numbers, or an expression in the variables of `model`, that are added to utility: one for each row of the table.
    model
        Your own `pm.Model`, to which the variables are added. Its variables may be parameters of the `priors`.

    Returns
    -------
    pymc.Model
        A generative model for `choicezoo.fit` or `pymc.sample`.

    Raises
    ------
    DataError
        If the formula or an option cannot be used with these data.

    Notes
    -----
    The default priors are these, where s is the standard deviation of a term's column.
    `describe_priors` gives their numbers::

        beta              ~ Normal(0, 5 / s), or Normal(0, 10 or more) for a constant
        taste_sd          ~ HalfNormal(2.5 / s), with s = 1 for a constant; HalfNormal(1) if log-normal
        taste_corr        ~ InverseWishartCorr(number of random terms + 3)
        class_mean        ~ Normal(-4, 2.5) below zero, and Normal(4, 2.5) above
        class_location    ~ Normal(0.5, 0.5), or Normal(0, 1) under a rule
        class_scale       ~ LogNormal(-1, 0.5)
        group_interaction ~ Normal(0, 2.5), if interactions are homogeneous
        interaction_scale ~ LogNormal(log 0.25, 1), under the pseudo-likelihood

    Examples
    --------
    >>> import choicezoo as cz
    >>> menus = cz.models.simulate_menus("categories", people=20, items=10, random_seed=0).menus
    >>> model = cz.models.menu_choice(menus, "item + price", random=["price"], interactions="homogeneous")
    >>> len(model.coords["pair"])
    45
    """
    require_one_of("likelihood", likelihood, ["auto", "exact", "exchange", "pseudo"])
    is_pseudo = likelihood == "pseudo"
    if isinstance(interactions, _Usual):
        interactions = "homogeneous" if is_pseudo else "heterogeneous"
    spec = (PseudoSpecification if is_pseudo else MenuSpecification)(
        "menu_choice",
        menus,
        formula,
        random=random,
        correlated=correlated,
        signs=signs,
        interactions=interactions,
        groups=groups,
        rules=rules,
        other_pairs=other_pairs,
        likelihood=likelihood,
        perfect_sampler=perfect_sampler,
        priors=priors,
    )
    with building(spec, model, offset) as model:
        if is_pseudo:
            require_constants(model, spec)
        values = add_priors(model, spec)
        utility = add_item_utilities(spec, values)
        if interactions == "none":
            add_independent_items(spec, utility)
            return record(model, spec)
        if "interaction_scale" in values:
            values["interaction"] = add_shrunken_interactions(spec, values["interaction_scale"])
        theta = values["interaction"]
        if interactions == "heterogeneous":
            weights = spec.class_probabilities(values)[spec.pairs.group]  # equations 20 to 24
            means = class_means(values["class_mean"])
            own = Interactions("person_interaction", weights, means, CLASS_SD, dims=("person", "pair"))
            theta = own[spec.tasks.person]
        linked = spec.pairs.linked
        AutoLogistic(
            "basket",
            utility + np.where(spec.tasks.offered, 0, -np.inf),
            pair_matrices(spec.pairs.spread(theta), len(spec.items)),
            sampler=perfect_sampler,
            likelihood=spec.likelihood,
            linked=None if linked.all() else pair_matrices(linked, len(spec.items)) > 0,
            observed=spec.baskets.astype(int),
            dims=("task", "item"),
        )
    return record(model, spec, interactions=interactions)
