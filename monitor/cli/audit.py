"""Commands that read and check the audit trail.

Here: list, export and verify.
"""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import monitor
from monitor.cli.options import HERE, Closed, Folder, Json, Url
from monitor.cli.screens.audit import print_audit_events, print_verification
from monitor.cli.terminal import UNVERIFIED, say, show, warn
from monitor.common.errors import refusal
from monitor.common.spreadsheet import EXCEL_MARK
from monitor.protocol.vocabulary import ExportFormat


def list_events(closed: Closed = False, trial: Folder = HERE, database: Url = None, as_json: Json = False) -> None:
    """List every event.

    Example: basket-monitor audit list
    """
    events = monitor.audit_events(monitor.Trial(trial, database=database), closed=closed)
    show({"events": events}, as_json, lambda _: print_audit_events(events))


def export(
    file: Annotated[Path | None, Argument(metavar="[FILE]", help="A new file; by default standard output.")] = None,
    kind: Annotated[ExportFormat | None, Option("--format", help="By default as FILE's ending says, else csv.")] = None,
    closed: Closed = False,
    trial: Folder = HERE,
    database: Url = None,
    as_json: Json = False,
) -> None:
    """Export the trail as CSV or JSON Lines.

    Example: basket-monitor audit export trail.csv
    """
    from monitor.common.files import OWNER_ONLY, require_writable, write_whole

    if as_json and file is None:
        list_events(closed, trial, database, as_json)
        return
    if file:
        require_writable(file)
        if file.exists():
            raise refusal(file, "already exists, and an export overwrites nothing. Choose a new name.")
    if kind is None:
        named_as_json = file is not None and file.suffix in (".jsonl", ".ndjson")
        kind = ExportFormat.JSONL if named_as_json else ExportFormat.CSV
    text = monitor.audit_export(monitor.Trial(trial, database=database), format=kind, closed=closed)
    if file is None:
        sys.stdout.write(text)
        return
    mark = EXCEL_MARK if kind is ExportFormat.CSV else ""
    write_whole(file, mark + text, OWNER_ONLY if closed else 0o666)
    show({"file": str(file)}, as_json, lambda _: say(f"Wrote {file}"))


def verify(
    anchor: Annotated[
        str | None, Option("--anchor", metavar="HASH", help="An earlier head, which must still be there.")
    ] = None,
    public_key: Annotated[
        list[Path] | None,
        Option(
            "--public-key", metavar="FILE.pub", help="Check the signatures too. Repeat for each key.", readable=False
        ),
    ] = None,
    trial: Folder = HERE,
    database: Url = None,
    as_json: Json = False,
) -> None:
    """Check the chain, the stored records and the report files.

    Example: basket-monitor audit verify --anchor 3f1c9a0b77de
    """
    found = monitor.audit_verify(monitor.Trial(trial, database=database), anchor=anchor, public_key=public_key or None)
    for notice in found.notices:
        warn(f"WARNING: {notice}")
    show(found, as_json, print_verification, exit_code=0 if found.ok else UNVERIFIED)
    if found.ok and found.signed_from and not as_json:
        say(f"Every transaction from event {found.signed_from} on is signed.")
