"""Connections and transactions, alike on SQLite and PostgreSQL, with their failures in plain words."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sqlalchemy import Connection, Engine, NullPool, create_engine, inspect, make_url
from sqlalchemy.exc import ArgumentError, DBAPIError

from monitor.protocol.errors import MonitorError, Unavailable, VerificationFailed, refusal
from monitor.store import tables

_ADVISORY_LOCK = 0x6261736B6574  # "basket"
_FULL = "The disk is full, and nothing was changed. Free some space, then try again."
_LOCKED = "The database is locked by another program, and nothing was changed. Close that program, or try again."
_DENIED = "The database cannot be written or opened, and nothing was changed. Check its permissions."
_FAULTY = "The disk reported an error or is full, and nothing was changed. Check it, then try again."
_DAMAGED = "The database is damaged, or is not a trial's. Keep it as it is, and restore a backup into a new folder."
# By SQLite's result code, or by the start of PostgreSQL's SQLSTATE.
_SQLITE_MESSAGES = {3: _DENIED, 5: _LOCKED, 6: _LOCKED, 8: _DENIED, 10: _FAULTY, 13: _FULL, 14: _DENIED}
_POSTGRES_MESSAGES = {
    "53100": _FULL,
    "55P03": _LOCKED,
    "40": _LOCKED,
    "42501": _DENIED,
    "25006": _DENIED,
    "58": _FAULTY,
}
_CONNECTION_CAUSES = {
    "password": "it refused the user name or password",
    "does not exist": "the database or the user does not exist",
    "refused": "no server answers at that address",
}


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
        self.name = str(self.file or "the PostgreSQL database")
        self._engine = self._sqlite_engine(self.file) if self.file else _postgres_engine(str(location))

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
                if self.file:
                    connection.exec_driver_sql("BEGIN IMMEDIATE" if write else "BEGIN")
                else:
                    # A writer's snapshot must be taken after its lock, which only READ COMMITTED does.
                    connection.execution_options(isolation_level="READ COMMITTED" if write else "REPEATABLE READ")
                    connection.exec_driver_sql(f"SET LOCAL lock_timeout = {max(1, round(self._timeout * 1000))}")
                    if write:
                        connection.exec_driver_sql("SET LOCAL synchronous_commit = on")
                        connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_ADVISORY_LOCK})")
                yield connection
                connection.commit()
        except DBAPIError as error:
            # The driver's own words are dropped: they can quote a password or a patient's values.
            raise _explained(error.orig) from None

    def revision(self) -> str | None:
        """None where there is no trial yet."""
        if self.file and not self.file.exists():
            return None
        with self.transaction(write=False) as connection:
            return revision_of(connection)

    def require_trial(self) -> str:
        revision = self.revision()
        if revision is None:
            advice = "Check --trial and --database, or create one with `basket-monitor init PROTOCOL`."
            raise refusal(self.name, f"there is no trial here. {advice}")
        if not (revision.isdecimal() and revision <= tables.REVISION):
            raise refusal(self.name, "was written by a newer release of basket-monitor. Install that release.")
        return revision

    def require_current(self) -> None:
        if self.require_trial() != tables.REVISION:
            raise refusal(self.name, "was written by an older release. Run `basket-monitor upgrade`.")


def revision_of(connection: Connection) -> str | None:
    if not inspect(connection).has_table("alembic_version"):
        return None
    revision: str | None = connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar()
    return revision


def _sqlite_file(url: str) -> Path | None:
    return Path(url.removeprefix("sqlite:///")) if url.startswith("sqlite:///") else None


def _postgres_engine(text: str) -> Engine:
    try:
        url = make_url(text)
    except (ArgumentError, ValueError):
        url = None
    if url is None or url.get_backend_name() not in ("postgresql", "postgres"):
        advice = "Write postgresql://USER@HOST:PORT/NAME, and put the password in PGPASSWORD or ~/.pgpass."
        raise refusal("--database", f"is not a PostgreSQL address. {advice}")
    try:
        return create_engine(
            url.set(drivername="postgresql+psycopg"),
            poolclass=NullPool,
            hide_parameters=True,
            connect_args={"connect_timeout": 10, "client_encoding": "utf8"},
        )
    except ImportError:
        raise refusal("--database", "needs psycopg. Install basket-monitor with its `postgres` extra.") from None


def _explained(error: BaseException | None) -> MonitorError:
    if isinstance(error, sqlite3.Error):
        message = _SQLITE_MESSAGES.get(getattr(error, "sqlite_errorcode", 0) & 0xFF)
        return Unavailable(message) if message else VerificationFailed(_DAMAGED)
    state = getattr(error, "sqlstate", None) or "08"
    for start, message in _POSTGRES_MESSAGES.items():
        if state.startswith(start):
            return Unavailable(message)
    if not state.startswith(("08", "28", "3D", "53", "57")):
        return VerificationFailed(f"{_DAMAGED} (SQLSTATE {state})")
    cause = next((why for words, why in _CONNECTION_CAUSES.items() if words in str(error)), "the connection failed")
    return Unavailable(
        f"The PostgreSQL server cannot be used: {cause}. Check the server and --database, then run the command again."
    )
