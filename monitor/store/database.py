"""Connections and transactions, alike on SQLite and PostgreSQL."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from pathlib import Path

from sqlalchemy import Connection, Engine, NullPool, StaticPool, create_engine, inspect
from sqlalchemy.exc import DBAPIError

from monitor.common.errors import refusal
from monitor.common.phrasing import command, option
from monitor.store import postgresql, tables
from monitor.store.failures import POSTGRESQL, explained

_AROUND_COMMIT = "around_commit"


def _lock_timeout() -> float:
    setting = os.environ.get("BASKET_MONITOR_LOCK_TIMEOUT", "30")
    if not setting.replace(".", "", 1).isdecimal() or not 0 < float(setting) <= 86400:
        raise refusal("BASKET_MONITOR_LOCK_TIMEOUT", "must be a number of seconds, above 0 and at most a day.")
    return float(setting)


class Database:
    """`file` is None for PostgreSQL. No connection is kept between transactions, so a server restart does no harm."""

    def __init__(self, location: Path | str) -> None:
        self._timeout = _lock_timeout()
        self.file = location if isinstance(location, Path) else _sqlite_file(location)
        self.name = str(self.file or POSTGRESQL)
        self._engine = self._sqlite_engine(self.file) if self.file else postgresql.engine_for(str(location))

    def _sqlite_engine(self, file: Path) -> Engine:
        address = f"{file.absolute().as_uri()}?mode=rw"

        def connect() -> sqlite3.Connection:
            connection = sqlite3.connect(address, uri=True, timeout=self._timeout, isolation_level=None)
            # The rollback journal, not WAL, which fails on network drives.
            connection.executescript("PRAGMA foreign_keys = ON; PRAGMA synchronous = EXTRA;")
            return connection

        return create_engine("sqlite://", creator=connect, poolclass=NullPool, hide_parameters=True)

    @contextmanager
    def transaction(self, *, write: bool) -> Iterator[Connection]:
        """A reader sees one snapshot. Writers take their lock first and go one at a time, so the chain cannot fork."""
        try:
            with self._engine.connect() as connection:
                if connection.dialect.name == "sqlite":
                    connection.exec_driver_sql("BEGIN IMMEDIATE" if write else "BEGIN")
                else:
                    postgresql.begin(connection, write=write, lock_seconds=self._timeout)
                yield connection
                with connection.info.pop(_AROUND_COMMIT, nullcontext()):
                    connection.commit()
        except DBAPIError as error:
            # The driver's own words are dropped: they can quote a password or a patient's values.
            raise explained(error) from None

    def revision(self, *, expected: bool = False) -> str | None:
        """None where there is no trial yet. If one is `expected`, a setting that hides it is refused."""
        if self.file and not self.file.exists():
            return None
        with self.transaction(write=False) as connection:
            if expected and connection.dialect.name == "postgresql":
                postgresql.require_trial_on_search_path(connection)
            return revision_of(connection)

    def require_trial(self) -> str:
        revision = self.revision(expected=True)
        if revision is None:
            advice = (
                f"Check {option('trial')} and {option('database')}, or create one with {command('init', 'PROTOCOL')}."
            )
            raise refusal(self.name, f"there is no trial here. {advice}")
        if not (revision.isdecimal() and revision <= tables.REVISION):
            raise refusal(self.name, "was written by a newer release of basket-monitor. Install that release.")
        return revision

    def require_current(self) -> None:
        if self.require_trial() != tables.REVISION:
            raise refusal(self.name, f"was written by an older release. Run {command('upgrade')}.")


class MemoryDatabase(Database):
    """SQLite on one open connection, for what must never be on disk unencrypted. `in_memory` makes one."""

    def __init__(self, name: str, connection: sqlite3.Connection) -> None:
        self.file = None
        self.name = name
        self._connection = connection
        self._engine = create_engine(
            "sqlite://", creator=lambda: connection, poolclass=StaticPool, hide_parameters=True
        )

    def as_file(self) -> bytes:
        return self._connection.serialize()


@contextmanager
def in_memory(name: str, content: bytes = b"") -> Iterator[MemoryDatabase]:
    """`content` is that of a database file, and `name` is for messages."""
    with closing(sqlite3.connect(":memory:", isolation_level=None)) as connection:
        connection.executescript("PRAGMA foreign_keys = ON; PRAGMA temp_store = MEMORY;")
        if content:
            connection.deserialize(content)
        yield MemoryDatabase(name, connection)


def around_commit(connection: Connection, wrapper: AbstractContextManager[None]) -> None:
    """`wrapper` is entered as the transaction's last step, and left after the commit. A rollback never enters it."""
    connection.info[_AROUND_COMMIT] = wrapper


def commit_is_wrapped(connection: Connection) -> bool:
    return _AROUND_COMMIT in connection.info


def revision_of(connection: Connection) -> str | None:
    if not inspect(connection).has_table("alembic_version"):
        return None
    revision: str | None = connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar()
    return revision


def _sqlite_file(url: str) -> Path | None:
    return Path(url.removeprefix("sqlite:///")) if url.startswith("sqlite:///") else None
