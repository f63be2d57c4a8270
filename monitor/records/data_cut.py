"""What a look sees."""

from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

from monitor.protocol.plan import Protocol
from monitor.records.facts import Facts
from monitor.records.patients import Patient, is_after, patients_of, stored_date


class AdverseEvent(NamedTuple):
    patient: str
    term: str
    serious: bool | None
    severity: str | None
    body_system: str | None


@dataclass(frozen=True)
class DataCut:
    """What a look sees, in order of patient id, so that neither row order nor file order can matter."""

    patients: tuple[Patient, ...]
    adverse_events: tuple[AdverseEvent, ...]


def data_cut(protocol: Protocol, facts: Facts, day: date | None = None, *, today: date | None) -> DataCut:
    """The facts read under a protocol, less whatever is dated after `day`."""
    patients = sorted(patients_of(protocol, facts, day, today=today))
    present = {patient.id for patient in patients}
    events = (
        AdverseEvent(patient, values["term"], values.get("serious"), values.get("severity"), values.get("body_system"))
        for (patient, _), values in sorted(facts.adverse_events.items())
        if values.get("term") and (patient in present or not facts.patients.get(patient))
        if not is_after(stored_date(values.get("onset_on")), day)
    )
    return DataCut(tuple(patients), tuple(events))
