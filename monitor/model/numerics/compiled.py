"""Compiling numerical kernels with Numba.

Numba's cache notices a change only in a kernel's own file, so a kernel calls none from another file but `fast_exp`.
Constants are compiled in too. After changing this file, or a constant that another file's kernels import, delete the
__pycache__ folders.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from monitor.model.numerics.cache import keep_compiled

_Function = TypeVar("_Function", bound=Callable[..., Any])
# Sums may be reordered, which lets them vectorise. NaN and infinity keep their meaning, so checks still see them.
_OPTIONS = {"fastmath": {"reassoc", "contract", "arcp", "nsz"}, "error_model": "numpy"}
_TAYLOR = tuple(1 / math.factorial(power) for power in range(10, -1, -1))


def kernel(function: _Function) -> _Function:
    dispatcher = numba.njit(**_OPTIONS)(function)
    keep_compiled(dispatcher, function)
    return cast(_Function, dispatcher)


@kernel
def fast_exp(x: float) -> float:
    """exp(x) for x from -700 to 100, in plain arithmetic so that loops vectorise, which the C library's stops.

    The relative error is below 1e-12 within 100 of zero, and 1e-5 at -700.
    """
    # exp(x) = exp(x / 2^10) squared ten times, and the Taylor series is short for so small an argument.
    small = x / 1024
    y = 0.0
    for coefficient in _TAYLOR:
        y = y * small + coefficient
    for _ in range(10):
        y *= y
    return y
