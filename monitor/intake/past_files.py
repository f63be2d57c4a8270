"""The files loaded so far. Those that are versions of one another form a series, which its latest file stands for."""

from collections.abc import Iterable
from dataclasses import dataclass, field

FileKey = tuple[int, str]  # the event that loaded a file, and its name
EVENTS = "adverse events"  # stands among a file's fields where it lists them


@dataclass(frozen=True)
class Roster:
    """What a file that brought no record is known by: the patients in its rows, and the fields of its columns."""

    patients: list[str]
    fields: list[str]


@dataclass
class PastFiles:
    """`lost` are the fields that a file lacks though it used to have them, and that no other has supplied since."""

    fields: dict[FileKey, frozenset[str]] = field(default_factory=dict)
    lost: dict[FileKey, frozenset[str]] = field(default_factory=dict)
    rosters: dict[FileKey, Roster] = field(default_factory=dict)
    _successor: dict[FileKey, FileKey] = field(default_factory=dict)

    def add(self, key: FileKey, fields: Iterable[str], follows: Iterable[FileKey]) -> None:
        self.fields[key] = frozenset(fields)
        for earlier in follows:
            self._successor[earlier] = key
            self.lost.pop(earlier, None)

    def latest(self, key: FileKey) -> FileKey:
        passed = []
        while key in self._successor:
            passed.append(key)
            key = self._successor[key]
        self._successor.update(dict.fromkeys(passed, key))  # Years of daily pulls are then walked only once.
        return key

    def last_named(self, name: str) -> FileKey | None:
        return max((key for key in self.fields if key[1] == name), default=None)
