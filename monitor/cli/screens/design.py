"""The tables of a simulation or a calibration."""

from __future__ import annotations

from typing import TYPE_CHECKING

from monitor.cli.terminal import say, table

if TYPE_CHECKING:
    from monitor.common.tables import Table


def print_tables(blocks: list[Table]) -> None:
    for block in blocks:
        say(block.caption)
        table(block.head, block.rows, numbers_from=1)
        if block.note:
            say(block.note)
        say()
