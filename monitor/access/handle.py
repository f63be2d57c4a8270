"""A trial: its folder, its database, who is acting, and what time it is."""

import copy
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from monitor.access.principal import Principal, Right, operator
from monitor.common.errors import Forbidden, Problem
from monitor.common.files import PathLike
from monitor.store.database import Database
from monitor.store.reader import Reader
from monitor.store.seals import key_in_use
from monitor.store.writer import Writer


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
        self._principal = operator(actor or os.environ.get("BASKET_MONITOR_ACTOR"))
        self._clock = clock or (lambda: datetime.now(UTC))
        self._signing_key: Callable[[], Path | None] = key_in_use


def acting_as(trial: Trial, principal: Principal) -> Trial:
    """The same trial, for someone other than its operator."""
    theirs = copy.copy(trial)
    theirs._principal = principal
    return theirs


def require(trial: Trial, *rights: Right) -> None:
    """The one place where rights are checked: any of these will do. Every use case begins here."""
    if not any(may(trial, right) for right in rights):
        raise Forbidden([Problem(trial._principal.name, f"may not {rights[0]}. Ask someone who may.")])


def may(trial: Trial, right: Right) -> bool:
    return right in trial._principal.rights


def account_of(trial: Trial) -> str | None:
    """The name of the person who is acting through the portal; None for the operator."""
    return trial._principal.account


def database_of(trial: Trial) -> Database:
    return trial._database


def now(trial: Trial) -> datetime:
    return trial._clock().astimezone(UTC)


def signing_with(trial: Trial, key: Path | None) -> Trial:
    """The same trial, with this key or with none, whatever the environment names."""
    signed = copy.copy(trial)
    signed._signing_key = lambda: key
    return signed


def signing_key_of(trial: Trial) -> Path | None:
    return trial._signing_key()


def writer_on(trial: Trial, connection: Any) -> Writer:
    """`connection` must be that of a `Database.transaction`, whose commit seals what was appended."""
    return Writer(connection, trial._principal.name, now(trial), signing_key_of(trial))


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
