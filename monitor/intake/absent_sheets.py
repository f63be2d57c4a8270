"""Sheets of `files.sheet` that have never come, or no longer come with those that they came with."""

from collections import defaultdict
from collections.abc import Collection, Iterator

from monitor.common.labels import label_key, quoted
from monitor.protocol.plan import Protocol


class SheetsSeen:
    """The named sheets may be spread over several workbooks, so no one file is expected to have them all."""

    def __init__(self) -> None:
        self._came_with = defaultdict[str, set[str]](set)
        self._lost_from: dict[str, str] = {}

    def add(self, file: str, sheets: Collection[str]) -> None:
        expected = set[str]().union(*(self._came_with[sheet] for sheet in sheets))
        self._lost_from |= dict.fromkeys(expected, file)
        for sheet in sheets:
            self._came_with[sheet].update(sheets)
            self._lost_from.pop(sheet, None)

    def absences(self, protocol: Protocol) -> Iterator[str]:
        """None while no file has had any of them: the trial's files may all be plain text."""
        advice = "Nothing new is read from it. Export it, or take it out of files.sheet."
        if not self._came_with:
            return
        for name in protocol.files.sheet:
            if label_key(name) not in self._came_with:
                yield f"No file has had the sheet {quoted(name)}. {advice}"
            elif file := self._lost_from.get(label_key(name)):
                yield f"{file} no longer has the sheet {quoted(name)}. {advice}"
