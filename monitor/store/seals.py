"""Seals: one signature for each transaction that appends events, written in that transaction.

Stored trials depend on every byte of `_message`: never change it.
"""

import logging
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, Row, select

from monitor.common.errors import Problem, Refused, describe_failure
from monitor.common.labels import quoted
from monitor.common.phrasing import command, option
from monitor.store.chain import canonical
from monitor.store.database import around_commit, commit_is_wrapped
from monitor.store.keys import SignedHead, SigningKey, public_file, signature_holds
from monitor.store.reader import Reader
from monitor.store.tables import events, seals

VARIABLE = "BASKET_MONITOR_SIGNING_KEY"
_SHOWN_DIGITS = 16

_log = logging.getLogger(__name__)


class KeyRefused(Refused):
    """The key is at fault, and not the input, which can be given again."""


def key_in_use() -> Path | None:
    setting = os.environ.get(VARIABLE)
    return Path(setting) if setting else None


def public_key_in_use() -> Path | None:
    """The FILE.pub beside the environment's key."""
    key = key_in_use()
    return public_file(key) if key else None


def is_sealed(connection: Connection) -> bool:
    return _last_seal(connection) is not None


def signing_public_key(connection: Connection) -> str | None:
    """Of the key that made the last seal."""
    seal = _last_seal(connection)
    return str(seal.key) if seal else None


def _last_seal(connection: Connection) -> Row[Any] | None:
    return connection.execute(select(seals).order_by(seals.c.id.desc()).limit(1)).first()


def _hash_of(connection: Connection, event: int) -> str | None:
    found: str | None = connection.scalar(select(events.c.hash).where(events.c.id == event))
    return found


def _message(trial: str | None, number: int, first: int, last: int, head: str) -> bytes:
    """The number exposes a dropped seal, and `first` an unsigned transaction between two signed ones."""
    return canonical(["basket-monitor seal 1", trial, number, first, last, head]).encode()


def _holds(seal: Row[Any], trial: str | None) -> bool:
    try:
        message = _message(trial, seal.id, seal.first, seal.last, seal.head)
    except (TypeError, ValueError):  # SQLite lets any column hold any type.
        return False
    return signature_holds(seal.key, seal.signature, message)


def _shown(key: str) -> str:
    return quoted(str(key)[:_SHOWN_DIGITS])


def seal_on_commit(connection: Connection, key_file: Path | None, *, taking_over: bool = False) -> None:
    """Call before appending an event. Refuses unless this key, or no key, may continue the trail."""
    if commit_is_wrapped(connection):
        return
    try:
        key = SigningKey(key_file) if key_file else None
        obstacle = None if taking_over else obstacle_to_signing(connection, key)
    except Refused as refused:
        raise KeyRefused(refused.problems) from None
    if obstacle:
        take_over = command("key", "NEW", option("take_over"), option("reason"), "WHY")
        advice = f"To go on under a new key, on the record, run {take_over}."
        raise KeyRefused([Problem(str(key_file or VARIABLE), f"{obstacle} {advice}")])
    if key:
        around_commit(connection, _sealing(connection, key, Reader(connection).head()[0] + 1))


def obstacle_to_signing(connection: Connection, key: SigningKey | None) -> str | None:
    """Why the trail cannot be continued with this key, in words that follow the key's name."""
    seal = _last_seal(connection)
    if key is None:
        return "is not set, and this trial's trail is signed. Set it to the trial's key file." if seal else None
    if seal and seal.key != key.public:
        return f"is not the key that signs this trial, which begins {_shown(seal.key)}. Name that one."
    trial = _hash_of(connection, 1)
    if kept := key.last_signed():
        if kept.trial != trial:
            return "serves another trial, or this trail was rewritten from its start. Give each trial its own key."
        sealed_head = connection.scalar(select(seals.c.head).where(seals.c.id == kept.seal))
        if not kept.head == sealed_head == _hash_of(connection, kept.last):
            return (
                f"last signed event {kept.last}, head {kept.head[:12]}, which this trail lacks or holds unsigned. "
                "The trail is an older copy, or was cut short or rewritten."
            )
    if seal and not ((seal.last, seal.head) == Reader(connection).head() and _holds(seal, trial)):
        verify = command("audit verify", option("public_key"), "FILE.pub")
        return f"did not sign the end of this trail, so someone has changed it without the key. Run {verify}."
    return None


@contextmanager
def _sealing(connection: Connection, key: SigningKey, first: int) -> Iterator[None]:
    last, head = Reader(connection).head()
    if last < first:
        yield
        return
    previous = _last_seal(connection)
    number = previous.id + 1 if previous else 1
    trial = str(_hash_of(connection, 1))
    signature = key.sign(_message(trial, number, first, last, head))
    row = {"id": number, "first": first, "last": last, "head": head, "key": key.public, "signature": signature}
    connection.execute(seals.insert(), row)
    yield
    try:
        key.keep(SignedHead(trial, number, last, head))
    except (OSError, Refused) as error:
        # The act is committed, so it must not be reported as failed.
        _log.warning("The signed head could not be kept beside the key: %s", describe_failure(error))


@dataclass
class SealCheck:
    """`signed_from` is the first event that one of the given keys signed."""

    problems: list[Problem] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    signed_from: int | None = None


def check_seals(connection: Connection, trusted: Mapping[str, Path]) -> SealCheck:
    """`trusted` gives each public key's file. From the first seal by one of them, no other key may sign."""
    found = SealCheck()
    trial = _hash_of(connection, 1)
    query = select(seals, events.c.hash).outerjoin(events, events.c.id == seals.c.last).order_by(seals.c.id)
    signers = list[str]()
    number = 0
    signed_to: int | None = None
    for seal in connection.execute(query.execution_options(yield_per=5000)):
        place = f"seal {seal.id}"
        if seal.id != number + 1:
            found.problems.append(Problem(f"seal {number + 1}", f"is missing: the seals go on at {seal.id}."))
        number = seal.id
        if not _holds(seal, trial):
            found.problems.append(Problem(place, "has a signature that fails: it, or event 1, was altered or forged."))
            continue
        if seal.hash != seal.head:
            message = f"signed another event {seal.last} than the trail holds: it was cut short or rewritten."
            found.problems.append(Problem(place, message))
        if signed_to is not None and seal.first > signed_to + 1:
            found.problems.append(_unsigned(signed_to + 1, seal.first - 1))
        signed_to = seal.last
        if seal.key not in signers[-1:]:
            _note_signer(found, seal, trusted, signers)
            signers.append(seal.key)
    end = Reader(connection).head()[0]
    if signed_to is not None and signed_to < end:
        found.problems.append(_unsigned(signed_to + 1, end))
    for key, file in trusted.items():
        if key not in signers:
            message = "signed nothing in this trail: it is another trial's key, or the trail is unsigned or rewritten."
            found.problems.append(Problem(str(file), message))
    return found


def _note_signer(found: SealCheck, seal: Row[Any], trusted: Mapping[str, Path], earlier: list[str]) -> None:
    signer = f"the key that begins {_shown(seal.key)}"
    if seal.key in earlier:
        found.problems.append(Problem(f"seal {seal.id}", f"is by {signer}, which another had taken over from."))
    elif seal.key in trusted:
        found.signed_from = found.signed_from or seal.first
    elif found.signed_from is None:
        # Like an unsigned beginning, these are fixed from the moment that a given key signs a later head.
        found.notices.append(f"From event {seal.first} the trail was signed by {signer}, which was not given.")
    else:
        advice = f"If it rightly took over, give its {option('public_key')} too."
        found.problems.append(Problem(f"event {seal.first}", f"is signed by {signer}, which was not given. {advice}"))


def _unsigned(first: int, last: int) -> Problem:
    if first == last:
        return Problem(f"event {first}", "is not signed, though earlier ones are.")
    return Problem(f"events {first} to {last}", "are not signed, though earlier ones are.")
