"""The array types of the model. Importing this does not load Numba."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def floats(values: Any) -> Array:
    """The one array type that kernels are compiled for."""
    return np.ascontiguousarray(values, dtype=np.float64)
