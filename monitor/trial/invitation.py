"""Taking up an invitation: a password, an authenticator app, and recovery codes. The link is the only right needed."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta

import pyotp

from monitor.access import passwords
from monitor.access.codes import new_recovery_codes, step_of
from monitor.access.handle import Trial, acting_as, now, reading, writing
from monitor.access.people import Step, people_in, principal_of
from monitor.common.errors import Forbidden, Problem, refusal
from monitor.protocol.vocabulary import Act
from monitor.result_types.people import Person, Standing
from monitor.store.reader import Reader
from monitor.store.secrets import Credentials, Purpose, Secrets
from monitor.trial.login import Login, begin_login

INVITATION_LASTS = timedelta(days=3)


@dataclass(frozen=True)
class Invitation:
    """`secret` is for the authenticator app, and `address` is the same as the app reads it from a QR code."""

    person: Person
    title: str
    secret: str = field(repr=False)
    address: str = field(repr=False)


def open_invitation(trial: Trial, token: str) -> Invitation:
    with reading(trial) as log:
        return _valid(log, token, now(trial))


def _valid(log: Reader, token: str, moment: datetime) -> Invitation:
    found = Secrets(log.connection).token(Purpose.INVITATION, token)
    person = people_in(log).get(found.person) if found else None
    if not (found and person and person.standing is Standing.INVITED and moment - found.made < INVITATION_LASTS):
        raise Forbidden([Problem("This link", "has been used, has expired, or is mistyped. Ask for a new one.")])
    title = log.protocol().trial.title
    # A long title would overflow the QR code, and a colon ends the issuer's name.
    address = pyotp.TOTP(found.totp).provisioning_uri(person.name, issuer_name=title[:40].replace(":", " "))
    return Invitation(person, title, found.totp, address)


def accept_invitation(trial: Trial, token: str, password: str, code: str, address: str) -> tuple[Login, list[str]]:
    """Returns a login, and the recovery codes, which are never shown again."""
    invitation = open_invitation(trial, token)
    person = invitation.person
    hashed = passwords.hash_of_new(password, [person.name, person.printed_name, invitation.title, "basket-monitor"])
    with writing(acting_as(trial, principal_of(person))) as log:
        step = step_of(_valid(log, token, log.now).secret, code, log.now)
        if step is None:
            raise refusal(
                "Code", "is not the one that your app should show now. Check the phone's clock, and try again."
            )
        store = Secrets(log.connection)
        store.forget(person.name)
        store.set_credentials(person.name, Credentials(hashed, invitation.secret, step))
        log.append(Act.PERSON, {"step": Step.JOINED, "name": person.name})
        codes = new_recovery_codes(store, person.name, log.now)
        return begin_login(log, person, address), codes
