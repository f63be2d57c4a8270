"""The tables as the newest migration leaves them. Only migrations create them.

Whatever is hashed is stored as text, since databases rewrite JSON, times and numbers in ways of their own.
"""

from typing import Any

from sqlalchemy import Column, ForeignKey, Index, Integer, MetaData, Table, Text

REVISION = "0002"

metadata = MetaData()


def _text(name: str, *constraints: Any, unique: bool = False) -> Column[str]:
    return Column(name, Text, *constraints, nullable=False, unique=unique)


def _number(name: str) -> Column[int]:
    return Column(name, Integer, nullable=False)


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
Index("events_by_kind", events.c.kind)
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

# One for each signed transaction: its first and last events, and the signing key's signature of its head.
seals = _table("seals", _number("first"), _number("last"), *map(_text, ("head", "key", "signature")))
APPEND_ONLY = (events, *CHECKSUMMED, seals)

# These change in place, and lie outside the chain, so that no export and no plain backup holds them.
credentials = _table("credentials", _text("person", unique=True), _text("password"), _text("totp"), _number("step"))
tokens = _table("tokens", _text("digest", unique=True), *map(_text, ("purpose", "person", "made", "used", "totp")))
SECRET = (credentials, tokens)
