"""The command that fetches patient data from REDCap."""

from typing import Annotated

from typer import Option

import monitor
from monitor.cli.options import HERE, Closed, Folder, Json, Url
from monitor.cli.screens.data import print_reconciliation
from monitor.cli.screens.work import with_work
from monitor.cli.terminal import progress_bar, warn


def pull(
    reason: Annotated[
        str | None, Option("--reason", help="Why values on record change; needed for corrections.")
    ] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Show the reconciliation, and change no record.")] = False,
    no_run: Annotated[bool, Option("--no-run", help="Leave the looks that fall due to `run`.")] = False,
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
