"""Choosing and checking a password (NIST SP 800-63B, section 3.1.1)."""

import secrets
import threading
import unicodedata
from collections.abc import Iterable
from functools import cache

from argon2 import PasswordHasher
from argon2.exceptions import InvalidHashError, VerificationError

from monitor.common.errors import refusal

SHORTEST = 12
LONGEST = 128
_HASHER = PasswordHasher()  # Argon2id, with the second set of parameters in RFC 9106
_TURNS = threading.BoundedSemaphore(2)  # Each hash takes 64 MiB.
_FEWEST_GUESSES = 10**8
_LONGEST_JUDGED = 72  # zxcvbn slows down steeply beyond this.


def _plain(password: str) -> str:
    """A phone and a keyboard may spell one accented letter in two ways."""
    return unicodedata.normalize("NFKC", password)


def hash_of_new(password: str, own_words: Iterable[str]) -> str:
    """`own_words`, such as the person's name, are the first that anyone would guess."""
    from zxcvbn import zxcvbn

    if not SHORTEST <= len(password) <= LONGEST:
        raise refusal("Password", f"has {len(password)} characters. Use from {SHORTEST} to {LONGEST}.")
    words = [word for text in own_words for word in (text, *text.split())]
    if zxcvbn(_plain(password)[:_LONGEST_JUDGED], words)["guesses"] < _FEWEST_GUESSES:
        raise refusal("Password", "is too common, or too easy to guess. Try several unrelated words.")
    with _TURNS:
        return _HASHER.hash(_plain(password))


@cache
def nobodys_hash() -> str:
    return _HASHER.hash(secrets.token_hex())


def matches(stored: str | None, password: str) -> bool:
    """It takes as long where nothing is stored, so that the time does not say whether a name exists."""
    stand_in = nobodys_hash()
    with _TURNS:
        try:
            _HASHER.verify(stored or stand_in, _plain(password[: LONGEST + 1]))
        except (VerificationError, InvalidHashError):
            return False
    return stored is not None
