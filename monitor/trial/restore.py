"""Making a trial from a backup."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from sqlalchemy import select

from monitor.access.handle import Trial, database_of, now, require, signing_key_of, writer_on
from monitor.access.principal import Right
from monitor.access.sharing import make_subfolder, require_report_access
from monitor.common.errors import VerificationFailed, refusal
from monitor.common.files import PathLike
from monitor.common.phrasing import command, option
from monitor.protocol.vocabulary import Act
from monitor.service.publishing import file_digest, pages_on_disk, restore_missing_pages
from monitor.store import tables
from monitor.store.database import Database, in_memory
from monitor.store.encryption import decrypted, is_encrypted
from monitor.store.keys import SigningKey
from monitor.store.migrate import copy_rows, creating, migrate
from monitor.store.reader import Reader
from monitor.store.seals import VARIABLE, is_sealed, obstacle_to_signing
from monitor.store.verify import trail_problems
from monitor.trial.backup import Copy
from monitor.trial.init import prepare_folder
from monitor.trial.key import record_take_over, require_take_over


def restore(
    trial: Trial, file: PathLike, *, identity: PathLike | None = None, new_key: PathLike | None = None, reason: str = ""
) -> Copy:
    """Make a trial from a backup, in a folder or database that holds none. This also moves one to PostgreSQL.

    `identity` is the age file that opens an encrypted backup. `new_key` names a key to make, which takes over the
    signing of the restored trial, for the given `reason`.
    """
    require(trial, Right.MAINTAIN)
    path = Path(file)
    if not path.is_file():
        raise refusal(path, f"is not a file. Name one that {command('backup')} wrote.")
    if new_key is not None:
        require_take_over(Path(new_key), reason)
    elif reason:
        raise refusal(option("reason"), f"is the reason for a new key. Give {option('new_key')} too, or neither.")
    with _working_copy(path, identity) as copy, copy.transaction(write=True) as source:
        require_report_access(trial.folder)
        migrate(source)
        if problems := trail_problems(source):
            raise VerificationFailed(f"Nothing was restored: the trail in {path} does not verify. {problems[0]}")
        saved = Reader(source)
        events, head = saved.head()
        notices = list(_login_notices(saved))
        if new_key is not None:
            notices.append(f"The key {new_key} now signs this trial. Set {VARIABLE} to it.")
        else:
            _require_key_can_go_on(trial, saved)
            if is_sealed(source):
                notices.append("The key now signs this copy, and will no longer sign the trial that was backed up.")
        prepare_folder(trial)
        with creating(database_of(trial)) as target:
            copy_rows(source, target, secrets=True)
            log = writer_on(trial, target)
            if new_key is not None:
                record_take_over(log, Path(new_key), reason)
            moved = _set_aside_other_pages(trial, log)
            restore_missing_pages(trial, log)
            log.append(Act.RESTORE, {"files": [path.name]})
    return Copy(str(path), events, head, moved, tuple(notices))


@contextmanager
def _working_copy(path: Path, identity: PathLike | None) -> Iterator[Database]:
    """An older backup is migrated as a copy, so that the file itself never changes."""
    if is_encrypted(path):
        if identity is None:
            raise refusal(path, f"is encrypted. Name the file that opens it with {option('identity')}.")
        with in_memory(str(path), decrypted(path, Path(identity))) as copy:
            _require_backup(copy)
            yield copy
        return
    _require_backup(Database(path))
    if identity is not None:
        raise refusal(path, f"is not encrypted. If it is the backup that you meant, leave out {option('identity')}.")
    with TemporaryDirectory() as scratch:
        yield Database(Path(shutil.copyfile(path, Path(scratch) / "backup.db")))


def _require_backup(database: Database) -> None:
    try:
        database.require_trial()
    except VerificationFailed:
        advice = f"Name one that {command('backup')} wrote."
        raise refusal(database.name, f"is damaged, or is not a backup. {advice}") from None


def _require_key_can_go_on(trial: Trial, saved: Reader) -> None:
    """Asked of the backup, before any folder is made or any report is moved."""
    file = signing_key_of(trial)
    if obstacle := obstacle_to_signing(saved.connection, SigningKey(file) if file else None):
        again = command("restore", "FILE", option("new_key"), "NEW", option("reason"), "WHY")
        raise refusal(file or VARIABLE, f"{obstacle} To go on from this backup under a new key, run {again}.")


def _login_notices(saved: Reader) -> Iterator[str]:
    if names := sorted(saved.connection.scalars(select(tables.credentials.c.person))):
        yield (
            f"These can log in as they could at the backup: {', '.join(names)}. Before serving the portal, repeat "
            f"every {command('user disable')} and {command('user reset')} made since."
        )
    elif saved.events(Act.PERSON):
        yield (
            "This trial has people, but the backup holds no passwords or second factors; only an encrypted one does. "
            f"Each person needs {command('user reset', 'NAME')} before they can log in."
        )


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
        if (pdf := file.with_suffix(".pdf")).exists():
            moved.append(str(pdf.rename(aside / pdf.name)))
    return tuple(moved)
