"""Backups in the age format (age-encryption.org/v1). Plaintext stays in memory, since a file of it could be left."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pyrage

from monitor.common.errors import refusal
from monitor.common.files import read_bytes, typed_text
from monitor.common.limits import MEGABYTE
from monitor.common.phrasing import option

_HEADER = b"age-encryption.org/"
_MOST_BYTES = 2048 * MEGABYTE  # SQLite holds no larger database in one piece of memory.


def recipients_from(texts: Sequence[str]) -> list[Any]:
    try:
        return [pyrage.x25519.Recipient.from_str(text.strip()) for text in texts]
    except pyrage.RecipientError:
        # Not quoted, since it may be the secret half given by mistake.
        advice = "Give the public key that age-keygen prints, which begins age1."
        raise refusal(option("encrypt_to"), f"is not an age recipient. {advice}") from None


def encrypted(content: bytes, recipients: Sequence[Any]) -> bytes:
    return bytes(pyrage.encrypt(content, recipients))


def is_encrypted(file: Path) -> bool:
    with file.open("rb") as opened:
        return opened.read(len(_HEADER)) == _HEADER


def decrypted(file: Path, identity: Path) -> bytes:
    identities = _identities_in(identity)
    try:
        return bytes(pyrage.decrypt(read_bytes(file, _MOST_BYTES), identities))
    except (pyrage.DecryptError, OSError):
        found = f"cannot be decrypted with {identity}: it is for another identity, or was cut short or altered."
        raise refusal(file, f"{found} Check the identity, or use another copy.") from None


def _identities_in(file: Path) -> list[Any]:
    lines = [line.strip() for line in typed_text(file, MEGABYTE).splitlines()]
    try:
        identities = [pyrage.x25519.Identity.from_str(line) for line in lines if line and not line.startswith("#")]
    except pyrage.IdentityError:
        identities = []
    if not identities:
        raise refusal(file, "is not an age identity. Name the file that age-keygen wrote.")
    return identities
