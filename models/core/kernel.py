"""What the compiled kernels share: their compiler settings, an exponential, a logarithm and small linear algebra."""

from collections.abc import Callable
from typing import TypeVar

import numba.extending
import numpy as np

from choicezoo.models.core.kernel_cache import KernelCache

# Sums may be reordered, so that they vectorise. Infinities and NaNs keep their meaning.
REORDERING = {"reassoc", "contract", "arcp", "nsz"}

Function = TypeVar("Function", bound=Callable[..., object])


def kernel(function: Function) -> Function:
    """Compile a function when it is first called. It releases the interpreter's lock, so chains can be threads."""
    compiled = numba.njit(nogil=True, error_model="numpy", fastmath=REORDERING)(function)
    if numba.extending.is_jitted(compiled):  # NUMBA_DISABLE_JIT leaves it as it is
        compiled._cache = KernelCache(compiled)
    return compiled


@kernel
def exponential(x: float) -> float:
    """Return exp(x) to thirteen digits: 0 below exp(-708), and infinity above exp(709).

    A call to the C library's `exp` stops a loop from vectorising. A power of two, built from its bits, times a
    Taylor series for the rest does not.
    """
    inside = -708.0 if x < -708 else 709.0 if x > 709 else x
    power = np.rint((inside if inside == inside else 0.0) * 1.4426950408889634)
    y = inside - power * 0.6931471805599453
    value = 1 / 40320 + y * (1 / 362880 + y * (1 / 3628800 + y * (1 / 39916800)))
    value = 1 / 24 + y * (1 / 120 + y * (1 / 720 + y * (1 / 5040 + y * value)))
    value = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * value)))
    value *= np.int64((np.int64(np.int32(power)) + 1023) << 52).view(np.float64)
    return 0.0 if x < -708 else np.inf if x > 709 else value


@kernel
def logarithm(x: float) -> float:
    """Return log(x) to thirteen digits for a positive x, or NaN if that is not finite. It vectorises, as above.

    The bits give a power of two, and the rest is near 1, where log((1 + s) / (1 - s)) has a short series.
    """
    bits = np.float64(x).view(np.int64)
    power = (bits - 0x3FE6A09E667F3BCD) >> 52  # those are the bits of the root of a half
    rest = np.int64(bits - (power << 52)).view(np.float64)
    s = (rest - 1) / (rest + 1)
    y = s * s
    series = 1 / 9 + y * (1 / 11 + y * (1 / 13 + y * (1 / 15 + y * (1 / 17))))
    series = 1 + y * (1 / 3 + y * (1 / 5 + y * (1 / 7 + y * series)))
    return 2 * s * series + np.int32(power) * 0.6931471805599453 if x < np.inf else np.nan


@kernel
def exponentials(values: np.ndarray) -> np.ndarray:
    """Return the `exponential` of each element."""
    flat = values.ravel()
    found = np.empty(values.size)
    for i in range(len(flat)):
        found[i] = exponential(flat[i])
    return found.reshape(values.shape)


@kernel
def cholesky(matrix: np.ndarray, size: int) -> float:
    """Overwrite the leading block's lower triangle with its Cholesky factor, and return its log determinant.

    The result is NaN if the block is not positive definite.
    """
    log_determinant = 0.0
    for row in range(size):
        for column in range(row + 1):
            value = matrix[row, column]
            for k in range(column):
                value -= matrix[row, k] * matrix[column, k]
            if column < row:
                matrix[row, column] = value / matrix[column, column]
            elif value > 0:
                matrix[row, row] = np.sqrt(value)
                log_determinant += np.log(value)
            else:
                return np.nan
    return log_determinant


@kernel
def solve_lower(factor: np.ndarray, vector: np.ndarray) -> None:
    """Overwrite `vector` with L^-1 vector, where L is the leading lower triangle of `factor`."""
    for row in range(len(vector)):
        value = vector[row]
        for k in range(row):
            value -= factor[row, k] * vector[k]
        vector[row] = value / factor[row, row]


@kernel
def solve_upper(factor: np.ndarray, vector: np.ndarray) -> None:
    """Overwrite `vector` with L'^-1 vector."""
    for row in range(len(vector) - 1, -1, -1):
        value = vector[row] / factor[row, row]
        vector[row] = value
        for k in range(row):
            vector[k] -= factor[row, k] * value
