"""The open report: how the trial is going, with nothing by arm, and of outcomes no more than counts."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from statistics import median

from monitor.common.labels import name_for_all
from monitor.common.numbers import NOTHING, share
from monitor.common.tables import Table
from monitor.endpoints.course import Standing
from monitor.endpoints.kinds import wording_of
from monitor.protocol.accrual import Accrual
from monitor.protocol.plan import Protocol, Subtrial
from monitor.protocol.vocabulary import DAYS_PER_MONTH
from monitor.reports import wording
from monitor.reports.baseline import baseline_rows
from monitor.reports.blinded import BlindedLook, BlindedPatient
from monitor.reports.blocks import Block, Figures, Page, Paragraph, Section, render
from monitor.reports.charts.accrual import accrual_chart
from monitor.reports.forecast import WINDOW_DAYS, enrolment_day, forecast, outcome_day, waits_for_events
from monitor.reports.synopsis import synopsis

_CHART_POINTS = 120
_Groups = dict[str, list[BlindedPatient]]


def open_report(blinded: BlindedLook) -> str:
    protocol = blinded.protocol
    today = wording.cut_off(blinded.look, blinded.protocol)
    groups: _Groups = {name: [] for name in protocol.ids}
    for patient in blinded.patients:
        groups[str(patient.subtrial)].append(patient)
    if len(groups) > 1:
        groups[name_for_all(protocol.ids)] = blinded.patients
    outcomes = sum(subtrial.outcomes for subtrial in blinded.accrual)
    planned = sum(subtrial.size for subtrial in blinded.accrual)
    follows_up = protocol.endpoint.follows_up
    unsaid = "how the arms compare" if follows_up else "the results"
    timeliness = _last_contacts(groups, today) if follows_up else _timeliness(groups, today)
    completeness = [_completeness(protocol, groups), *_secondary_completeness(blinded)]
    page = Page(
        trial=protocol.trial.title,
        heading=f"{wording.look_title(blinded.number, blinded.look)}: progress",
        marking="Open report: blinded" if protocol.randomised else "Open report: no results",
        dateline=f"Data cut-off {wording.day(today)}",
        lead=f"{len(blinded.patients):,} of {planned:,} planned patients are enrolled, and {outcomes:,} "
        f"have been analysed.{_events(blinded)}{_dropped_doses(blinded)}{_pauses(blinded)} "
        f"This report says nothing of {unsaid}.",
        sections=[
            Section("Synopsis", [synopsis(protocol)]),
            Section("Accrual", [_against_plan(blinded, today), *_chart(blinded, today), _next_looks(blinded, today)]),
            Section("Patient flow", [_flow(blinded)]),
            *([Section("Baseline", [_baseline(protocol, groups)])] if protocol.randomised else []),
            Section("Data quality", [*completeness, timeliness, *_doubts(blinded)]),
            Section("Amendments", [_amendments(blinded)]),
            Section("Provenance", [_provenance(blinded)]),
        ],
    )
    return render(page)


def _doubts(blinded: BlindedLook) -> list[Table]:
    rows = [[str(number), doubt] for number, doubt in enumerate(blinded.export_doubts, 1)]
    note = "The values on record are used as they stand."
    return [Table("Open queries about the exports", ["No.", "Query"], rows, note, "text")] if rows else []


def _events(blinded: BlindedLook) -> str:
    if not blinded.protocol.endpoint.follows_up:
        return ""
    events = sum(one.events or 0 for one in blinded.accrual)
    planned = sum(one.planned_events or 0 for one in blinded.accrual)
    return f" Events so far: {events:,}" + (f" of {planned:,} planned." if planned else ".")


def _dropped_doses(blinded: BlindedLook) -> str:
    """Sites must know which doses to give. How many patients have had each stays closed."""
    text = ""
    for dose in blinded.protocol.arms.doses:
        if names := [one.id for one in blinded.accrual if dose in one.dropped_doses]:
            text += f" Dose {dose} is stopped in {wording.listed(names)}."
    at_first = sum(blinded.protocol.sizes)
    if sum(one.size for one in blinded.accrual) < at_first:
        text += f" A stopped dose's unfilled places lapse, so the planned size has shrunk from {at_first:,}."
    return text


def _pauses(blinded: BlindedLook) -> str:
    paused = []
    for one in blinded.accrual:
        if not _has_ended(blinded, one):
            paused += [one.id] if one.paused else [f"{one.id} (dose {dose})" for dose in one.paused_doses]
    return f" Enrolment is paused in {wording.listed(paused)}." if paused else ""


def _has_ended(blinded: BlindedLook, subtrial: Accrual) -> bool:
    return subtrial.stopped or subtrial.id in blinded.look.complete or blinded.look.is_final_for(subtrial.id)


def _expected(protocol: Protocol, subtrial: Subtrial, day: date) -> float | None:
    if protocol.trial.start is None or subtrial.per_month is None:
        return None
    days_open = max(0, (day - protocol.trial.start).days)
    return min(subtrial.size, days_open * subtrial.per_month / DAYS_PER_MONTH)


def _against_plan(blinded: BlindedLook, today: date) -> Table:
    expected = [_expected(blinded.protocol, subtrial, today) for subtrial in blinded.protocol.subtrials]
    rows = []
    for one, planned in zip(blinded.accrual, expected, strict=True):
        row = [one.id, share(one.enrolled, one.size)]
        if planned is not None:
            row.append(f"{min(planned, one.size):,.0f}")
        if _has_ended(blinded, one):
            row.append("ended")
        elif one.paused:
            row.append("paused")
        elif one.enrolled >= one.size:
            row.append("full")
        else:
            closed = [f"dose {dose} stopped" for dose in one.dropped_doses]
            closed += [f"dose {dose} paused" for dose in one.paused_doses]
            row.append("; ".join(["recruiting", *closed]))
        rows.append(row)
    head = ["Subtrial", "Enrolled, of planned size"]
    if None not in expected:
        head.append("Planned by now")
    head.append("Enrolment")
    return Table("Accrual against plan", head, rows)


def _chart(blinded: BlindedLook, today: date) -> Iterator[Block]:
    protocol = blinded.protocol
    enrolled = sorted(map(enrolment_day, blinded.patients))
    first = min([*enrolled[:1], protocol.trial.start or today])
    last = max([*enrolled[-1:], today])
    if not enrolled or first >= last:
        return
    days = sorted(
        {first + timedelta(round((last - first).days * step / _CHART_POINTS)) for step in range(_CHART_POINTS + 1)}
    )
    counts: dict[str, Sequence[float]] = {"Enrolled": [bisect_right(enrolled, day) for day in days]}
    if not protocol.endpoint.follows_up:  # A last contact moves with each export, so it marks no progress.
        outcomes = sorted(day for day in map(outcome_day, blinded.patients) if day)
        counts["With an outcome"] = [bisect_right(outcomes, day) for day in days]
    if _expected(protocol, protocol.subtrials[0], today) is not None:
        counts["Planned"] = [sum(_expected(protocol, one, day) or 0 for one in protocol.subtrials) for day in days]
    description = f"Enrolment rose to {len(enrolled):,} patients between {wording.day(first)} and {wording.day(last)}."
    note = ""
    if not all(patient.enrolled_on for patient in blinded.patients):
        note = "Undated patients count from the day they were recorded."
    yield Figures("Accrual over time", [("", accrual_chart(days, counts, description))], note, "wide")


def _next_looks(blinded: BlindedLook, today: date) -> Block:
    if not blinded.upcoming:
        return Paragraph("No planned look follows the final one.")
    dated = sorted(
        ((forecast(blinded, look, today) or date.max, look) for look in blinded.upcoming), key=lambda pair: pair[0]
    )
    rows = [
        [
            "Final" if look.final else "Interim",
            look.trigger,
            "cannot be forecast at the present pace" if day is date.max else wording.day(day),
        ]
        for day, look in dated
    ]
    note = f"Forecasts assume the pace of the last {WINDOW_DAYS} days, and are rough."
    if _pauses(blinded):
        note += " Those of patients and outcomes do not allow for the pause."
    if any(map(waits_for_events, blinded.upcoming)):
        note += " Events are forecast at a constant hazard, from both arms together"
        note += ", with no new patients in a paused subtrial." if _pauses(blinded) else "."
    return Table("Next looks", ["Look", "Comes with", "Forecast"], rows, note, "text")


def _flow(blinded: BlindedLook) -> Table:
    endpoint = wording_of(blinded.protocol)
    withdrew = Counter(patient.subtrial for patient in blinded.patients if patient.censored_by_withdrawal)
    supplied = blinded.withdrawals_supplied
    counts = {}
    for one in blinded.accrual:
        standing = Standing(one.outcomes, one.events or 0, one.followed, withdrew[one.id] if supplied else None)
        states = endpoint.states(standing)
        counts[one.id] = (one.enrolled, one.outcomes, *states.values(), one.pending, one.withdrawn)
    rows = [[name, *(f"{count:,}" for count in row)] for name, row in counts.items()]
    if len(rows) > 1:
        rows.append([name_for_all(counts), *(f"{sum(column):,}" for column in zip(*counts.values(), strict=True))])
    caption = "Where enrolled patients stand"
    head = ["Subtrial", "Enrolled", "Analysed", *states, "Awaited", "Withdrew unanalysed"]
    notes = [wording.divided_among(states)] if states else []
    if not supplied:
        notes.append(endpoint.terms.no_withdrawal_data)
        return Table(caption, head[:-1], [row[:-1] for row in rows], " ".join(notes))
    return Table(caption, head, rows, " ".join(notes))


def _baseline(protocol: Protocol, groups: _Groups) -> Block:
    rows = [
        [f"{name}, {label}", cell]
        for name, patients in groups.items()
        for label, cell in baseline_rows(protocol, [[patient.baseline for patient in patients]])
    ]
    if not rows:
        return Paragraph("There are no baseline measures to show.")
    return Table("All patients together", ["Subtrial and measure", "Value"], rows)


def _completeness(protocol: Protocol, groups: _Groups) -> Table:
    rows = []
    for name, patients in groups.items():
        measured = [patient for patient in patients if patient.has_outcome]
        rows.append(
            [
                name,
                share(sum(patient.randomised for patient in patients), len(patients)),
                share(sum(None not in patient.baseline.values() for patient in patients), len(patients)),
                share(sum(patient.enrolled_on is not None for patient in patients), len(patients)),
                share(sum(patient.outcome_on is not None for patient in measured), len(measured)),
            ]
        )
    head = ["Subtrial", "Randomisation", "Baseline", "Enrolment date", wording_of(protocol).terms.outcome_date]
    for row in (head, *rows):
        if not protocol.endpoint.adjusted_for:
            del row[2]
        if not protocol.randomised:
            del row[1]
    return Table("Completeness", head, rows)


def _secondary_completeness(blinded: BlindedLook) -> Iterator[Table]:
    rows = [
        [one.id, *(share(counts.get(one.id, 0), one.enrolled) for counts in blinded.measured.values())]
        for one in blinded.accrual
    ]
    if blinded.measured:
        yield Table("Patients with each required outcome, of those enrolled", ["Subtrial", *blinded.measured], rows)


def _waits(spans: list[tuple[date | None, date | None]]) -> str:
    days = [(end - start).days for start, end in spans if start and end]
    return f"{median(days):,.0f} ({max(days):,})" if days else NOTHING


def _last_contacts(groups: _Groups, today: date) -> Table:
    """The time from enrolment to an event is the result itself, so it is not here."""
    rows = [
        [
            name,
            _waits([(min(p.outcome_on, today), today) for p in patients if p.followed and p.outcome_on]),
            _waits([(p.enrolled_on, today) for p in patients if not (p.has_outcome or p.withdrawn)]),
        ]
        for name, patients in groups.items()
    ]
    head = ["Subtrial", "Since last contact, if still followed", "Since enrolment, if no follow-up yet"]
    return Table("Timeliness, in days: median (longest)", head, rows, "A dash means that there are no such dates.")


def _timeliness(groups: _Groups, today: date) -> Table:
    rows = [
        [
            name,
            _waits([(patient.enrolled_on, patient.outcome_on) for patient in patients]),
            _waits([(patient.outcome_on, patient.outcome_recorded) for patient in patients]),
            _waits([(p.enrolled_on, today) for p in patients if not (p.has_outcome or p.withdrawn)]),
        ]
        for name, patients in groups.items()
    ]
    head = ["Subtrial", "Enrolment to outcome", "Outcome to its recording", "Wait so far for awaited outcomes"]
    return Table("Timeliness, in days: median (longest)", head, rows, "A dash means that there are no such dates.")


def _amendments(blinded: BlindedLook) -> Block:
    rows = [
        [str(one.version), wording.moment(one.at, blinded.protocol), ", ".join(one.sections), one.reason]
        for one in blinded.amendments
    ]
    if not rows:
        return Paragraph("The protocol has not been amended.")
    return Table("Protocol versions", ["Version", "Recorded", "Sections changed", "Reason"], rows, style="text")


def _provenance(blinded: BlindedLook) -> Table:
    look = blinded.look
    facts = {
        "Trigger": look.trigger,
        "Data cut": f"the log up to event {look.position}, at {wording.moment(look.cut_at, blinded.protocol)}",
        "Protocol version": str(look.protocol_version),
        "Chain head": blinded.head,
    }
    return Table("This look", (), list(facts.items()), style="text")
