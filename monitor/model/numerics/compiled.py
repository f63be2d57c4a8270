"""Compiling numerical kernels with Numba.

The cache notices a change only in a kernel's own file and in this one, so a kernel calls none from any other file.
Constants are compiled in too. After changing one that another file's kernels import, delete the __pycache__ folders.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from monitor.model.numerics.cache import keep_compiled

_Function = TypeVar("_Function", bound=Callable[..., Any])
# Sums may be reordered, which lets them vectorise. NaN and infinity keep their meaning, so checks still see them.
_OPTIONS = {"fastmath": {"reassoc", "contract", "arcp", "nsz"}, "error_model": "numpy"}
_EVEN_TAYLOR = tuple(1 / math.factorial(power) for power in range(10, -1, -2))
_ODD_TAYLOR = tuple(1 / math.factorial(power) for power in range(11, 0, -2))
_LOG_2 = math.log(2)
# The layout of an IEEE 754 double.
_EXPONENT_BIAS = 1023.0
_FRACTION_BITS = 52
# Coefficients in x^2, highest first, that are exact to rounding for x up to pi / 2.
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(10, -1, -1))
_SINE_OVER_X = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(10, -1, -1))
_LEAST_EXPONENT = -700.0
_BLOCK = 16  # the most values that a vectorised loop takes in one pass


def kernel(function: _Function) -> _Function:
    dispatcher = numba.njit(**_OPTIONS)(function)
    keep_compiled(dispatcher, function)
    return cast(_Function, dispatcher)


def inlined(function: _Function) -> _Function:
    """A kernel that becomes part of each kernel that calls it.

    Otherwise a caller that has just been compiled runs the callee's own machine code, and one loaded from the cache
    runs a copy that was optimised again. Their arithmetic can be ordered differently, so that a process and its
    workers disagree in the last digit.
    """
    dispatcher = numba.njit(forceinline=True, **_OPTIONS)(function)
    keep_compiled(dispatcher, function)
    return cast(_Function, dispatcher)


@inlined
def fast_exp(x: float) -> float:
    """exp(x) for finite x up to 700, in plain arithmetic so that loops vectorise, which the C library's stops.

    The relative error is below 2e-13 down to -700. Where exp(x) would underflow, the result is zero.
    """
    # exp(x) = 2^k exp(r), where r = x - k log 2 is so small that the Taylor series is short.
    k = np.rint(x * (1 / _LOG_2))
    r = x - k * _LOG_2
    square = r * r
    even = odd = 0.0  # Two short chains of arithmetic run side by side.
    for coefficient in _EVEN_TAYLOR:
        even = even * square + coefficient
    for coefficient in _ODD_TAYLOR:
        odd = odd * square + coefficient
    # Adding 2^52 leaves a whole number in a double's lowest bits. Shifted into the exponent's, they make 2^k.
    bits = np.float64(max(k, -_EXPONENT_BIAS) + (_EXPONENT_BIAS + 2.0**_FRACTION_BITS)).view(np.int64)
    return float((even + r * odd) * np.int64(bits << _FRACTION_BITS).view(np.float64))


@inlined
def exp_or_zero(x: float) -> float:
    """`fast_exp` for any x up to 700, minus infinity included."""
    return 0.0 if x < _LEAST_EXPONENT else fast_exp(x)


@inlined
def fast_cos_sin(angle: float) -> tuple[float, float]:
    """cos(angle) and sin(angle) in plain arithmetic, with an error like that of rounding the angle itself."""
    turns = angle * (0.5 / np.pi)
    half = np.pi * (turns - np.rint(turns))
    square = half * half
    cosine = sine = 0.0
    for coefficient in _COSINE:
        cosine = cosine * square + coefficient
    for coefficient in _SINE_OVER_X:
        sine = sine * square + coefficient
    sine *= half
    return 1 - 2 * sine * sine, 2 * sine * cosine


@kernel
def in_whole_blocks(count: int) -> int:
    """`count`, rounded up. A vectorised loop takes its leftovers one by one, which costs more than a whole block."""
    return (count + _BLOCK - 1) // _BLOCK * _BLOCK
