"""Recording the committee's decision."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta

from monitor.access.handle import Trial, require, writing
from monitor.access.principal import Right
from monitor.access.refusals import refusals_recorded, required_reason, required_subtrial
from monitor.common.errors import refusal
from monitor.common.labels import label_key, quoted
from monitor.common.phrasing import command, option
from monitor.protocol.comparisons import comparison_name
from monitor.protocol.plan import Protocol
from monitor.protocol.vocabulary import EVERY_DOSE, Verdict, chosen
from monitor.result_types.looks import CompletedLook
from monitor.result_types.trail import modifications
from monitor.service.final_look import after_final_look
from monitor.service.runner import Work, finish_work
from monitor.service.triggers import present_patients, record_due_look
from monitor.store.writer import Writer

_ONE_SITTING = timedelta(days=1)
_STOPS = (Verdict.GO, Verdict.NO_GO, Verdict.STOP_FOR_SAFETY)


@dataclass(frozen=True)
class Answer:
    """What the committee says of one subtrial or dose, as it was typed."""

    subtrial: str
    decision: str
    dose: str | None = None
    advice: str | None = None
    supersede: bool = False
    withdraw_modify: bool = False


def decide(
    trial: Trial,
    subtrial: str,
    decision: str,
    *,
    reason: str,
    look: int | None = None,
    supersede: bool = False,
    met_on: date | str | None = None,
    advice: str | None = None,
    dose: str | None = None,
    withdraw_modify: bool = False,
) -> Work:
    """Record the committee's answer to a look, by default the subtrial's latest, and write the sponsor's letter.

    "go", "no-go" and "stop-for-safety" stop the subtrial. "pause" halts its enrolment until "continue" or a stop.
    "modify" changes nothing but the letter. A stop is replaced only with `supersede`, which is how a mistaken entry is
    put right. The letter gives `met_on`, the date of the meeting, and `advice`; it never gives `reason`. A stop
    answers a look that was for other subtrials alone only where `look` names it.

    `withdraw_modify` takes the earlier decisions to modify out of the letter. With "modify" and no advice, that is all.

    With several doses, the decision is for one `dose`, or for "all" that are open. The subtrial stops when all have.

    The decision is not compared with the rule's recommendation: a reply that depended on that would unblind.
    """
    require(trial, Right.DECIDE)
    with refusals_recorded(trial, "decide"), writing(trial) as log:
        answer = Answer(subtrial, decision, dose, advice, supersede, withdraw_modify)
        warnings = record_decision(log, answer, reason, look, met_on)
        warnings = after_decisions(log) + warnings
    work = finish_work(trial)
    work.warnings += warnings
    return work


def record_decision(log: Writer, answer: Answer, reason: str, look: int | None, met_on: date | str | None) -> list[str]:
    """Returns warnings."""
    reason = required_reason(reason)
    verdict = chosen(Verdict, answer.decision, "decision")
    name = required_subtrial(log.protocol(), answer.subtrial)
    if not log.look_summaries():
        raise refusal("decide", f"a decision answers a look, and there is none yet. Run {command('look')} first.")
    answered = log.completed_look(_default_look(log, name, verdict) if look is None else look)
    if look is None:
        _require_seen(log, answered)
    if name not in log.protocol(answered.look.protocol_version).ids:
        raise refusal(name, f"was not part of look {answered.number}. Run {command('look')} first.")
    doses = _doses_meant(log, name, answer.dose, supersede=answer.supersede)
    earlier = log.stopped(dose=doses[0]).get(name)
    if earlier and not answer.supersede and verdict is not Verdict.MODIFY:
        raise refusal(
            comparison_name(name, doses[0]),
            f"was already stopped after look {earlier.look}. If that was a mistake, add {option('supersede')}.",
        )
    if look is None and verdict in _STOPS:
        _require_own_look(log, name, answered)
    meeting = None if met_on is None else _meeting_day(met_on, log.protocol(), answered, log.now)
    advice = " ".join((answer.advice or "").split())
    withdrawn = _modified_doses(log, name, doses) if answer.withdraw_modify else []
    only_withdraws = answer.withdraw_modify and verdict is Verdict.MODIFY and not advice
    for dose in withdrawn if only_withdraws else doses:
        log.add_decision(
            answered.number,
            name,
            verdict,
            reason,
            met_on=meeting,
            advice=advice,
            dose=dose,
            withdraws_modify=dose in withdrawn,
        )
    warnings = []
    if verdict is Verdict.MODIFY and not (advice or only_withdraws):
        warnings.append(
            f"Without {option('advice')}, the letter does not say what to modify. It says that the chair will write "
            "separately."
        )
    if verdict is Verdict.MODIFY and earlier and answer.supersede:
        warnings.append(f"{name} is still stopped: a decision to modify replaces no other.")
    return warnings


def after_decisions(log: Writer) -> list[str]:
    """A stop can bring on a look, and undoing one can reopen the trial. Returns warnings."""
    patients = present_patients(log, log.now)
    record_due_look(log, patients)
    return [query.message for query in after_final_look(log, patients)]


def _doses_meant(log: Writer, subtrial: str, typed: str | None, *, supersede: bool) -> Sequence[str | None]:
    doses = log.protocol().doses
    names = list(log.protocol().arms.doses)
    if typed is None and len(doses) == 1:
        return doses
    if not names:
        raise refusal(option("dose"), "does not apply: this trial has one treatment. Leave it out.")
    choices = f"{', '.join(names)}, or {EVERY_DOSE} for every dose that is open"
    if typed is None:
        raise refusal(option("dose"), f"is missing, and {subtrial} has {len(names)} doses. Give one of {choices}.")
    if label_key(typed) == EVERY_DOSE:
        stops = {name: stop for name in names if (stop := log.stopped(dose=name).get(subtrial))}
        if supersede and stops:
            advice = f"Name the one whose stop was a mistake: {', '.join(stops)}."
            raise refusal(option("dose"), f"{EVERY_DOSE} is every dose that is open, and replaces no stop. {advice}")
        return [name for name in names if name not in stops] or names
    if named := [name for name in names if label_key(name) == label_key(typed)]:
        return named
    raise refusal(option("dose"), f"found {quoted(typed)}, which is no dose of the protocol. Give one of {choices}.")


def _modified_doses(log: Writer, subtrial: str, doses: Sequence[str | None]) -> list[str | None]:
    decisions = log.decisions()
    if found := [dose for dose in doses if modifications(decisions, subtrial, dose)]:
        return found
    raise refusal(subtrial, f"has no advice to modify that stands. Leave out {option('withdraw_modify')}.")


def _meeting_day(given: date | str, protocol: Protocol, answered: CompletedLook, now: datetime) -> date:
    where = option("met_on")
    if isinstance(given, datetime):
        given = given.date()
    try:
        day = date.fromisoformat(str(given).strip())
    except ValueError:
        raise refusal(where, f"found {quoted(given)}, which is not a date. Write it as YYYY-MM-DD.") from None
    today = protocol.day_of(now)
    if day > today:
        raise refusal(where, f"{day} is in the future: today is {today}. Record a decision after its meeting.")
    cut = answered.look.day or protocol.day_of(answered.look.cut_at)
    if day < cut:
        raise refusal(
            where,
            f"{day} is before the data cut of look {answered.number}, on {cut}. Check the date, or name the look that "
            f"the meeting saw with {option('look')}.",
        )
    return day


def _default_look(log: Writer, subtrial: str, verdict: Verdict) -> int | None:
    """None is the latest of all. The look answered is open, so it must not depend on why a subtrial is stopped."""
    if verdict is Verdict.PAUSE:
        return None  # Safety rules are judged at every look, even another subtrial's.
    own = _latest_for(log, subtrial)
    pauses = (log.paused(dose=dose).get(subtrial) for dose in log.protocol().doses)
    return own and max([own, *(pause.look for pause in pauses if pause)])


def _latest_for(log: Writer, subtrial: str) -> int | None:
    """The latest look that was not for other subtrials alone."""
    for summary in reversed(log.look_summaries()):
        held = log.completed_look(summary.look).look
        if subtrial in held.own_thresholds or (held.for_whole_trial and subtrial not in held.complete):
            return summary.look
    return None


def _require_own_look(log: Writer, subtrial: str, answered: CompletedLook) -> None:
    """The refusal is in the open trail, so it is the same for every kind of stop."""
    if answered.look.for_whole_trial or subtrial in answered.look.own_thresholds:
        return
    advice = f"To stop it on that look all the same, add {option('look')} {answered.number}"
    if own := _latest_for(log, subtrial):
        advice += f"; to answer the latest look that was for it, add {option('look')} {own}."
    else:
        advice += "; otherwise wait for a look that is for it."
    raise refusal(subtrial, f"was not judged at look {answered.number}, which was for other subtrials alone. {advice}")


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
