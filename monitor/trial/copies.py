"""Backups, restores and upgrades. A backup is one SQLite file, whichever database the trial uses."""

import shutil
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from monitor.protocol.errors import VerificationFailed, refusal
from monitor.protocol.files import OWNER_ONLY, PathLike, appearing_whole, require_writable
from monitor.protocol.vocabulary import Act
from monitor.store import tables
from monitor.store.database import Database
from monitor.store.migrate import copy_rows, creating, migrate
from monitor.store.reader import Reader
from monitor.store.verify import trail_problems
from monitor.trial.create import prepare_folder
from monitor.trial.folder import Trial, database_of, now, writer_on, writing
from monitor.trial.publish import file_digest, pages_on_disk, restore_missing_pages
from monitor.trial.sharing import make_subfolder, require_report_access


@dataclass(frozen=True)
class Copy:
    """A backup file, and the end of the trail in it. `set_aside` are report files that a restore moved."""

    file: str
    events: int
    head: str
    set_aside: tuple[str, ...] = ()


@dataclass(frozen=True)
class Upgrade:
    """`backup` is None where the database was already current."""

    old: str
    new: str
    backup: str | None


def backup(trial: Trial, file: PathLike) -> Copy:
    """Write a consistent copy of the trial, reports included, to a new file that only its owner can read."""
    path = Path(file)
    require_writable(path)
    if path.exists():
        raise refusal(path, "already exists, and a backup overwrites nothing. Choose a new name.")
    with writing(trial) as log:
        log.append(Act.BACKUP, {"files": [path.name]})
    _copy_to_file(database_of(trial), path)
    with Database(path).transaction(write=False) as connection:
        if problems := trail_problems(connection):
            raise VerificationFailed(f"{path} was written, but its trail does not verify: {problems[0]}")
        return Copy(str(path), *Reader(connection).head())


def _copy_to_file(database: Database, path: Path) -> None:
    revision = database.require_trial()
    with (
        appearing_whole(path, OWNER_ONLY) as partial,
        database.transaction(write=False) as source,
        creating(Database(partial), revision) as target,
    ):
        copy_rows(source, target)


def restore(trial: Trial, file: PathLike) -> Copy:
    """Make a trial from a backup, in a folder or database that holds none. This also moves one to PostgreSQL."""
    path = Path(file)
    if not path.is_file():
        raise refusal(path, "is not a file. Name one that `basket-monitor backup` wrote.")
    try:
        Database(path).require_trial()
    except VerificationFailed:
        raise refusal(path, "is damaged, or is not a backup. Name one that `basket-monitor backup` wrote.") from None
    require_report_access(trial.folder)
    # An older backup is migrated as a copy, so that the file itself never changes.
    with TemporaryDirectory() as scratch:
        copy = Database(Path(shutil.copyfile(path, Path(scratch) / "backup.db")))
        with copy.transaction(write=True) as source:
            migrate(source)
            if problems := trail_problems(source):
                raise VerificationFailed(f"Nothing was restored: the trail in {path} does not verify. {problems[0]}")
            events, head = Reader(source).head()
            prepare_folder(trial)
            with creating(database_of(trial)) as target:
                copy_rows(source, target)
                log = writer_on(trial, target)
                moved = _set_aside_other_pages(trial, log)
                restore_missing_pages(trial, log)
                log.append(Act.RESTORE, {"files": [path.name]})
    return Copy(str(path), events, head, moved)


def _set_aside_other_pages(trial: Trial, log: Reader) -> tuple[str, ...]:
    """Reports issued after the backup must not pass for those of the looks that will take their numbers."""
    recorded = {page.path: page.sha256 for page in log.issued_pages()}
    # All are read first, so that one which this account cannot read stops the restore before any has moved.
    others = [page for page in pages_on_disk(trial) if file_digest(trial.folder / page) != recorded.get(page)]
    moved = []
    for page in others:
        file = trial.folder / page
        aside = file.with_name(f"before-restore-{now(trial):%Y%m%dT%H%M%S}")
        make_subfolder(aside)
        moved.append(str(file.rename(aside / file.name)))
    return tuple(moved)


def upgrade(trial: Trial) -> Upgrade:
    """Migrate a database made by an older release, in one transaction, after a backup into the trial's folder."""
    database = database_of(trial)
    old = database.require_trial()
    if old == tables.REVISION:
        return Upgrade(old, old, None)
    trial.folder.mkdir(parents=True, exist_ok=True)
    path = trial.folder / f"before-upgrade-{now(trial):%Y%m%dT%H%M%S}.db"
    _copy_to_file(database, path)
    with database.transaction(write=True) as connection:
        migrate(connection)
        writer_on(trial, connection).append(Act.UPGRADE, {"old": old, "new": tables.REVISION, "files": [path.name]})
    return Upgrade(old, tables.REVISION, str(path))
