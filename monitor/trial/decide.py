"""Recording the committee's decision."""

from datetime import timedelta

from monitor.access.handle import Trial, require, writing
from monitor.access.principal import Right
from monitor.access.refusals import refusals_recorded, required_reason, required_subtrial
from monitor.common.errors import refusal
from monitor.common.phrasing import command, option
from monitor.protocol.vocabulary import Verdict, chosen
from monitor.result_types.looks import CompletedLook
from monitor.service.final_look import after_final_look
from monitor.service.runner import Work, finish_work
from monitor.service.triggers import present_patients, record_due_look
from monitor.store.writer import Writer

_ONE_SITTING = timedelta(days=1)


def decide(
    trial: Trial, subtrial: str, decision: str, *, reason: str, look: int | None = None, supersede: bool = False
) -> Work:
    """Record "go", "no-go" or "continue" in answer to a look, by default its latest. The first two stop the subtrial.

    A stopped subtrial takes a further decision only with `supersede`, which is how a mistaken entry is put right.
    """
    require(trial, Right.DECIDE)
    with refusals_recorded(trial, "decide"), writing(trial) as log:
        reason = required_reason(reason)
        verdict = chosen(Verdict, decision, "decision")
        name = required_subtrial(log.protocol(), subtrial)
        if not log.look_summaries():
            raise refusal("decide", f"a decision answers a look, and there is none yet. Run {command('look')} first.")
        answered = log.completed_look(_latest_for(log, name) if look is None else look)
        if look is None:
            _require_seen(log, answered)
        if name not in log.protocol(answered.look.protocol_version).ids:
            raise refusal(name, f"was not part of look {answered.number}. Run {command('look')} first.")
        if (earlier := log.stopped().get(name)) and not supersede:
            raise refusal(
                name,
                f"was already stopped after look {earlier.look}. If that was a mistake, add {option('supersede')}.",
            )
        log.add_decision(answered.number, name, verdict, reason)
        patients = present_patients(log, log.now)
        record_due_look(log, patients)
        queries = after_final_look(log, patients)
    work = finish_work(trial)
    work.warnings += [query.message for query in queries]
    return work


def _latest_for(log: Writer, subtrial: str) -> int | None:
    """The latest look that was not for other subtrials alone."""
    for summary in reversed(log.look_summaries()):
        held = log.completed_look(summary.look).look
        if subtrial in held.own_thresholds or (held.for_whole_trial and subtrial not in held.complete):
            return summary.look
    return None


def _require_seen(log: Writer, latest: CompletedLook) -> None:
    """One of a meeting's decisions can bring on a look, which the meeting's other decisions do not answer."""
    decisions = log.decisions()
    cause = next((one for one in decisions if one.event == latest.look.position), None)
    answered = any(one.look == latest.number for one in decisions)
    if cause and latest.look.planned and not answered and log.now - cause.at < _ONE_SITTING:
        raise refusal(
            "decide",
            f"look {latest.number} has only just been brought on by a decision on look {cause.look}. Say which one "
            f"this decision answers, with {option('look')} {cause.look} or {option('look')} {latest.number}.",
        )
