"""The parts that pages are made of. Every value in them is finished text, so that templates compute nothing."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import ClassVar

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from monitor.common.files import shipped
from monitor.common.tables import Table


@dataclass(frozen=True)
class Paragraph:
    kind: ClassVar[str] = "paragraph"
    text: str


@dataclass(frozen=True)
class Figures:
    """Charts under one caption, each with a title that may be empty."""

    kind: ClassVar[str] = "figures"
    caption: str
    charts: Sequence[tuple[str, Markup]]
    note: str = ""
    style: str = "small"


@dataclass(frozen=True)
class Flow:
    """A participant-flow diagram: one box at the top, and below it a column of boxes for each arm."""

    kind: ClassVar[str] = "flow"
    caption: str
    top: Sequence[str]
    columns: Sequence[Sequence[Sequence[str]]]
    note: str = ""


Block = Paragraph | Table | Figures | Flow


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Page:
    """`marking` and `dateline` stand at the top of every printed sheet."""

    trial: str
    heading: str
    marking: str
    dateline: str
    sections: Sequence[Section]
    lead: str = ""
    confidential: bool = False
    numbered: bool = True


@cache
def _environment() -> Environment:
    return Environment(
        loader=FileSystemLoader(shipped("templates")),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def render(page: Page, template: str = "page.html", **parts: object) -> str:
    return _environment().get_template(template).render(page=_numbered(page), **parts)


def _numbered(page: Page) -> Page:
    """Tables and figures get numbers, so that a meeting can point at them."""
    if not page.numbered:
        return page
    counts = Counter[str]()

    def numbered(block: Block) -> Block:
        if isinstance(block, Paragraph):
            return block
        word = "Table" if isinstance(block, Table) else "Figure"
        counts[word] += 1
        return replace(block, caption=f"{word} {counts[word]}. {block.caption}")

    sections = [Section(section.title, list(map(numbered, section.blocks))) for section in page.sections]
    return replace(page, sections=sections)
