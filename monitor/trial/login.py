"""Logging in and out, and proving again who one is. These come before any right, so they check none."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import timedelta

from monitor.access import passwords
from monitor.access.codes import use_code
from monitor.access.handle import Trial, acting_as, now, reading, writing
from monitor.access.people import account_name, people_in, principal_of
from monitor.access.throttle import Throttle, TooManyAttempts
from monitor.common.errors import refusal
from monitor.protocol.vocabulary import Act
from monitor.result_types.people import Person, Standing
from monitor.service.failed_logins import UNKNOWN, FailedLogins
from monitor.store.chain import sha256
from monitor.store.secrets import Purpose, Secrets
from monitor.store.writer import Writer

LONGEST_IDLE = timedelta(minutes=30)
LONGEST_LOGIN = timedelta(hours=12)
BROWSER_KNOWN_FOR = timedelta(days=400)
_NOTE_USE_EVERY = timedelta(seconds=30)  # Each note takes the write lock.
_TOKEN_BYTES = 32
_LONGEST_NAME = 100
_NOT_ACCEPTED = "what you typed does not match. A code works once, so wait for the next if you have just used it."


@dataclass(frozen=True)
class Attempt:
    """`browser` is the token that an earlier login left in this browser, if any."""

    name: str
    password: str = field(repr=False)
    code: str = field(repr=False)
    address: str
    browser: str = field(default="", repr=False)


@dataclass(frozen=True)
class Login:
    token: str = field(repr=False)
    browser: str = field(repr=False)
    recovery_codes_left: int


class Gate:
    """A server has one, for its operator's trial."""

    def __init__(self, trial: Trial, throttle: Throttle | None = None) -> None:
        self.failures = FailedLogins(trial)
        self._trial = trial
        self._throttle = throttle or Throttle()
        self._names: set[str] = set()
        passwords.nobodys_hash()  # Made now, so that the first attempt takes no longer than the rest.

    @contextmanager
    def proved(self, attempt: Attempt) -> Iterator[tuple[Writer, Person]]:
        """A transaction as that person, in which the code has been used up. Every failure gets the same reply."""
        name = account_name(attempt.name)[:_LONGEST_NAME]
        source = attempt.address
        if known_browser := self._is_known(attempt.browser, name):
            source = sha256(attempt.browser)
        try:
            self._throttle.wait_turn(source, None if known_browser else name)
        except TooManyAttempts:
            self._note_failure(name, attempt.address)
            raise
        with reading(self._trial) as reader:
            people = people_in(reader)
            # A name that is nobody's may hold what the database cannot.
            known = Secrets(reader.connection).credentials_of(name if name in people else "")
        self._names = set(people)
        if passwords.matches(known and known.password, attempt.password) and self._throttle.may_try_a_code(name):
            with writing(acting_as(self._trial, principal_of(people[name]))) as log:
                store = Secrets(log.connection)
                # A reset or a disabling may have come while the password was being checked.
                current = store.credentials_of(name)
                unchanged = known and current and current.password == known.password
                if (
                    unchanged
                    and people[name].standing is Standing.ACTIVE
                    and use_code(store, name, attempt.code, log.now)
                ):
                    self._throttle.succeeded(source, name)
                    yield log, people[name]
                    return
        self._note_failure(name, attempt.address)
        raise refusal("Not accepted", _NOT_ACCEPTED)

    def _is_known(self, browser: str, name: str) -> bool:
        if not browser:
            return False
        with reading(self._trial) as log:
            token = Secrets(log.connection).token(Purpose.BROWSER, browser)
        return token is not None and token.person == name

    def _note_failure(self, name: str, address: str) -> None:
        self.failures.note(name if name in self._names else UNKNOWN, address)


def log_in(gate: Gate, attempt: Attempt, replacing: str = "") -> Login:
    """`replacing` is the browser's present login, which ends."""
    with gate.proved(attempt) as (log, person):
        store = Secrets(log.connection)
        store.end_token(replacing)
        store.end_token(attempt.browser)
        return begin_login(log, person, attempt.address)


def begin_login(log: Writer, person: Person, address: str) -> Login:
    store = Secrets(log.connection)
    store.end_older(Purpose.LOGIN, log.now - LONGEST_LOGIN)
    store.end_older(Purpose.BROWSER, log.now - BROWSER_KNOWN_FOR)
    left = store.count(Purpose.RECOVERY, person.name)
    login = Login(secrets.token_urlsafe(_TOKEN_BYTES), secrets.token_urlsafe(_TOKEN_BYTES), left)
    store.add_token(Purpose.LOGIN, login.token, person.name, log.now)
    store.add_token(Purpose.BROWSER, login.browser, person.name, log.now)
    log.append(
        Act.LOGIN,
        {"name": person.name, "address": address, "recovery_codes_left": left},
    )
    return login


def logged_in(trial: Trial, token: str) -> Person | None:
    """Whose login this is, if it has not ended."""
    if not token:
        return None
    with reading(trial) as log:
        login = Secrets(log.connection).token(Purpose.LOGIN, token)
        person = people_in(log).get(login.person) if login else None
    moment = now(trial)
    if login is None or person is None or person.standing is not Standing.ACTIVE:
        return None
    if moment - login.used >= LONGEST_IDLE or moment - login.made >= LONGEST_LOGIN:
        return None
    if moment - login.used >= _NOTE_USE_EVERY:
        with writing(trial) as writer:
            Secrets(writer.connection).note_use(token, moment)
    return person


def log_out(trial: Trial, token: str) -> None:
    with writing(trial) as log:
        Secrets(log.connection).end_token(token)
        log.append(Act.LOGOUT, {})
