"""Fields that no file has brought."""

from monitor.common.errors import Problem
from monitor.common.labels import quoted
from monitor.protocol.plan import Protocol
from monitor.records.facts import Facts


def never_supplied(protocol: Protocol, facts: Facts) -> list[Problem]:
    """The fields that the analysis needs, or that the protocol maps, of which no patient has a value."""
    expected = {"subtrial", "arm", "outcome", *protocol.endpoint.adjusted_for, *protocol.columns}
    message = "no file has supplied it. Check that the column {} is exported, and its mapping under [columns]."
    return [
        Problem(name, message.format(quoted(protocol.column_of(name).column[0])))
        for name in protocol.fields
        if name in expected and all(values.get(name) is None for values in facts.patients.values())
    ]
