"""Commands that start a trial, change its protocol, and look after its database."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import monitor
from monitor.cli import screens
from monitor.cli.options import HERE, Folder, Json, ProtocolFile, Reason, Url
from monitor.cli.terminal import UNVERIFIED, say, show, warn

BackupFile = Annotated[Path, Argument(metavar="FILE", help="The backup file.", readable=False)]


def demo(
    folder: Annotated[Path, Argument(metavar="DIR", help="A new or empty folder.")], as_json: Json = False
) -> None:
    """Monitor a simulated trial from first patient to final report.

    Example: basket-monitor demo demo-trial
    """
    warn("Simulating a trial. The first run after installing also compiles the model, which takes half a minute.")
    done = monitor.demo(folder, narrate=warn if as_json else say)
    lines = [f"  {path}" for reports in done.looks for path in (reports.open, reports.closed)]
    show(done, as_json, lambda _: print("\nOpen these reports in a browser:", *lines, sep="\n"))


def template() -> None:
    """Print a commented protocol to start from.

    Example: basket-monitor template > protocol.toml
    """
    print(monitor.template(), end="")


def init(protocol: ProtocolFile, trial: Folder = HERE, database: Url = None, as_json: Json = False) -> None:
    """Create a trial from a protocol.

    Example: basket-monitor init protocol.toml --trial my-trial
    """
    plan = monitor.init(monitor.Trial(trial, database=database), protocol)
    done = {"trial": str(trial), "title": plan.trial.title, "calibration": plan.calibration_state}
    show(done, as_json, lambda _: say(f"Created the trial in {trial.resolve()}. Next: `basket-monitor load FILE`."))
    if plan.calibration_state != "calibrated":
        warn(f"Note: the thresholds are {plan.calibration_state}, and reports will say so. See `calibrate`.")


def amend(
    protocol: ProtocolFile,
    reason: Reason,
    recode: Annotated[
        bool, Option("--recode", help="Confirm a new meaning of codes in use, or a new id column.")
    ] = False,
    trial: Folder = HERE,
    database: Url = None,
    as_json: Json = False,
) -> None:
    """Record a new version of the protocol.

    Example: basket-monitor amend protocol-v2.toml --reason "Add a subtrial"
    """
    done = monitor.amend(monitor.Trial(trial, database=database), protocol, reason=reason, recode=recode)
    screens.with_work(done, done.work, as_json, screens.amendment)


def protocol(
    version: Annotated[int | None, Argument(metavar="[VERSION]", help="By default the current one.")] = None,
    trial: Folder = HERE,
    database: Url = None,
) -> None:
    """Print a recorded version of the protocol.

    Example: basket-monitor protocol > protocol-v2.toml
    """
    print(monitor.protocol_text(monitor.Trial(trial, database=database), version), end="")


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
