"""Harm that page one names whether or not a rule covers it. Totals over all subtrials and causes can hide it."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from monitor.common.labels import quoted
from monitor.common.proportions import Counts, risk_difference
from monitor.records.data_cut import AdverseEvent
from monitor.records.harms import ArmPatients, Patients
from monitor.reports import wording
from monitor.reports.closed.compared_harms import ComparedHarms
from monitor.reports.closed.safety import by_arm

_MOST_NAMED = 3  # Page one is one sheet, and the Safety section has the rest.


class Excess(NamedTuple):
    """`least` is the lower end of the 95% interval for the arm's rate less its controls', and is above zero."""

    what: str
    arm: ArmPatients
    own: Counts
    controls: Counts
    least: float

    def __str__(self) -> str:
        own, controls = (f"{count:,} of {patients:,}" for count, patients in (self.own, self.controls))
        return f"{self.what} ({by_arm.title_of(self.arm)} {own}, against {controls})"


def _excesses(harms: ComparedHarms, what: str, found: Patients | None, among: Patients | None = None) -> list[Excess]:
    if not (found and by_arm.controls_of(harms)):
        return []
    excesses = []
    for arm in harms.arms:
        own, controls = by_arm.against_controls(harms, arm, found, among)
        interval = risk_difference(own, controls)
        if interval and interval[1] > 0:
            excesses.append(Excess(what, arm, own, controls, interval[1]))
    return excesses


def overall(harms: ComparedHarms) -> Iterator[str]:
    named = []
    for label, found in by_arm.measures(harms).items():
        if arms := [by_arm.title_of(one.arm) for one in _excesses(harms, label, found)]:
            named.append(f"{label.lower()} (in {wording.listed(arms)})")
    if named:
        yield f"Clearly commoner than in controls: {'; '.join(named)}."


def in_subtrial(harms: ComparedHarms, subtrial: str) -> list[Excess]:
    members = harms.by_subtrial[subtrial]
    deaths = _excesses(harms, f"deaths in {subtrial}", harms.dead, members)
    return _with_serious(deaths, _excesses(harms, f"serious events in {subtrial}", harms.serious, members))


def _with_serious(fatal: list[Excess], serious: list[Excess]) -> list[Excess]:
    """A death is a serious event too, and is not named twice."""
    named = {(one.arm.name, one.own) for one in fatal}
    return fatal + [one for one in serious if (one.arm.name, one.own) not in named]


def within_subtrials(harms: ComparedHarms) -> Iterator[str]:
    if len(harms.by_subtrial) > 1:
        found = [one for subtrial in harms.by_subtrial for one in in_subtrial(harms, subtrial)]
        yield from _clearest("Clearly commoner than in the same subtrial's controls", found)


def _by_term(events: Iterable[AdverseEvent]) -> list[tuple[str, Patients]]:
    return by_arm.grouped((event.term, event.patient) for event in events)


def by_term(harms: ComparedHarms) -> Iterator[str]:
    """Deaths from the disease, in every arm, can mask a fatal toxicity."""
    fatal = {term.casefold(): patients for term, patients in _by_term(one for one in harms.events if one.fatal)}
    found = []
    for term, patients in _by_term(one for one in harms.events if one.serious):
        deaths = _excesses(harms, f"fatal {quoted(term)}", fatal.get(term.casefold()))
        found += _with_serious(deaths, _excesses(harms, f"serious {quoted(term)}", patients))
    yield from _clearest("Single events that are clearly commoner than in controls", found)


def _clearest(lead: str, found: list[Excess]) -> Iterator[str]:
    found = sorted(found, key=lambda one: -one.least)
    if found:
        yield f"{lead}: {_first_few(list(map(str, found)))}."


def _first_few(named: list[str]) -> str:
    more = len(named) - _MOST_NAMED
    return "; ".join(named[:_MOST_NAMED]) + (f"; and {more:,} more" if more > 0 else "")


def _with_counts(harms: ComparedHarms, term: str, patients: Patients) -> str:
    counts = ", ".join(f"{by_arm.title_of(arm)} {len(patients & arm.patients):,}" for arm in harms.arms)
    if unplaced := len(patients - harms.in_an_arm):
        counts += f", no known arm {unplaced:,}"
    return f"{quoted(term)} ({counts})"


def related_deaths(harms: ComparedHarms) -> Iterator[str]:
    """One is enough, and needs no controls."""
    if terms := _by_term(one for one in harms.related if one.fatal):
        named = [_with_counts(harms, *pair) for pair in terms]
        yield f"Fatal events reported as related to treatment: {_first_few(named)}."


def repeated_cause_of_death(harms: ComparedHarms) -> Iterator[str]:
    """With no controls, nothing else would show that the deaths are alike."""
    if by_arm.controls_of(harms) is None:
        terms = _by_term(one for one in harms.events if one.fatal)
        if named := [f"{quoted(term)} ({len(patients):,})" for term, patients in terms if len(patients) > 1]:
            yield f"Fatal in more than one patient: {_first_few(named)}."
