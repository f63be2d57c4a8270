"""What a failed look still owes. One look may be for several subtrials, which later looks reach one at a time."""

from collections.abc import Sequence

from monitor.protocol.vocabulary import Act
from monitor.result_types.looks import Look
from monitor.store.reader import Reader


def failed_looks(log: Reader) -> list[Look]:
    jobs = {event.details["job"] for event in log.events(Act.FAILURE)}
    return [one for one in log.waiting_looks() if one.key in jobs]


def completed_looks(log: Reader) -> list[Look]:
    return [log.completed_look(summary.look).look for summary in log.look_summaries()]


def sound_looks(log: Reader) -> list[Look]:
    """Those that are completed, or that have only to be run."""
    failed = failed_looks(log)
    return completed_looks(log) + [one for one in log.waiting_looks() if one not in failed]


def owes_whole_trial(failed: Look, others: Sequence[Look]) -> bool:
    """An unplanned look cannot stand in for a planned one, nor can a look for some subtrials alone."""
    if not (failed.fills_plan and failed.for_whole_trial):
        return False
    return not any(one.for_whole_trial for one in _planned_after(failed, others))


def subtrials_owed(log: Reader, failed: Look, others: Sequence[Look]) -> list[str]:
    """The open subtrials whose own look it was, and that none of `others` has judged since."""
    later = _planned_after(failed, others)
    stopped = log.stopped()
    owed = []
    for name in failed.own_thresholds:
        if failed.is_final_for(name):
            judged = any(one.is_final_for(name) for one in later)
        else:
            judged = any(one.rule.judges(name) for one in later)
        if not (judged or name in stopped):
            owed.append(name)
    return owed


def is_made_up_for(log: Reader, failed: Look, others: Sequence[Look]) -> bool:
    """Whether `others` stand in for all of it. Any look does so for one that had no thresholds."""
    if not (failed.thresholds.apply or failed.own_thresholds):
        return True
    return not (owes_whole_trial(failed, others) or subtrials_owed(log, failed, others))


def _planned_after(failed: Look, others: Sequence[Look]) -> list[Look]:
    return [one for one in others if one.fills_plan and one.position > failed.position]
