"""Whether later data revise what a look saw, or only carry follow-up further."""

from collections.abc import Iterator
from datetime import date

from monitor.protocol.plan import Protocol
from monitor.protocol.views import every_endpoint, of_endpoint
from monitor.protocol.vocabulary import OUTCOME_FIELDS
from monitor.records.facts import Facts, Values, has_value
from monitor.records.patients import Patient, patients_of
from monitor.records.views import facts_for


def has_follow_up(protocol: Protocol) -> bool:
    return any(endpoint.follows_up for endpoint in (protocol.endpoint, *protocol.secondary))


def revised_patients(protocol: Protocol, then: Facts, now: Facts, day: date | None, *, today: date | None) -> set[str]:
    """`day` and `today` are the look's. The answer goes into open queries, so of an arm only its coming counts."""
    revised: set[str] = set()
    left_out = {"arm"}
    for secondary in every_endpoint(protocol):
        view = of_endpoint(protocol, secondary)
        if view.endpoint.follows_up:
            before, after = (patients_of(view, facts_for(one, secondary), day, today=today) for one in (then, now))
            revised.update(_contradicted(before, after))
            left_out.update(secondary.stored_name(name) if secondary else name for name in OUTCOME_FIELDS)
    for patient, values in now.patients.items():
        earlier = then.patients.get(patient, {})
        changed = _changed_fields(earlier, values) - left_out
        if protocol.endpoint.follows_up:
            # Deaths, withdrawals and new patients come with every export. A repeat for them would be a second test.
            changed = {name for name in changed if earlier.get(name) is not None}
        if changed or _completed(protocol, earlier, values):
            revised.add(patient)
    return revised


def _completed(protocol: Protocol, before: Values, after: Values) -> bool:
    """The look had this patient's outcome, but lacked the arm or a required endpoint that has since come."""
    needed = ["arm", *(one.stored_name("outcome") for one in protocol.required if not one.follows_up)]
    return has_value(before, "outcome") and any(has_value(after, one) and not has_value(before, one) for one in needed)


def _changed_fields(before: Values, after: Values) -> set[str]:
    return {name for name in before.keys() | after.keys() if before.get(name) != after.get(name)}


def _contradicted(before: list[Patient], after: list[Patient]) -> Iterator[str]:
    by_id = {patient.id: patient for patient in after}
    for then in before:
        if then.follow_up is not None and not _carries_on(then, by_id.get(then.id)):
            yield then.id


def _carries_on(then: Patient, now: Patient | None) -> bool:
    """The patient is analysed as before, or was censored and has since been followed for longer."""
    if now is None or now.follow_up is None or (now.subtrial, now.baseline) != (then.subtrial, then.baseline):
        return False
    if (now.outcome, now.follow_up) == (then.outcome, then.follow_up):
        return True
    return not then.outcome and now.follow_up > (then.follow_up or 0)
