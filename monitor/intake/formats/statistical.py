"""SAS, Stata and SPSS files. ReadStat is C and may crash on a damaged one, so it runs in a process of its own."""

import codecs
import pickle
import subprocess
import sys
from itertools import chain
from pathlib import Path

from monitor.common import limits
from monitor.common.errors import refusal
from monitor.intake.formats.sheet import Sheet
from monitor.intake.formats.stored_dates import with_dates

_SAS_MAGIC = bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")
_XPORT_RECORD = 80
_NAMES = {"xport": "SAS transport", "sas7bdat": "SAS", "dta": "Stata", "sav": "SPSS"}


def statistical_format(content: bytes) -> str | None:
    if content.startswith(b"HEADER RECORD*******LIB"):
        return "xport"
    if content[12:32] == _SAS_MAGIC:
        return "sas7bdat"
    # Older Stata files have no signature, but begin with the format's number, the byte order and a 1.
    old_stata = len(content) > 4 and 104 <= content[0] <= 115 and content[1] in (1, 2) and content[2] == 1
    if old_stata or content.startswith(b"<stata_dta>"):
        return "dta"
    return "sav" if content.startswith((b"$FL2", b"$FL3")) else None


def _iconv_name(encoding: str) -> str:
    name = codecs.lookup(encoding).name
    return {"mac-roman": "macintosh", "utf-8-sig": "utf-8"}.get(name, name.replace("euc_", "euc-")).upper()


def _ends_within_a_row(content: bytes) -> bool:
    """In a transport file, whatever follows the last whole row is blanks that fill the record."""
    member = content.find(b"HEADER RECORD*******MEMB")
    variables = content.find(b"HEADER RECORD*******NAM")
    observations = content.find(b"HEADER RECORD*******OBS")
    if min(member, variables, observations) < 0:
        return True
    try:
        size = int(content[member + 75 : member + 78])
        count = int(content[variables + 53 : variables + 58])
        # Each variable's description has its width in bytes 4 and 5.
        starts = (variables + _XPORT_RECORD + size * index for index in range(count))
        width = sum(int.from_bytes(content[start + 4 : start + 6]) for start in starts)
        left_over = (len(content) - observations - _XPORT_RECORD) % width
    except (ValueError, ZeroDivisionError):
        return True
    return bool(content[len(content) - left_over :].strip(b" "))


def read_statistical(content: bytes, kind: str, source: str, encoding: str | None) -> Sheet:
    advice = "Export it again; if its text is not UTF-8, set files.encoding."
    damaged = refusal(source, f"cannot be read as one whole {_NAMES[kind]} dataset. {advice}")
    # A transport file states no row count, so a cut-off copy shows only in its length.
    if kind == "xport" and (len(content) % _XPORT_RECORD or content.count(b"HEADER RECORD*******MEMB") > 1):
        raise damaged
    if kind == "xport" and _ends_within_a_row(content):
        raise refusal(source, "ends in the middle of a row, so it was cut off or is damaged. Export or copy it again.")
    child = Path(__file__).with_name("readstat_process.py")
    arguments = [
        kind,
        _iconv_name(encoding) if encoding else "",
        str(limits.ROWS),
        str(limits.COLUMNS),
        str(limits.UNPACKED_BYTES),
    ]
    try:
        done = subprocess.run(
            [sys.executable, "-P", str(child), *arguments],
            input=content,
            capture_output=True,
            timeout=30 + 5 * len(content) / limits.MEGABYTE,
            check=True,
        )
    except subprocess.SubprocessError:
        raise damaged from None
    dataset = pickle.loads(done.stdout)
    if dataset is None:
        limit = f"{limits.ROWS:,} rows, {limits.COLUMNS:,} columns or {limits.UNPACKED_BYTES // limits.MEGABYTE} MB"
        raise refusal(source, f"unpacks to more than the limit of {limit}. Split it, or leave out what is unused.")
    columns, value_labels, formats, guessed = dataset
    cells = [with_dates(values, kind, formats.get(name)) for name, values in columns.items()]
    rows = chain([(0, list(columns))], enumerate(zip(*cells, strict=True), 1))
    return Sheet(
        rows, len(next(iter(columns.values()), ())), encoding_guessed=guessed, value_labels=value_labels, is_grid=False
    )
