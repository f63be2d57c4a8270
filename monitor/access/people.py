"""Who has an account. It is read from the audit trail, so that nobody has a role which the trail does not show."""

from dataclasses import replace
from enum import StrEnum

from monitor.access.principal import Principal
from monitor.access.roles import RIGHTS
from monitor.protocol.vocabulary import Act, Role
from monitor.result_types.people import Person, Request, Standing
from monitor.result_types.trail import AuditEvent
from monitor.store.reader import Reader


class Step(StrEnum):
    """What an event about a person records. These values are stored."""

    ADDED = "added"
    RESET_ASKED = "reset asked"
    INVITED = "invited"
    DECLINED = "declined"
    JOINED = "joined"
    DISABLED = "disabled"


def people_in(log: Reader) -> dict[str, Person]:
    people: dict[str, Person] = {}
    for event in log.intact_events(Act.PERSON):
        name = event.details["name"]
        people[name] = _after(people.get(name), event)
    return people


def _after(person: Person | None, event: AuditEvent) -> Person:
    said = event.details
    step = Step(said["step"])
    if person is None:
        request = Request(event.number, event.actor, reset=False)
        return Person(
            said["name"], Role(said["role"]), said["printed_name"], said["email"], Standing.AWAITING_APPROVAL, request
        )
    if step is Step.RESET_ASKED:
        return replace(person, request=Request(event.number, event.actor, reset=True))
    standings = {Step.INVITED: Standing.INVITED, Step.JOINED: Standing.ACTIVE, Step.DISABLED: Standing.DISABLED}
    if step is Step.DECLINED and person.standing is Standing.AWAITING_APPROVAL:
        step = Step.DISABLED
    return replace(person, standing=standings.get(step, person.standing), request=None)


def principal_of(person: Person) -> Principal:
    # An operator's name in the trail is a login, or ends with one in round brackets, so none can pass for this.
    return Principal(f"{person.name} [portal]", RIGHTS[person.role], person.name)


def account_name(typed: str) -> str:
    return typed.strip().lower()
