"""A database's failures in plain words.

Damage is named only on evidence of it, since whoever restores a backup over a healthy trial loses its latest records.
The driver's own words are searched but never shown: they can quote a password or a patient's values.
"""

import sqlite3

from sqlalchemy.exc import DBAPIError

from monitor.common.errors import MonitorError, Unavailable, VerificationFailed, refusal
from monitor.common.phrasing import command, option

POSTGRESQL = "the PostgreSQL database"
CREATE_UTF8 = "`createdb --encoding UTF8 --locale C --template template0 NAME`"

_DAMAGED = "The database is damaged, or is not a trial's. Keep it as it is, and restore a backup into a new folder."
_FULL = "The disk is full, and nothing was changed. Free some space, then try again."
_SERVER_FULL = "The PostgreSQL server's disk is full, and nothing was changed. Free some space there, then try again."
# A server with no room for its write-ahead log stops at once. If that was during a commit, the step may stand.
_SERVER_STOPPED_FULL = (
    "The PostgreSQL server's disk is full, and the server stopped during a step. Free some space there, but delete "
    "nothing in pg_wal. Start the server if it is down, then run the command again."
)
_LOCKED = "The database is locked by another program, and nothing was changed. Close that program, or try again."
_DENIED = "The database cannot be written or opened, and nothing was changed. Check its permissions."
_FAULTY = "The disk reported an error or is full, and nothing was changed. Check it, then try again."
_IDLE = (
    "The PostgreSQL server ended a transaction that was idle while basket-monitor computed, and that step was undone. "
    "Raise idle_in_transaction_session_timeout for the trial's account (in PgBouncer, idle_transaction_timeout), "
    "then run the command again."
)
# The server's last words are often lost with the connection. If that was during a commit, the step may stand.
_LOST = (
    "The connection to the PostgreSQL server was lost during a step. Run the command again. If the server did not "
    "restart, raise idle_in_transaction_session_timeout for the trial's account (in PgBouncer, "
    "idle_transaction_timeout): it also counts the time in which basket-monitor computes. If the server stopped, its "
    "log says why; a full disk is one cause."
)
_CANCELLED = (
    "The PostgreSQL server cancelled a step, at a time limit or an administrator's request, and that step was undone. "
    "Check statement_timeout and transaction_timeout for the trial's account, then run the command again."
)
_NO_SCHEMA = (
    "The PostgreSQL account's search_path names no schema that exists and that it may use, and nothing was changed. "
    "Create the schema, grant USAGE and CREATE on it, or correct the search_path."
)

_SQLITE_MESSAGES = {
    sqlite3.SQLITE_PERM: _DENIED,
    sqlite3.SQLITE_READONLY: _DENIED,
    sqlite3.SQLITE_CANTOPEN: _DENIED,
    sqlite3.SQLITE_BUSY: _LOCKED,
    sqlite3.SQLITE_LOCKED: _LOCKED,
    sqlite3.SQLITE_PROTOCOL: _LOCKED,
    sqlite3.SQLITE_IOERR: _FAULTY,
    sqlite3.SQLITE_FULL: _FULL,
}
_SQLITE_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
# These have no result code of their own.
_SQLITE_DAMAGE_WORDS = (
    "no such table",
    "no such column",
    "has no column named",
    "unsupported file format",
    "Could not decode to UTF-8",
)

_FULL_STATE = "53100"
# By the start of the SQLSTATE, from the appendix "PostgreSQL Error Codes" of its manual.
_POSTGRESQL_MESSAGES = {
    "25P03": _IDLE,
    "25P04": _CANCELLED,
    "3F000": _NO_SCHEMA,
    "40": _LOCKED,
    "42501": _DENIED,
    _FULL_STATE: _SERVER_FULL,
    "55P03": _LOCKED,
    "57014": _CANCELLED,
    "58": _FAULTY,
}
_READ_ONLY_STATE = "25006"
_UNTRANSLATABLE_STATE = "22P05"
_POSTGRESQL_REFUSALS = {
    "42723": "already holds a function with a name that a trial needs. Choose an empty database.",
    "42P07": "already holds a view or an index with a name that a trial needs. Choose an empty database.",
}
# A corrupt table or index; a missing table or column. A search_path that hides a table is refused before these arise.
_POSTGRESQL_DAMAGE = ("XX001", "XX002", "42P01", "42703")
_CONNECTION_STATES = ("08", "28", "3D", "53300", "57P")
# A failure to connect has no SQLSTATE. The first match wins, so a host that answered outranks one that did not.
_CONNECTION_CAUSES = {
    "invalid connection option": "the address has an option that PostgreSQL does not know",
    "unsupported startup parameter": "PgBouncer refuses the address's `options`, so set them with ALTER ROLE",
    "statement pooling": "PgBouncer is in statement mode, and needs pool_mode = transaction or session",
    "password": "it refused the user name or password",
    "authentication failed": "it refused the user name or password",
    "does not exist": "the database or the user does not exist",
    "no such database": "PgBouncer does not list that database",
    "pg_hba.conf": "its pg_hba.conf does not admit this connection",
    "too many": "it has no connection to spare",
    "read-only": "no host that answers accepts writes",
    "hot standby": "no host that answers is of the kind that target_session_attrs asks for",
    "refused": "no server answers at that address",
}


def explained(error: DBAPIError) -> MonitorError:
    # The error tells which database failed: a backup has both kinds open at once.
    return _sqlite_failure(error.orig) if isinstance(error.orig, sqlite3.Error) else _postgresql_failure(error)


def _sqlite_failure(error: sqlite3.Error) -> MonitorError:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF  # The higher bits only refine it.
    if code in _SQLITE_MESSAGES:
        return Unavailable(_SQLITE_MESSAGES[code])
    if code in _SQLITE_DAMAGE or any(words in str(error) for words in _SQLITE_DAMAGE_WORDS):
        return VerificationFailed(_DAMAGED)
    return _unforeseen("SQLite", getattr(error, "sqlite_errorname", type(error).__name__))


def _postgresql_failure(error: DBAPIError) -> MonitorError:
    state: str = getattr(error.orig, "sqlstate", None) or ""
    if state in _POSTGRESQL_DAMAGE:
        return VerificationFailed(f"{_DAMAGED} (SQLSTATE {state})")
    if state == _FULL_STATE and _severity(error) == "PANIC":
        return Unavailable(_SERVER_STOPPED_FULL)
    if state == _READ_ONLY_STATE:
        return Unavailable(
            "The PostgreSQL server is a standby or is set to read only, and nothing was changed. Name the primary in "
            f"{option('database')}; with several hosts, add ?target_session_attrs=read-write."
        )
    if state == _UNTRANSLATABLE_STATE:
        return refusal(
            POSTGRESQL,
            "has an encoding that lacks a character of this text, so it was not stored. Move the trial to a UTF-8 "
            f"database: make one with {CREATE_UTF8}, then use {command('backup')} and `restore`.",
        )
    if state in _POSTGRESQL_REFUSALS:
        return refusal(POSTGRESQL, _POSTGRESQL_REFUSALS[state])
    for start, message in _POSTGRESQL_MESSAGES.items():
        if state.startswith(start):
            return Unavailable(message)
    if state and not state.startswith(_CONNECTION_STATES):
        return _unforeseen("PostgreSQL", f"SQLSTATE {state}; the server's log says why")
    return _connection_failure(error)


def _severity(error: DBAPIError) -> str | None:
    return getattr(getattr(error.orig, "diag", None), "severity_nonlocalized", None)


def _connection_failure(error: DBAPIError) -> Unavailable:
    said = str(error.orig)
    if "idle transaction timeout" in said:  # From PgBouncer, which has one SQLSTATE for all its errors.
        return Unavailable(_IDLE)
    cause = next((why for words, why in _CONNECTION_CAUSES.items() if words in said), None)
    if cause is None and error.connection_invalidated:
        return Unavailable(_LOST)
    advice = f"Check the server and {option('database')}, then run the command again."
    return Unavailable(f"The PostgreSQL server cannot be used: {cause or 'the connection failed'}. {advice}")


def _unforeseen(database: str, code: str) -> Unavailable:
    return Unavailable(
        f"{database} refused a step, which was undone ({code}). Try again. If it recurs, check the trial with "
        f"{command('audit verify')}, and give this message to whoever runs the database."
    )
