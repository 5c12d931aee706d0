"""The binary and multinomial logit on cells: the model of Stoltenberg."""

from collections.abc import Iterable, Mapping

import numpy as np
import pymc as pm
import pytensor.sparse
from pytensor.tensor import TensorVariable
from scipy import sparse

from choicezoo.data.cells import Cells
from choicezoo.data.errors import DataError
from choicezoo.models.cells.distributions import RestrictedNormal, SetCounts
from choicezoo.models.cells.specification import CellSpecification
from choicezoo.models.core.building import building, plus_offset
from choicezoo.models.core.dependence import can_change, parameters
from choicezoo.models.core.graph import add_priors
from choicezoo.models.core.origin import factory, record
from choicezoo.models.core.priors import Priors


@factory
def cell_logit(
    cells: Cells,
    formula: str,
    *,
    signs: Mapping[str, str] | None = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    order: Iterable[object] | None = None,
    reference: object = None,
    priors: Priors | None = None,
    offset: object = None,
    model: pm.Model | None = None,
) -> pm.Model:
    """Build a logit of counted rows, for `choicezoo.quasi_analytic`, `choicezoo.mle` or `choicezoo.fit`.

    The first line is the binary logit. If the cells have tasks, the second gives the row that is chosen in each::

        P(row is a 1)      = 1 / (1 + exp(-x @ beta))
        P(row j of a task) = exp(x[j] @ beta) / sum over its rows k of exp(x[k] @ beta)

    Parameters
    ----------
    cells
        The data.
    formula
        The columns x. Dummies stay sparse.
    signs
        Terms whose coefficient is ``"negative"`` or ``"positive"``.
    bounds
        Terms' lowest and highest coefficients, as in ``{"price": (-2, None)}``.
    order
        Terms whose coefficients rise in this order, as in ``["loyalty[low]", "loyalty[high]"]``, or several such lists.
    reference
        For a multinomial choice, the alternative whose constant is 0: by default the first.
    priors
        A dict that replaces the normal prior of `beta`, which is cut off at the restrictions.
    offset
        Numbers, or an expression in the variables of `model`, that are added to utility: one for each row of
        ``cells.to_frame()``.
    model
        Your own `pm.Model`, to which the variables are added. Its variables may be parameters of the `priors`.

    Returns
    -------
    pymc.Model
        A generative model for `choicezoo.fit` or `pymc.sample`.

    Raises
    ------
    DataError
        If the formula or a restriction cannot be used with these data.

    Notes
    -----
    The default priors are these, where s is the standard deviation of a term's column.
    `describe_priors` gives their numbers::

        beta ~ Normal(0, 5 / s), or Normal(0, 10 or more) for a constant

    The restrictions cut that prior off.

    Examples
    --------
    >>> import choicezoo as cz
    >>> table = cz.data.load_electricity()
    >>> cells = cz.data.Cells(table, outcome="chosen", by=["cl", "loc"])
    >>> model = cz.models.cell_logit(cells, "cl + loc", signs={"cl": "negative"})
    >>> len(table), len(cells)
    (17232, 6)
    """
    spec = CellSpecification(
        cells, formula, signs=signs, bounds=bounds, order=order, reference=reference, priors=priors
    )
    counts = spec.counts
    trials = np.rint(counts.trials).astype(np.int64)
    successes = np.rint(counts.successes).astype(np.int64)
    with building(spec, model, offset, coords={"term": spec.terms}) as model:
        model.add_coord("cell", length=len(cells))  # labels for millions of cells would only cost memory
        beta = _add_beta(model, spec)
        utility = pytensor.sparse.structured_dot(sparse.csr_matrix(spec.design.x), beta[:, None])[:, 0]
        utility = plus_offset(utility)
        if cells.is_multinomial:
            SetCounts(
                "successes",
                utility + np.log(counts.copies),
                trials,
                counts.sets,
                observed=successes,
                dims="cell",
            )
        else:
            pm.Binomial("successes", trials, logit_p=utility, observed=successes, dims="cell")
    return record(model, spec)


def _add_beta(model: pm.Model, spec: CellSpecification) -> TensorVariable:
    restrictions = spec.restrictions
    if not restrictions.texts:
        return add_priors(model, spec)["beta"]
    if can_change(model, parameters(spec.priors["beta"].dist)):
        raise DataError(
            "A prior that is cut off at restrictions needs numbers as its parameters, because the part that is cut off "
            "has no closed form. Leave out signs=, bounds= and order=, or the variables in priors=."
        )
    mean, sd = spec.priors["beta"].broadcast()
    start = restrictions.interior(sd / 10)
    return RestrictedNormal("beta", mean, sd, restrictions.matrix, restrictions.bound, start, dims="term")
