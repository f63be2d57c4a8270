"""The audit trail, and the append-only tables whose rows it vouches for."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

_MESSAGE = "trial records are append-only"


def upgrade() -> None:
    if op.get_bind().dialect.name == "postgresql":
        op.execute(
            "CREATE FUNCTION refuse_change() RETURNS trigger LANGUAGE plpgsql AS "
            f"$$ BEGIN RAISE EXCEPTION '{_MESSAGE}'; END $$"
        )
    _create(
        "events",
        *(_text(name) for name in ("at", "actor", "kind", "reason", "content", "closed")),
        _text("previous", unique=True),
        _text("hash", unique=True),
    )
    _create_vouched("protocols", _text("body"))
    _create_vouched("records", _text("patient"), _text("item"), _text("source"), _text("body"))
    _create_vouched("looks", _text("key", unique=True), _text("body"))
    _create_vouched("supersessions", _text("key", unique=True))
    _create_vouched("results", _text("key", sa.ForeignKey("looks.key"), unique=True), _text("body"))
    look = sa.Column("look", sa.Integer, sa.ForeignKey("results.id"), nullable=False)
    _create_vouched("decisions", look, _text("subtrial"), _text("decision"))
    _create_vouched("reports", _text("subject"), _text("path"), _text("sha256"), _text("body"))


def _text(name: str, *constraints: Any, unique: bool = False) -> sa.Column[str]:
    return sa.Column(name, sa.Text, *constraints, nullable=False, unique=unique)


def _create_vouched(table: str, *columns: sa.Column[Any]) -> None:
    event = sa.Column("event", sa.Integer, sa.ForeignKey("events.id"), nullable=False)
    _create(table, event, *columns, _text("checksum"))


def _create(table: str, *columns: sa.Column[Any]) -> None:
    op.create_table(table, sa.Column("id", sa.Integer, primary_key=True, autoincrement=False), *columns)
    if op.get_bind().dialect.name == "postgresql":
        # At statement level, since TRUNCATE passes row triggers.
        for action in ("update", "delete", "truncate"):
            op.execute(
                f"CREATE TRIGGER {table}_no_{action} BEFORE {action} ON {table} EXECUTE FUNCTION refuse_change()"
            )
        return
    refuse = f"BEGIN SELECT RAISE(ABORT, '{_MESSAGE}'); END"
    for action in ("update", "delete"):
        op.execute(f"CREATE TRIGGER {table}_no_{action} BEFORE {action} ON {table} {refuse}")
    # INSERT OR REPLACE deletes the rows that it collides with, and fires no delete trigger.
    unique = ["id", *(column.name for column in columns if column.unique)]
    collides = " OR ".join(f'EXISTS (SELECT 1 FROM {table} WHERE "{name}" = NEW."{name}")' for name in unique)
    op.execute(f"CREATE TRIGGER {table}_no_replace BEFORE INSERT ON {table} WHEN {collides} {refuse}")
