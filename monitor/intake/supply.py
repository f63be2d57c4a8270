"""Fields that no file has brought."""

from monitor.common.errors import Problem
from monitor.common.labels import quoted
from monitor.protocol.plan import Protocol
from monitor.protocol.views import stored_as
from monitor.protocol.vocabulary import FOLLOW_UP
from monitor.records.facts import Facts


def never_supplied(protocol: Protocol, facts: Facts) -> list[Problem]:
    """The fields that the analysis needs, or that the protocol maps, of which no patient has a value."""
    expected = {"subtrial", "arm", "outcome", *protocol.baseline_fields, *protocol.columns, *protocol.secondary_columns}
    lacking = [name for name in protocol.fields if name in expected and not facts.has_any(name)]
    # An empty column of deaths is news, not a fault.
    lacking += [name for name in protocol.conduct.by_field if not facts.was_supplied(name)]
    return [Problem(name, _why_lacking(protocol, facts, name)) for name in lacking]


def _why_lacking(protocol: Protocol, facts: Facts, name: str) -> str:
    column = quoted(protocol.column_of(name).name)
    if name == "outcome" and protocol.endpoint.follows_up and facts.was_supplied(name):
        return f"no file has supplied it with its time. Map {FOLLOW_UP}, or outcome_on, under [columns]."
    if name in protocol.secondary_columns and facts.was_supplied(name):
        return f"no patient has it yet, though the column {column} is exported."
    if protocol.redcap and name in protocol.redcap.elsewhere:
        return f"no file has supplied it. Pulls leave it out, so load the file that has the column {column}."
    if protocol.redcap:
        return f"no file has supplied it. Pulls will, once REDCap has a value in {column}."
    table = "[columns]"
    if name in protocol.conduct.by_field:
        table = "[conduct]"
    elif name in protocol.secondary_columns:
        table = "[[secondary]]"
    return f"no file has supplied it. Check that the column {column} is exported, and its mapping under {table}."


def needed_fields(protocol: Protocol) -> set[str]:
    """Those without which there can be no verdict."""
    needed = {"subtrial", "arm"}
    for secondary in (None, *protocol.required):
        needed.update(stored_as(secondary, field) for field in ("outcome", FOLLOW_UP))
        needed.update((secondary or protocol.endpoint).baseline_fields)
    return needed
