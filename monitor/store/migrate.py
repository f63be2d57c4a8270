"""Creating, upgrading and copying databases, always through Alembic."""

from collections.abc import Iterator
from contextlib import contextmanager

from alembic import command
from alembic.config import Config
from sqlalchemy import Connection, MetaData, inspect, select

from monitor.common.errors import refusal
from monitor.common.files import OWNER_ONLY, shipped
from monitor.store import tables
from monitor.store.database import Database
from monitor.store.postgresql import require_whole_encoding


def alembic_config() -> Config:
    config = Config()
    config.set_main_option("script_location", str(shipped("migrations")).replace("%", "%%"))
    return config


def migrate(connection: Connection, revision: str = "head") -> None:
    config = alembic_config()
    config.attributes["connection"] = connection
    command.upgrade(config, revision)


@contextmanager
def creating(database: Database, revision: str = "head") -> Iterator[Connection]:
    """A transaction on a newly made schema. If it fails or is killed, the database is left without a trial."""
    if database.file and not database.file.exists():
        database.file.touch(OWNER_ONLY)
    with database.transaction(write=True) as connection:
        if inspect(connection).get_table_names():
            raise refusal(database.name, "already holds a trial or other tables. Choose an empty folder or database.")
        if database.file:
            database.file.chmod(OWNER_ONLY)
        elif connection.dialect.name == "postgresql":
            require_whole_encoding(connection)
        migrate(connection, revision)
        yield connection


def copy_rows(source: Connection, target: Connection, *, secrets: bool = False) -> None:
    """Between two databases at one revision, whichever that is.

    `secrets` adds what people need to log in again. Logins and invitations under way are never copied.
    """
    left_out = {"alembic_version"}
    if not secrets:
        left_out.update(table.name for table in tables.SECRET)
    schema = MetaData()
    schema.reflect(target)
    for table in schema.sorted_tables:
        if table.name in left_out:
            continue
        query = select(table).order_by(table.c.id)
        if table.name == tables.tokens.name:
            query = query.where(table.c.purpose == "recovery")
        for batch in source.execute(query.execution_options(yield_per=5000)).mappings().partitions():
            target.execute(table.insert(), [dict(row) for row in batch])
