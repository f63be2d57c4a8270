"""Asking for a look."""

from collections.abc import Sequence

from monitor.access.handle import Trial, require, writing
from monitor.access.principal import Right
from monitor.access.refusals import refusals_recorded, required_reason
from monitor.common.errors import Problem, refusal, refuse_any
from monitor.common.phrasing import option
from monitor.protocol.look_identity import FINAL, LookIdentity, PastLooks, identity_of
from monitor.protocol.rule import Thresholds
from monitor.protocol.schedule import Due
from monitor.protocol.vocabulary import Act
from monitor.records.patients import Patient
from monitor.result_types.looks import Look
from monitor.service.final_look import after_final_look, latest_final_look
from monitor.service.queries import held_looks
from monitor.service.runner import Work, finish_work
from monitor.service.triggers import (
    looks_now_due,
    past_looks,
    present_patients,
    record_due_look,
    record_look,
    supersede,
)
from monitor.store.writer import Writer

_TRIGGER = "a request"


def look(trial: Trial, *, reason: str, final: bool = False) -> Work:
    """An unplanned look, which recommends neither Go nor No-go; or, with `final`, the final look now.

    Where a planned look has failed and is still due, this one takes its place and its thresholds. Where data have
    changed since the final look, `final` repeats it, and both are kept.
    """
    require(trial, Right.RUN_LOOKS)
    with refusals_recorded(trial, "look", reason), writing(trial) as log:
        reason = required_reason(reason)
        protocol = log.protocol()
        patients = present_patients(log, log.now)
        refuse_any(Problem("look", query.message) for query in held_looks(protocol, patients))
        replaced = None
        if final:
            _ask_for_final(log, patients, reason)
        else:
            replaced = _ask_for_interim(log, patients, reason)
    work = finish_work(trial)
    if replaced:
        work.warnings.append(
            f"The look for {replaced.trigger} had failed. This one takes its place and its thresholds."
        )
    return work


def _ask_for_interim(log: Writer, patients: Sequence[Patient], reason: str) -> Due | None:
    """Returns the failed look whose place it takes, if any."""
    record_due_look(log, patients)
    failed = _failed_looks(log)
    due = _still_due(log, patients, failed)
    if due is None:
        record_look(log, LookIdentity(asked_at=log.head()[0]), _TRIGGER, Thresholds(), reason=reason)
        return None
    # One that failed keeps its data cut for ever, so a correction can take effect only in a new one.
    identity = due.identity.retaken_at(log.head()[0])
    record_look(log, identity, due.trigger, due.thresholds, reason=reason, due_at=due.at, day=due.day)
    supersede(log, (one.identity for one in failed), by=identity.key)
    return due


def _still_due(log: Writer, patients: Sequence[Patient], failed: Sequence[Look]) -> Due | None:
    """Where the latest planned look failed, what the present plan would run had the failed ones never come."""
    if log.latest_planned_look() not in failed:
        return None
    originals = {one.identity.original for one in failed}
    others = (identity for identity in map(identity_of, log.look_keys()) if identity.original not in originals)
    due = looks_now_due(log, patients, log.now, PastLooks(others))
    return due[-1] if due else None


def _ask_for_final(log: Writer, patients: Sequence[Patient], reason: str) -> None:
    repeats = _look_to_repeat(log, patients)
    failed = _failed_looks(log)
    if any(one.thresholds.final and one not in failed for one in log.waiting_looks()):
        return  # It has only to be run.
    identity = LookIdentity(final=True, asked_at=log.head()[0]) if past_looks(log).final else FINAL
    replaced = [one.identity for one in failed]
    replaced += [one.identity for one in looks_now_due(log, patients, log.now)]
    record_look(log, identity, _TRIGGER, Thresholds.at_final(log.protocol()), reason=reason, repeats=repeats)
    supersede(log, replaced, by=identity.key)


def _look_to_repeat(log: Writer, patients: Sequence[Patient]) -> int | None:
    """The number of the first final look, if there has been one."""
    final = latest_final_look(log)
    if final is None:
        return None
    if not after_final_look(log, patients):
        advice = f"Leave out {option('final')} for an unplanned look."
        raise refusal(
            f"look {option('final')}", f"look {final.number} was the final one, and no data have changed. {advice}"
        )
    return final.look.repeats or final.number


def _failed_looks(log: Writer) -> list[Look]:
    jobs = {event.details["job"] for event in log.events(Act.FAILURE)}
    return [one for one in log.waiting_looks() if one.key in jobs]
