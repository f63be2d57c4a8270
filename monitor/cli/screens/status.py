"""Where the trial stands: accrual, past looks and those to come."""

from __future__ import annotations

from typing import TYPE_CHECKING

from monitor.cli.screens.results import marked
from monitor.cli.terminal import say, table
from monitor.common.labels import counted

if TYPE_CHECKING:
    from monitor.result_types.looks import LookSummary
    from monitor.trial.status import Status


def print_status(found: Status) -> None:
    from monitor.protocol.look_identity import describe_key
    from monitor.reports.progress import accrual_table, upcoming_in_words

    say(f"{found.title} (protocol version {found.protocol_version}, thresholds {found.calibration})")
    say()
    accrual = accrual_table(found.subtrials, found.complete)
    table(accrual.head, accrual.rows, numbers_from=2)
    _list("Looks so far", list(map(_completed, found.looks)))
    _list("Looks that did not run, because a later one took their place", list(map(describe_key, found.superseded)))
    _list("Work not yet done", list(found.waiting))
    _list("Looks to come", list(map(upcoming_in_words, found.upcoming)))
    _list("Data queries", list(map(str, found.queries)))


def _completed(look: LookSummary) -> str:
    name = f"{look.look}{marked(look.final, look.repeats)}"
    return f"{name}, on {look.at:%Y-%m-%d %H:%M} UTC, with {counted(look.outcomes, 'outcome')}: {look.trigger}"


def _list(title: str, lines: list[str]) -> None:
    if lines:
        say()
        say(title)
    for line in lines:
        say(f"  {line}")
