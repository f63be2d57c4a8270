"""A folder's list of looks."""

from collections.abc import Sequence

from monitor.common.tables import Link, Table
from monitor.protocol.plan import Protocol
from monitor.reports import wording
from monitor.reports.blocks import Page, Section, render
from monitor.result_types.looks import Look


def index_page(protocol: Protocol, audience: str, issues: Sequence[tuple[int, Look, str]]) -> str:
    """`issues` are (look number, look, file name), oldest first; `audience` is "open" or "closed"."""
    rows: list[list[str | Link]] = [
        [wording.look_title(number, look), wording.day(wording.cut_off(look, protocol)), Link(name, name)]
        for number, look, name in reversed(issues)
    ]
    table = Table("Newest first", ["Look", "Data cut-off", "Report"], rows, style="text")
    return render(
        Page(
            trial=protocol.trial.title,
            heading=f"Index of {audience} reports",
            marking=f"Index of {audience} reports",
            dateline=f"Latest data cut-off {wording.day(wording.cut_off(issues[-1][1], protocol))}",
            sections=[Section("Looks", [table])],
            confidential=audience == "closed",
            numbered=False,
        )
    )
