"""The work that a command or the service did: looks run, reports written, and failures."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

from monitor.cli.terminal import FAULT, say, show, warn

if TYPE_CHECKING:
    from monitor.service.publishing import Reports
    from monitor.service.rounds import Round
    from monitor.service.runner import Work

_Result = TypeVar("_Result")


def with_work(result: _Result, work: Work, as_json: bool, in_words: Callable[[_Result], None]) -> None:
    """For a command that makes its record and then does what that made due, which may fail by itself."""

    def everything(result: _Result) -> None:
        in_words(result)
        for done in work.looks:
            print_reports(done)
        if work.letter:
            say(f"Letter to the sponsor: {work.letter}")

    show(result, as_json, everything)
    for message in work.warnings:
        warn(f"WARNING: {message}")
    for message in work.failures:
        warn(f"FAILED: {message}")
    if work.failures:
        warn("Whatever this command recorded is safe.")
        raise SystemExit(FAULT)


def print_reports(done: Reports) -> None:
    say(f"Look {done.look}{' (final)' if done.final else ''} is complete.")
    say(f"  Open report:   {done.open}")
    say(f"  Closed report: {done.closed}")
    for path in done.pdfs:
        say(f"  PDF:           {path}")


def print_service_round(done: Round) -> None:
    for path in done.inbox.accepted:
        say(f"Loaded {path}")
    for path in done.inbox.refused:
        say(f"Refused {path}; the reasons are beside it.")
    if done.pull:
        say(str(done.pull))
    if not (done.inbox.accepted or done.inbox.refused or done.pull or done.work.looks or done.work.failures):
        say("Nothing was due.")
