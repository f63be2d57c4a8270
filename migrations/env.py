"""Alembic's entry point. The product passes in its own connection; `alembic -x url=URL` serves developers."""

from alembic import context
from sqlalchemy import Connection, create_engine

from monitor.store.tables import metadata


def migrate(connection: Connection) -> None:
    context.configure(connection=connection, target_metadata=metadata, transactional_ddl=True)
    with context.begin_transaction():
        context.run_migrations()


if given := context.config.attributes.get("connection"):
    migrate(given)
else:
    with create_engine(context.get_x_argument(as_dictionary=True).get("url", "sqlite://")).begin() as opened:
        migrate(opened)
