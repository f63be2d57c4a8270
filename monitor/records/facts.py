"""What each act said about a patient, and the latest value of every field."""

import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from monitor.records.visits import field_of

# A field's stored value: a number, a code as the protocol spells it, or an ISO date. None marks a retraction.
Values = dict[str, Any]


class Record(NamedTuple):
    """What one act said about one patient, or (where `item` is its key) about one of the patient's adverse events."""

    patient: str
    item: str
    source: str
    values: Values


class Origin(NamedTuple):
    """A stored record, and the event and file that brought it. `source` is empty for a change made by hand."""

    patient: str
    item: str
    event: int
    source: str
    body: str

    @property
    def values(self) -> Values:
        return dict(json.loads(self.body))


class Place(NamedTuple):
    """Where one value is stored. `item` is empty, or the key of an adverse event."""

    patient: str
    item: str
    name: str


def place_of(key: str | tuple[str, str], name: str) -> Place:
    return Place(key, "", name) if isinstance(key, str) else Place(*key, name)


@dataclass
class Facts:
    """The latest value of every field, by patient, and by patient and event key.

    `columns_seen` and `adverse_events_loaded` tell "none" from "not supplied".
    """

    patients: dict[str, Values] = field(default_factory=dict)
    adverse_events: dict[tuple[str, str], Values] = field(default_factory=dict)
    columns_seen: set[str] = field(default_factory=set)
    adverse_events_loaded: bool = False

    def note_load(self, columns: Iterable[str], *, adverse_events: bool) -> None:
        self.columns_seen.update(columns)
        self.adverse_events_loaded = self.adverse_events_loaded or adverse_events

    def has_any(self, name: str) -> bool:
        return any(values.get(name) is not None for values in self.patients.values()) or bool(self.distinct(name))

    def was_supplied(self, name: str) -> bool:
        return name in self.columns_seen or self.has_any(name)

    def apply(self, records: Iterable[tuple[str, str, str, Values]]) -> None:
        for patient, item, _, values in records:
            if item:
                self.adverse_events.setdefault((patient, item), {}).update(values)
            else:
                self.patients.setdefault(patient, {}).update(values)

    def distinct(self, name: str) -> set[Any]:
        """The values that a field of patients now has, at any visit."""
        patients = self.patients.values()
        names = [stored for stored in set().union(*patients) if name in (stored, field_of(stored))]
        return {values.get(stored) for stored in names for values in patients} - {None}

    def values_of(self, patient: str, item: str = "") -> Values:
        """A patient's own, or those of the adverse event whose key is `item`."""
        return (self.adverse_events.get((patient, item)) if item else self.patients.get(patient)) or {}


def has_value(values: Values, field: str) -> bool:
    """At any visit."""
    return any(value is not None and field in (name, field_of(name)) for name, value in values.items())
