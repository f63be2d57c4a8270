"""Commands that look after a trial's database and the installation: key, backup, restore, upgrade and selfcheck."""

from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Option

import monitor
from monitor.cli.options import HERE, Folder, Json, Url
from monitor.cli.terminal import UNVERIFIED, say, show, warn

BackupFile = Annotated[Path, Argument(metavar="FILE", help="The backup file.", readable=False)]
KeyReason = Annotated[str, Option("--reason", help="Why a new key takes over. It is kept in the audit trail.")]


def key(
    file: Annotated[Path, Argument(metavar="FILE", help="A new file, outside the trial's folder.", readable=False)],
    take_over: Annotated[bool, Option("--take-over", help="Replace the trial's lost or retired key.")] = False,
    reason: KeyReason = "",
    trial: Folder = HERE,
    database: Url = None,
    as_json: Json = False,
) -> None:
    """Make a key that signs the audit trail, and FILE.pub.

    Example: basket-monitor key trial.key
    """
    if take_over:
        made = monitor.take_over(monitor.Trial(trial, database=database), file, reason=reason)
    elif reason:
        raise BadParameter("it goes with --take-over.", param_hint="--reason")
    else:
        made = monitor.make_key(file)
    signs = "It now signs this trial, so" if take_over else "To sign a trial with it,"
    lines = (
        f"Wrote {made.file}, which is secret, and {made.public_key}, which is for whoever verifies the trail.",
        f"{signs} set BASKET_MONITOR_SIGNING_KEY={file.absolute()} for every command and service.",
    )
    show(made, as_json, lambda _: say(" ".join(lines)))


def backup(
    file: BackupFile,
    encrypt_to: Annotated[
        list[str] | None,
        Option("--encrypt-to", metavar="RECIPIENT", help="An age public key, age1... Repeat for several."),
    ] = None,
    trial: Folder = HERE,
    database: Url = None,
    as_json: Json = False,
) -> None:
    """Write a consistent copy of the trial to one file.

    Example: basket-monitor backup trial-2027-03-01.db
    """
    done = monitor.backup(monitor.Trial(trial, database=database), file, encrypt_to=encrypt_to or None)
    holds = "It is encrypted." if encrypt_to else "It holds unblinded data."
    show(done, as_json, lambda _: say(f"Wrote {done.file}, up to event {done.events}. {holds}"))


def restore(
    file: BackupFile,
    identity: Annotated[
        Path | None, Option("--identity", metavar="FILE", help="The age key that opens the backup.", readable=False)
    ] = None,
    new_key: Annotated[
        Path | None, Option("--new-key", metavar="FILE", help="Make a key that takes over the signing.", readable=False)
    ] = None,
    reason: KeyReason = "",
    trial: Folder = HERE,
    database: Url = None,
    as_json: Json = False,
) -> None:
    """Make a trial from a backup, in a new folder or database.

    A signed trial's key moves to the copy, and the original can record no more. For a rehearsal, give --new-key.

    Example: basket-monitor restore trial-2027-03-01.db --trial restored
    """
    done = monitor.restore(
        monitor.Trial(trial, database=database), file, identity=identity, new_key=new_key, reason=reason
    )
    for notice in done.notices:
        warn(notice)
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
