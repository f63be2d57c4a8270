"""Files that a blinded person may not load."""

from collections.abc import Iterable, Iterator

from monitor.common.errors import Problem, Refused
from monitor.common.labels import quoted
from monitor.intake.formats.detect import read_sheets
from monitor.intake.sources import Source
from monitor.intake.table import choose_headers, has_column
from monitor.protocol.plan import Protocol


def files_with_arms(protocol: Protocol, sources: Iterable[Source]) -> Iterator[Problem]:
    """By the header alone, so that the reply cannot depend on what the column holds, or on what is stored."""
    column = protocol.column_of("arm").name
    if not protocol.randomised:
        return
    for source in sources:
        try:
            headers, _ = choose_headers(read_sheets(source.fetch(), source.place, protocol), source.place, protocol)
        except Refused as refused:
            yield from refused.problems
            continue
        if any(has_column(header, column) for header in headers):
            advice = "Export it again without that column, and tell the statistician that you were given it."
            yield Problem(source.place, f"has the column of arms, {quoted(column)}, and your role is blinded. {advice}")
