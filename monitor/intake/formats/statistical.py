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


def read_statistical(content: bytes, kind: str, source: str, encoding: str | None) -> Sheet:
    advice = "Export it again; if its text is not UTF-8, set files.encoding."
    damaged = refusal(source, f"cannot be read as one whole {_NAMES[kind]} dataset. {advice}")
    # A transport file states no row count, so a cut-off copy shows only in its length.
    if kind == "xport" and (len(content) % _XPORT_RECORD or content.count(b"HEADER RECORD*******MEMB") > 1):
        raise damaged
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
    columns, value_labels, guessed = dataset
    rows = chain([(0, list(columns))], enumerate(zip(*columns.values(), strict=True), 1))
    return Sheet(rows, len(next(iter(columns.values()), ())), encoding_guessed=guessed, value_labels=value_labels)
