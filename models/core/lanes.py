"""Let a kernel hold 32 numbers as one value, which stays in the processor's vector registers.

A loop this short costs more to set up than to run. In Python the same functions work on slices of arrays.
Lanes can be added to and multiplied by other lanes, and multiplied by a number that comes first.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from choicezoo.models.core.kernel import REORDERING, kernel

LANES = 32
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_FLAGS = sorted(REORDERING)


def load(matrix: np.ndarray, row: int, column: int) -> np.ndarray:
    """Return the entries of a contiguous matrix's row from this column on. Nothing checks that they exist."""
    return matrix[row, column : column + LANES].copy()


def store(matrix: np.ndarray, row: int, column: int, lanes: np.ndarray) -> None:
    """Overwrite the entries that `load` returns."""
    matrix[row, column : column + LANES] = lanes


def repeated(value: float) -> np.ndarray:
    """Return lanes that all hold one value."""
    return np.full(LANES, value)


def total(lanes: np.ndarray) -> float:
    """Add up the lanes."""
    return lanes.sum()


@kernel
def aligned(rows: int, columns: int) -> np.ndarray:
    """Return an empty matrix that starts at a cache line, so that no load of lanes straddles two."""
    space = np.empty(rows * columns + 8)
    first = -np.int64(space.ctypes.data) // 8 % 8
    return space[first : first + rows * columns].reshape(rows, columns)


@kernel
def matrix_product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return ``left @ right``, for a contiguous `right`. At small sizes BLAS spends most of its time copying."""
    if right.shape[1] % LANES:
        return np.dot(left, right)
    found = aligned(len(left), right.shape[1])
    for column in range(0, right.shape[1], LANES):
        for row in range(0, len(left), 2):  # two rows share each load
            other = min(row + 1, len(left) - 1)
            first = repeated(0.0)
            second = repeated(0.0)
            for k in range(len(right)):
                lanes = load(right, k, column)
                first = first + left[row, k] * lanes
                second = second + left[other, k] * lanes
            store(found, row, column, first)
            store(found, other, column, second)
    return found


@kernel
def row_products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return ``left @ right.T``, for two contiguous matrices."""
    if right.shape[1] % LANES:
        return np.dot(left, right.T)
    found = np.empty((len(left), len(right)))
    for other in range(len(right)):
        for row in range(len(left)):
            products = repeated(0.0)
            for column in range(0, right.shape[1], LANES):
                products = products + load(left, row, column) * load(right, other, column)
            found[row, other] = total(products)
    return found


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: types.Type) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: ir.IRBuilder, signature: Any, given: Any) -> ir.Value:
    kind = signature.args[0]
    assert (kind.dtype, kind.ndim, kind.layout) == (types.float64, 2, "C"), kind
    array = context.make_array(kind)(context, builder, given[0])
    first = cgutils.get_item_pointer(context, builder, kind, array, given[1:3])
    return builder.bitcast(first, _VECTOR.as_pointer())


@intrinsic
def _load(typing: Any, matrix: Any, row: Any, column: Any) -> Any:
    def emit(context: Any, builder: ir.IRBuilder, signature: Any, given: Any) -> ir.Value:
        return builder.load(_address(context, builder, signature, given), align=8)

    return _LANES(matrix, types.intp, types.intp), emit


@intrinsic
def _store(typing: Any, matrix: Any, row: Any, column: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: ir.IRBuilder, signature: Any, given: Any) -> ir.Value:
        builder.store(given[3], _address(context, builder, signature, given), align=8)
        return context.get_dummy_value()

    return types.none(matrix, types.intp, types.intp, _LANES), emit


def _picked(builder: ir.IRBuilder, vector: ir.Value, places: list[int]) -> ir.Value:
    return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), len(places))(places))


@intrinsic
def _repeated(typing: Any, value: Any) -> Any:
    def emit(context: Any, builder: ir.IRBuilder, signature: Any, given: Any) -> ir.Value:
        first = builder.insert_element(_VECTOR(ir.Undefined), given[0], ir.IntType(32)(0))
        return _picked(builder, first, [0] * LANES)

    return _LANES(types.float64), emit


@intrinsic
def _total(typing: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: ir.IRBuilder, signature: Any, given: Any) -> ir.Value:
        (vector,) = given
        while half := vector.type.count // 2:
            halves = (_picked(builder, vector, list(range(first, first + half))) for first in (0, half))
            vector = builder.fadd(*halves)
        return builder.extract_element(vector, ir.IntType(32)(0))

    return types.float64(_LANES), emit


def _define(operation: Callable[..., object], instruction: str) -> None:
    @intrinsic
    def combine(typing: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: ir.IRBuilder, signature: Any, given: Any) -> ir.Value:
            return getattr(builder, instruction)(*given, flags=_FLAGS)

        return _LANES(_LANES, _LANES), emit

    @overload(operation, strict=False)
    def choose(left: Any, right: Any) -> Any:
        if right == _LANES and left == _LANES:
            return lambda left, right: combine(left, right)
        if right == _LANES and left == types.float64:
            return lambda left, right: combine(_repeated(left), right)
        return None


_define(operator.add, "fadd")
_define(operator.mul, "fmul")
overload(load)(lambda matrix, row, column: lambda matrix, row, column: _load(matrix, row, column))
overload(store)(
    lambda matrix, row, column, lanes: lambda matrix, row, column, lanes: _store(matrix, row, column, lanes)
)
overload(repeated)(lambda value: lambda value: _repeated(value))
overload(total)(lambda lanes: lambda lanes: _total(lanes))
