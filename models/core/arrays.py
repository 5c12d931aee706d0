"""Names for the arrays that formulas take. Most formulas serve NumPy draws and PyTensor variables alike."""

from collections.abc import Mapping, Sequence
from types import ModuleType
from typing import TypeAlias

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable

Tensor: TypeAlias = TensorVariable  # or a NumPy array, which has the same operators
Tensors: TypeAlias = Mapping[str, Tensor]
# One value of each of a model's variables.
Draw: TypeAlias = Mapping[str, np.ndarray]
Values: TypeAlias = dict[str, np.ndarray]
# The labels of each dimension.
Coords: TypeAlias = dict[str, Sequence[str] | np.ndarray | pd.Index]


# What a user may give a distribution as a parameter, and the shape that PyTensor asks a draw to have.
TensorLike: TypeAlias = TensorVariable | ArrayLike
Size: TypeAlias = tuple[int, ...] | None


def math_of(*values: Tensor) -> ModuleType:
    """Return `pytensor.tensor` if any of the values is symbolic, and otherwise NumPy."""
    return pt if any(isinstance(value, pt.TensorVariable) for value in values) else np
