"""Making a trial from a backup."""

import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

from monitor.access.handle import Trial, database_of, now, require, writer_on
from monitor.access.principal import Right
from monitor.access.sharing import make_subfolder, require_report_access
from monitor.common.errors import VerificationFailed, refusal
from monitor.common.files import PathLike
from monitor.common.phrasing import command
from monitor.protocol.vocabulary import Act
from monitor.service.publishing import file_digest, pages_on_disk, restore_missing_pages
from monitor.store.database import Database
from monitor.store.migrate import copy_rows, creating, migrate
from monitor.store.reader import Reader
from monitor.store.verify import trail_problems
from monitor.trial.backup import Copy
from monitor.trial.init import prepare_folder


def restore(trial: Trial, file: PathLike) -> Copy:
    """Make a trial from a backup, in a folder or database that holds none. This also moves one to PostgreSQL."""
    require(trial, Right.MAINTAIN)
    path = Path(file)
    if not path.is_file():
        raise refusal(path, f"is not a file. Name one that {command('backup')} wrote.")
    try:
        Database(path).require_trial()
    except VerificationFailed:
        raise refusal(path, f"is damaged, or is not a backup. Name one that {command('backup')} wrote.") from None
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
        if (pdf := file.with_suffix(".pdf")).exists():
            moved.append(str(pdf.rename(aside / pdf.name)))
    return tuple(moved)
