"""Asking for a look, and reading one's results."""

from collections.abc import Sequence

from monitor.protocol.errors import Problem, refusal, refuse_any
from monitor.protocol.patients import Patient, patients_of
from monitor.protocol.results import Look, LookResults
from monitor.protocol.rule import Thresholds
from monitor.protocol.schedule import FINAL_KEY
from monitor.protocol.vocabulary import Act
from monitor.store.writer import Writer
from monitor.trial.folder import Trial, refusals_recorded, required_reason, writing
from monitor.trial.queries import held_looks, reopened_subtrials
from monitor.trial.runner import Work, finish_work
from monitor.trial.triggers import looks_now_due, record_due_look, record_look, supersede

_TRIGGER = "a request"
_IN_PLACE_OF = " in place of "


def look(trial: Trial, *, reason: str, final: bool = False) -> Work:
    """An unplanned look, which recommends neither Go nor No-go; or, with `final`, the final look now.

    Where a planned look has failed and is still due, this one takes its place and its thresholds.
    """
    with refusals_recorded(trial, "look", reason), writing(trial) as log:
        reason, protocol = required_reason(reason), log.protocol()
        patients = patients_of(protocol, log.facts())
        refuse_any(Problem("look", query.message) for query in held_looks(protocol, patients))
        warnings = (_ask_for_final if final else _ask_for_interim)(log, patients, reason)
    work = finish_work(trial)
    work.warnings += warnings
    return work


def _ask_for_interim(log: Writer, patients: Sequence[Patient], reason: str) -> list[str]:
    record_due_look(log, patients)
    # One that failed keeps its data cut for ever, so a correction can take effect only in a new one.
    failed = {one.key: _original(one.key) for one in _failed_looks(log)}
    others = [key for key in log.look_keys() if _original(key) not in failed.values()]
    due = looks_now_due(log, patients, log.now, others)
    if not due or log.latest_planned_look() not in _failed_looks(log):
        record_look(log, f"request {log.head()[0]}", _TRIGGER, Thresholds(), reason=reason)
        return []
    last = due[-1]
    key = f"again {log.head()[0]}{_IN_PLACE_OF}{last.key}"
    record_look(log, key, last.trigger, last.thresholds, reason=reason, due_at=last.at, day=last.day)
    supersede(log, failed, by=key)
    return [f"The look for {last.trigger} had failed. This one takes its place and its thresholds."]


def _original(key: str) -> str:
    return key.rpartition(_IN_PLACE_OF)[2]


def _ask_for_final(log: Writer, patients: Sequence[Patient], reason: str) -> list[str]:
    done, failed = [summary.look for summary in log.look_summaries() if summary.final], _failed_looks(log)
    if done and not any(reopened_subtrials(log, patients)):
        raise refusal("look --final", f"look {done[-1]} was the final one. Leave out --final for an unplanned look.")
    if any(one.thresholds.final and one not in failed for one in log.waiting_looks()):
        return []  # It has only to be run.
    key = f"{FINAL_KEY} {log.head()[0]}" if FINAL_KEY in log.look_keys() else FINAL_KEY
    replaced = [*(one.key for one in failed), *(one.key for one in looks_now_due(log, patients, log.now))]
    record_look(log, key, _TRIGGER, Thresholds.at_final(log.protocol()), reason=reason)
    supersede(log, replaced, by=key)
    return []


def _failed_looks(log: Writer) -> list[Look]:
    jobs = {event.details["job"] for event in log.events(Act.FAILURE)}
    return [one for one in log.waiting_looks() if one.key in jobs]


def results(trial: Trial, look: int | None = None) -> LookResults:
    """A look's results, by default the latest's. This unblinds, so the viewing is recorded first."""
    with writing(trial) as log:
        completed = log.completed_look(look)
        log.append(Act.VIEWING, {"what": "results", "look": completed.number})
    return LookResults(**vars(completed.analysis), look=completed.number, final=completed.look.thresholds.final)
