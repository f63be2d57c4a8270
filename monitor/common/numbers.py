"""Numbers as readers see them."""

import math
from collections.abc import Sequence

NOTHING = "\N{EN DASH}"


def share(count: int, total: int) -> str:
    percent = round(100 * count / total) if total else 0
    return f"{count:,} of {total:,}" + (f" ({percent}%)" if 0 < percent < 100 else "")


def number(value: float, decimals: int) -> str:
    return f"{value:z,.{decimals}f}"


def decimals_for(spread: float) -> int:
    """Enough to show two digits of `spread`."""
    return max(0, 1 - math.floor(math.log10(spread))) if spread > 0 else 2


def significant(value: float) -> str:
    """Three digits, with no exponent."""
    return number(value, decimals_for(abs(value) / 10))


def mean_and_sd(values: Sequence[float]) -> str:
    if not values:
        return NOTHING
    mean = math.fsum(values) / len(values)
    if len(values) == 1:
        return f"{mean:.4g}"
    sd = math.sqrt(math.fsum((value - mean) ** 2 for value in values) / (len(values) - 1))
    fewest_decimals = 1 if sd < 100 else 0
    decimals = max(decimals_for(sd), fewest_decimals)
    return f"{number(mean, decimals)} ({number(sd, decimals)})"


def percent(rate: float) -> str:
    """To a tenth of a point, without a zero after the point; and never 0% or 100% of a rate that is neither."""
    if 0 < rate < 0.0005:
        return "<0.1%"
    if 0.9995 <= rate < 1:
        return ">99.9%"
    return f"{100 * rate:.1f}".removesuffix(".0") + "%"
