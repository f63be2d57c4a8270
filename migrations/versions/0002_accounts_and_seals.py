"""Signatures over the trail's heads, and the secrets of the portal's accounts."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    # Every request reads the few events about people, among many viewings.
    op.create_index("events_by_kind", "events", ["kind"])
    _create("seals", _number("first"), _number("last"), _text("head"), _text("key"), _text("signature"))
    _guard("seals")
    _create("credentials", _text("person", unique=True), _text("password"), _text("totp"), _number("step"))
    _create("tokens", _text("digest", unique=True), *map(_text, ("purpose", "person", "made", "used", "totp")))


def _text(name: str, unique: bool = False) -> sa.Column[str]:
    return sa.Column(name, sa.Text, nullable=False, unique=unique)


def _number(name: str) -> sa.Column[int]:
    return sa.Column(name, sa.Integer, nullable=False)


def _create(table: str, *columns: sa.Column[Any]) -> None:
    op.create_table(table, sa.Column("id", sa.Integer, primary_key=True, autoincrement=False), *columns)


def _guard(table: str) -> None:
    """As the first migration guards its tables."""
    if op.get_bind().dialect.name == "postgresql":
        for action in ("update", "delete", "truncate"):
            op.execute(
                f"CREATE TRIGGER {table}_no_{action} BEFORE {action} ON {table} EXECUTE FUNCTION refuse_change()"
            )
        return
    refuse = "BEGIN SELECT RAISE(ABORT, 'trial records are append-only'); END"
    for action in ("update", "delete"):
        op.execute(f"CREATE TRIGGER {table}_no_{action} BEFORE {action} ON {table} {refuse}")
    collides = f'EXISTS (SELECT 1 FROM {table} WHERE "id" = NEW."id")'
    op.execute(f"CREATE TRIGGER {table}_no_replace BEFORE INSERT ON {table} WHEN {collides} {refuse}")
