"""Recording all of a meeting's decisions together, so that they give one letter and bring on at most one look."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date

from monitor.access.handle import Trial, now, reading, require, writing
from monitor.access.principal import Right
from monitor.access.refusals import refusals_recorded
from monitor.common.errors import MonitorError, refusal
from monitor.protocol.comparisons import Comparison, comparisons_of
from monitor.result_types.trail import Decision, modifications
from monitor.service.publishing import issue_letter
from monitor.trial.decide import Answer, after_decisions, record_decision
from monitor.trial.documents import released_report


@dataclass(frozen=True)
class Item:
    """`standing` is the decision in force, and `judged` says whether the look was for this subtrial.

    `modifications` are the decisions to modify that stand.
    """

    comparison: Comparison
    standing: Decision | None
    judged: bool
    modifications: list[Decision]


@dataclass(frozen=True)
class Agenda:
    """`decisions` counts those on record. `later_look` is the latest look, where that is not this one."""

    items: list[Item]
    decisions: int
    today: date
    later_look: int | None


def agenda(trial: Trial, look: int) -> Agenda:
    require(trial, Right.DECIDE)
    with reading(trial) as log:
        released_report(log, look)
        held = log.completed_look(look).look
        present = log.protocol(held.protocol_version).ids
        in_force = {dose: log.in_force(dose=dose) for dose in log.protocol().doses}
        decisions = log.decisions()
        items = [
            Item(
                comparison=one,
                standing=in_force[one.dose].get(one.subtrial),
                judged=held.for_whole_trial or one.subtrial in held.own_thresholds,
                modifications=modifications(decisions, one.subtrial, one.dose),
            )
            for one in comparisons_of(log.protocol())
            if one.subtrial in present
        ]
        latest = len(log.look_summaries())
        return Agenda(items, len(decisions), log.protocol().day_of(now(trial)), latest if latest > look else None)


def record_meeting(
    trial: Trial, look: int, answers: Sequence[Answer], *, reason: str, met_on: str, decisions_seen: int
) -> list[str]:
    """All or none. `decisions_seen` is the agenda's count, so that a form sent twice counts once. Returns warnings."""
    require(trial, Right.DECIDE)
    with refusals_recorded(trial, "decide"), writing(trial) as log:
        released_report(log, look)
        if len(log.decisions()) != decisions_seen:
            raise refusal(
                "Not recorded", "decisions have been recorded since this form was opened. Check what now stands."
            )
        if not answers:
            raise refusal("Not recorded", "no recommendation is chosen. Choose at least one.")
        warnings = [text for answer in answers for text in record_decision(log, answer, reason, look, met_on)]
        warnings += after_decisions(log)
    with suppress(MonitorError, OSError):  # The letter then stays owed, and the next round writes it.
        issue_letter(trial)
    return warnings
