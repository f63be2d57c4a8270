"""The parts that pages are made of. Every value in them is finished text, so that templates compute nothing."""

from collections.abc import Sequence
from dataclasses import dataclass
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


Block = Paragraph | Table | Figures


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
    return _environment().get_template(template).render(page=page, **parts)
