"""Choosing a reader by a file's content, since names are often wrong."""

import re

from monitor.common.errors import refusal
from monitor.intake.formats.dataset_json import read_dataset_json
from monitor.intake.formats.delimited import read_delimited
from monitor.intake.formats.encoding import decode
from monitor.intake.formats.records_json import read_records_json
from monitor.intake.formats.sheet import Sheet
from monitor.intake.formats.statistical import read_statistical, statistical_format
from monitor.intake.formats.workbook import read_workbook
from monitor.protocol.plan import Protocol

_JSON_LIST = re.compile(r"\s*\[\s*[{\]]")  # A title row may begin with a bracket too.
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as plain xlsx or CSV.",
    b"\x1f\x8b": "a compressed file. Unpack it first.",
    b"%PDF": "a PDF. Export the data as CSV or xlsx.",
}


def read_sheets(content: bytes, source: str, protocol: Protocol) -> list[Sheet]:
    if content.startswith(b"PK\x03\x04"):
        return read_workbook(content, source)
    if kind := statistical_format(content):
        return [read_statistical(content, kind, source, protocol.files.encoding)]
    for signature, what in _UNSUPPORTED.items():
        if content.startswith(signature):
            raise refusal(source, f"is {what}")
    text, guessed = decode(content, source, protocol)
    if not text or text.isspace():
        raise refusal(source, "is empty. Export it again.")
    if text[:1000].lstrip().startswith("{"):
        return [read_dataset_json(text, source)]
    if _JSON_LIST.match(text):
        return [read_records_json(text, source)]
    return [read_delimited(text, source, protocol, guessed)]
