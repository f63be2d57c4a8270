"""Commands that look after a trial's database and the installation: backup, restore, upgrade and selfcheck."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import monitor
from monitor.cli.options import HERE, Folder, Json, Url
from monitor.cli.terminal import UNVERIFIED, say, show, warn

BackupFile = Annotated[Path, Argument(metavar="FILE", help="The backup file.", readable=False)]


def backup(file: BackupFile, trial: Folder = HERE, database: Url = None, as_json: Json = False) -> None:
    """Write a consistent copy of the trial to one file.

    Example: basket-monitor backup trial-2027-03-01.db
    """
    done = monitor.backup(monitor.Trial(trial, database=database), file)
    show(done, as_json, lambda _: say(f"Wrote {done.file}, up to event {done.events}. It holds unblinded data."))


def restore(file: BackupFile, trial: Folder = HERE, database: Url = None, as_json: Json = False) -> None:
    """Make a trial from a backup, in a new folder or database.

    Example: basket-monitor restore trial-2027-03-01.db --trial restored
    """
    done = monitor.restore(monitor.Trial(trial, database=database), file)
    for path in done.set_aside:
        warn(f"A report file that the backup does not hold was moved to {path}")
    show(done, as_json, lambda _: say(f"Restored {done.events} events, up to head {done.head}."))


def upgrade(trial: Folder = HERE, database: Url = None, as_json: Json = False) -> None:
    """Migrate a trial made by an older release, after a backup.

    Example: basket-monitor upgrade --trial my-trial
    """
    done = monitor.upgrade(monitor.Trial(trial, database=database))
    words = f"Upgraded from {done.old} to {done.new}. Backup: {done.backup}" if done.backup else "Already up to date."
    show(done, as_json, lambda _: say(words))


def selfcheck(
    out: Annotated[
        Path | None, Option("--out", metavar="FILE", help="The record; by default a dated file here.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Check this installation, and write a dated record.

    Example: basket-monitor selfcheck
    """
    done = monitor.selfcheck(out)
    lines = [f"{'pass' if one.ok else 'FAIL'}  {one.name}. {' '.join(one.problems)}".strip() for one in done.checks]
    show(
        done,
        as_json,
        lambda _: print(*lines, f"Record: {done.record}", sep="\n"),
        exit_code=0 if done.ok else UNVERIFIED,
    )
