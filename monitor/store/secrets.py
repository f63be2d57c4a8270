"""Passwords, second factors and tokens. They lie outside the chain, and a token is stored only as its digest."""

from datetime import datetime
from enum import StrEnum
from typing import Any, NamedTuple

from sqlalchemy import Connection, Table, func, select

from monitor.store.chain import sha256
from monitor.store.tables import credentials, tokens


class Purpose(StrEnum):
    INVITATION = "invitation"
    LOGIN = "login"
    RECOVERY = "recovery"
    BROWSER = "browser"  # one in which the person has logged in before


class Credentials(NamedTuple):
    """`password` is a hash, and `step` is the time step of the last code that was used."""

    password: str
    totp: str
    step: int


class Token(NamedTuple):
    """An invitation has the `totp` secret that it offers."""

    person: str
    made: datetime
    used: datetime
    totp: str


class Secrets:
    """Changes need a write transaction, whose lock makes a check and its change one step."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection

    def credentials_of(self, person: str) -> Credentials | None:
        row = self._connection.execute(select(credentials).where(credentials.c.person == person)).first()
        return Credentials(row.password, row.totp, row.step) if row else None

    def set_credentials(self, person: str, given: Credentials) -> None:
        self._connection.execute(credentials.delete().where(credentials.c.person == person))
        self._insert(credentials, person=person, **given._asdict())

    def token(self, purpose: Purpose, text: str) -> Token | None:
        query = select(tokens).where(tokens.c.digest == sha256(text), tokens.c.purpose == str(purpose))
        row = self._connection.execute(query).first()
        if row is None:
            return None
        return Token(row.person, datetime.fromisoformat(row.made), datetime.fromisoformat(row.used), row.totp)

    def count(self, purpose: Purpose, person: str) -> int:
        own = select(func.count()).where(tokens.c.person == person, tokens.c.purpose == str(purpose))
        return self._connection.scalar(own) or 0

    def add_token(self, purpose: Purpose, text: str, person: str, now: datetime, totp: str = "") -> None:
        at = now.isoformat()
        self._insert(tokens, digest=sha256(text), purpose=str(purpose), person=person, made=at, used=at, totp=totp)

    def note_use(self, text: str, now: datetime) -> None:
        self._connection.execute(tokens.update().where(tokens.c.digest == sha256(text)).values(used=now.isoformat()))

    def end_token(self, text: str) -> None:
        self._connection.execute(tokens.delete().where(tokens.c.digest == sha256(text)))

    def end_older(self, purpose: Purpose, before: datetime) -> None:
        self._connection.execute(
            tokens.delete().where(tokens.c.purpose == str(purpose), tokens.c.made < before.isoformat())
        )

    def forget(self, person: str) -> None:
        """Everything by which they could get in."""
        for table in (credentials, tokens):
            self._connection.execute(table.delete().where(table.c.person == person))

    def _insert(self, table: Table, **values: Any) -> None:
        last = self._connection.scalar(select(func.max(table.c.id))) or 0
        self._connection.execute(table.insert().values(id=last + 1, **values))
