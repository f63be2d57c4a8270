"""Who is acting, and what they may do."""

import getpass
import os
from dataclasses import dataclass
from enum import StrEnum


class Right(StrEnum):
    """Each value completes "You may not ..."."""

    READ_OPEN = "see the trial's progress"
    READ_OPEN_REPORTS = "read open reports"
    READ_RELEASED = "read closed reports that have been released"
    READ_CLOSED = "see what unblinds"
    READ_LETTERS = "read signed letters"
    READ_TRAIL = "read or check the audit trail"
    RECORD_DATA = "record or correct patient data"
    SUPPLY_ARMS = "supply patients' arms"
    SET_PROTOCOL = "create the trial or amend its protocol"
    RUN_LOOKS = "run looks or write their reports"
    SIGN_REPORTS = "sign closed reports"
    SEE_READERS = "see who has read a report"
    DECIDE = "record the committee's decisions"
    SIGN_LETTERS = "sign letters"
    MANAGE_PEOPLE = "invite, disable or reset people"
    APPROVE_PEOPLE = "approve an unblinded role"
    MAINTAIN = "back up, restore or upgrade the trial"


@dataclass(frozen=True)
class Principal:
    """`name` is what the audit trail records. Someone who has logged in has an `account`; the operator has none."""

    name: str
    rights: frozenset[Right]
    account: str | None = None


def operator(given_name: str | None) -> Principal:
    """Whoever can open the database. They could read it with any tool, so no right is kept from them."""
    name = f"{given_name} ({_login()})" if given_name else _login()
    return Principal(name, frozenset(Right))


def _login() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return f"uid {os.getuid()}"
