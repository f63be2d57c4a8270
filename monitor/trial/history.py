"""The history of one patient's values."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

from monitor.access.handle import Trial, reading, require, writing
from monitor.access.principal import Right
from monitor.intake.closed import closed_field, is_closed
from monitor.protocol.vocabulary import Act
from monitor.records.visits import field_of
from monitor.service.corrections import records_of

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
    """Every value that a patient has had.

    Arms (in a single-arm trial, outcomes) and their corrections show only with `closed`, which is recorded.
    """
    require(trial, Right.READ_OPEN)
    if closed:
        require(trial, Right.READ_CLOSED)
    with reading(trial) as log:
        records = records_of(log, patient)
        closed_name = closed_field(log.protocol())
        # An endpoint that an amendment has since removed is no less closed.
        versions = [log.protocol(version) for version in range(1, log.protocol_version() + 1)]
        closed_fields = {closed_name, *(name for one in versions for name in one.fields if is_closed(one, name))}
        events = {event.number: event for event in log.events()}
    if closed:
        with writing(trial) as log:
            log.append(Act.VIEWING, {"what": f"a patient's {closed_name}"}, closed={"patient": records[0][1].patient})
    latest = dict[tuple[str, str], Any]()
    changes = []
    for number, record in records:
        event = events[number]
        for field, value in record.values.items():
            replaces = value is not None and latest.get((record.item, field)) is not None
            hidden = field_of(field) in closed_fields and not record.item and not closed
            if hidden and replaces:
                continue  # Whose values a file corrected would, with that file, give the values that they had.
            new = HIDDEN if hidden and value is not None else value
            old = latest.get((record.item, field))
            latest[record.item, field] = new
            origin = (event.actor, event.time, event.reason, record.source or None, number)
            changes.append(Change(field, record.item or None, old, new, *origin))
    return History(records[0][1].patient, tuple(changes))
