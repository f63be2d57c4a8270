"""A factor's levels, and whether some are one level spelled two ways."""

from collections.abc import Iterator, Sequence
from itertools import combinations

from monitor.common.errors import Problem
from monitor.common.labels import loose_key, quoted
from monitor.common.limits import FACTOR_LEVELS
from monitor.intake.cells import text_of
from monitor.intake.export import Export
from monitor.intake.near_misses import NO, YES
from monitor.protocol.plan import Protocol
from monitor.records.facts import Facts

Levels = dict[str, set[str]]  # by factor
_ROMAN = set("ivx")


def levels_of(protocol: Protocol, facts: Facts) -> Levels:
    return {name: facts.distinct(name) for one in (protocol.endpoint, *protocol.secondary) for name in one.factors}


def too_many_levels(levels: Levels) -> Iterator[Problem]:
    for name, found in levels.items():
        if len(found) > FACTOR_LEVELS:
            message = f"has {len(found)} levels; the limit is {FACTOR_LEVELS}. Group them, or make it a covariate."
            yield Problem(f"factor {name}", message)


def new_levels(before: Levels, after: Levels, exports: Sequence[Export]) -> Iterator[str]:
    for name, levels in after.items():
        # A second level is to be expected, so only growth past two is remarked on.
        if max(2, len(before[name])) < len(levels) <= FACTOR_LEVELS:
            count = f"now has {len(levels)} levels, where it had {len(before[name])}"
            spelled = _spellings(name, exports)
            listed = ", ".join(quoted(spelled.get(level, level)) for level in sorted(levels))
            found = f"The factor {name} {count if before[name] else f'has {len(levels)} levels'}: {listed}."
            yield f"{found} Check that none is another spelled or coded in a second way."


def _spellings(factor: str, exports: Sequence[Export]) -> dict[str, str]:
    """Levels are stored in small letters."""
    columns = (one for export in exports for one in export.statements if one.field == factor and not one.adverse)
    texts = {text_of(cell) for one in columns for cell in set(one.table.columns[one.column])}
    return {loose_key(text): text for text in sorted(texts, reverse=True)}


def look_alike_levels(protocol: Protocol, facts: Facts) -> Iterator[str]:
    for name, levels in levels_of(protocol, facts).items():
        pairs = [f"{quoted(a)} and {quoted(b)}" for a, b in combinations(sorted(levels), 2) if _alike(a, b)]
        if pairs:
            found = f"The factor {name} has levels that look like one spelled two ways: {'; '.join(pairs)}."
            yield f"{found} Each is adjusted for apart. If they are one, correct the export."


def _alike(one: str, other: str) -> bool:
    if any(one in words and other in words for words in (YES, NO)):
        return True
    short, long = sorted(("".join(filter(str.isalnum, level)) for level in (one, other)), key=len)
    if short == long:
        return not any(mark in one + other for mark in "<>+\u2264\u2265") and not any(map(str.isdigit, short))
    # An initial beside its word. Stages I and II, or blood groups A and AB, are no such pair.
    return len(short) == 1 and len(long) > 3 and long.isalpha() and long[0] == short and not set(long) <= _ROMAN
