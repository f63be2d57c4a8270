"""The history of one patient's values."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

from monitor.access.handle import Trial, reading, require, writing
from monitor.access.principal import Right
from monitor.protocol.vocabulary import Act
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
    """Every value that a patient has had. Arms and their corrections show only with `closed`, which is recorded."""
    require(trial, Right.READ_OPEN)
    if closed:
        require(trial, Right.READ_CLOSED)
    with reading(trial) as log:
        records = records_of(log, patient)
        events = {event.number: event for event in log.events()}
    if closed:
        with writing(trial) as log:
            log.append(Act.VIEWING, {"what": "a patient's arm"}, closed={"patient": records[0][1].patient})
    latest = dict[tuple[str, str], Any]()
    changes = []
    for number, record in records:
        event = events[number]
        for field, value in record.values.items():
            replaces = value is not None and latest.get((record.item, field)) is not None
            if field == "arm" and replaces and not closed:
                continue  # Whose arms a file corrected would, with that file, give the arms that they had.
            new = HIDDEN if field == "arm" and value is not None and not closed else value
            old = latest.get((record.item, field))
            latest[record.item, field] = new
            origin = (event.actor, event.time, event.reason, record.source or None, number)
            changes.append(Change(field, record.item or None, old, new, *origin))
    return History(records[0][1].patient, tuple(changes))
