"""The null scenarios that a search may visit: some subtrials at the null, and the rest anywhere up to a limit."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from statistics import median_high
from typing import NamedTuple

from monitor.endpoints.kinds import kind_of
from monitor.protocol.comparisons import borrows, comparisons_of
from monitor.protocol.plan import Protocol
from monitor.protocol.views import of_dose

_RUNG_RATIO = 1.45
_FEWEST_RUNGS = 3
_MOST_GROUPS = 14  # Every set of null subtrials is tried where there are no more than this.
_MOST_MOVED = 6  # subtrials whose benefit is varied in one step of the search


class Scenario(NamedTuple):
    """By comparison. `assumed` is the true SD or control rate, where the kind of endpoint has one."""

    benefits: tuple[float, ...]
    nulls: tuple[bool, ...]
    assumed: float | None = None


class NullScenarios:
    """Each subtrial stands on a ladder of benefits, from its floor, where it is null, to `span` above that.

    Borrowing does most harm a few standard errors up for some methods, and at the top for others. So rungs are spaced
    geometrically, down to about one standard error.

    A subtrial's doses move together: a wrong Go for any of them is likeliest when all are null, and each borrows alike.
    """

    def __init__(self, protocol: Protocol, floors: Sequence[float], span: float, assumed: Sequence[float]) -> None:
        self.borrows = borrows(protocol)
        self._doses = len(protocol.doses)
        protocol = of_dose(protocol, protocol.doses[0])
        self._assumed: Sequence[float | None] = assumed or [None]
        standard_error = kind_of(protocol).statistics().standard_error(max(protocol.sizes))
        # Without borrowing the others matter only by stopping early, which moves the looks.
        rungs = max(_FEWEST_RUNGS, 1 + round(math.log(span / standard_error, _RUNG_RATIO))) if self.borrows else 1
        heights = [0, *(float(f"{span / _RUNG_RATIO**step:.2g}") for step in range(rungs - 1, 0, -1)), span]
        self._ladders = [[round(floor + height, 12) for height in heights] for floor in floors[:: self._doses]]
        self._top = rungs
        self._alike = _alike(protocol)

    def global_nulls(self) -> list[Scenario]:
        return [self._at([0] * len(self._ladders), assumed) for assumed in self._assumed]

    def grid(self, nulls: tuple[bool, ...] | None = None) -> list[Scenario]:
        """Each group of null subtrials, or just that one, with all the rest on each rung in turn."""
        groups = [{k for k, null in enumerate(nulls[:: self._doses]) if null}] if nulls else self._null_groups()
        mixed = [
            self._at([0 if k in group else rung for k in range(len(self._ladders))], assumed)
            for assumed, group, rung in product(self._assumed, groups, range(1, self._top + 1))
        ]
        return list(dict.fromkeys([*self.global_nulls(), *mixed]))

    def neighbours(self, scenario: Scenario) -> list[Scenario]:
        """Those with one subtrial a rung higher or lower, or newly null, or no longer null."""
        rungs = self._rungs(scenario)
        usual = median_high([rung for rung in rungs if rung] or [1])
        # Of subtrials that are alike and on one rung, moving any is moving the first.
        distinct = [
            next(k for k in alike if rungs[k] == rung) for alike in self._alike for rung in {rungs[k] for k in alike}
        ]
        found = []
        for k in _spread(distinct, _MOST_MOVED):
            for rung in {0, rungs[k] - 1, min(rungs[k] + 1, self._top)} if rungs[k] else {usual}:
                moved = [*rungs[:k], rung, *rungs[k + 1 :]]
                if 0 in moved:
                    found.append(self._at(moved, scenario.assumed))
        return found

    def below_the_limit(self, scenario: Scenario) -> Scenario:
        return self._at([min(rung, self._top - 1) for rung in self._rungs(scenario)], scenario.assumed)

    def _rungs(self, scenario: Scenario) -> list[int]:
        return [
            ladder.index(benefit)
            for ladder, benefit in zip(self._ladders, scenario.benefits[:: self._doses], strict=True)
        ]

    def _at(self, rungs: Sequence[int], assumed: float | None) -> Scenario:
        """In one order among subtrials that are alike, since swapping those makes no new scenario."""
        ordered = list(rungs)
        for alike in self._alike:
            for k, rung in zip(alike, sorted(rungs[k] for k in alike), strict=True):
                ordered[k] = rung
        by_comparison = [pair for pair in zip(self._ladders, ordered, strict=True) for _ in range(self._doses)]
        benefits = tuple(ladder[rung] for ladder, rung in by_comparison)
        return Scenario(benefits, tuple(rung == 0 for _, rung in by_comparison), assumed)

    def _null_groups(self) -> Iterator[set[int]]:
        if math.prod(len(alike) + 1 for alike in self._alike) - 2 <= _MOST_GROUPS:
            for counts in product(*(range(len(alike) + 1) for alike in self._alike)):
                if any(counts):
                    yield {k for alike, count in zip(self._alike, counts, strict=True) for k in alike[:count]}
            return
        # Each alone; then the smallest two, three and so on, which borrow most. `neighbours` reaches the other sets.
        by_size = [k for alike in self._alike for k in alike]
        yield from ({k} for k in _spread([alike[0] for alike in self._alike], _MOST_GROUPS - 5))
        yield from (set(by_size[:count]) for count in _spread(range(2, len(by_size)), 5))


def _alike(protocol: Protocol) -> list[list[int]]:
    """The subtrials, in groups that the plan does not tell apart, the smallest first."""
    groups: dict[tuple[float, ...], list[int]] = {}
    for k, (subtrial, one) in enumerate(zip(protocol.subtrials, comparisons_of(protocol), strict=True)):
        own_looks = (look.count_for(subtrial.id) or 0 for look in protocol.looks)
        groups.setdefault(
            (subtrial.size, subtrial.events or 0, subtrial.per_month or 0, one.offset, one.margin, *own_looks), []
        ).append(k)
    return [groups[profile] for profile in sorted(groups)]


def _spread(values: Iterable[int], most: int) -> list[int]:
    """At most so many of them, evenly from the first to the last."""
    values = list(values)
    if len(values) <= most:
        return values
    return [values[round(step * (len(values) - 1) / (most - 1))] for step in range(most)]
