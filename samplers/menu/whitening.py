"""Whiten each person's tastes by a normal approximation of their posterior, which follows the population.

With P the population's precision, and H a person's information, their deviations from the mean tastes are::

    deviations = W' (W pull + white),    where W' W = (P + H)^-1 and W is lower triangular.

If the approximation were exact, `white` would be standard normal under every population (Tan, 2021).

Arrays have a column for each person, and a matrix's entry (j, k) is in row ``j * size + k``. Columns of zeros fill the
last lanes. They stand for people without data who rest at the mean, which changes no density.
"""

from typing import NamedTuple

import numpy as np

from choicezoo.models.core.kernel import kernel
from choicezoo.models.core.lanes import LANES, aligned, load, repeated, store, total


class Whitening(NamedTuple):
    """Everyone's `root` W, of which only the lower triangle is set, and their `centre` ``W pull``."""

    root: np.ndarray
    centre: np.ndarray


def by_column(values: np.ndarray) -> np.ndarray:
    """Lay (person, ...) values out as the kernels take them."""
    people = len(values)
    found = np.zeros((values[0].size, people + -people % LANES))
    found[:, :people] = values.reshape(people, -1).T if values.size else 0
    return found


@kernel
def times(root: np.ndarray, vectors: np.ndarray, transposed: bool) -> np.ndarray:
    """Multiply each person's vector by their W, or by W'."""
    size, people = vectors.shape
    found = np.empty((size, people))
    for i in range(0, people, LANES):
        for j in range(size):
            value = repeated(0.0)
            for k in range(j if transposed else 0, size if transposed else j + 1):
                value = value + load(root, k * size + j if transposed else j * size + k, i) * load(
                    vectors, k, i
                )
            store(found, j, i, value)
    return found


@kernel
def whitening(precision: np.ndarray, information: np.ndarray, pull: np.ndarray) -> Whitening:
    """Find the Cholesky factor of each ``P + H``, a row at a time, and with it the same row of its inverse W."""
    size, people = pull.shape
    factor = aligned(size * size, LANES)
    root = aligned(size * size, people)
    for i in range(0, people, LANES):
        for j in range(size):
            for k in range(j + 1):
                known = repeated(-precision[j, k])
                for earlier in range(k):
                    known = known + load(factor, j * size + earlier, 0) * load(factor, k * size + earlier, 0)
                rest = load(information, j * size + k, i) + -1.0 * known
                store(factor, j * size + k, 0, rest * load(root, k * size + k, i) if k < j else rest)
            for lane in range(LANES):
                root[j * size + j, i + lane] = 1 / np.sqrt(factor[j * size + j, lane])
            for k in range(j):
                value = repeated(0.0)
                for between in range(k, j):
                    value = value + load(factor, j * size + between, 0) * load(root, between * size + k, i)
                store(root, j * size + k, i, -1.0 * value * load(root, j * size + j, i))
    return Whitening(root, times(root, pull, False))


def whiten(of: Whitening, deviations: np.ndarray) -> np.ndarray:
    """Return the `white` that gives these deviations, which it overwrites."""
    size = len(deviations)
    for j in reversed(range(size)):
        deviations[j] /= of.root[j * size + j]
        deviations[:j] -= of.root[j * size : j * size + j] * deviations[j]
    return deviations - of.centre


@kernel
def precision_gradient(of: Whitening, white: np.ndarray, by_white: np.ndarray) -> np.ndarray:
    """Return the gradient in P of a function of the deviations, plus that of the log Jacobian ``sum(log |W|)``.

    It is ``-W' B W / 2``, summed over people, for the symmetric B in `middle` (Murray, 2016).
    """
    root, centre = of
    size, people = white.shape
    gradient = np.zeros((size, size))
    middle = aligned(size * size, LANES)
    product = aligned(size * size, LANES)
    for i in range(0, people, LANES):
        for j in range(size):
            for k in range(j + 1):
                value = (load(centre, j, i) + load(white, j, i)) * load(by_white, k, i)
                value = value + load(by_white, j, i) * load(centre, k, i) + repeated(1.0 * (j == k))
                store(middle, j * size + k, 0, value)
                store(middle, k * size + j, 0, value)
        for j in range(size):
            for k in range(j + 1):
                value = repeated(0.0)
                for later in range(k, size):
                    value = value + load(middle, j * size + later, 0) * load(root, later * size + k, i)
                store(product, j * size + k, 0, value)
        for j in range(size):
            for k in range(j + 1):
                value = repeated(0.0)
                for later in range(j, size):
                    value = value + load(root, later * size + j, i) * load(product, later * size + k, 0)
                gradient[j, k] -= total(value) / 2
                gradient[k, j] = gradient[j, k]
    return gradient
