"""Asking for a look."""

from collections.abc import Sequence
from dataclasses import replace

from monitor.access.handle import Trial, require, writing
from monitor.access.principal import Right
from monitor.access.refusals import refusals_recorded, required_reason, required_subtrial
from monitor.common.errors import Problem, refusal, refuse_any
from monitor.common.phrasing import option
from monitor.protocol.accrual import final_is_due
from monitor.protocol.look_identity import FINAL, LookIdentity, PastLooks, identity_of
from monitor.protocol.rule import LookRule, Thresholds
from monitor.protocol.schedule import Sitting, own_final_looks_of
from monitor.records.patients import Patient
from monitor.records.revisions import has_follow_up
from monitor.result_types.looks import Look
from monitor.service.enrolment import accrual_at
from monitor.service.failed_looks import failed_looks, is_made_up_for, owes_whole_trial, sound_looks, subtrials_owed
from monitor.service.final_look import (
    after_final_look,
    corrected_since,
    latest_final_look,
    own_final_looks,
    subtrial_changed_since,
)
from monitor.service.queries import held_looks, held_verdicts
from monitor.service.required_outcomes import subtrials_waiting
from monitor.service.runner import Work, finish_work
from monitor.service.triggers import (
    failed_finals,
    final_rule,
    past_looks,
    present_patients,
    record_due_look,
    record_look,
    record_sitting,
    sittings_now_due,
    supersede,
)
from monitor.store.writer import Writer

_TRIGGER = "a request"


def look(trial: Trial, *, reason: str, final: bool = False, subtrial: str | None = None) -> Work:
    """An unplanned look, which recommends neither Go nor No-go; or, with `final`, the final look now.

    Where a planned look has failed and is still due, this one takes its place and its thresholds. Where data have
    changed since the final look, `final` repeats it, and both are kept. With `subtrial`, the final look is that one's.
    """
    require(trial, Right.RUN_LOOKS)
    with refusals_recorded(trial, "look", reason), writing(trial) as log:
        reason = required_reason(reason)
        patients = present_patients(log, log.now)
        held = list(held_looks(log.protocol(), patients))
        if final:
            held += held_verdicts(log.protocol(), log.facts())
        refuse_any(Problem("look", query.message) for query in held)
        retaken = []
        if subtrial is not None:
            _ask_for_own_final(log, patients, required_subtrial(log.protocol(), subtrial), final, reason)
        elif final:
            _ask_for_final(log, patients, reason)
        else:
            retaken = _ask_for_interim(log, patients, reason)
    work = finish_work(trial)
    for sitting in retaken:
        work.warnings.append(f"The look for {sitting.trigger} had failed. This one takes its place and its thresholds.")
    return work


def _ask_for_interim(log: Writer, patients: Sequence[Patient], reason: str) -> list[Sitting]:
    """Returns the failed looks whose place it takes, if any."""
    record_due_look(log, patients)
    retaken = _retake(log, patients, failed_looks(log), reason)
    if not retaken:
        rule = LookRule(None, complete=past_looks(log).complete)
        record_look(log, LookIdentity(asked_at=log.head()[0]), _TRIGGER, rule, reason=reason)
    return retaken


def _retake(log: Writer, patients: Sequence[Patient], failed: Sequence[Look], reason: str) -> list[Sitting]:
    retaken = _still_due(log, patients, failed)
    for sitting in retaken:
        # One that failed keeps its data cut for ever, so a correction can take effect only in a new one.
        identity = sitting.identity.retaken_at(log.head()[0])
        record_sitting(log, sitting, identity, reason)
        sound = sound_looks(log)
        supersede(log, (one.identity for one in failed if is_made_up_for(log, one, sound)), by=identity.key)
    return retaken


def _still_due(log: Writer, patients: Sequence[Patient], failed: Sequence[Look]) -> list[Sitting]:
    """What the present plan would run had the failed looks never come, unless a later one is to stand in for them."""
    if not failed:
        return []
    past = _past_without(log, failed)
    sittings = sittings_now_due(log, patients, log.now, past)
    if any(sitting.identity.final for sitting in sittings):
        return sittings
    # No plan brings back a final look that was asked for early, nor any look once the trial's final one has come.
    beyond_plan = sorted(name for name in failed_finals(log) if past.final or name in past.complete)
    if beyond_plan:
        sittings.append(own_final_looks_of(log.protocol(), beyond_plan, past))
    return sittings


def _past_without(log: Writer, failed: Sequence[Look]) -> PastLooks:
    """The looks that have come, less whatever the failed ones still owe to the plan."""
    sound = sound_looks(log)
    identities = [identity_of(key).original for key in log.look_keys()]
    whole = {replace(one.identity.original, own=()) for one in failed if owes_whole_trial(one, sound)}
    past = PastLooks({replace(identity, own=()) for identity in identities} - whole)
    past.own = past_looks(log).own
    for one in failed:
        owed = subtrials_owed(log, one, sound)
        past.own -= {(name, count) for name, count in one.identity.own if name in owed}
    past.own |= {own for identity in identities if identity.asked_at is not None for own in identity.own}
    return past


def _ask_for_final(log: Writer, patients: Sequence[Patient], reason: str) -> None:
    repeats = _look_to_repeat(log, patients)
    failed = failed_looks(log)
    if any(one.thresholds.final and one not in failed for one in log.waiting_looks()):
        return  # It has only to be run.
    identity = LookIdentity(final=True, asked_at=log.head()[0]) if past_looks(log).final else FINAL
    replaced = [one.identity for one in failed]
    for sitting in sittings_now_due(log, patients, log.now):
        replaced += [one.identity for one in (*sitting.superseded, *sitting.looks)]
    # A repeat judges even the subtrials that have had a final look of their own.
    rule = LookRule(Thresholds.at_final(log.protocol())) if repeats else final_rule(log)
    record_look(log, identity, _TRIGGER, rule, reason=reason, repeats=repeats)
    supersede(log, replaced, by=identity.key)


def _look_to_repeat(log: Writer, patients: Sequence[Patient]) -> int | None:
    """The number of the first final look, if there has been one."""
    final = latest_final_look(log)
    if final is None:
        return None
    if not after_final_look(log, patients):
        found = f"look {final.number} was the final one, and no data have changed."
        raise refusal(f"look {option('final')}", f"{found} Leave out {option('final')} for an unplanned look.")
    return final.look.repeats or final.number


def _ask_for_own_final(log: Writer, patients: Sequence[Patient], name: str, final: bool, reason: str) -> None:
    """To close one subtrial short of its size, or to judge it again on corrected data."""
    where = f"look {option('subtrial')}"
    past = past_looks(log)
    if not final or (log.protocol().decision.final != "each" and name not in past.complete):
        raise refusal(where, f'needs {option("final")}, and decision.final = "each" in the protocol.')
    earlier = own_final_looks(log).get(name)
    has_failed = name in failed_finals(log)
    if past.final and earlier is None and not has_failed:
        raise refusal(where, f"comes too late: the trial's final look has come. Leave out {option('subtrial')}.")
    if earlier is None and name in log.stopped():
        raise refusal(where, f"{name} was stopped before its final look, so it has none.")
    # It borrows from the others, so a correction to any counts. Their further accrual gives it no second chance.
    if earlier and not (
        subtrial_changed_since(log, earlier.look, name, patients) or corrected_since(log, earlier.look)
    ):
        found = f"look {earlier.number} was the final one for {name}"
        if has_follow_up(log.protocol()):
            why = "Nothing has been corrected, and longer follow-up is no reason to repeat it."
            raise refusal(where, f"{found}. {why}")
        raise refusal(where, f"{found}. Its data have not changed, and no others have been corrected.")
    failed = failed_looks(log)
    if any(one.is_final_for(name) and one not in failed for one in log.waiting_looks()):
        return  # It has only to be run.
    accrual = accrual_at(log, log.protocol(), patients)
    waiting = subtrials_waiting(log.protocol(), log.facts(), patients)
    if not past.final and final_is_due(accrual, past.complete | {name}, waiting):
        _ask_for_final(log, patients, reason)  # The last subtrial's final look is the trial's.
        return
    identity = LookIdentity(asked_at=log.head()[0], own=((name, None),))
    rule = LookRule(None, {name: Thresholds.at_final(log.protocol())}, past.complete)
    record_look(log, identity, _TRIGGER, rule, reason=reason)
    # Were the one that failed to succeed when it is retried, the subtrial would have two final verdicts.
    sound = sound_looks(log)
    replaced = [one for one in failed if one.is_final_for(name) and is_made_up_for(log, one, sound)]
    supersede(log, (one.identity for one in replaced), by=identity.key)
    record_due_look(log)  # A count in every open subtrial may have been waiting for this one alone.
    # One that was for other subtrials too can be set aside only when they have had their look as well.
    _retake(log, patients, [one for one in failed_looks(log) if one.is_final_for(name)], reason)
