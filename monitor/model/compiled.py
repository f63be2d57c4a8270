"""Compiling numerical kernels with Numba.

Numba's cache notices a change only in a kernel's own file, so a kernel never calls one from another file.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
_Function = TypeVar("_Function", bound=Callable[..., Any])
# Sums may be reordered, which lets them vectorise. NaN and infinity keep their meaning, so checks still see them.
_OPTIONS = {"fastmath": {"reassoc", "contract", "arcp", "nsz"}, "error_model": "numpy"}


def kernel(function: _Function) -> _Function:
    try:
        return cast(_Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # No writable cache folder: compile in each process instead.
        return cast(_Function, numba.njit(**_OPTIONS)(function))


def floats(values: Any) -> Array:
    """The one array type that kernels are compiled for."""
    return np.ascontiguousarray(values, dtype=np.float64)
