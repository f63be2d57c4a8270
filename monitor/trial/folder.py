"""A trial: its folder, its database, who is acting, and what time it is."""

import getpass
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from monitor.protocol.errors import MonitorError, Refused, Unavailable, refusal
from monitor.protocol.files import PathLike
from monitor.protocol.vocabulary import Act
from monitor.store.database import Database
from monitor.store.reader import Reader
from monitor.store.writer import Writer
from monitor.trial.layout import OTHER_FOLDERS, PRIVATE_FOLDERS
from monitor.trial.sharing import HOW_TO_SHARE, may_make_folders, require_report_access, share_lock


class Trial:
    """Where a trial lives. Making one touches nothing; `init` creates the trial, and the other functions use it.

    `database` is a PostgreSQL URL (by default BASKET_MONITOR_DATABASE, else `trial.db` in the folder). `actor` is
    recorded beside the login name (by default BASKET_MONITOR_ACTOR). `clock` returns an aware time, for replays.
    """

    def __init__(
        self,
        folder: PathLike = ".",
        *,
        database: str | None = None,
        actor: str | None = None,
        clock: Callable[[], datetime] | None = None,
    ) -> None:
        self.folder = Path(folder)
        self._database = Database(database or os.environ.get("BASKET_MONITOR_DATABASE") or self.folder / "trial.db")
        named = actor or os.environ.get("BASKET_MONITOR_ACTOR")
        self._actor = f"{named} ({_login()})" if named else _login()
        self._clock = clock or (lambda: datetime.now(UTC))


def _login() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return f"uid {os.getuid()}"


def database_of(trial: Trial) -> Database:
    return trial._database


def now(trial: Trial) -> datetime:
    return trial._clock().astimezone(UTC)


def writer_on(trial: Trial, connection: Any) -> Writer:
    return Writer(connection, trial._actor, now(trial))


@contextmanager
def reading(trial: Trial) -> Iterator[Reader]:
    trial._database.require_current()
    with trial._database.transaction(write=False) as connection:
        yield Reader(connection)


@contextmanager
def writing(trial: Trial) -> Iterator[Writer]:
    """Other writers wait meanwhile, so nothing slow, such as a model fit, belongs inside."""
    trial._database.require_current()
    with trial._database.transaction(write=True) as connection:
        yield writer_on(trial, connection)


@contextmanager
def refusals_recorded(trial: Trial, command: str, reason: str = "", **content: object) -> Iterator[None]:
    """The trail learns that there were problems, not what they were: those quote patients' values."""
    try:
        yield
    except Refused as refused:
        # The refusal itself matters more to the user than a failure to record it.
        with suppress(MonitorError), writing(trial) as log:
            log.append(Act.REFUSAL, {"command": command, "problems": len(refused.problems), **content}, reason=reason)
        raise


@contextmanager
def sole_worker(trial: Trial, job: str) -> Iterator[None]:
    """One process a folder does a job at a time. This saves double work; the database's keys prevent double records."""
    from filelock import FileLock

    # A lock made by an account that cannot do the job would shut out those that can.
    require_report_access(trial.folder)
    trial.folder.mkdir(parents=True, exist_ok=True)
    lock = trial.folder / f".{job}.lock"
    with ExitStack() as held:
        try:
            held.enter_context(FileLock(lock))
        except PermissionError:
            raise Unavailable(
                f"{lock} cannot be written by this account. Check who owns it and its folder; for several accounts, "
                f"{HOW_TO_SHARE}."
            ) from None
        share_lock(trial.folder, lock)
        yield


def make_folders(trial: Trial) -> None:
    """In another account's trial folder, nothing is made."""
    if not may_make_folders(trial.folder):
        return
    for name in OTHER_FOLDERS:
        (trial.folder / name).mkdir(parents=True, exist_ok=True)
    for name in PRIVATE_FOLDERS:
        (trial.folder / name).mkdir(mode=0o700, exist_ok=True)


def required_reason(reason: str) -> str:
    if not reason.strip():
        raise refusal("--reason", "is blank. Say why, in words that an auditor will understand.")
    return reason.strip()
