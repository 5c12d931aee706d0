"""Make a model again with other values of its observed variables, and with the same priors."""

from collections.abc import Mapping
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from choicezoo.data import Cells, Choices, Menus, Sales
from choicezoo.data.errors import DataError
from choicezoo.data.labels import positions
from choicezoo.data.storage import put_together, taken_apart
from choicezoo.data.tasks import Tasks
from choicezoo.families import FACTORIES
from choicezoo.models.core.origin import find_origin

Values = Mapping[str, np.ndarray]


def require_replicable(model: pm.Model) -> None:
    """Refuse a model whose prior predictive draws are not those of its own density, or not a table."""
    if model.potentials or not model.observed_RVs:
        raise DataError("Simulating data needs a model with observed variables, and with no pm.Potential.")
    origin = find_origin(model)
    if origin is None:
        return
    spec = origin.specification
    if origin.arguments.get("subsample") or (np.asarray(getattr(spec, "weights", 1)) != 1).any():
        raise DataError(
            "A model with weight= or subsample= does not describe its whole table. Leave that out."
        )
    if isinstance(getattr(spec, "sales", None), Sales) and spec.first_stage:
        moved = _with_endogenous(spec, spec.sales.to_frame(), 2 * spec.first_stage.observed(spec.markets))
        for column, slope in zip(spec.first_stage.columns, spec.slopes):
            table = spec.markets.layout.table
            there = spec.design.slope(type(table)(moved), column)
            if not np.allclose(
                there, spec.design.slope(table, column), rtol=1e-4, atol=1e-6 * np.abs(slope).max()
            ):
                raise DataError(
                    f"Simulating {column!r} needs a formula that is linear in it. Put any transform in a column."
                )


def copied(model: pm.Model) -> pm.Model:
    """Copy a model. PyMC's own copy would lose the marks by which our step methods claim their variables."""
    return cloudpickle.loads(cloudpickle.dumps(model))


def with_observed(model: pm.Model, values: Values) -> pm.Model:
    """Return a model that observes these values. A factory checks them as it does any data."""
    origin = find_origin(model)
    if origin is None or not origin.is_unchanged:
        copy = copied(model)
        for variable in copy.observed_RVs:
            copy.rvs_to_values[variable] = variable.tag.observations = pt.as_tensor(values[variable.name])
        return copy
    spec, ((_, data), *rest) = origin.specification, origin.arguments.items()
    frame, arguments = taken_apart(data)
    frame = WRITERS[type(data)](data, frame.copy(), spec, values)
    priors = {name: prior.unnamed() for name, prior in spec.priors.items()}
    return FACTORIES[spec.factory][1](put_together(type(data), frame, arguments), **dict(rest, priors=priors))


def _marked(tasks: Tasks, frame: pd.DataFrame, column: str, flags: np.ndarray) -> pd.DataFrame:
    chosen = np.zeros(len(frame), dtype=int)
    chosen[tasks.is_offered] = flags
    frame[tasks.all_rows.column(column).name] = chosen
    return frame


def _choices(data: Choices, frame: pd.DataFrame, spec: Any, values: Values) -> pd.DataFrame:
    tasks = data._tasks
    own = positions(tasks.options, data.alternatives)[tasks.option_of_row]
    return _marked(tasks, frame, data._columns["chosen"], values["choice"][tasks.task_of_row] == own)


def _menus(data: Menus, frame: pd.DataFrame, spec: Any, values: Values) -> pd.DataFrame:
    tasks = data._tasks
    return _marked(
        tasks, frame, str(data._columns["chosen"]), values["basket"][tasks.task_of_row, tasks.option_of_row]
    )


def _cells(data: Cells, frame: pd.DataFrame, spec: Any, values: Values) -> pd.DataFrame:
    return frame.assign(successes=values["successes"].astype(float))


def _sales(data: Sales, frame: pd.DataFrame, spec: Any, values: Values) -> pd.DataFrame:
    markets, layout, columns = spec.markets, data._layout, data._options
    sold = values.get("units", values.get("share"))
    if sold is None:
        sold = np.zeros(markets.offered.shape)
        np.add.at(sold, (np.repeat(np.arange(len(markets)), spec.sizes), values["choice"]), 1)
    if columns["share"]:
        sold = sold / sold.sum(axis=1, keepdims=True)
    name = layout.table.column(str(columns["share"] or columns["units"])).name
    frame[name] = sold[layout.market_of_row, layout.product_of_row]
    drawn = [value for name, value in values.items() if name.startswith("endogenous")]
    if drawn and drawn[0].ndim > 1:
        grid = drawn[0].reshape(len(markets), -1, len(spec.products))
        drawn = list(grid[markets.row_market, :, spec.row_product].T)
    return _with_endogenous(spec, frame, np.array(drawn)) if drawn else frame


def _with_endogenous(spec: Any, frame: pd.DataFrame, drawn: np.ndarray) -> pd.DataFrame:
    """Write (column, row) values, which are measured from each market's base, into the table."""
    markets, layout = spec.markets, spec.markets.layout
    for column, new in zip(spec.first_stage.columns, drawn):
        grid = markets.grid(layout.table.numbers(column))
        grid[markets.row_market, markets.row_option] += new - markets.relative(grid)
        frame[layout.table.column(column).name] = grid[layout.market_of_row, layout.product_of_row]
    return frame


WRITERS: dict[type, Any] = {Choices: _choices, Menus: _menus, Cells: _cells, Sales: _sales}
