"""Printing. Users' text is never markup or a control sequence, and piped output is plain."""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

import typer

import monitor
from monitor.common.labels import printable
from monitor.common.progress import Progress, no_progress

FAULT = 1
REFUSED = 3
UNVERIFIED = 4
INTERRUPTED = 130
_UNWRAPPED = 10_000
_Result = TypeVar("_Result")


def say(text: str = "") -> None:
    print(printable(text))


def warn(text: str) -> None:
    print(printable(text), file=sys.stderr)


def show(result: _Result, as_json: bool, in_words: Callable[[_Result], None], *, exit_code: int = 0) -> None:
    if as_json:
        print(json.dumps(monitor.as_json(result), indent=2))
    else:
        in_words(result)
    if exit_code:
        raise typer.Exit(exit_code)


def table(head: Sequence[str], rows: Iterable[Sequence[object]], *, numbers_from: int | None = None) -> None:
    """Columns from `numbers_from` on are aligned right."""
    from rich.console import Console
    from rich.table import Table

    grid = Table(box=None, pad_edge=False, header_style="bold")
    for index, title in enumerate(head):
        right = numbers_from is not None and index >= numbers_from
        grid.add_column(printable(title), justify="right" if right else "left", overflow="fold")
    for row in rows:
        grid.add_row(*(printable(str(cell)) for cell in row))
    live = sys.stdout.isatty()
    console = Console(
        markup=False, emoji=False, highlight=False, force_terminal=live, width=None if live else _UNWRAPPED
    )
    with console.capture() as captured:
        console.print(grid)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """On standard error, and only where that is a terminal."""
    if not sys.stderr.isatty():
        yield no_progress
        return
    from rich import progress
    from rich.console import Console

    label = progress.TextColumn("{task.description}", markup=False)
    columns = (label, progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeRemainingColumn())
    with progress.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:

        def advance(task: str, done: int, total: int | None) -> None:
            if not bar.tasks or bar.tasks[0].description != printable(task):
                for finished in bar.task_ids:
                    bar.remove_task(finished)
                bar.add_task(printable(task), total=total)
            bar.update(bar.task_ids[0], completed=done)

        yield advance
