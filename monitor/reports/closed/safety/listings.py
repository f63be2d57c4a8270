"""Deaths and serious events, patient by patient."""

from collections.abc import Iterator
from datetime import date

from monitor.common.labels import counted
from monitor.common.tables import Table
from monitor.records.data_cut import AdverseEvent
from monitor.records.harms import patients_with
from monitor.reports import wording
from monitor.reports.blocks import Block, Paragraph
from monitor.reports.closed.safety.by_arm import NOT_SUPPLIED, arm_title
from monitor.reports.closed.unblinded import UnblindedLook

_MOST_IN_THE_BODY = 40  # rows; a longer listing goes whole into the appendix


def deaths(unblinded: UnblindedLook) -> Block:
    harms = unblinded.harms
    if harms.dead is None:
        return Paragraph("Deaths were not supplied. That does not mean that nobody has died.")
    if not harms.dead:
        return Paragraph("No death has been reported.")
    known_before = unblinded.harms_before and unblinded.harms_before.dead
    causes: dict[str, list[AdverseEvent]] = {}
    for event in harms.events:
        if event.fatal:
            causes.setdefault(event.patient, []).append(event)
    no_cause = "no fatal event is reported" if harms.fatality_supplied else NOT_SUPPLIED
    rows = []
    for patient in sorted(harms.dead):
        events = causes.get(patient, [])
        ends = [event.ended_on for event in events if event.ended_on]
        died_on = unblinded.cut.conduct_of(patient).died_on or max(ends, default=None)
        rows.append(
            [
                _who(unblinded, patient, new=patient not in (known_before or ())),
                _where(unblinded, patient),
                _when(unblinded, patient, died_on),
                "; ".join(event.term for event in events) or no_cause,
                "; ".join(_when(unblinded, patient, event.onset_on) for event in events) or "not given",
                "; ".join(_relatedness(unblinded, event) for event in events) or "not given",
            ]
        )
    head = ["Patient", "Arm, subtrial", "Died", "Fatal event", "Its onset", "Relatedness"]
    return Table("Deaths", head, rows, _note(unblinded), "text listing")


def serious_events(unblinded: UnblindedLook) -> Block:
    harms = unblinded.harms
    events = [event for event in harms.events if event.serious]
    if not events:
        if harms.serious is None:
            return Paragraph("Seriousness was not supplied. That does not mean that no event was serious.")
        return Paragraph("No serious event has been reported.")
    before = unblinded.harms_before.events if unblinded.harms_before else ()
    known_before = {(event.patient, event.key) for event in before if event.serious}
    mapping = unblinded.protocol.adverse_events
    no_outcome = "not given" if mapping and mapping.outcome else NOT_SUPPLIED
    rows = [
        [
            _who(unblinded, event.patient, new=(event.patient, event.key) not in known_before),
            _where(unblinded, event.patient),
            f"{event.term} ({event.severity})" if event.severity else event.term,
            _when(unblinded, event.patient, event.onset_on),
            "FATAL" if event.fatal else event.outcome or no_outcome,
            _relatedness(unblinded, event),
        ]
        for event in events
    ]
    note = f"A fatal event is listed whatever its flag says. {_note(unblinded)}"
    if unlisted := len((harms.dead or frozenset()) - patients_with(events)):
        note += f" Counted as serious, but listed under Deaths alone: {counted(unlisted, 'patient')}."
    head = ["Patient", "Arm, subtrial", "Event (severity)", "Onset", "Outcome", "Relatedness"]
    return Table("Serious events", head, rows, note, "text listing")


def in_the_body(listing: Block) -> Block:
    if isinstance(listing, Table) and len(listing.rows) > _MOST_IN_THE_BODY:
        return Paragraph(f"{listing.caption}: all {len(listing.rows):,} are listed in the appendix.")
    return listing


def in_the_appendix(listing: Block) -> Iterator[Block]:
    if in_the_body(listing) is not listing:
        yield listing


def _who(unblinded: UnblindedLook, patient: str, *, new: bool) -> str:
    return f"{patient} (new)" if new and unblinded.earlier else patient


def _where(unblinded: UnblindedLook, patient: str) -> str:
    known = unblinded.by_id.get(patient)
    return (
        f"{arm_title(unblinded.harms, patient)}, {known.subtrial if known and known.subtrial else 'subtrial not known'}"
    )


def _when(unblinded: UnblindedLook, patient: str, day: date | None) -> str:
    known = unblinded.by_id.get(patient)
    if day and known and known.enrolled_on and day >= known.enrolled_on:
        return f"{wording.short_day(day)} (day {(day - known.enrolled_on).days + 1})"
    return wording.short_day(day)


def _relatedness(unblinded: UnblindedLook, event: AdverseEvent) -> str:
    mapping = unblinded.protocol.adverse_events
    return event.relatedness or ("not given" if mapping and mapping.related else NOT_SUPPLIED)


def _note(unblinded: UnblindedLook) -> str:
    new = f' "New" is since look {unblinded.earlier[-1].number}.' if unblinded.earlier else ""
    return f"Day 1 is the day of enrolment.{new}"
