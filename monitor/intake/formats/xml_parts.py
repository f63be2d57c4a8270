"""The XML inside a workbook, by local names: Strict and ordinary xlsx differ in their namespaces."""

from collections.abc import Iterator
from functools import lru_cache
from xml.etree.ElementTree import Element
from zipfile import ZipFile

from defusedxml.ElementTree import iterparse


@lru_cache(maxsize=1000)
def local(name: str) -> str:
    return name.rpartition("}")[2]


def attributes(element: Element) -> dict[str, str]:
    return {local(name): value for name, value in element.items()}


def children(element: Element, name: str) -> list[Element]:
    return [child for child in element if local(child.tag) == name]


def elements(archive: ZipFile, part: str, *names: str) -> Iterator[Element]:
    """Each outermost element of these names, whole. Nothing is kept afterwards, so a part may be of any length."""
    ancestors: list[Element] = []
    wanted = None
    with archive.open(part) as stream:
        for event, element in iterparse(stream, ("start", "end")):
            if wanted is not None and element is not wanted:
                continue
            if event == "start":
                ancestors.append(element)
                if local(element.tag) in names:
                    wanted = element
                continue
            if element is wanted:
                yield ancestors[-1]
                wanted = None
            ancestors.pop()
            if ancestors:
                ancestors[-1].remove(element)
