"""Writing a backup. It is one SQLite file, whichever database the trial uses."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from monitor.access.handle import Trial, database_of, require, writing
from monitor.access.principal import Right
from monitor.common.errors import VerificationFailed, refusal
from monitor.common.files import OWNER_ONLY, PathLike, appearing_whole, require_writable
from monitor.common.phrasing import option
from monitor.protocol.vocabulary import Act
from monitor.store.database import Database, in_memory
from monitor.store.encryption import encrypted, recipients_from
from monitor.store.migrate import copy_rows, creating
from monitor.store.reader import Reader
from monitor.store.verify import trail_problems


@dataclass(frozen=True)
class Copy:
    """A backup file, and the end of the trail in it. `set_aside` are report files that a restore moved."""

    file: str
    events: int
    head: str
    set_aside: tuple[str, ...] = ()
    notices: tuple[str, ...] = ()


def backup(trial: Trial, file: PathLike, *, encrypt_to: str | Sequence[str] | None = None) -> Copy:
    """Write a consistent copy of the trial, reports included, to a new file that only its owner can read.

    `encrypt_to` is an age recipient, or several. Only then does the copy hold what people need to log in.
    """
    require(trial, Right.MAINTAIN)
    path = Path(file)
    require_writable(path)
    if path.exists():
        raise refusal(path, "already exists, and a backup overwrites nothing. Choose a new name.")
    if encrypt_to is not None:
        return _encrypted_backup(trial, path, [encrypt_to] if isinstance(encrypt_to, str) else list(encrypt_to))
    with writing(trial) as log:
        log.append(Act.BACKUP, {"files": [path.name]})
    copy_to_file(database_of(trial), path)
    return _verified(Database(path), path)


def _encrypted_backup(trial: Trial, path: Path, encrypt_to: list[str]) -> Copy:
    recipients = recipients_from(encrypt_to)
    if not recipients:
        raise refusal(option("encrypt_to"), "names no recipient. Give at least one.")
    with writing(trial) as log:
        log.append(Act.BACKUP, {"files": [path.name], "encrypted_to": list(map(str, recipients))})
    with in_memory(str(path)) as copy:
        _copy(database_of(trial), copy, secrets=True)
        with appearing_whole(path, OWNER_ONLY) as partial:
            partial.write_bytes(encrypted(copy.as_file(), recipients))
        return _verified(copy, path)


def copy_to_file(database: Database, path: Path) -> None:
    with appearing_whole(path, OWNER_ONLY) as partial:
        _copy(database, Database(partial), secrets=False)


def _copy(database: Database, copy: Database, *, secrets: bool) -> None:
    revision = database.require_trial()
    with database.transaction(write=False) as source, creating(copy, revision) as target:
        copy_rows(source, target, secrets=secrets)


def _verified(copy: Database, path: Path) -> Copy:
    with copy.transaction(write=False) as connection:
        if problems := trail_problems(connection):
            raise VerificationFailed(f"{path} was written, but its trail does not verify: {problems[0]}")
        return Copy(str(path), *Reader(connection).head())
