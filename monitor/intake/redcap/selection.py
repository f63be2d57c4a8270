"""Which of a project's columns a pull asks for."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

from monitor.common.errors import Problem, refuse_any
from monitor.common.labels import label_key, quoted, suggestion
from monitor.intake.mapping import adverse_event_columns, patient_columns
from monitor.intake.redcap.dictionary import Dictionary
from monitor.protocol.plan import Protocol
from monitor.protocol.sources import Redcap

_ADVERSE_EVENTS = "adverse_events"


@dataclass(frozen=True)
class Selection:
    """The columns to read for patients and for adverse events. Each has the id, the filters and its forms' statuses."""

    patients: frozenset[str]
    adverse_events: frozenset[str]

    @property
    def columns(self) -> frozenset[str]:
        return self.patients | self.adverse_events


def select_columns(
    protocol: Protocol, settings: Redcap, dictionary: Dictionary, pulled_before: Collection[str]
) -> Selection:
    """`pulled_before` are the protocol's fields that the last pull supplied."""
    _check_elsewhere(protocol, settings)
    # Any other field is read under its own name if the project happens to have it.
    needed = {"patient", "subtrial", "arm", "outcome", *protocol.baseline_fields, *protocol.secondary_columns}
    needed |= {*protocol.columns, *protocol.conduct.by_field, *pulled_before}
    columns_by_use = {
        field: _keys(column.columns_read)
        for field, column in patient_columns(protocol).items()
        if field in needed or dictionary.has(label_key(column.name))
    }
    filters = {name: _keys([name]) for name in protocol.files.where}
    events = _keys(name for column in adverse_event_columns(protocol).values() for name in column.columns_read)
    columns_by_use |= filters | {_ADVERSE_EVENTS: events}
    asked = {use: columns for use, columns in columns_by_use.items() if use not in settings.elsewhere}
    refuse_any(
        _not_in_project(settings, use, column)
        for use, columns in asked.items()
        for column in sorted(columns)
        if not dictionary.has(column)
    )
    for_events = asked.pop(_ADVERSE_EVENTS, set())
    if for_events:
        for_events = for_events.union(*(asked[name] for name in filters if name in asked))
    for_patients = set[str]().union(*asked.values())
    return Selection(_with_statuses(for_patients, dictionary), _with_statuses(for_events, dictionary))


def _keys(names: Iterable[str]) -> set[str]:
    """REDCap's names are in lower case, and the protocol's may be in any."""
    return set(map(label_key, names))


def _with_statuses(columns: set[str], dictionary: Dictionary) -> frozenset[str]:
    return frozenset(columns | dictionary.statuses_of(columns))


def _check_elsewhere(protocol: Protocol, settings: Redcap) -> None:
    known = [*protocol.fields, _ADVERSE_EVENTS, *protocol.files.where]
    refuse_any(
        Problem("redcap.elsewhere", f"found {quoted(name)}, which is not in the protocol. {suggestion(name, known)}")
        for name in settings.elsewhere
        if name not in known
    )


def _not_in_project(settings: Redcap, use: str, column: str) -> Problem:
    advice = "Correct the mapping."
    if use != "patient":
        advice = f"Correct the mapping, or, if that comes by file, list {quoted(use)} in redcap.elsewhere."
    return Problem(settings.name, f"has no field {quoted(column)}, which the protocol reads for {use}. {advice}")
