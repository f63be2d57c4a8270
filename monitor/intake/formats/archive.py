"""Zip archives of data files."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import PurePosixPath
from zipfile import ZipFile

from monitor.common.errors import Refused, refusal
from monitor.common.labels import printable
from monitor.intake.formats.sheet import Sheet
from monitor.intake.formats.unpacking import refusing_damage

_MOST_MEMBERS = 1000
_DATA_SUFFIXES = "csv tsv xlsx xlsm xls ods xpt sas7bdat dta sav zsav json ndjson dsjc zip gz"
# An empty file or a JSON manifest has no records to lose.
_NOT_DATA = ("is empty", "is an empty list", "is JSON but")


def is_named_as_data(member: str) -> bool:
    """Such a member must be readable, or its records would be lost. Any other may be a letter or a codebook."""
    return PurePosixPath(member).suffix[1:].lower() in _DATA_SUFFIXES.split()


def read_archive(archive: ZipFile, source: str, read: Callable[[bytes, str], list[Sheet]]) -> list[Sheet]:
    members = [member for member in archive.infolist() if not (member.is_dir() or _is_litter(member.filename))]
    if not members:
        raise refusal(source, "is an archive with no files in it. Export it again.")
    if len(members) > _MOST_MEMBERS:
        raise refusal(source, f"holds more than the limit of {_MOST_MEMBERS:,} files. Load only those with data.")
    sheets = []
    for member in members:
        name = printable(member.filename)
        with refusing_damage(source, "a zip archive"):
            content = archive.read(member)
        try:
            found = read(content, f"{source}, file {name}")
        except Refused as refused:
            harmless = not is_named_as_data(name) or refused.problems[0].message.startswith(_NOT_DATA)
            if len(members) == 1 or not harmless:
                raise
            found = [Sheet(())]  # so that it is named among what was not read
        sheets += [replace(sheet, member=f"{name}/{sheet.member}" if sheet.member else name) for sheet in found]
    return sheets


def _is_litter(name: str) -> bool:
    """What macOS, Windows and open office programs leave in a folder."""
    path = PurePosixPath(name.replace("\\", "/"))
    if "__MACOSX" in path.parts:
        return True
    return path.name.startswith(("._", "~$", ".~lock")) or path.name in (".DS_Store", "Thumbs.db", "desktop.ini")
