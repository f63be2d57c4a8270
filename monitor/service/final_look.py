"""What can call for another final look: a subtrial that is reopened, or data that change."""

import shlex
from collections.abc import Sequence

from monitor.common.phrasing import command, option
from monitor.protocol.vocabulary import Act
from monitor.records.patients import Patient, patients_of
from monitor.records.revisions import has_follow_up, revised_patients
from monitor.result_types.looks import CompletedLook, Look
from monitor.service.queries import Query
from monitor.store.reader import Reader

# Amending one of these changes what stored values mean, just as a correction would.
_MEANINGS = (
    "arms",
    "endpoint.event",
    "endpoint.no_event",
    "endpoint.better",
    "endpoint.change_from",
    "endpoint.time_unit",
)


def latest_final_look(log: Reader) -> CompletedLook | None:
    finals = [summary.look for summary in log.look_summaries() if summary.final]
    return log.completed_look(finals[-1]) if finals else None


def after_final_look(log: Reader, patients: Sequence[Patient]) -> list[Query]:
    """The repeat that a reopened subtrial needs takes in changed data too, so only one of the two is asked for."""
    final = latest_final_look(log)
    if final is None:
        return _after_own_final_looks(log, patients)
    if reopened := reopened_subtrials(log, final.look, patients):
        advice = f"When it has ended, run {command('look', option('final'))}."
        return [
            Query("reopened", f"{name} was reopened after the final look, which no planned look follows. {advice}")
            for name in reopened
        ]
    changed = data_changed_since(log, final.look)
    if changed and not _only_news_since(log, final.look):
        advice = f"To repeat it on the data as they now are, run {command('look', option('final'), option('reason'))}."
        return [Query("changed after final", f"Data have changed since look {final.number}, the final one. {advice}")]
    # The trial's final look does not judge a complete subtrial, so it settles no change to one. A repeat of it does.
    queries = _after_own_final_looks(log, patients, after=final.number if final.look.repeats else 0)
    if changed:
        # No planned look will show what has been added, and it may be harm.
        found = f"Data have been added since look {final.number}, the final one. They correct nothing that it analysed."
        advice = f"For a report that shows them, with no second test, run {command('look', option('reason'))}."
        queries.append(Query("added after final", f"{found} {advice}"))
    return queries


def _only_news_since(log: Reader, final: Look) -> bool:
    """Follow-up of a time to an event outlasts the final look, so every later export adds something."""
    if not log.protocol().endpoint.follows_up or _recoded_since(log, final) or corrected_since(log, final):
        return False
    return not _revised_since(log, final)


def _revised_since(log: Reader, look: Look) -> set[str]:
    return revised_patients(log.protocol(), log.facts(look.position), log.facts(), look.day, today=look.today)


def own_final_looks(log: Reader) -> dict[str, CompletedLook]:
    """By subtrial, the latest final look that was its own."""
    numbers = (summary.look for summary in log.look_summaries() if summary.subtrials)
    looks = list(map(log.completed_look, numbers))
    return {name: one for one in looks for name in one.look.own_thresholds if one.look.is_final_for(name)}


def _after_own_final_looks(log: Reader, patients: Sequence[Patient], after: int = 0) -> list[Query]:
    queries = []
    for name, final in own_final_looks(log).items():
        if final.number > after and subtrial_changed_since(log, final.look, name, patients):
            repeat = command("look", option("final"), option("subtrial"), shlex.quote(name), option("reason"))
            found = f"The data or the size of {name} have changed since look {final.number}, its final one."
            queries.append(Query("changed after final", f"{found} To repeat that, run {repeat}."))
    return queries


def subtrial_changed_since(log: Reader, final: Look, name: str, patients: Sequence[Patient]) -> bool:
    if _size_changed_since(log, final, name) or _recoded_since(log, final):
        return True
    # That an arm has come is open, though a change of arm is not.
    changed = log.patients_changed(after=final.position) | log.first_events(field="arm", after=final.position).keys()
    if changed and has_follow_up(log.protocol()):
        changed &= _revised_since(log, final)
    if any(patient.subtrial == name and patient.id in changed for patient in patients):
        return True
    # One of its patients may have been moved to another subtrial, or retracted.
    if not corrected_since(log, final):
        return False
    then = log.facts(final.position).patients
    return any(then.get(patient, {}).get("subtrial") == name for patient in changed)


def _size_changed_since(log: Reader, look: Look, name: str) -> bool:
    old = log.protocol(look.protocol_version)
    new = log.protocol()
    before, now = (one.subtrials[one.ids.index(name)] for one in (old, new))
    return (before.size, before.events) != (now.size, now.events)


def corrected_since(log: Reader, look: Look) -> bool:
    return bool(log.events(Act.CORRECTION, Act.RETRACTION, after=look.position))


def data_changed_since(log: Reader, look: Look) -> bool:
    return _recoded_since(log, look) or log.records_changed(after=look.position)


def _recoded_since(log: Reader, look: Look) -> bool:
    later = [one for one in log.amendments() if one.version > look.protocol_version]
    return any(
        key in _MEANINGS or key.startswith("secondary") for amendment in later for key in amendment.rules_changed
    )


def reopened_subtrials(log: Reader, final: Look, patients: Sequence[Patient]) -> list[str]:
    """Those added, enlarged or resumed since the final look, or that it took for ended by withdrawals since undone."""
    old = log.protocol(final.protocol_version)
    old_sizes = dict(zip(old.ids, old.sizes, strict=True))
    reopened = {one.id for one in log.protocol().subtrials if one.size > old_sizes.get(one.id, 0)}
    old_events = {one.id: one.events or one.size for one in old.subtrials}
    reopened |= {one.id for one in log.protocol().subtrials if (one.events or 0) > old_events.get(one.id, 0)}
    reopened |= log.stopped_for(final).keys()
    for dose in old.arms.doses:
        reopened |= log.dropped_for(final, dose).keys() - log.stopped(dose=dose).keys()
    # Only a retraction undoes a withdrawal, so without one the look's data need not be read again.
    if log.events(Act.RETRACTION, after=final.position):
        then = patients_of(old, log.facts(final.position), today=final.today)
        withdrawn = {patient.id for patient in then if patient.lost}
        reopened |= {str(one.subtrial) for one in patients if one.id in withdrawn and not one.withdrawn_on}
    stopped = log.stopped()
    return [name for name in log.protocol().ids if name in reopened and name not in stopped]
