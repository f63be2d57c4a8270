"""What a load changed, and a patient's history."""

from __future__ import annotations

from typing import TYPE_CHECKING

from monitor.cli.terminal import say, table
from monitor.common.labels import counted

if TYPE_CHECKING:
    from monitor.service.loading import Reconciliation
    from monitor.trial.history import History

_MOST_CORRECTIONS = 50


def print_reconciliation(loaded: Reconciliation) -> None:
    for file in loaded.files:
        ignored = "".join(f", {count:,} ignored ({why})" for why, count in file.rows_ignored.items())
        say(f"{file.file}: {counted(file.rows_read, 'row')} read, {file.rows_used:,} used{ignored}")
        used = (column if column == field else f"{column} as {field}" for field, column in file.columns.items())
        say(f"  Columns used: {', '.join(used)}")
    say(f"Patients: {loaded.new:,} new, {loaded.updated:,} updated, {loaded.unchanged:,} unchanged")
    if loaded.adverse_events:
        say(f"Adverse events: {loaded.adverse_events:,} new or updated")
    for correction in loaded.corrections[:_MOST_CORRECTIONS]:
        say(f"Correction: {correction}")
    if len(loaded.corrections) > _MOST_CORRECTIONS:
        say(f"... {len(loaded.corrections):,} corrections in all; --json lists them.")
    if loaded.dry_run:
        say("This was a dry run: no record changed.")
    if loaded.look_due:
        say(f"A look {'would fall' if loaded.dry_run else 'fell'} due with {loaded.look_due}.")


def print_history(found: History) -> None:
    rows = [
        (
            f"adverse event {one.adverse_event}: {one.field}" if one.adverse_event else one.field,
            "" if one.old is None else one.old,
            "(retracted)" if one.new is None else one.new,
            one.actor,
            f"{one.at:%Y-%m-%d %H:%M:%S}",
            one.file or "",
            one.reason,
        )
        for one in found.changes
    ]
    table(("Field", "Old", "New", "Who", "When (UTC)", "File", "Why"), rows)
