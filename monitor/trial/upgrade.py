"""Migrating a trial that an older release made."""

from dataclasses import dataclass

from monitor.access.handle import Trial, database_of, now, require, writer_on
from monitor.access.principal import Right
from monitor.common.files import remove_partial_files
from monitor.protocol.vocabulary import Act
from monitor.store import tables
from monitor.store.migrate import migrate
from monitor.trial.backup import copy_to_file


@dataclass(frozen=True)
class Upgrade:
    """`backup` is None where the database was already current."""

    old: str
    new: str
    backup: str | None


def upgrade(trial: Trial) -> Upgrade:
    """Migrate a database made by an older release, in one transaction, after a backup into the trial's folder."""
    require(trial, Right.MAINTAIN)
    database = database_of(trial)
    old = database.require_trial()
    if old == tables.REVISION:
        return Upgrade(old, old, None)
    trial.folder.mkdir(parents=True, exist_ok=True)
    path = trial.folder / f"before-upgrade-{now(trial):%Y%m%dT%H%M%S}.db"
    copy_to_file(database, path)
    with database.transaction(write=True) as connection:
        # An upgrade that was killed during its backup left a hidden, unblinded copy of part of the trial.
        remove_partial_files(trial.folder)
        migrate(connection)
        writer_on(trial, connection).append(Act.UPGRADE, {"old": old, "new": tables.REVISION, "files": [path.name]})
    return Upgrade(old, tables.REVISION, str(path))
