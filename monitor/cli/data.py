"""The data manager's commands. None of them unblinds, unless asked to with --closed.

Here: load, status, history, retract and withdraw.
"""

from datetime import datetime
from pathlib import Path
from typing import Annotated

from typer import Option

import monitor
from monitor.cli.options import (
    HERE,
    Closed,
    CorrectionReason,
    DataFiles,
    DryRun,
    Folder,
    Json,
    NoRun,
    PatientId,
    Reason,
    Url,
)
from monitor.cli.screens.data import print_history, print_reconciliation
from monitor.cli.screens.status import print_status
from monitor.cli.screens.work import with_work
from monitor.cli.terminal import progress_bar, say, show, warn


def load(
    files: DataFiles,
    reason: CorrectionReason = None,
    dry_run: DryRun = False,
    no_run: NoRun = False,
    closed: Closed = False,
    trial: Folder = HERE,
    database: Url = None,
    as_json: Json = False,
) -> None:
    """Record patient data, then run the looks that this made due.

    Example: basket-monitor load enrolment.xlsx outcomes.csv --dry-run
    """
    with progress_bar() as progress:
        where = monitor.Trial(trial, database=database)
        done = monitor.load(
            where, files, reason=reason, dry_run=dry_run, run=not no_run, closed=closed, progress=progress
        )
    for notice in done.notices:
        warn(f"Note: {notice}")
    with_work(done, done.work, as_json, print_reconciliation)


def status(
    queries: Annotated[
        Path | None, Option("--queries", metavar="FILE", help="Also write every open query to this CSV file.")
    ] = None,
    trial: Folder = HERE,
    database: Url = None,
    as_json: Json = False,
) -> None:
    """Show accrual, data queries, past looks and the next ones.

    Example: basket-monitor status --trial my-trial
    """
    show(monitor.status(monitor.Trial(trial, database=database), queries=queries), as_json, print_status)
    if queries:
        warn(f"Wrote the open queries to {queries}.")


def history(
    patient: PatientId, closed: Closed = False, trial: Folder = HERE, database: Url = None, as_json: Json = False
) -> None:
    """Show every value that a patient has had, and who changed it.

    Example: basket-monitor history P017
    """
    show(monitor.history(monitor.Trial(trial, database=database), patient, closed=closed), as_json, print_history)


def retract(
    patient: PatientId,
    reason: Reason,
    field: Annotated[list[str] | None, Option("--field", help="Only this field. May be repeated.")] = None,
    adverse_event: Annotated[
        list[str] | None, Option("--adverse-event", metavar="KEY", help="Only this event, as `history` names it.")
    ] = None,
    trial: Folder = HERE,
    database: Url = None,
    as_json: Json = False,
) -> None:
    """Take a value, or a whole patient, out of later looks.

    Example: basket-monitor retract P017 --field outcome --reason "Another patient's form"
    """
    where = monitor.Trial(trial, database=database)
    work = monitor.retract(where, patient, reason=reason, fields=field or (), adverse_events=adverse_event or ())
    with_work(work, work, as_json, lambda _: say("Retracted. The history stays, and past looks are unchanged."))


def withdraw(
    patient: PatientId,
    reason: Reason,
    on: Annotated[
        datetime | None, Option("--on", formats=["%Y-%m-%d"], metavar="DATE", help="By default today.")
    ] = None,
    trial: Folder = HERE,
    database: Url = None,
    as_json: Json = False,
) -> None:
    """Record that a patient has left the trial.

    Example: basket-monitor withdraw P017 --on 2027-03-01 --reason "Moved away"
    """
    work = monitor.withdraw(
        monitor.Trial(trial, database=database), patient, reason=reason, on=on.date() if on else None
    )
    with_work(work, work, as_json, lambda _: say("Recorded the withdrawal."))
