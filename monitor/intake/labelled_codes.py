"""Numbers that SPSS, Stata or SAS label as something other than a measurement."""

import re
from collections.abc import Collection, Mapping
from statistics import pstdev

from monitor.intake.formats.sheet import Cell

_UNKNOWN = re.compile(
    r"missing|unknown|refus|declin|^n/?[ad]$|lost to|withdr[ae]w|no (?:answer|data|value|result)|(?:do not|don.?t) know"
    r"|not (?:done|known|available|applicable|assessed|measured|recorded|collected|answered|asked)"
    r"|not (?:evalua|perform|report)",
    re.IGNORECASE,
)
_CODE_SHAPED = re.compile(r"-?(?:9+[6-9]?|8{2,}|7{2,})")  # 9, 98, -999, 888
_GROSS = 8  # SDs of the other values


def labelled_codes(numbers: Collection[float], labels: Mapping[Cell, str], least_sd: float) -> set[float]:
    """Those of a column's numbers that stand for "not known". The labelled ends of a scale are not among them."""
    labelled = {number for number in numbers if number in labels}
    codes = {number for number in labelled if _UNKNOWN.search(labels[number])}
    shaped = {number for number in labelled if _CODE_SHAPED.fullmatch(f"{number:.12g}")}
    scale = [value for value in labels if isinstance(value, int | float) and value not in codes | shaped]
    for number in labelled - codes:
        rest = [other for other in numbers if other != number and other not in codes and other not in shaped]
        if len(rest) < 2:
            continue
        low, high = min(rest), max(rest)
        gap = max(low - number, number - high)
        other_end_labelled = any(end <= low if number > high else end >= high for end in scale)
        if number in shaped:
            # A scale from 0 to 9 has a labelled 9 too, but its other labels or values lead up to it.
            far = gap > max(high - low, 3 * least_sd, 2) and not (number == 9 and other_end_labelled and len(scale) < 2)
        else:
            far = gap > _GROSS * max(pstdev(rest), least_sd) and not other_end_labelled
        if far:
            codes.add(number)
    return codes
