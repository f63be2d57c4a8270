"""Asking for a look, and reading one's results."""

from monitor.protocol.errors import Problem, refusal, refuse_any
from monitor.protocol.patients import patients_of
from monitor.protocol.results import LookResults
from monitor.protocol.rule import Thresholds
from monitor.protocol.schedule import FINAL_KEY
from monitor.protocol.vocabulary import Act
from monitor.store.writer import Writer
from monitor.trial.folder import Trial, refusals_recorded, required_reason, writing
from monitor.trial.queries import held_looks
from monitor.trial.runner import Work, finish_work
from monitor.trial.triggers import final_has_fallen_due, record_due_look, record_look

_TRIGGER = "a request"


def look(trial: Trial, *, reason: str, final: bool = False) -> Work:
    """An unplanned look, which recommends neither Go nor No-go; or, with `final`, the final look now."""
    with refusals_recorded(trial, "look", reason), writing(trial) as log:
        reason, protocol = required_reason(reason), log.protocol()
        patients = patients_of(protocol, log.facts())
        refuse_any(Problem("look", query.message) for query in held_looks(protocol, patients))
        if not final:
            record_due_look(log, patients)
            record_look(log, f"request {log.head()[0]}", _TRIGGER, Thresholds(), reason=reason)
        elif key := _final_key(log):
            record_look(log, key, _TRIGGER, Thresholds.at_final(protocol), reason=reason)
    return finish_work(trial)


def _final_key(log: Writer) -> str | None:
    """None where a final look is already waiting, and has only to be run."""
    if done := [summary.look for summary in log.look_summaries() if summary.final]:
        raise refusal("look --final", f"look {done[0]} was the final one. Leave out --final for an unplanned look.")
    if not final_has_fallen_due(log):
        return FINAL_KEY
    # One that failed keeps its data cut for ever, so a correction can take effect only in a new one.
    failed = {event.details["job"] for event in log.events(Act.FAILURE)}
    untried = [one for one in log.waiting_looks() if one.thresholds.final and one.key not in failed]
    return None if untried else f"{FINAL_KEY} {log.head()[0]}"


def results(trial: Trial, look: int | None = None) -> LookResults:
    """A look's results, by default the latest's. This unblinds, so the viewing is recorded first."""
    with writing(trial) as log:
        completed = log.completed_look(look)
        log.append(Act.VIEWING, {"what": "results", "look": completed.number})
    return LookResults(**vars(completed.analysis), look=completed.number, final=completed.look.thresholds.final)
