"""The hashes of the audit trail. Stored trials depend on every byte of these definitions: never change one."""

import hashlib
import json
from collections.abc import Iterable
from typing import Any

FORMAT = 1
GENESIS = "0" * 64

canonical = json.JSONEncoder(sort_keys=True, separators=(",", ":"), allow_nan=False).encode


def sha256(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def row_checksum(values: Iterable[Any]) -> str:
    """Of a row's id, event and own columns. Only a table's last column can hold the separator."""
    return sha256("\x1f".join(map(str, values)))


def rows_digest(checksums: Iterable[str]) -> str:
    return sha256("".join(checksums))


def event_hash(
    number: int, at: str, actor: str, kind: str, reason: str, content: str, closed: str, previous: str
) -> str:
    """The closed part enters by its digest, so a blinded reader can check the chain without seeing it.

    That part holds a random salt; without one, the digest would let arms be guessed by trial and error.
    """
    return sha256(canonical([number, at, actor, kind, reason, content, sha256(closed), previous]))
