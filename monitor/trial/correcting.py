"""One patient's record: its history, retractions and withdrawal."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

from monitor.protocol.errors import Problem, refusal, refuse_any
from monitor.protocol.labels import quoted, suggestion, tidy
from monitor.protocol.patients import Facts, Record
from monitor.protocol.vocabulary import Act
from monitor.store.reader import Reader
from monitor.store.writer import Writer
from monitor.trial.final_look import after_final_look
from monitor.trial.folder import Trial, reading, refusals_recorded, required_reason, writing
from monitor.trial.runner import Work, finish_work
from monitor.trial.triggers import present_patients, record_due_look

HIDDEN = "(hidden)"


@dataclass(frozen=True)
class Change:
    """One value's change. `adverse_event` is an event's key, or None; `new` is None for a retraction."""

    field: str
    adverse_event: str | None
    old: Any
    new: Any
    actor: str
    at: datetime
    reason: str
    file: str | None
    event: int


@dataclass(frozen=True)
class History:
    patient: str
    changes: tuple[Change, ...]


def history(trial: Trial, patient: str, *, closed: bool = False) -> History:
    """Every value that a patient has had. Arms and their corrections show only with `closed`, which is recorded."""
    with reading(trial) as log:
        records, events = _records(log, patient), {event.number: event for event in log.events()}
    if closed:
        with writing(trial) as log:
            log.append(Act.VIEWING, {"what": "a patient's arm"}, closed={"patient": records[0][1].patient})
    latest, changes = dict[tuple[str, str], Any](), []
    for number, record in records:
        event = events[number]
        for field, value in record.values.items():
            replaces = value is not None and latest.get((record.item, field)) is not None
            if field == "arm" and replaces and not closed:
                continue  # Whose arms a file corrected would, with that file, give the arms that they had.
            new = HIDDEN if field == "arm" and value is not None and not closed else value
            old, latest[record.item, field] = latest.get((record.item, field)), new
            origin = (event.actor, event.time, event.reason, record.source or None, number)
            changes.append(Change(field, record.item or None, old, new, *origin))
    return History(records[0][1].patient, tuple(changes))


def retract(
    trial: Trial, patient: str, *, reason: str, fields: Sequence[str] = (), adverse_events: Sequence[str] = ()
) -> Work:
    """Take some `fields` or `adverse_events` out of later looks; with neither, the whole patient. The history stays."""
    with refusals_recorded(trial, "retract", reason), writing(trial) as log:
        reason, (patient, known) = required_reason(reason), _known(log, patient)
        if not known:
            raise refusal(f"patient {quoted(patient)}", "is already retracted.")
        own, keys = known.get("", {}), [key for key in known if key]
        refuse_any(
            Problem(
                f"patient {quoted(patient)}", f"has no {what} {quoted(name)}. {suggestion(name, have) if have else ''}"
            )
            for what, names, have in (("value of", fields, own), ("adverse event", adverse_events, keys))
            for name in names
            if name not in have
        )
        taken = {"": fields, **{key: known[key] for key in adverse_events}} if fields or adverse_events else known
        records = [Record(patient, item, "", dict.fromkeys(names)) for item, names in taken.items() if names]
        log.add_records(Act.RETRACTION, records, {"values": sum(len(record.values) for record in records)}, reason)
        warnings = _consequences(log)
    return _finish(trial, warnings)


def withdraw(trial: Trial, patient: str, *, reason: str, on: date | None = None) -> Work:
    """Record that a patient has left the trial, by default today. An outcome already on record is still analysed."""
    with refusals_recorded(trial, "withdraw", reason), writing(trial) as log:
        reason, (patient, known) = required_reason(reason), _known(log, patient)
        values, today = known.get("", {}), log.protocol().day_of(log.now)
        day = f"{on or today:%Y-%m-%d}"
        if not values:
            raise refusal(f"patient {quoted(patient)}", "is not enrolled, or has been retracted.")
        if not values.get("enrolled_on", "1900") <= day <= today.isoformat():
            raise refusal("--on", f"{day} is before the patient's enrolment or after today. Correct it.")
        if not on and values.get("withdrawn_on", day) != day:
            tense = "is down to withdraw" if values["withdrawn_on"] > day else "already withdrew"
            message = f"{tense} on {values['withdrawn_on']}. To correct that date, give --on."
            raise refusal(f"patient {quoted(patient)}", message)
        if values.get("withdrawn_on") != day:
            kind = Act.CORRECTION if "withdrawn_on" in values else Act.WITHDRAWAL
            log.add_records(kind, [Record(patient, "", "", {"withdrawn_on": day})], {"values": 1}, reason)
        warnings = _consequences(log)
    return _finish(trial, warnings)


def _consequences(log: Writer) -> list[str]:
    """Record the look that a change has made due. Returns warnings, if it came after the final look."""
    patients = present_patients(log, log.now)
    record_due_look(log, patients)
    return [query.message for query in after_final_look(log, patients)]


def _finish(trial: Trial, warnings: list[str]) -> Work:
    work = finish_work(trial)
    work.warnings += warnings
    return work


def _records(log: Reader, patient: str) -> list[tuple[int, Record]]:
    records = list(log.records_of(tidy(patient))) if tidy(patient).isprintable() else []
    if not records:
        raise refusal(
            f"patient {quoted(patient)}", "is not on record. Give the id as loaded; join a composite one with /."
        )
    return records


def _known(log: Reader, patient: str) -> tuple[str, dict[str, dict[str, Any]]]:
    """The stored id, and the values that stand: the patient's own under "", and each adverse event's under its key."""
    records, facts = [record for _, record in _records(log, patient)], Facts()
    facts.apply(records)
    stored = records[0].patient
    items = {"": facts.patients.get(stored, {})} | {key: values for (_, key), values in facts.adverse_events.items()}
    standing = {item: {k: v for k, v in values.items() if v is not None} for item, values in items.items()}
    return stored, {item: values for item, values in standing.items() if values}
