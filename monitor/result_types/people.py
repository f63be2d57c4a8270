"""The people who have accounts, and their signatures."""

from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum

from monitor.protocol.vocabulary import Role


class Standing(StrEnum):
    AWAITING_APPROVAL = "awaiting approval"
    INVITED = "invited"
    ACTIVE = "active"
    DISABLED = "disabled"


@dataclass(frozen=True)
class Request:
    """A grant or a reset that waits for a second person. `event` recorded it, and `by` is who asked."""

    event: int
    by: str
    reset: bool


@dataclass(frozen=True)
class Person:
    name: str
    role: Role
    printed_name: str
    email: str | None
    standing: Standing
    request: Request | None = None


@dataclass(frozen=True)
class Invited:
    """`invitation` is a link that works once, until it `expires`. There is none while approval is awaited."""

    name: str
    role: Role
    invitation: str | None
    expires: datetime | None


@dataclass(frozen=True)
class Signature:
    """Of the issued page at `path`, whose text has the digest `sha256`. `event` recorded it."""

    name: str
    printed_name: str
    role: Role
    meaning: str
    at: datetime
    path: str
    sha256: str
    event: int
