"""The command that fetches patient data from REDCap."""

import monitor
from monitor.cli.options import HERE, Closed, CorrectionReason, DryRun, Folder, Json, NoRun, Url
from monitor.cli.screens.data import print_reconciliation
from monitor.cli.screens.work import with_work
from monitor.cli.terminal import progress_bar, warn


def pull(
    reason: CorrectionReason = None,
    dry_run: DryRun = False,
    no_run: NoRun = False,
    closed: Closed = False,
    trial: Folder = HERE,
    database: Url = None,
    as_json: Json = False,
) -> None:
    """Record the data in REDCap, then run the looks that this made due.

    The protocol's [redcap] table names the project, and BASKET_MONITOR_REDCAP_TOKEN holds the token.

    Example: basket-monitor pull --dry-run
    """
    with progress_bar() as progress:
        where = monitor.Trial(trial, database=database)
        done = monitor.pull(where, reason=reason, dry_run=dry_run, run=not no_run, closed=closed, progress=progress)
    for notice in done.notices:
        warn(f"Note: {notice}")
    with_work(done, done.work, as_json, print_reconciliation)
