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
    problems = []
    for name in lacking:
        column = quoted(protocol.column_of(name).name)
        table = "[conduct]" if name in protocol.conduct.by_field else "[columns]"
        if name == "outcome" and protocol.endpoint.follows_up and facts.was_supplied(name):
            found = f"no file has supplied it with its time. Map {FOLLOW_UP}, or outcome_on, under [columns]."
            problems.append(Problem(name, found))
            continue
        if name in protocol.secondary_columns:
            table = "[[secondary]]"
        advice = f"Check that the column {column} is exported, and its mapping under {table}."
        problems.append(Problem(name, f"no file has supplied it. {advice}"))
    return problems


def needed_fields(protocol: Protocol) -> set[str]:
    """Those without which there can be no verdict."""
    needed = {"subtrial", "arm"}
    for secondary in (None, *protocol.required):
        needed.update(stored_as(secondary, field) for field in ("outcome", FOLLOW_UP))
        needed.update((secondary or protocol.endpoint).baseline_fields)
    return needed
