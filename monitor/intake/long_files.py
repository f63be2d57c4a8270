"""What a patient's mapping means in a file that has a row for each visit or endpoint."""

from monitor.intake.rows import pick_rows
from monitor.intake.table import Table
from monitor.protocol.plan import Protocol
from monitor.protocol.sources import Column
from monitor.protocol.views import every_endpoint, stored_as
from monitor.protocol.vocabulary import FOLLOW_UP, OUTCOME_FIELDS

_Mapping = dict[str, Column]


def fitted_to(table: Table, mapping: _Mapping, protocol: Protocol) -> _Mapping:
    """`mapping` has the fields whose columns the table has."""
    absent = _of_absent_endpoints(table, mapping, protocol) if protocol.secondary else set()
    present = {field: column for field, column in mapping.items() if field not in absent}
    return present | _in_the_outcomes_rows(table, present, protocol)


def _of_absent_endpoints(table: Table, mapping: _Mapping, protocol: Protocol) -> set[str]:
    """In ADaM every endpoint is in a column AVAL. A file that has the rows of one is no faulty file of another."""

    def has_rows(field: str) -> bool:
        if field not in mapping or not table.columns.keys() >= set(mapping[field].columns_read):
            return False
        picked = pick_rows(table, mapping[field].where, protocol)
        return bool(picked.rows or picked.near or picked.problems)

    endpoints = every_endpoint(protocol)
    absent = [one for one in endpoints if not has_rows(stored_as(one, "outcome"))]
    if len(absent) == len(endpoints):
        return set()
    fields: set[str] = set()
    for secondary in absent:
        if stored_as(secondary, "outcome") in mapping:
            fields.update(stored_as(secondary, field) for field in (secondary.columns if secondary else OUTCOME_FIELDS))
        fields.update(field for field in (secondary or protocol.endpoint).baseline_fields if not has_rows(field))
    return fields


def _in_the_outcomes_rows(table: Table, mapping: _Mapping, protocol: Protocol) -> _Mapping:
    """A visit's date, and the time and date of a status, are read from the outcome's own rows."""
    outcome = protocol.column_of("outcome")
    follows_up = protocol.endpoint.follows_up
    if not (follows_up or (outcome.window and outcome.window.column in table.columns)):
        return {}
    rows = {"where": outcome.where, "window": outcome.window}
    fields = ("outcome_on", FOLLOW_UP) if follows_up else ("outcome_on",)
    return {field: own.model_copy(update=rows) for field in fields if (own := mapping.get(field)) and not own.where}
