"""The audit trail, and whether it verifies."""

from __future__ import annotations

from typing import TYPE_CHECKING

from monitor.cli.terminal import say
from monitor.common.labels import counted

if TYPE_CHECKING:
    from monitor.result_types.trail import AuditEvent
    from monitor.trial.audit import Verification


def print_audit_events(events: list[AuditEvent]) -> None:
    from monitor.reports.trail import in_words

    for event in events:
        said = in_words(event)
        reason = f" Reason: {event.reason}" if event.reason else ""
        say(f"{event.number:>4}  {event.at[:19]}Z  {event.hash[:12]}  {event.actor}  {event.kind}: {said}.{reason}")


def print_verification(found: Verification) -> None:
    if found.ok:
        say(f"The trail verifies: {counted(found.events, 'event')}, head {found.head}")
        return
    say("The trail does NOT verify:")
    for problem in found.problems:
        say(f"  {problem}")
