"""What each act said about a patient, and the latest value of every field."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

# A field's stored value: a number, a code as the protocol spells it, or an ISO date. None marks a retraction.
Values = dict[str, Any]


class Record(NamedTuple):
    """What one act said about one patient, or (where `item` is its key) about one of the patient's adverse events."""

    patient: str
    item: str
    source: str
    values: Values


@dataclass
class Facts:
    """The latest value of every field, by patient, and by patient and event key."""

    patients: dict[str, Values] = field(default_factory=dict)
    adverse_events: dict[tuple[str, str], Values] = field(default_factory=dict)

    def apply(self, records: Iterable[tuple[str, str, str, Values]]) -> None:
        for patient, item, _, values in records:
            if item:
                self.adverse_events.setdefault((patient, item), {}).update(values)
            else:
                self.patients.setdefault(patient, {}).update(values)

    def distinct(self, name: str) -> set[Any]:
        """The values that a field of patients now has."""
        return {values.get(name) for values in self.patients.values()} - {None}
