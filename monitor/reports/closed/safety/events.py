"""Adverse events by severity, body system and term."""

from collections.abc import Iterator

from monitor.common.labels import counted
from monitor.common.proportions import risk_difference
from monitor.common.tables import Table
from monitor.records.harms import Patients
from monitor.reports.blocks import Block, Figures, Paragraph
from monitor.reports.charts.intervals import interval_chart
from monitor.reports.closed.compared_harms import ComparedHarms
from monitor.reports.closed.safety import by_arm
from monitor.reports.closed.unblinded import UnblindedLook

_MOST_TERMS = 12
_MOST_TERMS_EACH = 3
DIFFERENCES = "Differences are in percentage points, with 95% intervals that make no allowance for their number."


def terms(harms: ComparedHarms) -> list[tuple[str, Patients]]:
    return by_arm.grouped((event.term, event.patient) for event in harms.events)


def worst_severity(unblinded: UnblindedLook) -> Block:
    harms = unblinded.harms
    mapping = unblinded.protocol.adverse_events
    if not (mapping and any(event.severity for event in harms.events)):
        return Paragraph("Severity was not supplied.")
    if not mapping.severity_order:
        graded = by_arm.grouped((event.severity, event.patient) for event in harms.events)
        note = "A patient may be in several rows. To show each one's worst, set adverse_events.severity_order."
        rows = [by_arm.row(harms, *pair) for pair in graded]
        return Table("Events by severity", by_arm.head(harms, "Severity"), rows, note)
    worst: dict[str, int] = {}
    for event in harms.events:
        worst[event.patient] = max(worst.get(event.patient, 0), harms.grade(event.severity) or 0)
    labels = list(enumerate(("Not graded", *mapping.severity_order)))
    rows = []
    for grade, label in reversed(labels):
        patients = frozenset(patient for patient, own in worst.items() if own == grade)
        if grade or patients:
            rows.append(by_arm.row(harms, label, patients, difference=True))
    head = by_arm.head(harms, "Worst event", difference=True)
    return Table("Worst severity, by patient", head, rows, "Each patient with an event is in one row.")


def leading_terms(harms: ComparedHarms) -> Iterator[Block]:
    """Those that differ most from the controls in any arm; with no controls, the commonest."""
    every_term = terms(harms)
    controls = by_arm.controls_of(harms)
    rest = f"{min(_MOST_TERMS, len(every_term))} of {counted(len(every_term), 'term')}; the appendix has them all."
    if controls is None:
        rows = [by_arm.row(harms, *pair) for pair in every_term[:_MOST_TERMS]]
        yield Table("Most frequent events", by_arm.head(harms, "Event"), rows, rest)
        return
    compared = [arm for arm in harms.arms if arm is not controls]

    def differences(patients: Patients) -> list[tuple[float, float, float] | None]:
        return [risk_difference(*by_arm.against_controls(harms, arm, patients)) for arm in compared]

    def largest_difference(pair: tuple[str, Patients]) -> float:
        return max((abs(interval[0]) for interval in differences(pair[1]) if interval), default=0)

    leading = sorted(every_term, key=largest_difference, reverse=True)[:_MOST_TERMS]
    by_term = [differences(patients) for _, patients in leading]
    plot = interval_chart(
        [term for term, _ in leading],
        {by_arm.title_of(arm): [term[k] for term in by_term] for k, arm in enumerate(compared)},
        "Difference from control (percentage points)",
        "The adverse events that differ most between arms. The table that follows has their numbers.",
        styles=[harms.arms.index(arm) for arm in compared],
    )
    note = "Further right is commoner than in controls. Picked for their size, these differences are likely overstated."
    yield Figures("Events that differ most between arms", [("", plot)], note, "wide")
    rows = [by_arm.row(harms, *pair, difference=True) for pair in leading]
    head = by_arm.head(harms, "Event", difference=True)
    yield Table("Patients with those events", head, rows, f"{rest} {DIFFERENCES}")


def appendix_tables(harms: ComparedHarms) -> Iterator[Table]:
    if systems := by_arm.grouped((event.body_system, event.patient) for event in harms.events):
        rows = [by_arm.row(harms, *pair) for pair in systems]
        yield Table("Every body system", by_arm.head(harms, "Body system"), rows, style="numbers dense")
    every_term = terms(harms)
    if len(harms.by_subtrial) > 1 and every_term:
        yield _commonest_by_subtrial(harms, every_term)
    if every_term:
        rows = [by_arm.row(harms, *pair) for pair in every_term]
        caption = f"Every adverse event: {counted(len(every_term), 'term')}, the commonest first"
        yield Table(caption, by_arm.head(harms, "Event"), rows, style="numbers dense")


def _commonest_by_subtrial(harms: ComparedHarms, every_term: list[tuple[str, Patients]]) -> Table:
    rows = []
    for name, members in harms.by_subtrial.items():
        own = [(term, patients) for term, patients in every_term if patients & members]
        own.sort(key=lambda pair: -len(pair[1] & members))
        rows += [by_arm.row(harms, f"{name}: {term}", patients, members) for term, patients in own[:_MOST_TERMS_EACH]]
    caption = f"The {_MOST_TERMS_EACH} commonest events in each subtrial"
    return Table(caption, by_arm.head(harms, "Subtrial and event"), rows, style="numbers dense")
