"""The second factor: codes from an authenticator app (RFC 6238), and recovery codes for a lost phone."""

import base64
import hmac
import secrets
from datetime import datetime

import pyotp

from monitor.store.secrets import Purpose, Secrets

_STEP_SECONDS = 30
RECOVERY_CODES = 8
_RECOVERY_BYTES = 15  # 120 bits, so that a fast hash is enough


def _plain(typed: str) -> str:
    return "".join(filter(str.isalnum, typed)).upper()


def step_of(secret: str, typed: str, now: datetime, after: int = 0) -> int | None:
    """The time step whose code this is, if it is later than `after`. A phone's clock may be a step out."""
    present = int(now.timestamp()) // _STEP_SECONDS
    for step in (present - 1, present, present + 1):
        if step > after and hmac.compare_digest(pyotp.HOTP(secret).at(step).encode(), _plain(typed).encode()):
            return step
    return None


def use_code(store: Secrets, person: str, typed: str, now: datetime) -> bool:
    """Of either kind. Once this has said yes to a code, it never will again."""
    known = store.credentials_of(person)
    if known is None:
        return False
    if step := step_of(known.totp, typed, now, known.step):
        store.set_credentials(person, known._replace(step=step))
        return True
    recovery = store.token(Purpose.RECOVERY, _plain(typed))
    if recovery is None or recovery.person != person:
        return False
    store.end_token(_plain(typed))
    return True


def new_recovery_codes(store: Secrets, person: str, now: datetime) -> list[str]:
    codes = [base64.b32encode(secrets.token_bytes(_RECOVERY_BYTES)).decode() for _ in range(RECOVERY_CODES)]
    for code in codes:
        store.add_token(Purpose.RECOVERY, code, person, now)
    return ["-".join(code[first : first + 4] for first in range(0, len(code), 4)) for code in codes]
