"""Posterior draws in the two forms that analysis needs: one at a time, and one parameter to a column."""

import copy
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from choicezoo.data.errors import DataError, require_count
from choicezoo.data.seeds import Seed, spawn
from choicezoo.models.core.specification import Specification

SAMPLE_DIMS = ["chain", "draw"]


def spaced(posterior: xr.Dataset, most: int | None) -> xr.Dataset:
    """Keep evenly spaced draws of every chain, about `most` in all, or else all of them."""
    if most is None:
        return posterior
    require_count("draws", most)
    total = posterior.sizes["draw"]
    kept = min(total, -(-most // posterior.sizes["chain"]))
    return posterior.isel(draw=np.arange(kept) * total // kept)


class Draws:
    """Evenly spaced draws from every chain, about `most` in all, each a dict of NumPy arrays."""

    def __init__(self, posterior: xr.Dataset, most: int | None = None) -> None:
        posterior = spaced(posterior, most)
        self._coords = {dim: posterior[dim].to_numpy() for dim in SAMPLE_DIMS}
        self._shape = tuple(map(len, self._coords.values()))
        self._arrays = {
            str(name): array.transpose(*SAMPLE_DIMS, ...).to_numpy() for name, array in posterior.items()
        }

    def __len__(self) -> int:
        return int(np.prod(self._shape))

    def __iter__(self) -> Iterator[dict[str, np.ndarray]]:
        for index in np.ndindex(self._shape):
            yield {name: array[index] for name, array in self._arrays.items()}

    def seeded(self, seed: Seed) -> Iterator[tuple[np.random.Generator, dict[str, np.ndarray]]]:
        """Give each draw its own generator, so that two passes with one whole number as `seed` stay in step."""
        return zip(spawn(seed, len(self)), self)

    def seeded_by_label(self, seed: int) -> Iterator[tuple[np.random.Generator, dict[str, np.ndarray]]]:
        """Give each draw a generator that depends on its chain and its number, and not on which others are here."""
        labels = itertools.product(*(own.tolist() for own in self._coords.values()))
        return zip((np.random.default_rng([seed, *label]) for label in labels), self)

    def at(self, array: xr.DataArray) -> "Draws":
        """Keep the chains and draws that an array has, in its order."""
        places = [pd.Index(own).get_indexer(array[dim].to_index()) for dim, own in self._coords.items()]
        if not all(len(own) and (own >= 0).all() for own in places):
            raise DataError(
                "These draws are not among the fit's own. Work them out again with this fit and market."
            )
        kept = copy.copy(self)
        kept._coords = {dim: own[place] for (dim, own), place in zip(self._coords.items(), places)}
        kept._shape = tuple(map(len, places))
        kept._arrays = {name: values[np.ix_(*places)] for name, values in self._arrays.items()}
        return kept

    def stack(self, values: Iterable[np.ndarray], coords: Mapping[str, Any], name: str) -> xr.DataArray:
        """Label one array per draw, whose axes are those of `coords`."""
        stacked = np.array(list(values))
        stacked = stacked.reshape(*self._shape, *stacked.shape[1:])
        return xr.DataArray(stacked, {**self._coords, **coords}, [*SAMPLE_DIMS, *coords], name)


class PeopleDraws:
    """A posterior whose `needed` variables of people or markets may be stored for only some draws, in `people`."""

    def __init__(self, posterior: xr.Dataset, people: xr.Dataset | None, needed: Sequence[str]) -> None:
        self._posterior = posterior
        self._people = people
        self._needed = needed
        self.has_people = all(name in posterior or name in (people or ()) for name in needed)

    def with_people(self) -> xr.Dataset:
        """Return the draws that have people's variables."""
        if not self.has_people:
            raise DataError(
                f"This needs draws of individual people or markets. Keep {' and '.join(self._needed)} in var_names."
            )
        people = self._people
        return self._posterior if people is None else self._posterior.sel(draw=people["draw"]).assign(people)

    def take(self, count: int | None, *, with_people: bool) -> Draws:
        """Return about `count` draws."""
        return Draws(self.with_people() if with_people else self._posterior, count)


def is_of_units(name: str, spec: Specification | None) -> bool:
    """Tell whether a variable is one that a factory has for each person or market. A user's own never is."""
    declared = spec.variables.get(name) if spec else None
    return declared is not None and declared.level == "unit"


def population_names(posterior: xr.Dataset, spec: Specification | None) -> list[str]:
    """Name the variables that describe the population."""
    return [str(name) for name in posterior if not is_of_units(str(name), spec)]


def by_parameter(posterior: xr.Dataset, names: Sequence[str]) -> xr.DataArray:
    """Lay variables out as (chain, draw, parameter). A symmetric matrix gives each entry once.

    Effects that the model holds at zero are left out.
    """
    labels = []
    columns = []
    for name in names:
        array = posterior[name].transpose(*SAMPLE_DIMS, ...)
        dims = array.dims[2:]
        values = array.to_numpy().astype(float)
        symmetric = len(dims) > 1 and dims[-1] == f"{dims[-2]}_2"
        texts = [list(map(str, array[dim].to_index())) for dim in dims]
        for index in np.ndindex(values.shape[2:]):
            if symmetric and index[-1] < index[-2] + name.endswith("_corr"):
                continue
            if (
                name == "covariate_effect"
                and values[(..., *index)].size > 1
                and not values[(..., *index)].any()
            ):
                continue
            inside = ", ".join(text[position] for text, position in zip(texts, index))
            labels.append(f"{name}[{inside}]" if dims else name)
            columns.append(values[(..., *index)])
    return xr.DataArray(
        np.stack(columns, axis=-1), {"parameter": labels}, [*SAMPLE_DIMS, "parameter"], "value"
    )


def tail_probabilities(prob: float) -> list[float]:
    """Return the quantile levels of a central interval."""
    if not 0 < prob < 1:
        raise DataError(f"prob is the probability of an interval, between 0 and 1, not {prob!r}.")
    return [(1 - prob) / 2, (1 + prob) / 2]


def intervals(draws: xr.DataArray, *, prob: float = 0.95) -> pd.DataFrame:
    """Tabulate draws, such as elasticities: the mean, standard deviation and central interval of each element.

    Parameters
    ----------
    draws
        An array with the dimensions chain and draw.
    prob
        The probability of the intervals.
    """
    named = draws if draws.ndim > len(SAMPLE_DIMS) else draws.expand_dims(quantity=[draws.name])
    return interval_table(named, prob).rename_axis(columns=draws.attrs.get("warning"))


def interval_table(draws: xr.DataArray, prob: float) -> pd.DataFrame:
    """Return the mean, standard deviation and central interval of each element."""
    lower, upper = draws.quantile(tail_probabilities(prob), SAMPLE_DIMS, skipna=bool(draws.isnull().any()))
    columns = {"mean": draws.mean(SAMPLE_DIMS), "sd": draws.std(SAMPLE_DIMS), "lower": lower, "upper": upper}
    return pd.DataFrame({name: values.to_series() for name, values in columns.items()})
