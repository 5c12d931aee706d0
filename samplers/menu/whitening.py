"""Whiten each person's tastes by a normal approximation of their posterior, which follows the population.

With P the population's precision, and H a person's information, their deviations from the mean tastes are::

    deviations = W' (W pull + white),    where W' W = (P + H)^-1 and W is lower triangular.

If the approximation were exact, `white` would be standard normal under every population (Tan, 2021). Arrays have the
people last, so that every inner loop is long.
"""

from typing import NamedTuple

import numpy as np

from choicezoo.models.core.kernel import kernel


class Whitening(NamedTuple):
    """Everyone's `root` W, and their `centre` ``W pull``."""

    root: np.ndarray
    centre: np.ndarray


@kernel
def times(root: np.ndarray, vectors: np.ndarray, transposed: bool) -> np.ndarray:
    """Multiply each person's vector by their W, or by W'."""
    found = np.zeros(vectors.shape)
    for row in range(len(root)):
        for column in range(row + 1):
            source = vectors[row if transposed else column]
            target = found[column if transposed else row]
            for i in range(len(target)):
                target[i] += root[row, column, i] * source[i]
    return found


@kernel
def whitening(precision: np.ndarray, information: np.ndarray, pull: np.ndarray) -> Whitening:
    """Factor each ``P + H`` by Gaussian elimination. The same row operations turn the identity into W."""
    size, _, people = information.shape
    rest = np.empty(information.shape)
    root = np.zeros(information.shape)
    for row in range(size):
        root[row, row] = 1.0
        for column in range(row + 1):
            for i in range(people):
                rest[row, column, i] = precision[row, column] + information[row, column, i]
    for k in range(size):
        scale = 1 / np.sqrt(rest[k, k])
        for row in range(size):
            target = root[k, row] if row <= k else rest[row, k]
            for i in range(people):
                target[i] *= scale[i]
        for row in range(k + 1, size):
            weight = rest[row, k]
            for column in range(row + 1):
                target = root[row, column] if column <= k else rest[row, column]
                source = root[k, column] if column <= k else rest[column, k]
                for i in range(people):
                    target[i] -= weight[i] * source[i]
    return Whitening(root, times(root, pull, False))


def whiten(of: Whitening, deviations: np.ndarray) -> np.ndarray:
    """Return the `white` that gives these deviations, which it overwrites."""
    for k in reversed(range(len(deviations))):
        deviations[k] /= of.root[k, k]
        deviations[:k] -= of.root[k, :k] * deviations[k]
    return deviations - of.centre


@kernel
def precision_gradient(of: Whitening, white: np.ndarray, by_white: np.ndarray) -> np.ndarray:
    """Return the gradient in P of a function of the deviations, plus that of the log Jacobian ``sum(log |W|)``.

    It is ``-W' B W``, summed over people, for the symmetric B below (Murray, 2016).
    """
    root, centre = of
    size, people = white.shape
    gradient = np.zeros((size, size))
    middle = np.empty(people)
    product = np.empty((size, people))  # one row of B W
    for row in range(size):
        product[:] = 0.0
        for other in range(size):
            late, early = max(row, other), min(row, other)
            for i in range(people):
                both = by_white[row, i] * centre[other, i] + by_white[other, i] * centre[row, i]
                middle[i] = (both + white[late, i] * by_white[early, i] + (row == other)) / 2
            for column in range(min(row, other) + 1):
                for i in range(people):
                    product[column, i] += middle[i] * root[other, column, i]
        for first in range(row + 1):
            for second in range(first + 1):
                total = 0.0
                for i in range(people):
                    total += root[row, first, i] * product[second, i]
                gradient[first, second] -= total
                gradient[second, first] = gradient[first, second]
    return gradient
