"""Inviting, approving, resetting and disabling people."""

import re
import secrets
from collections.abc import Collection, Iterable

import pyotp
from pydantic import TypeAdapter, ValidationError

from monitor.access.handle import Trial, account_of, reading, require, writing
from monitor.access.people import Step, account_name, people_in, principal_of
from monitor.access.principal import Right
from monitor.access.refusals import refusals_recorded
from monitor.access.roles import is_unblinded
from monitor.access.site import site_address
from monitor.common.errors import refusal
from monitor.common.labels import label_key, printable, quoted, suggestion
from monitor.common.phrasing import option
from monitor.protocol.values import Address
from monitor.protocol.vocabulary import Act, Role, chosen
from monitor.result_types.people import Invited, Person, Standing
from monitor.store.secrets import Purpose, Secrets
from monitor.store.writer import Writer
from monitor.trial.invitation import INVITATION_LASTS

_NAME = re.compile(r"[a-z0-9][a-z0-9._@+-]{0,63}")
_LONGEST_PRINTED_NAME = 100


def list_users(trial: Trial) -> list[Person]:
    """Everyone who has, or has had, an account."""
    require(trial, Right.MANAGE_PEOPLE, Right.APPROVE_PEOPLE)
    with reading(trial) as log:
        return list(people_in(log).values())


def add_user(
    trial: Trial, name: str, *, role: str, printed_name: str, email: str | None = None, url: str | None = None
) -> Invited:
    """Give someone an account, and make the link by which they take it up. `url` is the portal's address.

    In the portal, an unblinded role gets no link until a second person approves it.
    """
    require(trial, Right.MANAGE_PEOPLE)
    site = site_address(url)
    with refusals_recorded(trial, "user add"), writing(trial) as log:
        people = people_in(log)
        person = Person(
            _new_name(name, people),
            chosen(Role, role, option("role")),
            _printed(printed_name),
            _email(email),
            Standing.AWAITING_APPROVAL,
        )
        _require_one_role(person, people.values(), _ever_invited(log))
        about = {"name": person.name, "role": person.role, "printed_name": person.printed_name, "email": person.email}
        log.append(Act.PERSON, {"step": Step.ADDED, **about})
        return _waiting(person) if _needs_approval(trial, person) else _invite(log, person, site)


def reset_user(trial: Trial, name: str, *, url: str | None = None) -> Invited:
    """End a person's password, second factor and logins, and make a new link. It needs approval as `add_user` does."""
    require(trial, Right.MANAGE_PEOPLE)
    site = site_address(url)
    with refusals_recorded(trial, "user reset"), writing(trial) as log:
        person = _existing(log, name)
        if not _needs_approval(trial, person):
            return _invite(log, person, site)
        if person.request is None:
            log.append(Act.PERSON, {"step": Step.RESET_ASKED, "name": person.name})
        return _waiting(person)


def disable_user(trial: Trial, name: str) -> Person:
    """End a person's access, at once and for good."""
    require(trial, Right.MANAGE_PEOPLE)
    with refusals_recorded(trial, "user disable"), writing(trial) as log:
        person = _existing(log, name)
        if person.name == account_of(trial):
            raise refusal(person.name, "is your own account. Ask another administrator, or the trial's operator.")
        Secrets(log.connection).forget(person.name)
        log.append(Act.PERSON, {"step": Step.DISABLED, "name": person.name})
        return people_in(log)[person.name]


def answer_request(trial: Trial, name: str, *, approve: bool, url: str | None = None) -> Invited:
    """The second person's answer to a grant or a reset. The link goes to them, and never to the one who asked."""
    require(trial, Right.APPROVE_PEOPLE)
    site = site_address(url)
    with refusals_recorded(trial, "approve"), writing(trial) as log:
        person = _existing(log, name)
        if person.request is None:
            raise refusal(person.name, "is waiting for no approval. Someone else may have answered.")
        approver = people_in(log).get(account_of(trial) or "")
        if approver and (approver == person or principal_of(approver).name == person.request.by):
            raise refusal(person.name, "needs the approval of someone else: another statistician, or the chair.")
        if approve:
            return _invite(log, person, site)
        log.append(Act.PERSON, {"step": Step.DECLINED, "name": person.name})
        return _waiting(person)


def _needs_approval(trial: Trial, person: Person) -> bool:
    """The operator can open the database, so no second person would restrain them."""
    return account_of(trial) is not None and is_unblinded(person.role)


def _waiting(person: Person) -> Invited:
    return Invited(person.name, person.role, None, None)


def _invite(log: Writer, person: Person, site: str) -> Invited:
    token = secrets.token_urlsafe(32)
    store = Secrets(log.connection)
    store.forget(person.name)
    store.add_token(Purpose.INVITATION, token, person.name, log.now, pyotp.random_base32())
    log.append(Act.PERSON, {"step": Step.INVITED, "name": person.name, "role": person.role})
    return Invited(person.name, person.role, f"{site}/invitation/{token}", log.now + INVITATION_LASTS)


def _existing(log: Writer, typed: str) -> Person:
    people = people_in(log)
    person = people.get(account_name(typed))
    if person is None:
        raise refusal(
            "name", f"found {quoted(typed)}, which is nobody's. {suggestion(typed, people) if people else ''}".strip()
        )
    if person.standing is Standing.DISABLED:
        raise refusal(person.name, "is disabled, which is for good. Invite them again, under a new name.")
    return person


def _new_name(typed: str, taken: Iterable[str]) -> str:
    name = account_name(typed)
    if not _NAME.fullmatch(name):
        raise refusal(
            "name", f"found {quoted(typed)}. Use up to 64 letters, digits, dots and hyphens, as in ada.lovelace."
        )
    if name in taken:
        raise refusal("name", f"{quoted(name)} is taken, and a name is never used twice. Choose another.")
    return name


def _printed(typed: str) -> str:
    printed = printable(" ".join(typed.split()))
    if not 0 < len(printed) <= _LONGEST_PRINTED_NAME:
        raise refusal(
            "printed name",
            f"needs from 1 to {_LONGEST_PRINTED_NAME} characters. Give it as a signature should show it.",
        )
    return printed


def _email(typed: str | None) -> str | None:
    try:
        return TypeAdapter(Address).validate_python(typed.strip()) if typed and typed.strip() else None
    except ValidationError:
        raise refusal(option("email"), f"found {quoted(typed)}. Write an address such as ada@example.org.") from None


def _ever_invited(log: Writer) -> set[str]:
    return {event.details["name"] for event in log.events(Act.PERSON) if event.details["step"] == Step.INVITED}


def _require_one_role(new: Person, people: Iterable[Person], invited: Collection[str]) -> None:
    """Someone is known again by their printed name or their email. A role was held once its link was made."""
    other_person = "If this is another person, tell their names and emails apart."
    for old in people:
        same_email = new.email and old.email and new.email.lower() == old.email.lower()
        if not (same_email or label_key(new.printed_name) == label_key(old.printed_name)):
            continue
        if is_unblinded(old.role) and not is_unblinded(new.role) and old.name in invited:
            found = f"has held the unblinded role of {old.role}, as {old.name}, so cannot be given a blinded one."
            raise refusal(new.printed_name, f"{found} {other_person}")
        if old.standing is not Standing.DISABLED and old.role is not new.role:
            found = f"is already {old.role}, as {old.name}, and a person has one role. Disable that account first."
            raise refusal(new.printed_name, f"{found} {other_person}")
