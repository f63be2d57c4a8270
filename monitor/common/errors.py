"""The one family of errors that users see without a traceback."""

import traceback
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Problem:
    """One thing that is wrong: where it is, then what was found and what to do."""

    where: str
    message: str

    def __str__(self) -> str:
        return f"{self.where}: {self.message}"


class MonitorError(Exception):
    """A foreseen failure whose message is meant for the user."""


class Refused(MonitorError):
    """Input was refused and no record changed."""

    def __init__(self, problems: Iterable[Problem]) -> None:
        self.problems = tuple(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


class Forbidden(Refused):
    """The one who is acting lacks the right, or there is no such thing for them. The portal tells neither apart."""


class NotComputable(MonitorError):
    """A number cannot be computed to the stated accuracy, so none is given."""


class Unavailable(MonitorError):
    """The database, the disk or a server cannot be used at present."""


class VerificationFailed(MonitorError):
    """Stored content is not what the audit trail recorded."""


def refusal(where: object, message: str) -> Refused:
    return Refused([Problem(str(where), message)])


def refuse_any(problems: Iterable[Problem]) -> None:
    if found := tuple(problems):
        raise Refused(found)


def describe_failure(error: BaseException) -> str:
    """Words fit for a log. An unforeseen error's own text is left out, since it may quote a patient's values."""
    if isinstance(error, MonitorError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        where = f" ({error.filename})" if error.filename else ""
        return f"{error.strerror}{where}. Check the disk's free space and the folder's permissions."
    frames = traceback.extract_tb(error.__traceback__)
    place = f" at {Path(frames[-1].filename).name}:{frames[-1].lineno}" if frames else ""
    return f"An unexpected fault occurred: {type(error).__name__}{place}. Please report it."
