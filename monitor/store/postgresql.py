"""What only PostgreSQL needs: its address, its transactions' settings, and checks of how the database is set up.

Nothing here may outlast a transaction. Behind PgBouncer, the next one runs in a session shared with other clients.
"""

import logging
import re
from urllib.parse import unquote

from sqlalchemy import URL, Connection, Engine, NullPool, create_engine, make_url, text
from sqlalchemy.exc import ArgumentError

from monitor.common.errors import refusal
from monitor.common.labels import quoted
from monitor.common.phrasing import option
from monitor.store import tables
from monitor.store.failures import CREATE_UTF8, POSTGRESQL

_ADVISORY_LOCK = 0x6261736B6574  # "basket"
_CONNECT_SECONDS = "10"
# SQL_ASCII converts nothing, so it returns the UTF-8 that it was given. Every other encoding lacks characters.
_WHOLE_ENCODINGS = ("UTF8", "SQL_ASCII")
# scheme://user:password@, then the list of hosts, then /name?options.
_ADDRESS = re.compile(r"(?P<start>[\w+]+://(?:[^:/]*(?::[^@]*)?@)?)(?P<hosts>[^/?]*)(?P<end>.*)")
# A name or a bracketed IPv6 address, with or without :port.
_HOST = re.compile(r"(?:\[(?P<ipv6>[^\]]+)\]|(?P<name>[^:\[\]]+))(?::(?P<port>[0-9]+))?")
# Each schema that holds a trial, and whether plain names reach all its tables. Other programs use alembic_version too.
_TRIAL_SCHEMAS = text("""
    SELECT nspname, bool_and(pg_table_is_visible(pg_class.oid)) AS reached
    FROM pg_class JOIN pg_namespace ON pg_namespace.oid = relnamespace
    WHERE relname = ANY(CAST(:tables AS name[]))
    GROUP BY nspname HAVING bool_or(relname = 'supersessions') ORDER BY nspname
""")

# With no handler, Python would print the driver's own warnings, such as "pipeline aborted", beside our message.
logging.getLogger("psycopg").addHandler(logging.NullHandler())


def engine_for(address: str) -> Engine:
    try:
        url = _parsed(address)
        return create_engine(
            url.set(drivername="postgresql+psycopg"),
            poolclass=NullPool,
            hide_parameters=True,
            connect_args={
                "connect_timeout": url.query.get("connect_timeout", _CONNECT_SECONDS),
                "client_encoding": "utf8",
                "prepare_threshold": None,  # A prepared statement belongs to the session.
            },
        )
    except (ArgumentError, ValueError):
        advice = "Write postgresql://USER@HOST:PORT/NAME, and put the password in PGPASSWORD or ~/.pgpass."
        raise refusal(option("database"), f"is not a PostgreSQL address. {advice}") from None
    except ImportError:
        raise refusal(option("database"), "needs psycopg. Install basket-monitor with its `postgres` extra.") from None


def _parsed(address: str) -> URL:
    parts = _ADDRESS.fullmatch(address)
    # SQLAlchemy reads `one,two:5432` itself, but no list with a colon before its last host.
    if parts and ":" in parts["hosts"].rpartition(",")[0]:
        url = make_url(parts["start"] + parts["end"]).update_query_dict(_host_options(parts["hosts"]))
    else:
        url = make_url(address)
    if url.get_backend_name() not in ("postgresql", "postgres"):
        raise ValueError("another kind of database")
    return url


def _host_options(hosts: str) -> dict[str, str]:
    """`one:5432,two:5433`, as the options `host=one,two` and `port=5432,5433`."""
    names = []
    ports = []
    for host in hosts.split(","):
        parts = _HOST.fullmatch(host)
        if parts is None:
            raise ValueError("not a host and a port")
        names.append(unquote(parts["ipv6"] or parts["name"]))
        ports.append(parts["port"] or "")
    return {"host": ",".join(names), "port": ",".join(ports)}


def begin(connection: Connection, *, write: bool, lock_seconds: float) -> None:
    # A writer's snapshot must be taken after its lock, which only READ COMMITTED does.
    connection.execution_options(isolation_level="READ COMMITTED" if write else "REPEATABLE READ")
    # In milliseconds, and never 0, which would mean waiting for ever.
    connection.exec_driver_sql(f"SET LOCAL lock_timeout = {max(1, round(lock_seconds * 1000))}")
    if write:
        connection.exec_driver_sql("SET LOCAL synchronous_commit = on")
        connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_ADVISORY_LOCK})")


def require_whole_encoding(connection: Connection) -> None:
    """For a new trial only: one that is already stored must open, if only to be moved."""
    encoding = connection.exec_driver_sql("SHOW server_encoding").scalar()
    if encoding not in _WHOLE_ENCODINGS:
        found = f"has the encoding {encoding}, which cannot hold every character of a trial's data and reports."
        raise refusal(POSTGRESQL, f"{found} Make a UTF-8 database with {CREATE_UTF8}.")


def require_trial_on_search_path(connection: Connection) -> None:
    """A trial out of reach would pass for none, and one hidden by another schema's `events` for a damaged one."""
    schemas = connection.execute(_TRIAL_SCHEMAS, {"tables": [*tables.metadata.tables, "alembic_version"]}).all()
    if schemas and not any(schema.reached for schema in schemas):
        names = ", ".join(quoted(schema.nspname) for schema in schemas)
        found = f"there is no trial here on the account's search_path, but there is one in the schema {names}."
        raise refusal(POSTGRESQL, f"{found} Put that schema first in the search_path, and grant USAGE on it.")
