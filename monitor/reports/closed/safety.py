"""Adverse events by arm. Patients are counted, not events."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from operator import attrgetter

from monitor.common.labels import counted
from monitor.common.numbers import NOTHING, share
from monitor.common.proportions import Counts, describe_difference, risk_difference
from monitor.common.tables import Table
from monitor.protocol.vocabulary import Arm
from monitor.records.data_cut import AdverseEvent
from monitor.reports.blocks import Block, Figures, Paragraph, Section
from monitor.reports.charts.intervals import interval_chart
from monitor.reports.closed.unblinded import AdverseEventLoad, UnblindedLook
from monitor.reports.wording import day

_MOST_FREQUENT, _MOST_FREQUENT_EACH, _MOST_SERIOUS = 10, 3, 40
_NOT_SUPPLIED = "No adverse-event data were supplied for this look. That does not mean that there were no events."


class _Safety:
    def __init__(self, unblinded: UnblindedLook) -> None:
        self.groups = {name: [{patient.id for patient in arm} for arm in arms] for name, arms in unblinded.groupings()}
        self.compared = len(unblinded.arms) > 1
        self.head = ("Treatment", "Control", "Risk difference") if self.compared else ("Patients",)
        self.whole = list(self.groups)[-1]
        randomised = set().union(*self.groups[self.whole])
        self.events = [event for event in unblinded.cut.adverse_events if event.patient in randomised]
        self.serious = [event for event in self.events if event.serious]
        self.ungraded = sum(event.serious is None for event in self.events)
        mapping = unblinded.protocol.adverse_events
        self.graded = bool(mapping and mapping.serious) and (self.ungraded < len(self.events) or not self.events)
        other = {patient.id for patient in unblinded.cut.patients if patient.arm is Arm.OTHER}
        self.unplaced = len({event.patient for event in unblinded.cut.adverse_events} - randomised - other)

    def counts(self, patients: set[str], group: str | None = None) -> list[Counts]:
        return [(len(patients & arm), len(arm)) for arm in self.groups[group or self.whole]]

    def row(self, label: str, patients: set[str], group: str | None = None) -> list[str]:
        counts = self.counts(patients, group)
        difference = [describe_difference(*counts)] if self.compared else []
        return [label, *(share(*arm) for arm in counts), *difference]


def _patients(events: Iterable[AdverseEvent]) -> set[str]:
    return {event.patient for event in events}


def _ranked(events: Iterable[AdverseEvent], label: Callable[[AdverseEvent], str | None]) -> list[tuple[str, set[str]]]:
    """Each label with its patients, the commonest first. Spellings that differ only in case are one label."""
    patients, spellings = defaultdict(set), dict[str, str]()
    for event in events:
        if text := label(event):
            patients[spellings.setdefault(text.casefold(), text)].add(event.patient)
    return sorted(patients.items(), key=lambda pair: (-len(pair[1]), pair[0]))


def safety(unblinded: UnblindedLook) -> tuple[Section, str]:
    """The section, and its one sentence for the decision page."""
    if not (load := unblinded.adverse_event_load):
        return Section("Safety", [Paragraph(_NOT_SUPPLIED)]), _NOT_SUPPLIED
    found = _Safety(unblinded)
    who = "{1} treated patients and {2} controls" if found.compared else "{1} patients"
    summary = f"Any adverse event was reported for {who}".format(*found.row("", _patients(found.events)))
    serious = ("; a serious one for {1} and {2}." if found.compared else "; a serious one for {1}.").format(
        *found.row("", _patients(found.serious))
    )
    summary += serious if found.graded else "; seriousness was not supplied."
    summary += f" {_ungraded(found)}" if found.graded and found.ungraded else ""
    summary += (
        f" Events of {counted(found.unplaced, 'patient')} with no known arm are not counted." if found.unplaced else ""
    )
    summary += f" {_age(load)}" if load.patients_since or not load.since_last_look else ""
    return Section("Safety", [Paragraph(_age(load)), *_blocks(found)]), summary


def _ungraded(found: _Safety) -> str:
    return f"Seriousness is unknown for {counted(found.ungraded, 'event')}."


def _age(load: AdverseEventLoad) -> str:
    loaded = f"Adverse events were last loaded on {day(load.day)}"
    if load.patients_since:
        return f"{loaded}, before {counted(load.patients_since, 'patient')} joined, so these rates may be too low."
    return f"{loaded}." if load.since_last_look else f"{loaded}, and not since the last look."


def _blocks(found: _Safety) -> Iterator[Block]:
    yield Paragraph(
        "Counts are of patients with at least one reported event, out of all randomised to the arm. Risk differences "
        "are treatment minus control, in percentage points, with 95% intervals that make no allowance for their number."
        if found.compared
        else "Counts are of patients with at least one reported event, out of all enrolled."
    )
    if found.unplaced:
        yield Paragraph(
            f"{counted(found.unplaced, 'patient')} with events had no known subtrial or arm, and cannot be counted."
        )
    overall = {"Any adverse event": _patients(found.events)}
    overall |= {"Any serious event": _patients(found.serious)} if found.graded else {}
    for caption, patients in overall.items():
        yield Table(caption, ("Subtrial", *found.head), [found.row(group, patients, group) for group in found.groups])
    if not found.graded:
        yield Paragraph("Seriousness was not supplied. That does not mean that no event was serious.")
    elif found.ungraded:
        yield Paragraph(_ungraded(found))
    if not found.events:
        return
    frequent = _ranked(found.events, attrgetter("term"))[:_MOST_FREQUENT]
    if found.compared:
        plotted = [*overall.items(), *frequent]
        plot = interval_chart(
            [label for label, _ in plotted],
            {"Risk difference": [risk_difference(*found.counts(patients)) for _, patients in plotted]},
            "Risk difference (percentage points)",
            "Risk differences for adverse events. The tables of this section have its numbers.",
        )
        yield Figures(
            "Risk differences, all subtrials together", [("", plot)], "Further right is commoner on treatment.", "wide"
        )
    for caption, title, ranked, most in (
        ("Most frequent events", "Event", frequent, _MOST_FREQUENT),
        ("Serious events", "Event", _ranked(found.serious, attrgetter("term")), _MOST_SERIOUS),
        ("Events by severity", "Severity", _ranked(found.events, attrgetter("severity")), _MOST_FREQUENT),
        ("Most affected body systems", "Body system", _ranked(found.events, attrgetter("body_system")), _MOST_FREQUENT),
    ):
        if ranked:
            note = f"The {most} commonest of {len(ranked)}." if len(ranked) > most else ""
            yield Table(caption, (title, *found.head), [found.row(*pair) for pair in ranked[:most]], note)
    if len(found.groups) > 1:
        yield _by_subtrial(found)


def _by_subtrial(found: _Safety) -> Table:
    rows, terms = [], dict(_ranked(found.events, attrgetter("term")))
    for group, arms in list(found.groups.items())[:-1]:
        members = set().union(*arms)
        commonest = (+Counter({term: len(patients & members) for term, patients in terms.items()})).most_common(
            _MOST_FREQUENT_EACH
        )
        rows += [found.row(f"{group}: {term}", terms[term], group) for term, _ in commonest]
        rows += [] if commonest else [[f"{group}: none reported", *[NOTHING] * len(found.head)]]
    return Table("Most frequent events in each subtrial", ("Subtrial and event", *found.head), rows)
