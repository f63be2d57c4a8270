"""Writing a backup. It is one SQLite file, whichever database the trial uses."""

from dataclasses import dataclass
from pathlib import Path

from monitor.access.handle import Trial, database_of, require, writing
from monitor.access.principal import Right
from monitor.common.errors import VerificationFailed, refusal
from monitor.common.files import OWNER_ONLY, PathLike, appearing_whole, require_writable
from monitor.protocol.vocabulary import Act
from monitor.store.database import Database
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


def backup(trial: Trial, file: PathLike) -> Copy:
    """Write a consistent copy of the trial, reports included, to a new file that only its owner can read."""
    require(trial, Right.MAINTAIN)
    path = Path(file)
    require_writable(path)
    if path.exists():
        raise refusal(path, "already exists, and a backup overwrites nothing. Choose a new name.")
    with writing(trial) as log:
        log.append(Act.BACKUP, {"files": [path.name]})
    copy_to_file(database_of(trial), path)
    with Database(path).transaction(write=False) as connection:
        if problems := trail_problems(connection):
            raise VerificationFailed(f"{path} was written, but its trail does not verify: {problems[0]}")
        return Copy(str(path), *Reader(connection).head())


def copy_to_file(database: Database, path: Path) -> None:
    revision = database.require_trial()
    with (
        appearing_whole(path, OWNER_ONLY) as partial,
        database.transaction(write=False) as source,
        creating(Database(partial), revision) as target,
    ):
        copy_rows(source, target)
