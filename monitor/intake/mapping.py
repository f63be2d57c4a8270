"""Which columns the protocol asks for."""

from monitor.protocol.plan import Protocol
from monitor.protocol.sources import Column

HEADER_SEARCH_ROWS = 100
_ADVERSE_EVENT_FIELDS = (
    "term",
    "id",
    "serious",
    "severity",
    "body_system",
    "onset_on",
    "fatal",
    "related",
    "outcome",
    "ended_on",
)


def patient_columns(protocol: Protocol) -> dict[str, Column]:
    return {field: protocol.column_of(field) for field in ("patient", *protocol.fields)}


def adverse_event_columns(protocol: Protocol) -> dict[str, Column]:
    mapping = protocol.adverse_events
    if mapping is None:
        return {}
    columns = {"patient": Column(column=mapping.patient or protocol.column_of("patient").column)}
    for field in _ADVERSE_EVENT_FIELDS:
        if name := getattr(mapping, field):
            columns[field] = Column(column=(name,), where=mapping.where)
    return columns


def wanted_columns(protocol: Protocol) -> list[str]:
    """No other column is kept beyond the reading of its row."""
    mapped = (*patient_columns(protocol).values(), *adverse_event_columns(protocol).values())
    names = (name for column in mapped for name in column.columns_read)
    return list(dict.fromkeys((*names, *protocol.files.where)))
