"""Asking for a look."""

from collections.abc import Sequence

from monitor.access.handle import Trial, require, writing
from monitor.access.principal import Right
from monitor.access.refusals import refusals_recorded, required_reason, required_subtrial
from monitor.common.errors import Problem, refusal, refuse_any
from monitor.common.phrasing import option
from monitor.protocol.look_identity import FINAL, LookIdentity, PastLooks, identity_of
from monitor.protocol.rule import LookRule, Thresholds
from monitor.protocol.schedule import Sitting
from monitor.records.patients import Patient
from monitor.result_types.looks import Look
from monitor.service.final_look import (
    after_final_look,
    data_changed_since,
    latest_final_look,
    own_final_looks,
    size_changed_since,
)
from monitor.service.queries import held_looks
from monitor.service.runner import Work, finish_work
from monitor.service.triggers import (
    failed_looks,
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
        refuse_any(Problem("look", query.message) for query in held_looks(log.protocol(), patients))
        retaken = []
        if subtrial is not None:
            _ask_for_own_final(log, required_subtrial(log.protocol(), subtrial), final, reason)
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
    failed = failed_looks(log)
    retaken = _still_due(log, patients, failed)
    if not retaken:
        rule = LookRule(None, complete=past_looks(log).complete)
        record_look(log, LookIdentity(asked_at=log.head()[0]), _TRIGGER, rule, reason=reason)
    for sitting in retaken:
        # One that failed keeps its data cut for ever, so a correction can take effect only in a new one.
        identity = sitting.identity.retaken_at(log.head()[0])
        record_sitting(log, sitting, identity, reason)
        supersede(log, (one.identity for one in failed), by=identity.key)
    return retaken


def _still_due(log: Writer, patients: Sequence[Patient], failed: Sequence[Look]) -> list[Sitting]:
    """What the present plan would run had the failed looks never come, unless a later one is to stand in for them."""
    if log.latest_planned_look() not in failed and not any(one.own_thresholds for one in failed):
        return []
    originals = {one.identity.original for one in failed}
    others = (identity for identity in map(identity_of, log.look_keys()) if identity.original not in originals)
    return sittings_now_due(log, patients, log.now, PastLooks(others))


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


def _ask_for_own_final(log: Writer, name: str, final: bool, reason: str) -> None:
    """To close one subtrial short of its size, or to judge it again on corrected data."""
    where = f"look {option('subtrial')}"
    past = past_looks(log)
    if not final or (log.protocol().decision.final != "each" and name not in past.complete):
        raise refusal(where, f'needs {option("final")}, and decision.final = "each" in the protocol.')
    earlier = own_final_looks(log).get(name)
    if past.final and earlier is None:
        raise refusal(where, f"comes too late: the trial's final look has come. Leave out {option('subtrial')}.")
    if earlier is None and name in log.stopped():
        raise refusal(where, f"{name} was stopped before its final look, so it has none.")
    if earlier and not (data_changed_since(log, earlier.look) or size_changed_since(log, earlier.look, name)):
        raise refusal(where, f"look {earlier.number} was the final one for {name}, and no data have changed.")
    failed = failed_looks(log)
    if any(one.is_final_for(name) and one not in failed for one in log.waiting_looks()):
        return  # It has only to be run.
    identity = LookIdentity(asked_at=log.head()[0], own=((name, None),))
    rule = LookRule(None, {name: Thresholds.at_final(log.protocol())}, past.complete)
    record_look(log, identity, _TRIGGER, rule, reason=reason)
    record_due_look(log)  # It may have been the last that was open.
