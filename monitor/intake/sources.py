"""Where an export's bytes come from. Intake reads them all alike, and never opens anything itself."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from monitor.common import limits
from monitor.common.files import PathLike, as_paths, read_bytes
from monitor.common.labels import printable


@dataclass(frozen=True)
class Source:
    """`name` is kept in the trail, and `place` starts each message. `fetch` raises `Refused` if it has no bytes.

    A `whole` source always lists every patient that it has, so one who is absent from it has vanished.
    `name_row` says how a user finds a row, where its number would mean nothing to them.
    """

    name: str
    place: str
    fetch: Callable[[], bytes]
    whole: bool = False
    name_row: Callable[[int], str] = "row {}".format


def file_source(path: Path) -> Source:
    return Source(printable(path.name), printable(str(path)), partial(read_bytes, path, limits.FILE_BYTES))


def file_sources(files: PathLike | Iterable[PathLike]) -> list[Source]:
    return [file_source(path) for path in as_paths(files)]
