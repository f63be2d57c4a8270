"""A table of finished text, for a page or the terminal."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar


@dataclass(frozen=True)
class Link:
    text: str
    href: str


@dataclass(frozen=True)
class Table:
    """The first cell of a row heads it. `style` is "numbers" (aligned right) or "text"."""

    kind: ClassVar[str] = "table"
    caption: str
    head: Sequence[str]
    rows: Sequence[Sequence[str | Link]]
    note: str = ""
    style: str = "numbers"
