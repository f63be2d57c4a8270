"""The tables as the newest migration leaves them. Only migrations create them.

Whatever is hashed is stored as text, since databases rewrite JSON, times and numbers in ways of their own.
"""

from typing import Any

from sqlalchemy import Column, ForeignKey, Integer, MetaData, Table, Text

REVISION = "0001"

metadata = MetaData()


def _text(name: str, *constraints: Any, unique: bool = False) -> Column[str]:
    return Column(name, Text, *constraints, nullable=False, unique=unique)


def _table(name: str, *columns: Column[Any]) -> Table:
    # Ids are given under the write lock, so they have no gaps, and a copy needs no sequences reset.
    return Table(name, metadata, Column("id", Integer, primary_key=True, autoincrement=False), *columns)


def _checksummed(name: str, *columns: Column[Any]) -> Table:
    return _table(name, Column("event", Integer, ForeignKey("events.id"), nullable=False), *columns, _text("checksum"))


events = _table(
    "events",
    *map(_text, ("at", "actor", "kind", "reason", "content", "closed")),
    _text("previous", unique=True),
    _text("hash", unique=True),
)
protocols = _checksummed("protocols", _text("body"))  # id is the version
records = _checksummed("records", *map(_text, ("patient", "item", "source", "body")))
looks = _checksummed("looks", _text("key", unique=True), _text("body"))
supersessions = _checksummed("supersessions", _text("key", unique=True))
results = _checksummed("results", _text("key", ForeignKey("looks.key"), unique=True), _text("body"))  # id is the number
decisions = _checksummed(
    "decisions", Column("look", Integer, ForeignKey("results.id"), nullable=False), _text("subtrial"), _text("decision")
)
reports = _checksummed("reports", *map(_text, ("subject", "path", "sha256", "body")))

CHECKSUMMED = (protocols, records, looks, supersessions, results, decisions, reports)
